"""A worker process, seen from the node: start it, give it a task, and watch over it."""

import contextlib
import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from multiprocessing import Pipe
from typing import Any

import psutil

from monophysics.errors import MonophysicsError
from monophysics.machine.progress import Progress
from monophysics.settings.node import NodeSettings
from monophysics_ros import worker_process
from monophysics_ros.transfer import receive, send

WATCH_PERIOD = 0.1  # s
CANCEL_GRACE = 3.0  # s for a cancelled task to stop by itself, before its worker is killed
COMPILE_TIMEOUT = 1800.0  # s; compiling reports no progress


class TaskError(MonophysicsError):
    """A task gave no result."""


@dataclass(frozen=True)
class Task:
    """A call to be made in a worker.

    Attributes:
        name: One of those in `worker_process`.
        arguments: The call's keyword arguments.
        cancelled: Set it, from any thread, to stop the task.
    """

    name: str
    arguments: dict[str, Any]
    cancelled: threading.Event = field(default_factory=threading.Event)


class Worker:
    """One process. Linux kills it when the thread that made it ends.

    Args:
        limits: Its hang timeout and memory limit.
        niceness: Added to the process's niceness.
        may_be_silent: While this is true, silence is not taken for a hang.
    """

    def __init__(
        self, limits: NodeSettings, niceness: int, may_be_silent: Callable[[], bool]
    ) -> None:
        self._limits, self._excused = limits, may_be_silent
        self._connection, theirs = Pipe()
        with theirs:
            command = ["-m", worker_process.__name__, str(theirs.fileno()), str(niceness)]
            self._process = subprocess.Popen(
                [sys.executable, *command], pass_fds=[theirs.fileno()], stdin=subprocess.DEVNULL
            )
        self.pid = self._process.pid
        self._heard = time.monotonic()
        self._killed_for = ""

    @property
    def alive(self) -> bool:
        return not self._killed_for and self._process.poll() is None

    @property
    def exit_reason(self) -> str:
        """How the process ended, as the predicate of a sentence."""
        if self._killed_for:
            return self._killed_for
        status = self._process.wait()
        if status == -signal.SIGKILL:
            return "was killed, perhaps for lack of memory"
        return f"crashed ({signal.strsignal(-status) if status < 0 else f'exit status {status}'})"

    def run(self, task: Task, progress: Progress) -> Any:
        """Wait for a task's result.

        Raises:
            TaskError: The task was refused or cancelled, or the process is lost.
        """
        self._heard = time.monotonic()
        over = threading.Event()
        # Sending to a frozen process blocks, so another thread has to keep the time.
        watchdog = threading.Thread(target=self._watch, args=(task, over), daemon=True)
        watchdog.start()
        try:
            kind, content = self._converse(task, progress)
        except (EOFError, OSError):
            kind, content = "broken", ""
        finally:
            over.set()
            watchdog.join()
        if kind == "done":
            return content
        if kind == "refused":
            raise TaskError(content)
        self.kill(content or self.exit_reason)
        raise TaskError(f"The worker {self.exit_reason}.")

    def kill(self, reason: str) -> None:
        """End the process and its children, from any thread. `exit_reason` keeps the first."""
        if self._killed_for:
            return
        self._killed_for = reason
        with contextlib.suppress(ProcessLookupError):
            os.killpg(self.pid, signal.SIGKILL)
        self._process.kill()  # it may not have made its group yet
        self._process.wait()

    def _converse(self, task: Task, progress: Progress) -> tuple[str, Any]:
        send(self._connection, (task.name, task.arguments))
        told = False
        while True:
            if task.cancelled.is_set() and not told:
                send(self._connection, worker_process.CANCEL)
                told = True
            if self._connection.poll(WATCH_PERIOD):
                kind, content = receive(self._connection)
                self._heard = time.monotonic()
                if kind != "progress":
                    return kind, content
                progress(*content)
            elif not self.alive:  # a child of its own may hold the pipe open
                raise EOFError

    def _watch(self, task: Task, over: threading.Event) -> None:
        limits = self._limits
        patience = COMPILE_TIMEOUT if task.name == "warm_up" else limits.hang_timeout
        last_wanted = time.monotonic()
        while not over.wait(WATCH_PERIOD):
            now = time.monotonic()
            if self._excused():
                self._heard = now
            if not task.cancelled.is_set():
                last_wanted = now
            if now - last_wanted > CANCEL_GRACE:
                self.kill("did not stop when cancelled")
            elif now - self._heard > patience:
                self.kill(f"hung: it made no progress for {patience:g} s (node.hang_timeout)")
            elif self._memory() > limits.memory_limit * 1e9:
                self.kill(f"ran out of memory: over {limits.memory_limit:g} GB (node.memory_limit)")

    def _memory(self) -> int:
        try:
            return int(psutil.Process(self.pid).memory_info().rss)
        except psutil.Error:
            return 0
