"""One input of `estimate`, from its frames to its folders. The same here and on a cluster."""

import os
from collections.abc import Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path

from monophysics.capture.io.clip_file import CLIP_NAME, save_clip
from monophysics.capture.outcomes import Refusal
from monophysics.capture.pictures import PICTURE_NAME, clip_picture, with_picture
from monophysics.cli import manifest
from monophysics.cli.display import Display
from monophysics.cli.reader import drops_of
from monophysics.cli.status import Exit, explain
from monophysics.errors import InputError
from monophysics.records.clip import Clip
from monophysics.records.estimate import Estimate
from monophysics.results import files
from monophysics.results.mass_owner import MassOwner
from monophysics.results.summary import headline, summarise
from monophysics.settings import Settings


@dataclass(frozen=True)
class Job:
    """An input, and the folder that gets its `drop_NNN` folders."""

    input: Path
    folder: Path
    settings: Settings
    overwrite: bool = False
    details: bool = False


@dataclass(frozen=True)
class Outcome:
    """How a job ended.

    Attributes:
        status: DONE as soon as one drop was estimated.
        drops: The folders that hold this input's results.
        refusals: Why what else was seen gave no clip.
        errors: What went wrong, if anything did.
    """

    status: Exit
    drops: tuple[Path, ...] = ()
    refusals: tuple[str, ...] = ()
    errors: tuple[str, ...] = ()


def run_job(job: Job, display: Display, wait_for_folder: bool = False) -> Outcome:
    """Estimate every drop that is not done yet. Failures are shown and returned, not raised."""
    work = _Work(job, display)
    try:
        run = manifest.Run.of(job.input, job.settings)
        job.folder.mkdir(parents=True, exist_ok=True)
        if not os.access(job.folder, os.W_OK):
            raise InputError(f"Cannot write to {job.folder}. Choose another --out.")
        with manifest.locked(job.folder, wait_for_folder):
            work.do(run)
    except Exception as error:
        work.fail(error)
    return work.outcome()


class _Work:
    """A job under way."""

    def __init__(self, job: Job, display: Display) -> None:
        self.job, self.display = job, display
        self.statuses: dict[Path, str] = {}
        self.mass_owner = MassOwner()
        self.refusals: list[str] = []
        self.errors: list[tuple[Exit, str]] = []

    def do(self, run: manifest.Run) -> None:
        folder, earlier = self.job.folder, manifest.read_run(self.job.folder)
        drops, difference = manifest.drop_folders(folder), run.difference(earlier)
        source = self.job.input.resolve()
        if any(source.is_relative_to(drop.resolve()) for drop in drops):
            raise InputError(f"The results would replace the input in {folder}. Use another --out.")
        if self.job.overwrite:
            self._read(run, afresh=True)
        elif difference and drops:
            raise InputError(
                f"{folder} holds results {difference}. "
                "Choose another --out, or add --overwrite to replace them."
            )
        elif earlier and earlier.complete and not difference and self._all_done(drops, earlier):
            self.display.warn(f"{self.job.input} is already done. --overwrite does it again.")
            for drop in drops:
                self._show_stored(drop)
            for message in earlier.refusals:
                self._refuse(message)
        else:
            self._read(run, afresh=False)

    def fail(self, error: Exception) -> None:
        if _was_interrupt(error):
            raise KeyboardInterrupt from error
        self.errors.append(explain(error))
        self.display.warn(f"Error: {self.errors[-1][1]}")

    def outcome(self) -> Outcome:
        status = max((status for status, _ in self.errors), default=Exit.NO_DROP)
        if set(self.statuses.values()) - {"failed"}:
            status = Exit.DONE
        messages = tuple(message for _, message in self.errors)
        return Outcome(status, tuple(self.statuses), tuple(self.refusals), messages)

    def _read(self, run: manifest.Run, afresh: bool) -> None:
        with closing(drops_of(self.job.input, self.job.settings, self.display.progress)) as drops:
            count = self._estimate_all(drops, run, afresh)
        if count == 0:
            self._begin(run, afresh)
        run = replace(run, complete=not self.errors, drops=count, refusals=tuple(self.refusals))
        manifest.write_run(run, self.job.folder)

    def _estimate_all(
        self, drops: Iterable[Clip | Refusal], run: manifest.Run, afresh: bool
    ) -> int:
        job, count = self.job, 0
        for found in drops:
            if isinstance(found, Refusal):
                self._refuse(self._illustrated(found))
                continue
            if count == 0:
                self._begin(run, afresh)
            drop = job.folder / f"drop_{count:03d}"
            count += 1
            if self._is_done(drop):
                self._show_stored(drop)
                continue
            try:
                with _saving(found, drop / CLIP_NAME) as saved:
                    self._fit(found, drop, saved)
            except (InputError, OSError, ImportError):
                raise  # the next drop would fare no better
            except Exception as error:
                self.fail(error)
                self.display.warn(f"The drop is kept in {drop / CLIP_NAME}.")
        return count

    def _begin(self, run: manifest.Run, afresh: bool) -> None:
        """Called once the input has proved readable, so that a typo costs no earlier result."""
        if afresh:
            manifest.clear_drops(self.job.folder)
        manifest.write_run(run, self.job.folder)

    def _fit(self, clip: Clip, drop: Path, saved: Future[None]) -> None:
        self.display.progress("Loading the estimator", 0.0)
        from monophysics.fit.warm_up import compile_if_new
        from monophysics.grasping.defaults import with_grasp

        compile_if_new(self.job.settings, self.display.progress)
        for estimate in self._estimates(clip):
            # Shown first: it waits for no grasp, and is not lost if the disk has filled up.
            self.display.say(f"{drop}: so far {headline(estimate)}")
            estimate = with_grasp(estimate, self.job.settings.grasp) if estimate.final else estimate
            if estimate.status in ("failed", "poor_fit"):
                named = with_picture(estimate.message, clip_picture(clip), drop / PICTURE_NAME)
                estimate = replace(estimate, message=named)
            if estimate.final:
                self.display.say(f"{drop}: {summarise(estimate, self.job.details)}")
            saved.result()  # no result is on disk without its clip
            files.save_estimate(estimate, drop, clip if estimate.final else None, overwrite=True)
            self.statuses[drop] = estimate.status
        if (drop / files.REPORT).exists():
            self.display.say(f"Report: {drop / files.REPORT}")

    def _estimates(self, clip: Clip) -> Iterator[Estimate]:
        from monophysics.fit.estimator import estimates

        settings, progress = self.job.settings, self.display.progress
        found = estimates(clip, settings, progress)
        quick = next(found)
        if again := self.mass_owner.without_mass(clip, settings, quick):
            return estimates(*again, progress)
        return chain([quick], found)

    def _is_done(self, drop: Path) -> bool:
        return files.is_finished(drop, with_pick=bool(self.job.settings.grasp.gripper))

    def _all_done(self, drops: list[Path], run: manifest.Run) -> bool:
        return len(drops) == run.drops and all(map(self._is_done, drops))

    def _show_stored(self, drop: Path) -> None:
        estimate = files.load_estimate(drop)
        self.mass_owner.meet(estimate)
        self.statuses[drop] = estimate.status
        self.display.say(f"{drop}: {headline(estimate)}")

    def _illustrated(self, refusal: Refusal) -> str:
        name = "no_drop" if refusal.reason == "no_drop" else f"refused_{len(self.refusals):03d}"
        return with_picture(refusal.message, refusal.picture, self.job.folder / f"{name}.png")

    def _refuse(self, message: str) -> None:
        self.refusals.append(message)
        self.display.warn(f"{self.job.input}: {message}")


@contextmanager
def _saving(clip: Clip, path: Path) -> Iterator[Future[None]]:
    """Save a clip beside the block's own work, and finish that however the block ends."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with ThreadPoolExecutor(1) as thread:
        saved = thread.submit(save_clip, clip, path)
        try:
            yield saved
        finally:
            saved.result()


def _was_interrupt(error: BaseException | None) -> bool:
    """Whether a library turned Ctrl-C into another exception."""
    return error is not None and (
        isinstance(error, KeyboardInterrupt) or _was_interrupt(error.__context__)
    )
