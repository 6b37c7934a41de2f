"""The objects that the node has identified, and the requests about them."""

import threading
from concurrent.futures import Future
from typing import Any, NamedTuple

from monophysics.records.estimate import Estimate, Trajectory
from monophysics.records.squeeze import Squeeze
from monophysics.settings.grasp import GraspSettings
from monophysics_ros.picking import Pick, Picker, Watch
from monophysics_ros.worker import Task, TaskError
from monophysics_ros.worker_queue import WorkerQueue

MAX_REMEMBERED = 8
MAX_WAITING = 16  # requests of each kind


class _Identified(NamedTuple):
    drop_id: int
    estimate: Estimate
    watch: Watch | None


class KnownObjects:
    """The latest few, by their drops' ids. In a request, the id 0 is the latest.

    A request raises `TaskError` if its object is not known, or too many of its kind wait.

    Args:
        simulator: The worker for predictions.
        squeezer: That for all else.
        picker: Plans for grippers.
    """

    def __init__(self, simulator: WorkerQueue, squeezer: WorkerQueue, picker: Picker) -> None:
        self._simulator, self._squeezer, self._picker = simulator, squeezer, picker
        self._lock = threading.Lock()
        self._objects: dict[int, _Identified] = {}

    def update(self, drop_id: int, estimate: Estimate, watch: Watch | None) -> None:
        """Take a drop's latest estimate. One without numbers withdraws the earlier."""
        with self._lock:
            self._objects.pop(drop_id, None)
            if estimate.twin is not None:
                self._objects[drop_id] = _Identified(drop_id, estimate, watch)
            if len(self._objects) > MAX_REMEMBERED:
                del self._objects[min(self._objects)]

    def predict(self, drop_id: int, **release: Any) -> tuple[int, Estimate, Future[Trajectory]]:
        """Simulate an object anew, ahead of the waiting fits."""
        drop_id, estimate, _ = self._known(drop_id, "predict")
        _check_room(self._simulator.waiting("predict"), "predictions")
        task = Task("predict", {"twin": estimate.twin, **release})
        return drop_id, estimate, self._simulator.submit(f"predicting drop {drop_id}", task, True)

    def squeeze(self, drop_id: int, **plates: Any) -> tuple[int, Estimate, Future[Squeeze]]:
        """Close two plates on an object."""
        drop_id, estimate, _ = self._known(drop_id, "squeeze")
        _check_room(self._squeezer.waiting("squeeze"), "squeezes")
        task = Task("squeeze", {"estimate": estimate, **plates})
        return drop_id, estimate, self._squeezer.submit(f"squeezing drop {drop_id}", task)

    def pick(self, drop_id: int, settings: GraspSettings) -> Future[Pick]:
        """Plan how a gripper takes an object."""
        drop_id, estimate, watch = self._known(drop_id, "squeeze")
        _check_room(len(watch.waiting) if watch else 0, "picks")
        return self._picker.plan(watch, drop_id, estimate, settings)

    def combine(self, drop_ids: list[int]) -> tuple[Future[Estimate], Watch | None]:
        """Join drops of one object, or without ids the latest two. The watch is the last one's."""
        with self._lock:
            drop_ids = drop_ids or sorted(self._objects)[-2:] or [0]
        ids, estimates, watches = zip(*(self._known(x, "combine") for x in drop_ids), strict=True)
        _check_room(self._squeezer.waiting("combine"), "combinations")
        task = Task("combine", {"estimates": estimates, "names": [f"drop {one}" for one in ids]})
        return self._squeezer.submit("combining drops", task), watches[-1]

    def _known(self, drop_id: int, command: str) -> _Identified:
        with self._lock:
            known = dict(self._objects)
        if not known:
            raise TaskError("No object has been identified yet. Drop one first.")
        drop_id = drop_id or max(known)
        if drop_id not in known:
            raise TaskError(
                f"Drop {drop_id} is not among the identified objects that the node remembers "
                f"({', '.join(map(str, sorted(known)))}). For an older one, run "
                f"`monophysics {command}`."
            )
        return known[drop_id]


def _check_room(waiting: int, kind: str) -> None:
    if waiting >= MAX_WAITING:
        raise TaskError(f"Too many {kind} are waiting. Ask again when they are answered.")
