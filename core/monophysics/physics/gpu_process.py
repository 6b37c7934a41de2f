"""A GPU is used from a process of its own.

A driver can crash or hang, and once a GPU is lost, Taichi cannot start again in the same process.
Taichi also has one back end a process, and this way both keep their kernels loaded.
"""

import atexit
import os
import signal
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress
from multiprocessing import Pipe
from multiprocessing.connection import Connection
from typing import Any, TypeVar

from monophysics.errors import InputError, MonophysicsError
from monophysics.machine import device
from monophysics.machine.progress import Progress, silent
from monophysics.physics.trial import try_device

PATIENCE = 600.0  # s without a word from it; gsplat compiles for minutes
FAREWELL = 20.0  # s in which it may save its kernels
COMMAND = (sys.executable, "-m", "monophysics.physics.gpu_process")

Result = TypeVar("Result")


class GpuError(MonophysicsError):
    """A GPU failed at its work."""


class UnusableGpuError(GpuError, InputError):
    """A GPU is missing, or fails a trial run."""


class _Cancelled(BaseException):
    """Not an Exception, so that no handler inside the work takes it for a failed rollout."""


class _Process:
    def __init__(self, name: str) -> None:
        self._pipe, theirs = Pipe()
        with theirs:
            self._process = subprocess.Popen(
                [*COMMAND, str(theirs.fileno())],
                env=os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
                pass_fds=[theirs.fileno()],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
            )
        try:
            self.call(_start, (name,), silent)
        except MonophysicsError as error:
            self.close()
            raise UnusableGpuError(
                f"The device {name} cannot be used: {error}. "
                "Check its driver, or use the device cpu."
            ) from None

    @property
    def alive(self) -> bool:
        return self._process.poll() is None

    def call(self, work: Callable[..., Result], arguments: tuple, progress: Progress) -> Result:
        stopped: BaseException | None = None
        kind, content = self._exchange((work, arguments))
        while kind == "progress":
            try:
                progress(*content)
            except BaseException as error:
                stopped = error
            kind, content = self._exchange(stopped is None)
        if kind == "failed":
            self.close()
        if stopped or kind != "done":
            raise stopped or content
        return content

    def close(self) -> None:
        self._pipe.close()
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(FAREWELL)
        self._process.kill()
        self._process.wait()

    def _exchange(self, message: object) -> tuple[str, Any]:
        try:
            self._pipe.send(message)
            if self._pipe.poll(PATIENCE):
                return self._pipe.recv()
            reason = f"it gave no answer in {PATIENCE:g} s"
            self._process.kill()
        except (EOFError, OSError):
            self.close()
            status = self._process.returncode
            reason = f"its process ended: {signal.strsignal(-status) if status < 0 else status}"
        except BaseException:  # Ctrl-C: its answer would be taken for the next call's
            self._process.kill()
            self._process.wait()
            raise
        return "failed", GpuError(reason)


_processes: dict[str, _Process] = {}


def run_on(
    name: str, work: Callable[..., Result], *arguments: Any, progress: Progress = silent
) -> Result:
    """`work(*arguments, progress)`, where `device.start()` gives the device of this name.

    For a GPU, the work and its result must pickle. Raise from `progress` to cancel.

    Raises:
        InputError: There is no such name.
        GpuError: The GPU cannot be started, ran out of memory, or was lost.
    """
    if name not in device.GPUS or device.is_running(name):
        device.start(name)
        return work(*arguments, progress)
    if not is_started(name):
        _processes[name] = _Process(name)
    return _processes[name].call(work, arguments, progress)


def is_started(name: str) -> bool:
    """Whether this GPU's process is ready for more work."""
    return name in _processes and _processes[name].alive


@atexit.register
def release() -> None:
    """End the GPUs' processes, which then save their kernels."""
    while _processes:
        _processes.popitem()[1].close()


def _start(name: str, _: Progress) -> None:
    if fault := try_device(device.start(name)):
        raise GpuError(fault)


def _serve(pipe: Connection) -> None:
    def report(stage: str, share: float) -> None:
        pipe.send(("progress", (stage, share)))
        if not pipe.recv():
            raise _Cancelled

    while True:
        work, arguments = pipe.recv()
        try:
            pipe.send(("done", work(*arguments, report)))
        except _Cancelled:
            pipe.send(("cancelled", None))
        except MonophysicsError as error:
            pipe.send(("refused", error))
        except Exception as error:
            pipe.send(("failed", GpuError(str(error).strip().partition("\n")[0] or repr(error))))
            os._exit(1)  # the libraries would abort as they tidy up a lost GPU
        del work, arguments  # an idle process holds no clip


if __name__ == "__main__":
    from monophysics.physics import gpu_process  # so that its classes pickle by their own names

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    with suppress(EOFError, ConnectionError):
        gpu_process._serve(Connection(int(sys.argv[1])))
