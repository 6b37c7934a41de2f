"""A queue of tasks in front of one worker, which is kept running and compiled."""

import threading
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass
from typing import Any

from monophysics.machine.progress import silent
from monophysics.settings import Settings
from monophysics_ros.worker import Task, TaskError, Worker

POLL_PERIOD = 0.2  # s
RETRY_DELAYS = (1.0, 60.0)  # s before a worker that could not start is tried again: first, longest


@dataclass(frozen=True)
class QueueStatus:
    """What a queue is doing.

    Attributes:
        worker: `off`, `compiling`, `ready` or `busy`.
        activity: The running task and its progress, in words.
        waiting: Tasks in the queue.
        pid: Of the worker; 0 without one.
        restarts: Workers lost so far.
        problem: Why no worker can be started. Empty when one can.
    """

    worker: str
    activity: str
    waiting: int
    pid: int
    restarts: int
    problem: str


class WorkerQueue:
    """Runs tasks one at a time, on a thread of its own.

    Args:
        settings: Gives the settings to compile for, or None while no worker is needed.
        niceness: Of the worker.
        warn: Told of each lost worker.
        give_way: While this is true, nothing new is started.
        warm_up: The task that readies a new worker.
    """

    def __init__(
        self,
        settings: Callable[[], Settings | None],
        niceness: int,
        warn: Callable[[str], None],
        give_way: Callable[[], bool] = lambda: False,
        warm_up: str = "warm_up",
    ) -> None:
        self._settings, self._niceness, self._warm_up = settings, niceness, warm_up
        self._warn, self._give_way = warn, give_way
        self._queue: deque[tuple[str, Task, Future[Any]]] = deque()
        self._lock = threading.Lock()
        self._wake = threading.Event()
        self._closed = False
        self._worker: Worker | None = None
        self._state, self._activity, self._problem = "off", "", ""
        self._restarts = 0
        self._retry_at, self._retry_delay = 0.0, RETRY_DELAYS[0]
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    @property
    def idle(self) -> bool:
        """Whether the worker is ready and has nothing to do."""
        return self._state == "ready" and not self._queue

    def waiting(self, name: str) -> int:
        """How many tasks of this name are queued."""
        with self._lock:
            return sum(task.name == name for _, task, _ in self._queue)

    def status(self) -> QueueStatus:
        worker = self._worker
        pid = worker.pid if worker else 0
        return QueueStatus(
            self._state, self._activity, len(self._queue), pid, self._restarts, self._problem
        )

    def submit(self, label: str, task: Task, urgent: bool = False) -> Future[Any]:
        """Queue a task, at the front if it is urgent. Its future fails with a `TaskError`."""
        future: Future[Any] = Future()
        with self._lock:
            (self._queue.appendleft if urgent else self._queue.append)((label, task, future))
        self._wake.set()
        self.purge()
        return future

    def purge(self, reason: str = "") -> None:
        """Fail the queued tasks that were cancelled; with a reason, fail them all."""
        with self._lock:
            reason = "The node was stopped." if self._closed else reason
            queued, self._queue, failed = self._queue, deque(), []
            for entry in queued:
                if reason or entry[1].cancelled.is_set():
                    failed.append(entry[2])
                else:
                    self._queue.append(entry)
        for future in failed:
            future.set_exception(TaskError(reason or "The fit was cancelled."))

    def close(self) -> None:
        """Kill the worker and fail every task."""
        with self._lock:
            self._closed = True
            worker = self._worker
        if worker is not None:
            worker.kill("was stopped with the node")
        self._wake.set()
        self._thread.join()
        self.purge()

    def _serve(self) -> None:
        while not self._closed:
            worker = self._worker
            if worker is not None and not worker.alive:
                self._reap(worker)
            elif self._give_way() or not (self._run_next(worker) if worker else self._start()):
                self._wake.wait(POLL_PERIOD)
                self._wake.clear()

    def _reap(self, worker: Worker) -> None:
        worker.kill(worker.exit_reason)  # its children
        self._worker, self._state = None, "off"
        self._restarts += 1
        if not self._problem:
            self._warn(f"The worker {worker.exit_reason}. Starting another.")

    def _start(self) -> bool:
        with self._lock:
            if self._queue:
                settings = self._settings() or self._queue[0][1].arguments["settings"]
            else:
                settings = self._settings() if time.monotonic() >= self._retry_at else None
        if settings is None:
            return False
        self._state = "compiling"
        try:
            worker = Worker(settings.node, self._niceness, self._give_way)
            with self._lock:
                self._worker = worker
                if self._closed:
                    worker.kill("was stopped with the node")
            worker.run(Task(self._warm_up, {"settings": settings}), silent)
        except (TaskError, OSError) as error:
            self._cannot_start(f"The estimator could not start. {error}")
        else:
            self._state, self._problem, self._retry_delay = "ready", "", RETRY_DELAYS[0]
        return True

    def _cannot_start(self, problem: str) -> None:
        if self._worker is not None:
            self._worker.kill("could not start")
        if problem != self._problem and not self._closed:
            self._warn(problem)
        self._state, self._problem = "off", problem
        self._retry_at = time.monotonic() + self._retry_delay
        self._retry_delay = min(2 * self._retry_delay, RETRY_DELAYS[1])
        self.purge(problem)

    def _run_next(self, worker: Worker) -> bool:
        with self._lock:
            if not self._queue:
                return False
            self._state = "busy"
            label, task, future = self._queue.popleft()

        def progress(stage: str, share: float) -> None:
            self._activity = f"{label}: {stage} {share:.0%}"

        self._activity = label
        try:
            future.set_result(worker.run(task, progress))
        except TaskError as error:
            future.set_exception(error)
        self._state, self._activity = "ready" if worker.alive else "off", ""
        return True
