"""From a recording to its published estimates. Knows nothing of ROS, and never makes it wait.

Early fits, quick fits and predictions have one worker. Refinements have another, of lower priority,
so a new drop need not wait for the minutes that a refinement takes, and none loses its work.
A third segments and looks for the object: on a thread, that would starve the frames of the GIL.
A fourth squeezes, combines and picks, so that no request waits for a fit.
"""

import threading
import traceback
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from dataclasses import replace
from functools import partial
from typing import Any

from monophysics.capture.outcomes import Refusal
from monophysics.capture.recording import Recording
from monophysics.errors import MonophysicsError
from monophysics.grasping.defaults import with_grasp
from monophysics.records.clip import Clip
from monophysics.records.estimate import Estimate
from monophysics.results.seen_at_rest import Backdrop
from monophysics.settings import Settings
from monophysics_ros.drops import Answer, DropProgress, TrackedDrop, unrefined
from monophysics_ros.history import SettingsHistory
from monophysics_ros.objects import Identified, KnownObjects
from monophysics_ros.saving import DropSaver
from monophysics_ros.store import DropStore
from monophysics_ros.table import TableMemory
from monophysics_ros.watching import Outputs, TableWatch
from monophysics_ros.worker import Task, TaskError
from monophysics_ros.worker_process import return_free_memory
from monophysics_ros.worker_queue import WorkerQueue

HEAD_START = 1.5  # s for which an early fit has the cores to itself, at most
CANCELLED = "The fit was cancelled."
OVERFLOW = "Queue overflow: too many drops wait for a fit (node.queue_length)."


class Pipeline:
    """Every drop that is given to it ends in exactly one final answer.

    Args:
        settings: Those to begin with. See `history`.
        store: Where clips and results go.
        publish: Called with each answer, from one thread.
        outputs: For what follows, once an answer has its default grasp and its report.
        warn: Called with what the operator should know, from any thread.
        note: Likewise, with why something that moved was no drop.
    """

    def __init__(
        self,
        settings: Settings,
        store: DropStore,
        publish: Callable[[Answer], None],
        outputs: Outputs,
        warn: Callable[[str], None],
        note: Callable[[str], None],
    ) -> None:
        self._note, self._outputs, self.history = note, outputs, SettingsHistory(settings)
        self._store, self._publish, self._warn = store, publish, warn
        self.drops = self.overflows = 0
        self._lock = threading.Lock()
        self._unfinished: set[TrackedDrop] = set()
        self._previewed: dict[int, TrackedDrop] = {}  # those still recorded, by their episodes
        self.table = TableMemory()
        self.saver = DropSaver(store, self._unfinished_ids, warn)
        self._intake = ThreadPoolExecutor(1, "intake")
        self._outlet = ThreadPoolExecutor(1, "outlet")
        niceness = settings.node.niceness
        self._segmenter = WorkerQueue(lambda: self.settings, niceness, warn, warm_up="stand_by")
        self._squeezer = WorkerQueue(lambda: self.settings, 0, warn, warm_up="ready_to_squeeze")
        self.watch = TableWatch(self._segmenter, self._squeezer, outputs)
        self.quick = WorkerQueue(self._quick_settings, niceness, warn)
        self.refine = WorkerQueue(
            self._refine_settings, 3 * niceness, warn, lambda: not self.quick.idle
        )
        self.objects = KnownObjects(self.quick, self._squeezer, store, self.watch.seen)

    @property
    def settings(self) -> Settings:
        """Those that hold now."""
        return self.history.latest.settings

    @property
    def unfinished(self) -> int:
        """Drops whose final answer is still to come."""
        return self._count(*DropProgress)

    def take(self, event: Recording | Refusal) -> None:
        """Take what the stream found."""
        if isinstance(event, Recording) and event.preview:
            self._fit_early(event)
            return
        episode = event.episode.number if isinstance(event, Recording) else event.episode
        drop = self._previewed.pop(episode, None) or self._begin(episode)
        if (
            isinstance(event, Recording)
            and self._count(DropProgress.SEGMENTING) > self.settings.node.queue_length
        ):
            self.overflows += 1
            text = "Queue overflow: drops arrive faster than they can be saved. Drop it again."
            event = Refusal("too_large", text, event.stamp)
        drop.state = DropProgress.SEGMENTING
        self._hand(self._intake, partial(self._admit, drop, event))

    def cancel(self) -> int:
        """Cancel every running and waiting fit, and return how many drops that concerns."""
        with self._lock:
            drops = list(self._unfinished)
        for drop in drops:
            drop.cancelled.set()
        self.quick.purge()
        self.refine.purge()
        return len(drops)

    def combine(self, drop_ids: list[int]) -> Future[Answer]:
        """`KnownObjects.combine`, answered as a new drop."""
        combined, drops = self.objects.combine(drop_ids)
        answered: Future[Answer] = Future()
        self._when_done(combined, partial(self._answer_combined, answered, drops))
        return answered

    def close(self) -> None:
        """Kill the workers. Clips are still saved, and unfinished drops answered."""
        self.cancel()
        self.refine.close()
        self.quick.close()
        self._segmenter.close()
        self._squeezer.close()
        self._intake.shutdown()
        self._outlet.submit(lambda: None).result()  # an answer in there may lead to one more
        self._outlet.shutdown()
        self.watch.close()

    def _begin(self, episode: int) -> TrackedDrop:
        drop = TrackedDrop(self.settings, DropProgress.RECORDING, episode)
        with self._lock:
            self._unfinished.add(drop)
        return drop

    def _end(self, drop: TrackedDrop) -> None:
        """Call it with the lock held."""
        drop.state = DropProgress.DONE
        self._unfinished.discard(drop)

    def _count(self, *states: DropProgress) -> int:
        with self._lock:
            return sum(drop.state in states for drop in self._unfinished)

    def _unfinished_ids(self) -> set[int]:
        with self._lock:
            return {drop.id for drop in self._unfinished}

    def _quick_settings(self) -> Settings:
        return replace(self.settings, fit=replace(self.settings.fit, preset="quick"))

    def _refine_settings(self) -> Settings | None:
        return None if self.settings.fit.preset == "quick" else self.settings

    def _hand(self, thread: ThreadPoolExecutor, work: Callable[[], object]) -> None:
        def guarded() -> None:
            try:
                work()
            except Exception:  # an executor would keep it to itself
                self._warn(f"Internal error:\n{traceback.format_exc()}")
            return_free_memory()

        thread.submit(guarded)

    def _when_done(self, future: Future[Any], work: Callable[[Future[Any]], object]) -> None:
        future.add_done_callback(lambda done: self._hand(self._outlet, partial(work, done)))

    def _fit_early(self, recording: Recording) -> None:
        """Only on a worker that has nothing better to do."""
        episode = recording.episode.number
        if episode not in self._previewed:
            if self._count(DropProgress.RECORDING, DropProgress.SEGMENTING) or not self.quick.idle:
                return
            self._previewed[episode] = self._begin(episode)
        drop = self._previewed[episode]
        drop.previews += 1
        self._hand(self._intake, partial(self._admit_early, drop, recording, drop.previews))

    def _admit_early(self, drop: TrackedDrop, recording: Recording, preview: int) -> None:
        if drop.early_fit or preview < drop.previews:
            return
        try:
            clip = self._segment(recording)
        except Exception:  # the whole recording meets it too, and reports it
            return
        if isinstance(clip, Refusal):
            return
        self._bind(drop, recording, clip)
        arguments = {"clip": self.table.recall(clip), "settings": drop.settings}
        drop.early_fit = self.quick.submit("early fit", Task("early", arguments, drop.cancelled))
        self._when_done(drop.early_fit, partial(self._answer_early, drop))

    def _answer_early(self, drop: TrackedDrop, done: Future[Estimate | None]) -> None:
        """A failure needs no word: the whole recording meets it too."""
        estimate = None if done.exception() else done.result()
        if estimate and drop.settings.fit.mass and drop.mass_owner.difference(estimate):
            return
        with self._lock:
            if estimate is None or drop.state > DropProgress.FITTING or drop.cancelled.is_set():
                return
            drop.id = drop.id or self._store.next_id()
            self.objects.update(drop.id, estimate, drop.episode)
            self._publish(Answer(drop.id, estimate, None))
        self._outputs.grasp(Answer(drop.id, self._grasped(estimate), None))

    def _answer_combined(
        self, answered: Future[Answer], drops: list[Identified], done: Future[Estimate]
    ) -> None:
        try:
            estimate = done.result()
            posed = [one.episode for one in drops if one.estimate.stamp == estimate.stamp][-1]
            drop = TrackedDrop(self.settings, DropProgress.FITTING, posed, id=self._store.next_id())
            self.saver.make_folder(drop)
            answered.set_result(drop.answer(self._answer(drop, estimate)))
        except Exception as error:  # whoever asked is waiting
            known = isinstance(error, MonophysicsError)
            answered.set_exception(error if known else TaskError(f"Combining failed ({error!r})."))

    def _admit(self, drop: TrackedDrop, event: Recording | Refusal) -> None:
        if drop.early_fit:
            wait([drop.early_fit], HEAD_START)
        found = self._clip_of(drop, event) if isinstance(event, Recording) else event
        if isinstance(found, Refusal) and found.reason == "no_drop":
            self.watch.dismiss(drop.episode)
        with self._lock:
            # What has had an early answer needs a final one, even if it was no drop after all.
            if not drop.id and isinstance(found, Refusal) and found.reason == "no_drop":
                self._end(drop)
            else:
                drop.id, drop.state = drop.id or self._store.next_id(), DropProgress.FITTING
                self.drops += 1
        if isinstance(found, Refusal):
            self._refuse(drop, found)
            return
        drop.clip = clip = self.table.recall(found)
        if self.quick.waiting("quick") >= drop.settings.node.queue_length:
            self.overflows += 1
            self.saver.save_clip(drop, clip)
            self._hand(self._outlet, partial(self._answer, drop, drop.after_failure(OVERFLOW)))
        else:
            self._fit(self.quick, drop, "quick", clip=clip)
            self.saver.save_clip(drop, clip)

    def _clip_of(self, drop: TrackedDrop, recording: Recording) -> Clip | Refusal:
        try:
            found = self._segment(recording)
            if isinstance(found, Clip):
                self._bind(drop, recording, found)
                drop.backdrop = Backdrop.of(recording, found)
        except Exception as error:  # a drop must not end in silence, whatever went wrong
            self._warn(traceback.format_exc())
            text = f"The drop could not be segmented ({type(error).__name__}: {error})."
            return Refusal("too_little_seen", text, recording.stamp)
        return found

    def _bind(self, drop: TrackedDrop, recording: Recording, clip: Clip) -> None:
        began = recording.shot_at(clip.times[0]).arrived
        _, drop.settings, drop.mass_owner = self.history.at(began)

    def _segment(self, recording: Recording) -> Clip | Refusal:
        done: Future[Clip | Refusal] = self._segmenter.submit(
            "segmenting", Task("segment", {"recording": recording})
        )
        # Without the worker, as when the node stops, a few frames are worth less than the drop.
        return recording.to_clip() if done.exception() else done.result()

    def _refuse(self, drop: TrackedDrop, refusal: Refusal) -> None:
        text = self.saver.save_refusal(drop, refusal)
        if drop.state is DropProgress.DONE:
            self._note(f"No drop: {text}")
        else:
            refused = Estimate("failed", text, refusal.stamp, drop.settings.capture.ground_frame)
            self._hand(self._outlet, partial(self._answer, drop, refused))

    def _fit(self, queue: WorkerQueue, drop: TrackedDrop, name: str, **arguments: Any) -> None:
        task = Task(name, {**arguments, "settings": drop.settings}, drop.cancelled)
        self._when_done(
            queue.submit(f"drop {drop.id}, {name}", task), partial(self._conclude, drop)
        )

    def _conclude(self, drop: TrackedDrop, done: Future[Estimate]) -> None:
        drop.clip_saved.wait()
        cancelled, error = drop.cancelled.is_set(), done.exception()
        estimate = (
            drop.after_failure(CANCELLED if cancelled else str(error)) if error else done.result()
        )
        first = drop.quick is None and not (error or cancelled)
        if (
            first
            and drop.clip
            and (again := drop.mass_owner.without_mass(drop.clip, drop.settings, estimate))
        ):
            drop.clip, drop.settings = again
            self._fit(self.quick, drop, "quick", clip=drop.clip)
            return
        if not estimate.final and cancelled:
            estimate = unrefined(estimate, CANCELLED)
        if not estimate.final and self.refine.waiting("refine") >= drop.settings.node.queue_length:
            self.overflows += 1
            estimate = unrefined(estimate, OVERFLOW)
        try:
            grasped = self._answer(drop, estimate)
        except Exception as fault:  # numbers that make no message
            self._warn(traceback.format_exc())
            self._answer(
                drop, drop.after_failure(f"The result could not be published ({fault!r}).")
            )
            return
        if not estimate.final:
            drop.quick = grasped
            self._fit(
                self.refine, drop, "refine", clip=drop.clip, quick=estimate, folder=drop.folder
            )

    def _answer(self, drop: TrackedDrop, estimate: Estimate) -> Estimate:
        """Save and publish an estimate, and then its grasp. Returns it with that."""
        estimate = replace(estimate, resume=None)
        if drop.clip is not None and (doubt := self.table.learn(drop.id, drop.clip, estimate)):
            warnings = tuple(dict.fromkeys((*estimate.warnings, doubt)))
            drop.doubt, estimate = doubt, replace(estimate, warnings=warnings)
        is_new = drop.quick is None or estimate.stage == "refined"
        if estimate.status in ("failed", "poor_fit") and is_new:
            estimate = replace(estimate, message=self.saver.save_picture(drop, estimate.message))
        self.saver.save_estimate(drop, estimate)
        with self._lock:  # whoever hears the answer finds the state that follows from it
            self.objects.update(drop.id, estimate, drop.episode)
            self._publish(drop.answer(estimate))
            if estimate.final:
                self._end(drop)
            else:
                drop.state = DropProgress.REFINING
        try:
            estimate = self._grasped(estimate)
            self.saver.save_report(drop, estimate)
        except Exception:  # the answer is out, and no failure may follow it
            self._warn(f"The grasp could not be planned:\n{traceback.format_exc()}")
        self.watch.take(drop, drop.answer(estimate))
        return estimate

    def _grasped(self, estimate: Estimate) -> Estimate:
        if estimate.grasp or estimate.twin is None:
            return estimate
        task = Task("grasp", {"estimate": estimate})
        done: Future[Estimate] = self._squeezer.submit("the default grasp", task, urgent=True)
        return with_grasp(estimate) if done.exception() else done.result()
