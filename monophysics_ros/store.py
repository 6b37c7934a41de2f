"""The node's folder of drops: their ids, and the cap on its size."""

import contextlib
import re
import shutil
import threading
import time
from collections.abc import Collection
from pathlib import Path

# Unlike the command line's drop_NNN, so that only what a node made is ever deleted.
_FOLDER = re.compile(r"drop_(\d{6,9})_\d{8}T\d{6}Z")


class DropStore:
    """Numbers drops onward from those already in `root`, which may hold `limit` bytes of them."""

    def __init__(self, root: Path, limit: float) -> None:
        self.root, self._limit = root, limit
        self._last_id = 0
        self._lock = threading.Lock()

    def next_id(self) -> int:
        """An id that neither this run nor a stored drop has."""
        with self._lock:
            self._last_id = max([self._last_id, *(number for number, _ in self._folders())]) + 1
            return self._last_id

    def create(self, drop_id: int) -> Path:
        """A new, empty folder.

        Raises:
            OSError: The disk is full or read-only.
        """
        folder = self.root / f"drop_{drop_id:06d}_{time.strftime('%Y%m%dT%H%M%SZ', time.gmtime())}"
        folder.mkdir(parents=True)
        return folder

    def find(self, drop_id: int) -> Path | None:
        """A drop's folder, also from before a restart."""
        return dict(self._folders()).get(drop_id)

    def prune(self, keep: Collection[int]) -> list[Path]:
        """Delete the oldest drops, but those in `keep`, until the rest fit. Returns the deleted."""
        sizes = {entry: _size(entry[1]) for entry in self._folders()}
        excess, deleted = sum(sizes.values()) - self._limit, []
        for (number, folder), size in sizes.items():
            if excess > 0 and number not in keep:
                shutil.rmtree(folder, ignore_errors=True)
                if not folder.exists():
                    excess -= size
                    deleted.append(folder)
        return deleted

    def _folders(self) -> list[tuple[int, Path]]:
        try:
            matches = [(_FOLDER.fullmatch(path.name), path) for path in self.root.iterdir()]
        except OSError:
            return []
        return sorted((int(match[1]), path) for match, path in matches if match)


def _size(folder: Path) -> int:
    size = 0
    with contextlib.suppress(OSError):  # drafts come and go meanwhile
        for path in folder.iterdir():
            size += path.lstat().st_size
    return size
