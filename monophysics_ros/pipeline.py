"""From a recording to its published estimates. Knows nothing of ROS, and never makes it wait.

Early fits, quick fits and predictions have one worker. Refinements have another, of lower priority,
so a new drop need not wait for the minutes that a refinement takes, and none loses its work.
A third segments the recordings: on a thread, that would starve the frames' callbacks of the GIL.
A fourth squeezes, combines and picks, so that no request waits for a fit.
"""

import threading
import traceback
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

from monophysics.capture.io.clip_file import CLIP_NAME, save_clip
from monophysics.capture.outcomes import Refusal
from monophysics.capture.pictures import PICTURE_NAME, clip_picture, with_picture
from monophysics.capture.recording import Recording
from monophysics.clip import Clip
from monophysics.errors import MonophysicsError
from monophysics.grasping.conclusion import with_grasp
from monophysics.grasping.squeeze import Squeeze
from monophysics.results.estimate import Estimate, Trajectory
from monophysics.results.files import RESULT, read_result, save_estimate, save_report
from monophysics.settings import Settings
from monophysics.settings.grasp import GraspSettings
from monophysics_ros.picking import Pick, Picker, Watch
from monophysics_ros.store import DropStore
from monophysics_ros.table import TableMemory
from monophysics_ros.worker import Task, TaskError
from monophysics_ros.worker_process import needs_renderer, return_free_memory
from monophysics_ros.worker_queue import WorkerQueue

MAX_REMEMBERED = 8  # the latest identified objects, which can be predicted and squeezed
KEPT_PICTURES = 100  # of refusals; their names then repeat
REQUESTS_WAITING = 16  # predictions, and as many squeezes
HEAD_START = 1.5  # s for which an early fit has the cores to itself, at most


@dataclass(frozen=True)
class Answer:
    """An estimate, with its drop's id and folder."""

    drop_id: int
    estimate: Estimate
    folder: Path | None


@dataclass
class _Preview:
    """An early fit. Its drop has an id from its answer or from its whole recording, the sooner.

    A drop may offer several recordings of its start. The first that shows a fall is fitted.
    """

    id: int = 0
    offers: int = 0
    fit: Future[Estimate | None] | None = None
    answered: bool = False
    cancelled: threading.Event = field(default_factory=threading.Event)


@dataclass
class _Drop:
    id: int
    settings: Settings
    preview: _Preview
    clip: Clip | None = None
    folder: Path | None = None
    quick: Estimate | None = None
    watch: Watch | None = None
    warnings: tuple[str, ...] = ()
    clip_saved: threading.Event = field(default_factory=threading.Event)
    cancelled: threading.Event = field(default_factory=threading.Event)


class Pipeline:
    """Every drop that is given to it ends in exactly one final answer.

    Args:
        settings: May be replaced at any time. A drop keeps those that held when it was seen.
        store: Where clips and results go.
        publish: Called with each answer, from one thread.
        publish_grasp: Likewise, once that answer has its default grasp and its report.
        warn: Called with what the operator should know, from any thread.
        note: Likewise, with why something that moved was no drop.
        publish_pick: Called with the plan of the settings' gripper for each answer but the early
            one, once the object is at rest.
    """

    def __init__(
        self,
        settings: Settings,
        store: DropStore,
        publish: Callable[[Answer], None],
        publish_grasp: Callable[[Answer], None],
        warn: Callable[[str], None],
        note: Callable[[str], None],
        publish_pick: Callable[[Pick], None] = lambda _: None,
    ) -> None:
        self._note, self._publish_grasp, self._publish_pick = note, publish_grasp, publish_pick
        self.settings, self._store, self._publish, self._warn = settings, store, publish, warn
        self.drops = self.overflows = 0
        self.disk_problem = ""
        self._lock = threading.Lock()
        self._arriving: set[threading.Event] = set()  # recordings, each by its cancel flag
        self._open: dict[int, _Drop] = {}
        self._identified: dict[int, Estimate] = {}
        self._watches: dict[int, Watch | None] = {}
        self._table = TableMemory()
        self._preview: _Preview | None = None  # of the drop that is being recorded
        self._intake = ThreadPoolExecutor(1, "intake")
        self._outlet = ThreadPoolExecutor(1, "outlet")
        niceness = settings.node.niceness
        self._segmenter = WorkerQueue(lambda: self.settings, niceness, warn, warm_up="stand_by")
        self._squeezer = WorkerQueue(lambda: self.settings, 0, warn, warm_up="ready_to_squeeze")
        self.picker = Picker(self._squeezer)
        self.quick = WorkerQueue(self._quick_settings, niceness, warn)
        self.refine = WorkerQueue(
            self._refine_settings, 3 * niceness, warn, lambda: not self.quick.idle
        )

    @property
    def unfinished(self) -> int:
        """Drops whose final answer is still to come."""
        with self._lock:
            return len(self._arriving) + len(self._open)

    def take(self, event: Recording | Refusal) -> None:
        """Take what the stream found."""
        if isinstance(event, Recording) and event.preview:
            self._fit_early(event)
            return
        preview, self._preview = self._preview, None
        watch = self.picker.watch(event) if isinstance(event, Recording) else None
        if isinstance(event, Recording) and len(self._arriving) > self.settings.node.queue_length:
            self.overflows += 1
            text = "Queue overflow: drops arrive faster than they can be saved. Drop it again."
            event = Refusal("too_large", text, event.stamp)
        cancelled = preview.cancelled if preview else threading.Event()
        with self._lock:
            self._arriving.add(cancelled)
        self._hand(
            self._intake, partial(self._admit, event, self.settings, cancelled, preview, watch)
        )

    def cancel(self) -> int:
        """Cancel every running and waiting fit, and return how many drops that concerns."""
        with self._lock:
            flags = self._arriving | {drop.cancelled for drop in self._open.values()}
        for flag in flags:
            flag.set()
        self.quick.purge()
        self.refine.purge()
        return len(flags)

    def predict(self, drop_id: int, **release: Any) -> tuple[int, Estimate, Future[Trajectory]]:
        """Simulate a drop's object anew, ahead of the waiting fits. Id 0 is the latest object.

        Raises:
            TaskError: The object is not known, or too many predictions wait.
        """
        drop_id, estimate = self._known(drop_id, "predict")
        if self.quick.waiting("predict") >= REQUESTS_WAITING:
            raise TaskError("Too many predictions are waiting. Ask again when they are answered.")
        arguments = {"twin": estimate.twin, "device": self.settings.fit.device, **release}
        future = self.quick.submit(f"predicting drop {drop_id}", Task("predict", arguments), True)
        return drop_id, estimate, future

    def squeeze(self, drop_id: int, **plates: Any) -> tuple[int, Estimate, Future[Squeeze]]:
        """Close two plates on a drop's object. Id 0 is the latest object.

        Raises:
            TaskError: The object is not known, or too many squeezes wait.
        """
        drop_id, estimate = self._known(drop_id, "squeeze")
        if self._squeezer.waiting("squeeze") >= REQUESTS_WAITING:
            raise TaskError("Too many squeezes are waiting. Ask again when they are answered.")
        task = Task("squeeze", {"estimate": estimate, **plates})
        return drop_id, estimate, self._squeezer.submit(f"squeezing drop {drop_id}", task)

    def pick(self, drop_id: int, settings: GraspSettings) -> Future[Pick]:
        """Plan how a gripper takes a drop's object. Id 0 is the latest object.

        Raises:
            TaskError: The object is not known, or too many plans wait.
        """
        drop_id, estimate = self._known(drop_id, "squeeze")
        watch = self._watches.get(drop_id)
        if watch and len(watch.waiting) >= REQUESTS_WAITING:
            raise TaskError("Too many picks are waiting. Ask again when they are answered.")
        return self.picker.plan(watch, drop_id, estimate, settings)

    def combine(self, drop_ids: list[int]) -> Future[Answer]:
        """Join drops of one object, or without ids the latest two, and answer that as a new drop.

        Raises:
            TaskError: An object is not known, or too many combinations wait.
        """
        with self._lock:
            drop_ids = drop_ids or sorted(self._identified)[-2:] or [0]
        ids, estimates = zip(*(self._known(one, "combine") for one in drop_ids), strict=True)
        if self._squeezer.waiting("combine") >= REQUESTS_WAITING:
            raise TaskError("Too many combinations are waiting. Ask again when they are answered.")
        task = Task("combine", {"estimates": estimates, "names": [f"drop {one}" for one in ids]})
        answered: Future[Answer] = Future()
        answer = partial(self._answer_combined, answered, self._watches.get(ids[-1]))
        self._squeezer.submit("combining drops", task).add_done_callback(
            lambda done: self._hand(self._outlet, partial(answer, done))
        )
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
        self.picker.close()

    def _known(self, drop_id: int, command: str) -> tuple[int, Estimate]:
        with self._lock:
            known = dict(self._identified)
        if not known:
            raise TaskError("No object has been identified yet. Drop one first.")
        drop_id = drop_id or max(known)
        if drop_id not in known:
            raise TaskError(
                f"Drop {drop_id} is not among the identified objects that the node remembers "
                f"({', '.join(map(str, known))}). For an older one, run `monophysics {command}`."
            )
        return drop_id, known[drop_id]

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

    def _fit_early(self, recording: Recording) -> None:
        """Only on a worker that has nothing better to do."""
        if self._preview is None:
            if self._arriving or not self.quick.idle:
                return
            self._preview = _Preview()
            with self._lock:
                self._arriving.add(self._preview.cancelled)
        preview = self._preview
        preview.offers += 1
        admit = partial(self._admit_early, recording, self.settings, preview, preview.offers)
        self._hand(self._intake, admit)

    def _admit_early(
        self, recording: Recording, settings: Settings, preview: _Preview, offer: int
    ) -> None:
        if preview.fit or offer < preview.offers:
            return
        try:
            clip = self._segment(recording)
        except Exception:  # the whole recording meets it too, and reports it
            return
        if isinstance(clip, Refusal):
            return
        arguments = {"clip": self._table.recall(clip), "settings": settings}
        task = Task("early", arguments, preview.cancelled)
        preview.fit = self.quick.submit("early fit", task)
        preview.fit.add_done_callback(
            lambda done: self._hand(self._outlet, partial(self._answer_early, preview, done))
        )

    def _answer_early(self, preview: _Preview, done: Future[Estimate | None]) -> None:
        """A failure needs no word: the whole recording meets it too."""
        estimate = None if done.exception() else done.result()
        with self._lock:
            if estimate is None or preview.answered or preview.cancelled.is_set():
                return
            preview.id = preview.id or self._store.next_id()
            self._publish(Answer(preview.id, estimate, None))
            self._remember(preview.id, estimate)
        self._publish_grasp(Answer(preview.id, self._grasped(estimate), None))

    def _answer_combined(
        self, answered: Future[Answer], watch: Watch | None, done: Future[Estimate]
    ) -> None:
        try:
            estimate = done.result()
            drop = _Drop(self._store.next_id(), self.settings, _Preview(), watch=watch)
            with self._lock:
                self._open[drop.id] = drop
            self._write(drop, "result", partial(self._create_folder, drop))
            answered.set_result(_answer_of(drop, self._answer(drop, estimate)))
        except Exception as error:  # whoever asked is waiting
            known = isinstance(error, MonophysicsError)
            answered.set_exception(error if known else TaskError(f"Combining failed ({error!r})."))

    def _grasped(self, estimate: Estimate) -> Estimate:
        if estimate.grasp or estimate.twin is None:
            return estimate
        task = Task("grasp", {"estimate": estimate})
        done: Future[Estimate] = self._squeezer.submit("the default grasp", task, urgent=True)
        return with_grasp(estimate) if done.exception() else done.result()

    def _remember(self, drop_id: int, estimate: Estimate, watch: Watch | None = None) -> None:
        self._identified[drop_id], self._watches[drop_id] = estimate, watch
        if len(self._identified) > MAX_REMEMBERED:
            del self._identified[min(self._identified)]
        self._watches = {one: self._watches[one] for one in self._identified}

    def _admit(
        self,
        event: Recording | Refusal,
        settings: Settings,
        flag: threading.Event,
        preview: _Preview | None,
        watch: Watch | None,
    ) -> None:
        if preview and preview.fit:
            wait([preview.fit], HEAD_START)
        try:
            clip = self._segment(event) if isinstance(event, Recording) else event
            if watch and isinstance(event, Recording) and isinstance(clip, Clip):
                watch.recognise(event, clip)
        except Exception as error:  # a drop must not end in silence, whatever went wrong
            self._warn(traceback.format_exc())
            text = f"The drop could not be segmented ({type(error).__name__}: {error})."
            clip = Refusal("too_little_seen", text, event.stamp)
        with self._lock:
            self._arriving.remove(flag)
            preview = preview or _Preview()
            # What has had an early answer needs a final one, even if it was no drop after all.
            if preview.id or not (isinstance(clip, Refusal) and clip.reason == "no_drop"):
                preview.id = preview.id or self._store.next_id()
                drop = self._open[preview.id] = _Drop(
                    preview.id, settings, preview, watch=watch, cancelled=flag
                )
                self.drops += 1
            else:
                preview.answered = True
        if isinstance(clip, Refusal) and not preview.id:
            path = self._store.root / "no_drop.png"
            self._note(f"No drop: {with_picture(clip.message, clip.picture, path)}")
            return
        if isinstance(clip, Refusal):
            path = self._store.root / f"refused_{drop.id % KEPT_PICTURES:03d}.png"
            text = with_picture(clip.message, clip.picture, path)
            refused = Estimate("failed", text, clip.stamp, settings.capture.ground_frame)
            self._hand(self._outlet, partial(self._answer, drop, refused))
            return
        drop.clip = clip = self._table.recall(clip)
        if self.quick.waiting("quick") >= settings.node.queue_length:
            self.overflows += 1
            self._save_clip(drop, clip)
            text = "Queue overflow: too many drops wait for a fit (node.queue_length)."
            self._hand(self._outlet, partial(self._answer, drop, _failure(drop, text)))
        else:
            self._fit(self.quick, drop, "quick", clip=clip)
            self._save_clip(drop, clip)

    def _segment(self, recording: Recording) -> Clip | Refusal:
        done: Future[Clip | Refusal] = self._segmenter.submit(
            "segmenting", Task("segment", {"recording": recording})
        )
        # Without the worker, as when the node stops, a few frames are worth less than the drop.
        return recording.to_clip() if done.exception() else done.result()

    def _fit(self, queue: WorkerQueue, drop: _Drop, name: str, **arguments: Any) -> None:
        task = Task(name, {**arguments, "settings": drop.settings}, drop.cancelled)
        queue.submit(f"drop {drop.id}, {name}", task).add_done_callback(
            lambda done: self._hand(self._outlet, partial(self._conclude, drop, done))
        )

    def _conclude(self, drop: _Drop, done: Future[Estimate]) -> None:
        drop.clip_saved.wait()
        error = done.exception()
        if error is None:
            estimate = done.result()
        elif drop.quick is not None and drop.cancelled.is_set():
            estimate = _unrefined(drop.quick, "the fit was cancelled.")
        else:
            cancelled = drop.cancelled.is_set()
            estimate = _failure(drop, "The fit was cancelled." if cancelled else str(error))
        if not estimate.final and drop.cancelled.is_set():
            estimate = _unrefined(estimate, "the fit was cancelled.")
        if not estimate.final and self.refine.waiting("refine") >= drop.settings.node.queue_length:
            self.overflows += 1
            estimate = _unrefined(estimate, "queue overflow (node.queue_length).")
        try:
            grasped = self._answer(drop, estimate)
        except Exception as error:  # numbers that make no message
            self._warn(traceback.format_exc())
            self._answer(drop, _failure(drop, f"The estimate could not be published ({error!r})."))
            return
        if not estimate.final:
            drop.quick = grasped
            self._fit(
                self.refine, drop, "refine", clip=drop.clip, quick=estimate, folder=drop.folder
            )

    def _answer(self, drop: _Drop, estimate: Estimate) -> Estimate:
        """Save and publish an estimate, and then its grasp. Returns it with that."""
        estimate = replace(estimate, resume=None)
        if drop.clip is not None:
            self._table.learn(drop.clip, estimate)
        if estimate.status in ("failed", "poor_fit") and drop.clip and drop.folder:
            picture, path = clip_picture(drop.clip), drop.folder / PICTURE_NAME
            estimate = replace(estimate, message=with_picture(estimate.message, picture, path))
        # A failed refinement keeps the quick numbers on disk.
        stored = (
            _unrefined(drop.quick, estimate.message) if drop.quick and not estimate.twin else None
        )
        self._save_estimate(drop, stored or estimate)
        with self._lock:  # whoever hears the answer finds the state that follows from it
            self._publish(_answer_of(drop, estimate))
            drop.preview.answered = True
            if estimate.twin is not None:
                self._remember(drop.id, estimate, drop.watch)
            elif drop.quick is None:
                self._identified.pop(drop.id, None)  # an early answer is withdrawn
            if estimate.final:
                del self._open[drop.id]
        if drop.settings.grasp.gripper:
            planned = self.picker.plan(drop.watch, drop.id, estimate, drop.settings.grasp)
            planned.add_done_callback(lambda done: self._publish_pick(done.result()))
        try:
            estimate = self._grasped(estimate)
            self._save_report(drop, stored or estimate)
            self._publish_grasp(_answer_of(drop, estimate))
        except Exception:  # the answer is out, and no failure may follow it
            self._warn(f"The grasp could not be published:\n{traceback.format_exc()}")
        return estimate

    def _create_folder(self, drop: _Drop) -> Path:
        drop.folder = self._store.create(drop.id)
        return drop.folder

    def _save_clip(self, drop: _Drop, clip: Clip) -> None:
        def write() -> None:
            save_clip(clip, self._create_folder(drop) / CLIP_NAME)

        try:
            self._write(drop, "clip", write)
        finally:
            drop.clip_saved.set()

    def _save_report(self, drop: _Drop, estimate: Estimate) -> None:
        # Not beside a result that could not be saved; and the worker has rendered a splat's.
        if drop.clip and drop.folder and not (drop.warnings or needs_renderer(estimate)):
            self._write(drop, "report", partial(save_report, estimate, drop.clip, drop.folder))

    def _save_estimate(self, drop: _Drop, estimate: Estimate) -> None:
        def write(folder: Path) -> None:
            if drop.clip is None or not needs_renderer(estimate):
                save_estimate(estimate, folder, overwrite=True)  # it is this drop's own
            elif not ((folder / RESULT).exists() and read_result(folder)["final"]):
                save_estimate(estimate, folder)  # the worker could not

        if drop.folder is not None:
            self._write(drop, "result", partial(write, drop.folder))

    def _write(self, drop: _Drop, what: str, write: Callable[[], object]) -> None:
        try:
            write()
            self.disk_problem = ""
        except Exception as error:  # no file is worth an answer
            cause = getattr(error, "strerror", None) or repr(error)
            self.disk_problem = (
                f"The {what} could not be saved in {self._store.root}: {cause}. "
                "Make room there, or set node.output_dir."
            )
            drop.warnings += (self.disk_problem,)
            self._warn(self.disk_problem)
        with self._lock:
            unfinished = {*self._open, drop.id}
        for folder in self._store.prune(keep=unfinished):
            self._warn(f"Deleted {folder}, to stay under node.disk_limit.")


def _answer_of(drop: _Drop, estimate: Estimate) -> Answer:
    return Answer(
        drop.id, replace(estimate, warnings=estimate.warnings + drop.warnings), drop.folder
    )


def _failure(drop: _Drop, message: str) -> Estimate:
    assert drop.clip is not None
    if drop.quick is not None:
        message += " The quick estimate stands."
        return Estimate("failed", message, drop.quick.stamp, drop.quick.frame_id, "refined")
    if drop.folder is not None and not drop.warnings:
        message += f" To fit it later: monophysics estimate {drop.folder} --out DIR"
    clip = drop.clip
    return Estimate("failed", message, float(clip.times[0]), clip.frame_id, warnings=clip.warnings)


def _unrefined(quick: Estimate, reason: str) -> Estimate:
    return replace(quick, final=True, warnings=(*quick.warnings, f"Not refined: {reason}"))
