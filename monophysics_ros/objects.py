"""The objects that the node has identified, and the requests about them."""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, NamedTuple

from monophysics.records.estimate import Estimate
from monophysics.records.squeeze import Squeeze
from monophysics_ros.worker import Task, TaskError
from monophysics_ros.worker_queue import WorkerQueue

MAX_REMEMBERED = 8
MAX_WAITING = 16  # requests of each kind
NO_OBJECT = "No object has been identified yet. Drop one first."


class Identified(NamedTuple):
    """An estimate, with its drop's id and the stream's number for that drop."""

    drop_id: int
    estimate: Estimate
    episode: int


class KnownObjects:
    """The latest few, by their drops' ids. In a request, the id 0 is the latest.

    A request raises `TaskError` if its object is not known, or too many of its kind wait.

    Args:
        simulator: The worker for predictions.
        squeezer: That for all else.
        seen: Gives a drop's estimate where its object is now seen, if it is.
    """

    def __init__(
        self, simulator: WorkerQueue, squeezer: WorkerQueue, seen: Callable[[int], Estimate | None]
    ) -> None:
        self._simulator, self._squeezer, self._seen = simulator, squeezer, seen
        self._lock = threading.Lock()
        self._objects: dict[int, Identified] = {}

    def update(self, drop_id: int, estimate: Estimate, episode: int) -> None:
        """Take a drop's latest estimate. One without numbers withdraws the earlier."""
        with self._lock:
            self._objects.pop(drop_id, None)
            if estimate.twin is not None:
                self._objects[drop_id] = Identified(drop_id, estimate, episode)
            if len(self._objects) > MAX_REMEMBERED:
                del self._objects[min(self._objects)]

    def simulate(
        self, name: str, drop_id: int, **release: Any
    ) -> tuple[int, Estimate, Future[Any]]:
        """`predict` or `place` an object, ahead of the waiting fits."""
        drop_id, estimate, _ = self._known(drop_id, name)
        check_room(self._simulator.waiting(name), "predictions")
        task = Task(name, {"estimate": estimate, **release})
        return drop_id, estimate, self._simulator.submit(f"predicting drop {drop_id}", task, True)

    def squeeze(self, drop_id: int, **plates: Any) -> tuple[int, Estimate, Future[Squeeze]]:
        """Close two plates on an object."""
        drop_id, estimate, _ = self._known(drop_id, "squeeze")
        check_room(self._squeezer.waiting("squeeze"), "squeezes")
        estimate = self._seen(drop_id) or estimate
        task = Task("squeeze", {"estimate": estimate, **plates})
        return drop_id, estimate, self._squeezer.submit(f"squeezing drop {drop_id}", task)

    def combine(self, drop_ids: list[int]) -> tuple[Future[Estimate], list[Identified]]:
        """Join drops of one object, or without ids the latest two. Also returns those drops."""
        with self._lock:
            drop_ids = drop_ids or sorted(self._objects)[-2:] or [0]
        drops = [self._known(one, "combine") for one in drop_ids]
        drops.sort(key=lambda one: one.episode)  # only the newest pose is of any use
        check_room(self._squeezer.waiting("combine"), "combinations")
        ids, estimates, _ = zip(*drops, strict=True)
        task = Task("combine", {"estimates": estimates, "names": [f"drop {one}" for one in ids]})
        return self._squeezer.submit("combining drops", task), drops

    def _known(self, drop_id: int, command: str) -> Identified:
        with self._lock:
            known = dict(self._objects)
        if not known:
            raise TaskError(NO_OBJECT)
        drop_id = drop_id or max(known)
        if drop_id not in known:
            raise TaskError(
                f"Drop {drop_id} is not among the identified objects that the node remembers "
                f"({', '.join(map(str, sorted(known)))}). For an older one, run "
                f"`monophysics {command}`."
            )
        return known[drop_id]


def check_room(waiting: int, kind: str) -> None:
    """Refuse a request if too many of its kind are `waiting`."""
    if waiting >= MAX_WAITING:
        raise TaskError(f"Too many {kind} are waiting. Ask again when they are answered.")
