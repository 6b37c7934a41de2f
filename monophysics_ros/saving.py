"""Write each drop's files. No file is worth an answer, so a failure is only a warning."""

from collections.abc import Callable, Collection
from functools import partial
from pathlib import Path

from monophysics.capture.io.clip_file import CLIP_NAME, save_clip
from monophysics.capture.outcomes import Refusal
from monophysics.capture.pictures import PICTURE_NAME, clip_picture, with_picture
from monophysics.records.clip import Clip
from monophysics.records.estimate import Estimate
from monophysics.results.files import RESULT, read_result, save_estimate, save_report
from monophysics_ros.drops import TrackedDrop
from monophysics_ros.store import DropStore
from monophysics_ros.worker_process import needs_renderer

KEPT_PICTURES = 100  # of refusals; their names then repeat


class DropSaver:
    """Saves in a `store`, and never prunes the drops whose ids `unfinished` gives.

    Attributes:
        problem: Why the latest file could not be saved; empty if it was.
    """

    def __init__(
        self,
        store: DropStore,
        unfinished: Callable[[], Collection[int]],
        warn: Callable[[str], None],
    ) -> None:
        self._store, self._unfinished, self._warn = store, unfinished, warn
        self.problem = ""

    def save_refusal(self, drop: TrackedDrop, refusal: Refusal) -> str:
        """Save its picture, and return its message with that picture's path."""
        name = f"refused_{drop.id % KEPT_PICTURES:03d}.png" if drop.id else "no_drop.png"
        return with_picture(refusal.message, refusal.picture, self._store.root / name)

    def save_picture(self, drop: TrackedDrop, message: str) -> str:
        """Likewise for what was tracked in a drop's clip."""
        if not (drop.clip and drop.folder):
            return message
        return with_picture(message, clip_picture(drop.clip), drop.folder / PICTURE_NAME)

    def make_folder(self, drop: TrackedDrop) -> None:
        """For a drop without a clip."""
        self._write(drop, "result", partial(self._new_folder, drop))

    def save_clip(self, drop: TrackedDrop, clip: Clip) -> None:
        """In a new folder."""
        try:
            self._write(drop, "clip", lambda: save_clip(clip, self._new_folder(drop) / CLIP_NAME))
        finally:
            drop.clip_saved.set()

    def save_estimate(self, drop: TrackedDrop, estimate: Estimate) -> None:
        """Over the drop's earlier one, unless a worker has saved it already."""

        def write(folder: Path) -> None:
            if drop.clip is None or not needs_renderer(estimate):
                save_estimate(estimate, folder, overwrite=True)
            elif not ((folder / RESULT).exists() and read_result(folder)["final"]):
                save_estimate(estimate, folder)

        if drop.folder is not None:
            self._write(drop, "result", partial(write, drop.folder))

    def save_report(self, drop: TrackedDrop, estimate: Estimate) -> None:
        """Not beside a result that could not be saved. A splat's is rendered by its worker."""
        if drop.clip and drop.folder and not (drop.warnings or needs_renderer(estimate)):
            self._write(drop, "report", partial(save_report, estimate, drop.clip, drop.folder))

    def _new_folder(self, drop: TrackedDrop) -> Path:
        drop.folder = self._store.create(drop.id)
        return drop.folder

    def _write(self, drop: TrackedDrop, what: str, write: Callable[[], object]) -> None:
        try:
            write()
            self.problem = ""
        except Exception as error:
            cause = getattr(error, "strerror", None) or repr(error)
            self.problem = (
                f"The {what} could not be saved in {self._store.root}: {cause}. "
                "Make room there, or set node.output_dir."
            )
            drop.warnings += (self.problem,)
            self._warn(self.problem)
        for folder in self._store.prune(keep={*self._unfinished(), drop.id}):
            self._warn(f"Deleted {folder}, to stay under node.disk_limit.")
