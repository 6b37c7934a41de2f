"""A cache of compiled kernels that concurrent or killed processes cannot spoil.

Taichi rewrites its index in place, under a lock file that a killed process leaves behind for good.
So each process gives Taichi a private folder of links to the shared kernels. When it ends, it adds
its new kernels to the shared folder by renaming, the index last, under a lock that dies with it.
"""

import fcntl
import os
import shutil
import tempfile
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import IO, Any

from monophysics.machine.compiler import NAME, ti

INDEX = "ticache.tcb"
KERNELS = "*.tic"
PRIVATE_PREFIX = "monophysics-kernels-"
MAX_BYTES = 200e6  # a larger cache is mostly of older versions' kernels, and starts afresh
LOCK_WAIT = 5.0  # s


def shared_folder() -> Path:
    """Where the kernels are kept."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    base = os.environ.get("TI_OFFLINE_CACHE_FILE_PATH") or Path(home, "monophysics")
    return Path(base).absolute() / "{}-{}.{}.{}".format(NAME, *ti.__version__)


def has_kernels() -> bool:
    """Whether any process has left compiled kernels there."""
    with suppress(OSError):
        return any(path.name != "lock" for path in shared_folder().iterdir())
    return False


class KernelCache:
    """One process's view of the cache. A full or read-only disk only costs compiling time."""

    def __init__(self) -> None:
        self.shared, self.owner = shared_folder(), os.getpid()
        self.private: Path | None = None
        if NAME != "taichi":  # a fork lays out its cache in its own way, and is left to it
            return
        with suppress(OSError):
            self.private = Path(tempfile.mkdtemp(prefix=f"{PRIVATE_PREFIX}{self.owner}-"))
            _remove_abandoned(self.private.parent)
            _copy_whole(self.shared / INDEX, self.private / INDEX)
            for kernel in self.shared.glob(KERNELS):
                (self.private / kernel.name).symlink_to(kernel)

    @property
    def options(self) -> dict[str, Any]:
        """Arguments for `ti.init`."""
        if NAME != "taichi":
            return {"offline_cache_file_path": str(self.shared)}
        if self.private is None:
            return {"offline_cache": False}
        return {
            "offline_cache_file_path": str(self.private),
            "offline_cache_cleaning_policy": "never",
        }

    def publish(self, stop_taichi: Callable[[], None]) -> None:
        """Stop Taichi, which makes it write its new kernels, and share those."""
        if os.getpid() != self.owner:  # a forked child
            return
        with ExitStack() as stack:
            stack.callback(self.discard)
            locked = False
            with suppress(OSError):
                # Taichi must not write through a link, and adds to the index that it finds.
                self._empty()
                self.shared.mkdir(parents=True, exist_ok=True)
                _lock(stack.enter_context(open(self.shared / "lock", "w")))
                self._take_latest_index()
                locked = True
            with suppress(OSError, RuntimeError):
                stop_taichi()
                if locked and self.private and (new := list(self.private.glob(KERNELS))):
                    for path in (*new, self.private / INDEX):
                        _copy_whole(path, self.shared / path.name)

    def discard(self) -> None:
        """Remove the private folder."""
        if self.private is not None:
            shutil.rmtree(self.private, ignore_errors=True)

    def _empty(self) -> None:
        if self.private is not None:
            self.private.mkdir(mode=0o700, exist_ok=True)  # old temporary files get cleared away
            for path in self.private.iterdir():
                path.unlink()

    def _take_latest_index(self) -> None:
        kernels = list(self.shared.glob(KERNELS))
        if sum(kernel.stat().st_size for kernel in kernels) > MAX_BYTES:
            for path in (self.shared / INDEX, *kernels):
                path.unlink(missing_ok=True)
        if self.private is not None and (self.shared / INDEX).exists():
            _copy_whole(self.shared / INDEX, self.private / INDEX)


def _lock(file: IO[str]) -> None:
    deadline = time.monotonic() + LOCK_WAIT
    while True:
        try:
            return fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            if time.monotonic() > deadline:
                raise
            time.sleep(0.02)


def _copy_whole(source: Path, target: Path) -> None:
    """Copy a file so that it appears whole or not at all. One writer to a folder at a time."""
    data, partial = source.read_bytes(), target.with_name("partial")
    with open(partial, "wb") as file:
        file.write(data)
        file.flush()
        os.fsync(file.fileno())
    partial.replace(target)


def _remove_abandoned(parent: Path) -> None:
    for folder in parent.glob(f"{PRIVATE_PREFIX}*"):
        with suppress(ValueError, OverflowError, PermissionError):
            try:
                os.kill(int(folder.name.removeprefix(PRIVATE_PREFIX).partition("-")[0]), 0)
            except ProcessLookupError:
                shutil.rmtree(folder, ignore_errors=True)
