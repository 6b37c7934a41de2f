"""The real node when its worker, its disk or its operator gets in the way."""

import resource
import signal
from pathlib import Path

import psutil
import pytest
from running_node import drop, final, number, ready_worker, running, set_parameters
from std_srvs.srv import Trigger

from monophysics.capture.io.clip_file import load_clip
from monophysics.capture.sources import read_drops
from monophysics.settings.capture import CaptureSettings
from monophysics_ros.demo.player import SAMPLE, Player, read_messages


@pytest.fixture(scope="module")
def rig(tmp_path_factory):
    with running(tmp_path_factory.mktemp("faults"), node={"queue_length": 1}) as rig:
        rig.player = Player(rig.node, read_messages())
        yield rig


def fitting(rig):
    """Drop the sample on a frozen worker, whose fit never ends. Returns the worker and the id."""
    worker = ready_worker(rig)
    worker.suspend()
    drop_id = drop(rig, rig.player)
    rig.wait(lambda: rig.value("quick_activity").startswith(f"drop {drop_id}, quick"))
    return worker, drop_id


def ended(process):
    return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE


def test_a_killed_worker_gives_a_failure_a_clip_to_refit_and_a_new_worker(rig):
    worker, drop_id = fitting(rig)
    worker.kill()
    physics = final(rig, drop_id)
    assert physics.status == "failed" and "was killed" in physics.message
    assert f"monophysics estimate {physics.folder}" in physics.message
    (clip,) = read_drops(Path(physics.folder), CaptureSettings())
    assert clip.masks.any() and clip.frame_id == physics.header.frame_id == "table"
    assert ready_worker(rig).pid != worker.pid


def test_overflow_is_reported_and_cancel_ends_every_fit_even_in_a_frozen_worker(rig):
    _, first = fitting(rig)
    drop(rig, rig.player)
    drop(rig, rig.player)
    refused = final(rig, first + 2)
    assert refused.status == "failed" and "overflow" in refused.message
    assert load_clip(Path(refused.folder, "clip.npz")).masks.any()
    rig.wait(lambda: rig.value("overflows") == "1" and "overflowed" in rig.status.message)

    assert rig.call(Trigger, "cancel").message == "Drops cancelled: 2."
    assert all("cancelled" in final(rig, each).message for each in (first, first + 1))
    assert not rig.call(Trigger, "cancel").success


def test_a_full_disk_does_not_stop_publishing(rig):
    node, limit = psutil.Process(rig.process.pid), resource.RLIMIT_FSIZE
    ready_worker(rig)  # one started later would inherit the limit
    before = node.rlimit(limit)
    assert set_parameters(rig, {"fit.time_budget": 1}).successful
    node.rlimit(limit, (100_000, before[1]))
    try:
        physics = final(rig, drop(rig, rig.player))
    finally:
        node.rlimit(limit, before)
        set_parameters(rig, {"fit.time_budget": 0})
    assert physics.status != "failed" and physics.material.youngs_modulus > 0
    assert any("could not be saved" in warning for warning in physics.warnings)
    assert list(Path(physics.folder).iterdir()) == []  # and no half-written file
    rig.wait(lambda: "could not be saved" in rig.status.message)


def test_a_trigger_with_nothing_falling_is_answered(rig):
    frames = [item for item in rig.player.timed if item.topic.endswith("compressed")]
    rig.wait(lambda: rig.player.heard)
    rig.player.play(item for item in rig.player.timed if item.time <= frames[2].time)
    rig.wait(lambda: rig.player.play(frames[2:3]) or rig.call(Trigger, "trigger").success)
    count = len(rig.results)
    rig.player.play(frames[3:15])
    rig.wait(lambda: len(rig.results) > count)
    assert (rig.results[-1].status, rig.results[-1].final) == ("failed", True)


def test_sigterm_during_a_fit_answers_the_drop_and_leaves_no_process(rig):
    _, drop_id = fitting(rig)
    node, rig.process = rig.process, None
    workers = psutil.Process(node.pid).children(recursive=True)
    node.send_signal(signal.SIGTERM)
    assert "cancelled" in final(rig, drop_id).message
    assert node.wait(60) == 0
    assert workers and all(map(ended, workers))
    assert "Traceback" not in rig.log.read_text()
    finals = [result.drop_id for result in rig.results if result.final]
    assert sorted(finals) == list(range(1, drop_id + 1))


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
def test_no_worker_outlives_a_node_that_ends_while_compiling(tmp_path, stop):
    with running(tmp_path) as rig:
        worker = psutil.Process(rig.wait(lambda: number(rig, "quick_pid")))
        node, rig.process = rig.process, None
        node.send_signal(stop)
        assert node.wait(60) == (0 if stop == signal.SIGINT else -stop)
        rig.wait(lambda: ended(worker), 60)
    assert "Traceback" not in rig.log.read_text()


def test_a_hung_worker_is_replaced_and_an_unwritable_folder_named(tmp_path):
    (tmp_path / "drops").write_text("A file in the folder's place: as good as read-only.")
    with running(tmp_path, node={"hang_timeout": 3}) as rig:
        worker = ready_worker(rig)
        worker.suspend()
        physics = final(rig, drop(rig, Player(rig.node, read_messages())))
        assert physics.status == "failed" and "node.hang_timeout" in physics.message
        assert physics.folder == "" and "could not be saved" in physics.warnings[-1]
        rig.wait(lambda: number(rig, "quick_pid") not in (0, worker.pid))
        assert ended(worker)


def test_a_worker_over_its_memory_limit_fails_a_replayed_drop_and_is_tried_again(tmp_path):
    with running(tmp_path, node={"bag": SAMPLE / "bag", "memory_limit": 0.02}) as rig:
        physics = final(rig, 1)
        assert physics.status == "failed" and "ran out of memory" in physics.message
        rig.wait(lambda: number(rig, "quick_restarts") > 1 and rig.value("camera") == "finished")
        assert rig.status.level == rig.status.ERROR and "node.memory_limit" in rig.status.message
        assert number(rig, "frames") == 57
