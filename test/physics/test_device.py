"""Starting a device, a GPU's own process, and the kernel cache."""

import os
import signal
from concurrent.futures import ThreadPoolExecutor

import gpu_work
import pytest
import torch
from mpm_scenes import run_python
from needs import needs_vulkan

from monophysics.errors import InputError, UnusableDropError
from monophysics.machine import device
from monophysics.physics import gpu_process
from monophysics.physics.gpu_process import GpuError, is_started, run_on
from monophysics.physics.trial import try_device


def test_a_running_device_is_kept():
    assert device.start("cpu") is device.start() is device.start("cpu")


def test_an_unknown_device_is_refused_by_name():
    with pytest.raises(InputError, match=r"'gpu'.*auto, cpu, cuda, vulkan"):
        device.start("gpu")


@pytest.mark.skipif(torch.cuda.is_available(), reason="needs a machine without CUDA")
def test_a_missing_device_is_an_input_error_that_leaves_the_running_one(capfd):
    cpu = device.start("cpu")
    with pytest.raises(InputError, match=r"finds no cuda device.*use the device cpu"):
        run_on("cuda", gpu_work.where)
    assert device.start() is cpu
    assert capfd.readouterr().out == ""


def test_the_trial_passes_on_a_sound_device_and_sees_a_wrong_result(monkeypatch):
    assert try_device(device.start("cpu")) is None
    monkeypatch.setattr("monophysics.physics.batch.CONTACT_STIFFNESS", 0.0)
    assert "wrong result" in try_device(device.start("cpu"))


@needs_vulkan
def test_a_gpus_process_outlives_a_refusal_and_a_cancel_but_not_a_lack_of_memory():
    def cancel(*_):
        raise KeyboardInterrupt

    reports = []
    first = run_on("vulkan", gpu_work.where, progress=lambda *report: reports.append(report))
    assert first[0] == "vulkan" and first[1] != os.getpid() and reports == [("work", 0.5)]
    with pytest.raises(UnusableDropError, match="no drop"):
        run_on("vulkan", gpu_work.refuse)
    with pytest.raises(KeyboardInterrupt):
        run_on("vulkan", gpu_work.where, progress=cancel)
    assert run_on("vulkan", gpu_work.where) == first
    with pytest.raises(GpuError):
        run_on("vulkan", gpu_work.take_too_much)
    assert not is_started("vulkan")


@needs_vulkan
def test_a_gpu_that_hangs_is_given_up(monkeypatch):
    run_on("vulkan", gpu_work.where)
    monkeypatch.setattr(gpu_process, "PATIENCE", 0.2)
    with pytest.raises(GpuError, match="no answer"):
        run_on("vulkan", gpu_work.hang)
    assert not is_started("vulkan")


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
