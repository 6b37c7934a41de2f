"""A gripper's command for each drop, once its object is seen at rest or watching has ended."""

import threading
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field, replace

import numpy as np

from monophysics.capture.recording import Recording
from monophysics.capture.sighting import Appearance
from monophysics.capture.snapshots import Snapshot
from monophysics.errors import MonophysicsError
from monophysics.records.clip import Clip
from monophysics.records.estimate import Estimate, Twin
from monophysics.records.squeeze import Squeeze
from monophysics.results.seen_at_rest import Backdrop
from monophysics.settings.grasp import GraspSettings
from monophysics_ros.worker import Task
from monophysics_ros.worker_queue import WorkerQueue

KEPT_SNAPSHOTS = 3  # of those that wait for an estimate: the first, and the latest


@dataclass(frozen=True)
class Pick:
    """A gripper's plan for one estimate.

    Attributes:
        drop_id: Its drop's.
        estimate: That it rests on.
        gripper: As the settings name it.
        squeeze: With the plan; None if the estimate gives no force.
        problem: Why there is none.
        seen: Whether the object was seen at rest. Else its pose is only predicted.
    """

    drop_id: int
    estimate: Estimate
    gripper: str
    squeeze: Squeeze | None = None
    problem: str = ""
    seen: bool = False


@dataclass
class Watch:
    """What is known of one recording's object after it.

    Attributes:
        backdrop: None until the recording has given a clip.
        snapshots: Those that are still to be looked at, or the one that showed it at rest.
        claimed: Whether its recording has come.
        ended: Whether no more are taken.
        waiting: The picks that wait for that.
    """

    backdrop: Backdrop | None = None
    snapshots: list[Snapshot] = field(default_factory=list)
    claimed: bool = False
    ended: bool = False
    waiting: list[tuple[Pick, GraspSettings, Future[Pick]]] = field(default_factory=list)

    def recognise(self, recording: Recording, clip: Clip) -> None:
        """Learn the object and the scene behind it."""
        poses, times = recording.camera_state.poses, [shot.time for shot in recording.shots]
        first = int(np.abs(np.subtract(times, clip.times[0])).argmin())
        self.backdrop = Backdrop(recording.shots[0], poses[0], poses[first], Appearance.of(clip))


class Picker:
    """Plans on a thread of its own, with a `worker` for the sums. No call waits."""

    def __init__(self, worker: WorkerQueue) -> None:
        self._worker, self._thread = worker, ThreadPoolExecutor(1, "picker")
        self._lock = threading.Lock()
        self._watches: dict[float, Watch] = {}

    def watch(self, recording: Recording) -> Watch:
        """That of a recording, whose first snapshot may have come before it."""
        watch = self._watch(recording.stamp)
        with self._lock:
            watch.claimed = True
            if watch.ended:
                del self._watches[recording.stamp]
        return watch

    def take(self, snapshot: Snapshot) -> None:
        """Take what the stream saw."""
        watch = self._watch(snapshot.recording)
        with self._lock:
            if not watch.ended:
                watch.snapshots = [
                    *watch.snapshots[:1],
                    *watch.snapshots[1:][2 - KEPT_SNAPSHOTS :],
                    snapshot,
                ]
                watch.ended = snapshot.last
            if snapshot.last and watch.claimed:
                del self._watches[snapshot.recording]
        self._thread.submit(self._advance, watch)

    def plan(
        self, watch: Watch | None, drop_id: int, estimate: Estimate, settings: GraspSettings
    ) -> Future[Pick]:
        """The pick of an estimate. Without a `watch`, it is at the predicted pose."""
        watch, answered = watch or Watch(ended=True), Future[Pick]()
        with self._lock:
            watch.waiting.append((Pick(drop_id, estimate, settings.gripper), settings, answered))
        self._thread.submit(self._advance, watch)
        return answered

    def close(self) -> None:
        """Answer what waits. The worker must have been closed."""
        for watch in list(self._watches.values()):
            watch.ended = True
            self._thread.submit(self._advance, watch)
        self._thread.shutdown()

    def _watch(self, recording: float) -> Watch:
        with self._lock:
            return self._watches.setdefault(recording, Watch())

    def _advance(self, watch: Watch) -> None:
        while watch.waiting:
            pick, settings, answered = watch.waiting[0]
            try:
                if (done := self._planned(watch, pick, settings)) is None:
                    return
            except Exception as error:  # whoever asked is waiting
                known = isinstance(error, MonophysicsError)
                done = replace(
                    pick, problem=str(error) if known else f"Planning failed ({error!r})."
                )
            del watch.waiting[0]
            answered.set_result(done)

    def _planned(self, watch: Watch, pick: Pick, settings: GraspSettings) -> Pick | None:
        """None while the object may yet come to rest."""
        estimate, rested = pick.estimate, None
        if estimate.twin is not None and estimate.status != "poor_fit":
            rested = self._at_rest(watch, estimate.twin)
            if rested is None and (watch.snapshots or not watch.ended):
                return None
        given = replace(estimate, twin=rested or estimate.twin, resume=None, grasp=None)
        task = Task("pick", {"estimate": given, "settings": settings, "seen": rested is not None})
        squeeze = self._worker.submit(f"picking drop {pick.drop_id}", task).result()
        return replace(pick, squeeze=squeeze, seen=rested is not None)

    def _at_rest(self, watch: Watch, twin: Twin) -> Twin | None:
        while watch.snapshots:
            snapshot, rested = watch.snapshots[0], None
            if watch.backdrop is not None:
                task = Task(
                    "rest", {"twin": twin, "backdrop": watch.backdrop, "snapshot": snapshot}
                )
                rested = self._worker.submit("looking for the object", task).result()
            with self._lock:
                if rested is not None:
                    watch.snapshots, watch.ended = [snapshot], True
                    return rested
                del watch.snapshots[0]
        return None
