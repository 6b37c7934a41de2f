"""The order of the pipeline's work. Its workers here answer only when the test tells them to."""

import gc
import queue
import threading
import time
import weakref
from dataclasses import replace
from types import SimpleNamespace

import pytest
from made_estimate import made_clip, made_estimate, made_twin

from monophysics.capture.outcomes import Refusal
from monophysics.capture.recording import Recording
from monophysics.results.files import load_estimate, read_result
from monophysics.settings.loading import load_settings
from monophysics_ros import worker_queue
from monophysics_ros.pipeline import Pipeline
from monophysics_ros.store import DropStore
from monophysics_ros.watching import Outputs
from monophysics_ros.worker import TaskError

TIMEOUT = 120  # s
TWIN = made_twin(frames=4)
CLIP = made_clip(TWIN)
LIVE_CLIPS = []
QUICK = made_estimate(twin=TWIN, final=False)
REFINED = made_estimate(twin=TWIN, stage="refined")


class Recorded(Recording):
    stamp = 0.0
    episode = SimpleNamespace(number=7)
    shots = (SimpleNamespace(time=0.0, arrived=0.0),)
    camera_state = SimpleNamespace(poses=[CLIP.camera.pose])

    def __init__(self):
        pass

    def to_clip(self):
        clip = replace(CLIP)
        LIVE_CLIPS.append(weakref.ref(clip))
        return clip


class Bench:
    def __init__(self, folder):
        self.begun, self.answers, self.replies = queue.Queue(), queue.Queue(), {}
        self.grasps, self.may_grasp = queue.Queue(), threading.Event()
        self.may_grasp.set()
        settings = load_settings(overrides={"node.queue_length": 1})
        outputs = Outputs(self.grasps.put, print, print, print)
        self.pipeline = Pipeline(
            settings, DropStore(folder, 1e9), self.answers.put, outputs, print, print
        )

    def run(self, task, progress):
        replies = self.replies[task.name] = queue.Queue()
        self.begun.put(task.name)
        while replies.empty() and not task.cancelled.wait(0.01):
            pass
        reply = TaskError("The fit was cancelled.") if replies.empty() else replies.get()
        if isinstance(reply, Exception):
            raise reply
        return reply

    def segment(self, recording):
        return recording.to_clip()

    def begins(self):
        return self.begun.get(timeout=TIMEOUT)

    def answer(self, task=None, reply=None):
        if task:
            self.replies[task].put(reply)
        return self.answers.get(timeout=TIMEOUT)

    def drop(self):
        self.pipeline.take(Recorded())
        assert self.begins() == "quick"


@pytest.fixture
def bench(tmp_path, monkeypatch):
    class Worker:
        alive, pid = True, 1

        def __init__(self, *_):
            pass

        def run(self, task, progress):
            if task.name == "segment":
                return made.segment(task.arguments["recording"])
            if task.name == "grasp":
                assert made.may_grasp.wait(TIMEOUT)
                return replace(task.arguments["estimate"], warnings=("grasped",))
            readying = task.name in ("warm_up", "stand_by", "ready_to_squeeze")
            return None if readying else made.run(task, progress)

        def kill(self, reason):
            pass

    monkeypatch.setattr(worker_queue, "Worker", Worker)
    made = Bench(tmp_path)
    yield made
    made.pipeline.close()


@pytest.fixture
def refining(bench):
    bench.drop()
    assert not bench.answer("quick", QUICK).estimate.final
    assert bench.begins() == "refine"
    return bench


def until(condition):
    end = time.monotonic() + TIMEOUT
    while not condition():
        assert time.monotonic() < end
        time.sleep(0.01)


def previewed(bench):
    until(lambda: bench.pipeline.quick.idle)
    preview = Recorded()
    object.__setattr__(preview, "preview", True)
    bench.pipeline.take(preview)
    assert bench.begins() == "early"


def test_an_early_answer_shares_its_drops_id_and_has_no_folder(bench):
    previewed(bench)
    early = bench.answer("early", QUICK)
    assert (early.drop_id, early.estimate.final, early.folder) == (1, False, None)
    bench.drop()
    final = bench.answer("quick", replace(QUICK, final=True))
    assert (final.drop_id, final.estimate.final, bench.pipeline.unfinished) == (1, True, 0)


def test_a_preview_that_shows_no_drop_leaves_the_early_answer_to_the_next(bench):
    segment, asked = bench.segment, threading.Event()
    bench.segment = lambda _: asked.set() or Refusal("no_drop", "A gripper opened.")
    until(lambda: bench.pipeline.quick.idle)
    preview = Recorded()
    object.__setattr__(preview, "preview", True)
    bench.pipeline.take(preview)
    assert asked.wait(TIMEOUT)
    bench.segment = segment
    previewed(bench)
    assert bench.answer("early", QUICK).drop_id == 1
    bench.pipeline.take(preview)
    bench.drop()  # and no second early fit
    assert bench.answer("quick", replace(QUICK, final=True)).drop_id == 1


@pytest.mark.parametrize("answered", [True, False])
def test_what_turns_out_to_be_no_drop_is_withdrawn_only_if_it_was_answered(bench, answered):
    previewed(bench)
    if answered:
        bench.answer("early", QUICK)
    bench.pipeline.take(Refusal("no_drop", "It was lowered.", episode=7))
    if answered:
        last = bench.answer()
        assert (last.drop_id, last.estimate.status, last.estimate.final) == (1, "failed", True)
        until(lambda: not bench.pipeline.unfinished)
        with pytest.raises(TaskError, match="not among the identified"):
            bench.pipeline.objects.squeeze(1)
    else:
        until(lambda: not bench.pipeline.unfinished)
        bench.replies["early"].put(QUICK)
        bench.drop()
        assert bench.answer("quick", replace(QUICK, final=True)).estimate.final


def test_a_new_drop_is_answered_during_a_refinement_and_overflow_makes_it_final(refining):
    refining.drop()
    second = refining.answer("quick", QUICK)
    refining.drop()
    third = refining.answer("quick", QUICK)
    assert (second.drop_id, second.estimate.final) == (2, False)
    assert (third.drop_id, third.estimate.final) == (3, True)
    assert "overflow" in third.estimate.warnings[-1] and refining.pipeline.overflows == 1

    assert refining.answer("refine", REFINED).drop_id == 1
    assert refining.begins() == "refine"
    assert refining.answer("refine", REFINED).drop_id == 2
    assert refining.pipeline.unfinished == 0


def test_a_waiting_quick_fit_goes_before_an_earlier_drops_refinement(bench):
    bench.drop()
    bench.pipeline.take(Recorded())
    until(lambda: bench.pipeline.quick.waiting("quick"))
    bench.answer("quick", QUICK)
    assert bench.begins() == "quick"
    with pytest.raises(queue.Empty):
        bench.begun.get(timeout=3 * worker_queue.POLL_PERIOD)
    bench.answer("quick", QUICK)
    assert bench.begins() == "refine"


def test_a_squeeze_waits_for_no_fit(refining):
    refining.drop()
    drop_id, _, pending = refining.pipeline.objects.squeeze(0)
    assert (drop_id, refining.begins()) == (1, "squeeze")
    refining.replies["squeeze"].put("squeezed")
    assert pending.result(TIMEOUT) == "squeezed"


def test_a_failed_refinement_makes_the_quick_estimate_final(refining):
    answer = refining.answer("refine", TaskError("The worker crashed."))
    for estimate in (answer.estimate, load_estimate(answer.folder)):
        assert (estimate.status, estimate.stage, estimate.final) == ("ok", "quick", True)
        assert estimate.twin.material == TWIN.material and "crashed" in estimate.warnings[-1]


def test_another_events_refusal_does_not_end_a_drop_that_has_an_early_answer(bench):
    previewed(bench)
    assert bench.answer("early", QUICK).drop_id == 1
    bench.pipeline.take(Refusal("too_large", "One frame was huge."))
    assert bench.answer().drop_id == 2
    bench.drop()
    final = bench.answer("quick", replace(QUICK, final=True))
    assert (final.drop_id, final.estimate.status) == (1, "ok")


def test_a_cancelled_refinement_makes_the_quick_estimate_final(refining):
    assert refining.pipeline.cancel() == 1
    estimate = refining.answer().estimate
    assert (estimate.status, estimate.stage, estimate.final) == ("ok", "quick", True)
    assert "cancelled" in estimate.warnings[-1]


def test_a_finished_drops_frames_are_let_go(refining):
    assert LIVE_CLIPS[-1]() is not None
    refining.answer("refine", REFINED)
    until(lambda: gc.collect() >= 0 and LIVE_CLIPS[-1]() is None)


def test_a_drop_is_segmented_by_a_worker_and_outlives_its_loss(bench):
    asked = []

    def crash(recording):
        asked.append(recording)
        raise TaskError("The worker crashed.")

    bench.segment = crash
    bench.drop()
    assert len(asked) == 1 and bench.answer("quick", QUICK).estimate.status == "ok"


def test_a_refused_drop_is_answered_and_mere_motion_is_not(bench):
    bench.pipeline.take(Refusal("no_drop", "An arm passed."))
    bench.pipeline.take(Refusal("camera_moved", "The camera moved.", 12.0))
    answer = bench.answer()
    assert (answer.drop_id, answer.estimate.status, answer.estimate.stamp) == (1, "failed", 12.0)
    assert answer.estimate.message == "The camera moved."


def test_an_answer_waits_for_no_grasp_and_no_report(bench):
    bench.may_grasp.clear()
    bench.drop()
    answer = bench.answer("quick", replace(QUICK, final=True))
    assert read_result(answer.folder)["final"] and bench.grasps.empty()
    assert not (answer.folder / "report.html").exists()
    bench.may_grasp.set()
    until(lambda: bench.pipeline.watch.update(None) or not bench.grasps.empty())
    assert bench.grasps.get().estimate.warnings[0] == "grasped"
    assert (answer.folder / "report.html").exists()
