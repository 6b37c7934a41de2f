"""Choosing the device, and the kernel cache. Scripts stand in for faulty GPU drivers."""

import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
import torch
from mpm_scenes import run_python

from monophysics.errors import InputError
from monophysics.machine import device
from monophysics.machine.device import gpus
from monophysics.physics.trial import try_device, try_torch


@pytest.fixture
def started(monkeypatch):
    """The names that `start` goes on to start, in a process with no device yet."""
    names = []
    monkeypatch.setattr(device, "_running", None)
    monkeypatch.setattr(device, "start_untried", names.append)
    for name in ("CUDA_VISIBLE_DEVICES", "TI_VISIBLE_DEVICE"):
        monkeypatch.setenv(name, "")
        monkeypatch.delenv(name)
    return names


def machine(monkeypatch, cuda=False, vulkan=None, trial="pass"):
    monkeypatch.setattr(gpus, "CUDA_FILES", (__file__,) if cuda else ())
    monkeypatch.setattr(gpus, "VULKAN_FILES", (__file__,) if vulkan else ())
    monkeypatch.setattr(gpus, "LISTING", (sys.executable, "-c", f"print({vulkan!r})"))
    monkeypatch.setattr(gpus, "TRIAL", (sys.executable, "-c", f"import os, sys, time; {trial}"))


def test_a_running_device_is_kept():
    assert device.start("cpu") is device.start() is device.start("cpu")


def test_an_unknown_device_is_refused_by_name():
    with pytest.raises(InputError, match=r"'gpu'.*auto, cpu, cuda, vulkan"):
        device.start("gpu")


@pytest.mark.skipif(torch.cuda.is_available(), reason="needs a machine without CUDA")
def test_a_missing_device_is_an_input_error_that_leaves_the_running_one(capfd):
    cpu = device.start("cpu")
    with pytest.raises(InputError, match="finds no cuda device"):
        device.start("cuda")
    assert device.start() is cpu
    assert capfd.readouterr().out == ""


def test_the_trial_passes_on_a_sound_device_and_sees_a_wrong_result(monkeypatch):
    monkeypatch.setattr("monophysics.physics.trial.start_untried", device.start)
    assert try_device("cpu") is None
    monkeypatch.setattr("monophysics.physics.batch.CONTACT_STIFFNESS", 0.0)
    assert "wrong result" in try_device("cpu")


def test_without_a_gpu_auto_starts_no_process_and_says_nothing(monkeypatch, started, caplog):
    machine(monkeypatch)
    monkeypatch.setattr(subprocess, "run", None)
    device.start("auto")
    assert started == ["cpu"] and not caplog.records


@pytest.mark.parametrize(
    ("cuda", "vulkan", "choice"),
    [(True, "discrete", "cuda"), (False, "software", "cpu"), (False, "integrated virtual", "cpu")],
)
def test_auto_prefers_cuda_and_takes_no_software_device(monkeypatch, started, cuda, vulkan, choice):
    machine(monkeypatch, cuda, vulkan)
    device.start("auto")
    assert started == [choice]


def test_auto_points_taichi_at_the_vulkan_device_that_it_tried(monkeypatch, started):
    trial = "assert os.environ['TI_VISIBLE_DEVICE'] == '1'"
    machine(monkeypatch, vulkan="software discrete", trial=trial)
    device.start("auto")
    assert started == ["vulkan"] and device.os.environ["TI_VISIBLE_DEVICE"] == "1"


def test_the_real_listing_knows_mesas_software_device(monkeypatch):
    drivers = gpus.glob("/usr/share/vulkan/icd.d/lvp_icd*.json")
    if not drivers:
        pytest.skip("needs a Vulkan device: apt-get install libvulkan1 mesa-vulkan-drivers")
    monkeypatch.setenv("VK_ICD_FILENAMES", ":".join(drivers))
    monkeypatch.setattr(gpus, "CUDA_FILES", ())
    monkeypatch.setattr(gpus, "VULKAN_FILES", (__file__,))
    assert gpus.vulkan_kinds() == ["software"]
    assert not list(gpus.worth_trying())


@pytest.mark.parametrize(
    ("trial", "reason"),
    [
        ("os.kill(os.getpid(), 9)", "crashed with signal 9"),
        ("time.sleep(60)", "did not end"),
        ("sys.exit('noise\\nout of memory')", "out of memory"),
    ],
)
def test_a_failed_trial_is_one_line_or_an_error(monkeypatch, started, caplog, trial, reason):
    machine(monkeypatch, cuda=True, trial=trial)
    monkeypatch.setattr(gpus, "TRIAL_TIMEOUT", 0.3 if "sleep" in trial else 60)
    device.start("auto")
    assert started == ["cpu"]
    (line,) = caplog.messages
    assert reason in line and "cpu" in line and "\n" not in line
    with pytest.raises(InputError, match=reason):
        device.start("cuda")


@pytest.fixture
def add(tmp_path):
    """Runs a process that launches one kernel for each number, with its cache in `tmp_path`."""
    (tmp_path / "tmp").mkdir()
    (tmp_path / "adding.py").write_text("""
from monophysics.machine import device
from monophysics.machine.compiler import ti

@ti.kernel
def add(number: ti.template()) -> int:
    return number + 1
""")

    def run(*numbers, then="", cache=tmp_path / "cache", **variables):
        code = f"""
import os, sys
sys.path.insert(0, {str(tmp_path)!r})
from adding import add, device
device.start()
assert all(add(number) == number + 1 for number in {numbers})
{then}
"""
        places = {"TI_OFFLINE_CACHE_FILE_PATH": str(cache), "TMPDIR": str(tmp_path / "tmp")}
        done = run_python(
            code, TI_OFFLINE_CACHE="1", CUDA_VISIBLE_DEVICES="", **places, **variables
        )
        assert (done.stdout, done.stderr) == ("", "")
        return done.returncode

    return run


def cached(folder):
    """Each kernel's file, which is a new one whenever the kernel was compiled again."""
    return {path.name: path.stat().st_ino for path in folder.glob("cache/*/*.tic")}


def test_concurrent_and_killed_processes_all_keep_the_cache_whole(add, tmp_path):
    kill = "os.kill(os.getpid(), 9)"
    while_publishing = f"device.kernel_cache.Path.replace = lambda *_: {kill}"
    assert add(1, then=while_publishing) == -signal.SIGKILL
    with ThreadPoolExecutor() as pool:
        runs = [pool.submit(add, 1), pool.submit(add, 2, then=f"device.save_kernels(); {kill}")]
    assert [run.result() for run in runs] == [0, -signal.SIGKILL]
    before = cached(tmp_path)
    assert len(before) >= 2
    assert add(1, 2, then="device.save_kernels(); assert add(2) == 3") == 0
    assert cached(tmp_path) == before
    assert not list((tmp_path / "tmp").iterdir())


def test_another_thread_count_finds_the_same_kernels_and_keeps_to_its_threads(add, tmp_path):
    count = "assert len(os.listdir('/proc/self/task')) {} 40"
    assert add(1, OMP_NUM_THREADS="1", then=count.format("<")) == 0
    before = cached(tmp_path)
    assert before
    assert add(1, OMP_NUM_THREADS="41", then=count.format(">")) == 0
    assert cached(tmp_path) == before


def test_a_cache_that_cannot_be_written_costs_only_time(add, tmp_path):
    assert add(1, cache=tmp_path / "adding.py" / "cache") == 0


def test_the_trial_launches_torchs_kernels():
    assert try_torch("cpu") is None
    assert "torch cannot compute on it" in try_torch("cuda:99")
