"""The objects that the node has identified, and the requests about them."""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, NamedTuple

from monophysics.records.estimate import Estimate
from monophysics.records.squeeze import Squeeze
from monophysics.results.files import RESULT, load_estimate
from monophysics_ros.store import DropStore
from monophysics_ros.worker import Task, TaskError
from monophysics_ros.worker_queue import WorkerQueue

MAX_REMEMBERED = 8
MAX_WAITING = 16  # requests of each kind
NO_OBJECT = "No object has been identified since the node began. Drop one, or use the library."


class Identified(NamedTuple):
    """An estimate, with its drop's id and the stream's number for that drop."""

    drop_id: int
    estimate: Estimate
    episode: int


class KnownObjects:
    """By their drops' ids: the latest few, and then those on the disk. The id 0 is the latest
    since the node began.

    A request raises `TaskError` if its object is not known, or too many of its kind wait.

    Args:
        simulator: The worker for predictions.
        squeezer: That for all else.
        store: Where the drops are saved.
        seen: Gives a drop's estimate where its object is now seen, if it is.
    """

    def __init__(
        self,
        simulator: WorkerQueue,
        squeezer: WorkerQueue,
        store: DropStore,
        seen: Callable[[int], Estimate | None],
    ) -> None:
        self._simulator, self._squeezer, self._store, self._seen = simulator, squeezer, store, seen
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

    def simulate(self, name: str, estimate: Estimate, **release: Any) -> Future[Any]:
        """`predict` or `place` an object, ahead of the waiting fits."""
        check_room(self._simulator.waiting(name), "predictions")
        task = Task(name, {"estimate": estimate, **release})
        return self._simulator.submit("predicting", task, urgent=True)

    def library(self, name: str, /, **arguments: Any) -> Future[Any]:
        """Call a function of `products`."""
        check_room(self._squeezer.waiting(task := f"library.{name}"), "requests")
        return self._squeezer.submit("using the library", Task(task, arguments))

    def squeeze(self, drop_id: int, **plates: Any) -> tuple[int, Estimate, Future[Squeeze]]:
        """Close two plates on an object."""
        drop_id, estimate, _ = self.get(drop_id)
        check_room(self._squeezer.waiting("squeeze"), "squeezes")
        estimate = self._seen(drop_id) or estimate
        task = Task("squeeze", {"estimate": estimate, **plates})
        return drop_id, estimate, self._squeezer.submit(f"squeezing drop {drop_id}", task)

    def combine(self, drop_ids: list[int]) -> tuple[Future[Estimate], list[Identified]]:
        """Join drops of one object, or without ids the latest two. Also returns those drops."""
        with self._lock:
            drop_ids = drop_ids or sorted(self._objects)[-2:] or [0]
        drops = [self.get(one) for one in drop_ids]
        drops.sort(key=lambda one: (one.episode, one.drop_id))  # only the newest pose is of any use
        check_room(self._squeezer.waiting("combine"), "combinations")
        ids, estimates, _ = zip(*drops, strict=True)
        task = Task("combine", {"estimates": estimates, "names": [f"drop {one}" for one in ids]})
        return self._squeezer.submit("combining drops", task), drops

    def get(self, drop_id: int) -> Identified:
        """One object."""
        with self._lock:
            if known := self._objects.get(drop_id or max(self._objects, default=0)):
                return known
        if not drop_id:
            raise TaskError(NO_OBJECT)
        folder = self._store.find(drop_id)
        if folder and (folder / RESULT).exists() and (estimate := load_estimate(folder)).twin:
            return Identified(drop_id, estimate, 0)
        raise TaskError(
            f"Drop {drop_id} is not among the identified objects in {self._store.root}."
        )


def check_room(waiting: int, kind: str) -> None:
    """Refuse a request if too many of its kind are `waiting`."""
    if waiting >= MAX_WAITING:
        raise TaskError(f"Too many {kind} are waiting. Ask again when they are answered.")
