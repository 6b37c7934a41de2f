"""The command and the API as users run them: real processes, a real fit and a real cluster."""

import csv
import json
import os
import pty
import re
import signal
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import psutil
import pytest
from made_estimate import made_clip, made_estimate, made_twin

import monophysics
from monophysics.capture.io.clip_file import save_clip
from monophysics.cli.main import main
from monophysics.machine.compiler_names import installed_compiler

ROOT = Path(__file__).parents[2]
SAMPLE = ROOT / "sample/bag"
COMMAND = [sys.executable, "-m", "monophysics"]
PATIENCE = 240  # s; a first run compiles kernels


@pytest.fixture(autouse=True)
def _scratch(monkeypatch, tmp_path):
    library = str(Path(monophysics.__file__).parents[1])
    monkeypatch.setenv("PYTHONPATH", library, prepend=os.pathsep)
    monkeypatch.chdir(tmp_path)


@contextmanager
def running(command, **keywords):
    with subprocess.Popen(command, **keywords) as process:
        try:
            yield process
        finally:
            process.kill()


def wait_for(condition):
    deadline = time.monotonic() + PATIENCE
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return found


def alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE
    return False


def test_the_example_in_the_manual_finds_the_samples_modulus():
    example = re.search(
        r"```python\n(.*?)```", (ROOT / "docs/command-line.md").read_text(), re.DOTALL
    )[1]
    Path("sample").symlink_to(SAMPLE.parent)
    names = {}
    exec(example, names)
    truth = json.loads(Path("sample/truth.json").read_text())
    modulus = names["estimate"].twin.material.youngs_modulus
    assert abs(np.log10(modulus / truth["youngs_modulus"])) < 0.35
    table = names["estimate"].twin.ground_height
    assert abs(table) < 0.01
    assert names["trajectory"].surface[0, :, 2].min() == pytest.approx(table + 0.4, abs=1e-4)
    assert Path("fitted/drop_000/report.html").exists()
    assert main(["export", "fitted"]) == 0


def test_predict_releases_the_object_as_asked(capsys):
    monophysics.save_estimate(made_estimate(status="poor_fit"), "drop")
    command = ["predict", "drop", "--height", "0.5", "--duration", "0.2", "--out"]
    on_end = ["--orientation", "0", "0.7071", "0", "0.7071", "--velocity", "-0.5", "0", "0"]
    assert main([*command, "new", *on_end]) == 0
    assert "did not explain the video" in capsys.readouterr().err
    with np.load("new/trajectory.npz") as stored:
        times, path = stored["times"], stored["positions"].mean(axis=1)
    assert (times[0], times[-1], path[0, 2]) == pytest.approx((0, 0.2, 0.55), abs=1e-3)
    assert path[-1] - path[0] == pytest.approx([-0.1, 0, -9.81 * 0.2**2 / 2], abs=1e-3)
    found = json.loads(Path("new/prediction.json").read_text())
    assert found["dent"] == [0, 0, 0] and "was seen only at 1.9 m/s" in found["warnings"][1]
    assert 0.1 < found["travel"][1] < 0.6 and found["rebound"] == sorted(found["rebound"])

    assert main([*command, "new"]) == main([*command, "drop", "--overwrite"]) == 2
    for bad in (["--height", "-1"], ["--height", "nan"], ["--orientation", *"0000"]):
        assert main([*command, "other", *bad]) == 2
    monophysics.save_estimate(made_estimate(status="failed", twin=None), "drop", overwrite=True)
    assert main([*command, "other"]) == main(["export", "drop"]) == 2
    assert not Path("other").exists()


def test_place_gives_a_height_unless_the_fit_is_poor(capsys):
    monophysics.save_estimate(made_estimate(), "drop")
    command = ["place", "drop", "--max-rebound", "0.01", "--out"]
    assert [main([*command, "low"]) for _ in range(2)] == [0, 2]
    found = json.loads(Path("low/place.json").read_text())
    assert (found["format_version"], found["limited_by"]) == (1, "rebound")
    assert 0.01 < found["height"] < 0.2 and "Let go from at most" in capsys.readouterr().out
    monophysics.save_estimate(made_estimate(status="poor_fit"), "drop", overwrite=True)
    assert main([*command, "other"]) == 2 and "gives no height" in capsys.readouterr().err


def test_inspect_names_the_camera_and_the_command(capsys):
    assert main(["inspect", str(SAMPLE)]) == 0
    assert re.search("/camera/.*monophysics estimate", capsys.readouterr().out, re.DOTALL)
    assert main(["inspect", "absent"]) == 2


def test_doctor_starts_the_device_and_checks_optional_paths(capsys):
    assert main(["doctor", "--device", "cpu", "--set", "refine.sea_raft_checkout=."]) == 0
    printed = capsys.readouterr().out
    for part in ("(cpu): cpu", np.__version__, "UNUSABLE: SEA-RAFT needs both"):
        assert part in printed


def test_doctor_names_the_package_of_a_missing_libx11(tmp_path, monkeypatch, capsys):
    fault = "libX11.so.6: cannot open shared object file: No such file or directory"
    (tmp_path / f"{installed_compiler()}.py").write_text(f"raise ImportError({fault!r})")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    assert main(["doctor"]) == 3 and "Install the package libx11-6" in capsys.readouterr().out


def test_help_and_reading_results_load_nothing_heavy():
    monophysics.save_estimate(made_estimate(), "drop")
    script = """
import sys, monophysics, monophysics.cli.arguments as arguments
arguments.make_parser()
assert "numpy" not in sys.modules
from monophysics import *
from monophysics.results.summary import summarise
summarise(load_estimate("drop"))
assert not {"torch", "taichi", "rclpy"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", script], check=True)


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_a_run_on_a_terminal_cleanly(stop):
    screen, terminal = pty.openpty()
    command = [*COMMAND, "estimate", SAMPLE, "--out", "out", "--preset", "quick"]
    shown = b""
    with running(command, stderr=terminal, env=os.environ | {"TERM": "xterm"}) as process:
        os.close(terminal)
        while not Path("out/drop_000/clip.npz").exists():
            shown += os.read(screen, 4096)
        process.send_signal(stop)
        with suppress(OSError):  # the terminal's end of file
            while chunk := os.read(screen, 4096):
                shown += chunk
        assert process.wait(PATIENCE) == 128 + stop
    os.close(screen)
    assert re.search(rb"\d%.*Stopped\.", shown, re.DOTALL)
    assert b"Traceback" not in shown
    assert shown.rindex(b"\x1b[?25h") > shown.rindex(b"\x1b[?25l")  # the cursor is back
    assert [path.name for path in Path("out/drop_000").iterdir()] == ["clip.npz"]


def test_an_interrupt_that_a_finaliser_swallows_still_ends_the_run():
    script = """
import signal, sys, monophysics.cli.estimate, monophysics.cli.main
class Unlucky:
    def __del__(self):
        signal.raise_signal(signal.SIGINT)
def run(options, display):
    Unlucky()
    display.progress("fitting", 0.5)
    return 0
monophysics.cli.estimate.run = run
sys.exit(monophysics.cli.main.main(["estimate", "bag", "--out", "out"]))
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.returncode, done.stderr[:8]) == (130, "Stopped.")


def test_a_signal_inside_generated_code_gives_its_own_exit_status():
    Path("unlucky.py").write_text("""
import signal, sys, monophysics.cli.estimate, monophysics.cli.main
monophysics.cli.estimate.run = lambda *_: exec("signal.raise_signal(signal.SIGTERM)")
sys.exit(monophysics.cli.main.main(["estimate", "bag", "--out", "out"]))
""")
    assert subprocess.run([sys.executable, "-m", "unlucky"], capture_output=True).returncode == 143


@pytest.fixture
def cluster():
    """A scheduler's address on loopback, and its two workers."""
    from distributed import Client

    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    dask = [sys.executable, "-m", "dask"]
    scheduler = [*dask, "scheduler", *local, "--port", "0", "--scheduler-file", "dask.json"]
    worker = [
        *dask,
        "worker",
        *local,
        "--scheduler-file",
        "dask.json",
        "--no-nanny",
        "--nthreads=1",
    ]
    with ExitStack() as stack:
        processes = [stack.enter_context(running(c)) for c in (scheduler, worker, worker)]
        with Client(scheduler_file="dask.json", timeout=PATIENCE) as client:
            client.wait_for_workers(2, timeout=PATIENCE)
            address = client.scheduler.address
        yield address, [psutil.Process(process.pid) for process in processes[1:]]


def test_a_cluster_outlives_a_killed_worker_and_stops_on_ctrl_c(cluster):
    address, workers = cluster
    # Too short to fit: the real estimator answers at once, and each job takes only its start-up.
    clip = made_clip(made_twin())
    parts = {name: getattr(clip, name)[:2] for name in ("times", "images", "masks", "hidden")}
    for name in "abc":
        save_clip(replace(clip, **parts), f"{name}.npz")
    command = [*COMMAND, "estimate", "--preset", "quick", "--scheduler", address, "--out"]
    with running([*command, "out", "a.npz", "b.npz", "c.npz", "absent"]) as process:
        (job,) = wait_for(workers[0].children)
        job.suspend()  # so that it cannot finish first
        workers[0].kill()
        job.resume()
        wait_for(lambda: not alive(job))
        assert process.wait(PATIENCE) == 1
    with open("out/summary.csv", encoding="utf-8-sig") as file:
        statuses = {row["name"]: row["status"] for row in csv.DictReader(file)}
    assert statuses == {"a": "failed", "b": "failed", "c": "failed", "absent": "error"}

    with running([*command, "stopped", SAMPLE]) as process:
        (job,) = wait_for(workers[1].children)
        process.send_signal(signal.SIGINT)
        assert process.wait(PATIENCE) == 130
    wait_for(lambda: not alive(job))
    assert not Path("stopped/drop_000/result.json").exists()


def test_an_absent_scheduler_is_named(monkeypatch, capsys):
    monkeypatch.setattr("monophysics.cli.cluster.CONNECT_TIMEOUT", 0.3)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        assert main(["estimate", str(SAMPLE), "--out", "out", "--scheduler", address]) == 2
    assert f"No Dask scheduler answers at {address}" in capsys.readouterr().err


def test_on_two_cores_another_process_reads_and_its_findings_arrive(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "2")
    Path("broken.mcap").write_bytes(b"no bag")
    script = """
import multiprocessing, os, sys
from pathlib import Path
from monophysics import InputError, Settings
from monophysics.cli.reader import drops_of

def progress(*_):
    pass
try:
    list(drops_of(Path("broken.mcap"), Settings(), progress))
except InputError as error:
    print(error)
(clip,) = drops_of(Path(sys.argv[1]), Settings(), progress)
elsewhere = os.times().children_user > 0.2
print(elsewhere, len(multiprocessing.active_children()), clip.frame_id, clip.seen.sum() > 20)
"""
    done = subprocess.run([sys.executable, "-c", script, SAMPLE], capture_output=True, text=True)
    assert "broken.mcap" in done.stdout, done.stderr
    assert done.stdout.splitlines()[-1] == "True 0 table True"
