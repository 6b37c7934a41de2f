"""One drop on its way through the node, and what is published of it."""

import threading
from concurrent.futures import Future
from dataclasses import dataclass, field, replace
from enum import IntEnum, auto
from pathlib import Path

from monophysics.records.clip import Clip
from monophysics.records.estimate import Estimate
from monophysics.settings import Settings
from monophysics_ros.picking import Watch


class DropProgress(IntEnum):
    """A drop passes through these in order, and may skip any."""

    RECORDING = auto()  # only its start has been seen
    SEGMENTING = auto()
    FITTING = auto()
    REFINING = auto()  # its quick answer is out
    DONE = auto()


@dataclass(frozen=True)
class Answer:
    """An estimate, with its drop's id and folder."""

    drop_id: int
    estimate: Estimate
    folder: Path | None


@dataclass(eq=False)
class TrackedDrop:
    """What the node knows of one drop.

    Attributes:
        settings: Those that held when it was seen.
        state: How far it has come.
        id: 0 until its early answer or its clip, whichever comes first. Mere motion gets none.
        previews: How many recordings of its start were offered. The first with a fall is fitted.
        early_fit: That fit.
        watch: For the place where its object comes to rest.
        clip: None for a refusal or a combination.
        folder: None until it is made, and if it cannot be.
        quick: Its quick answer, while that is refined.
        warnings: About what could not be saved.
    """

    settings: Settings
    state: DropProgress
    id: int = 0
    previews: int = 0
    early_fit: Future[Estimate | None] | None = None
    watch: Watch | None = None
    clip: Clip | None = None
    folder: Path | None = None
    quick: Estimate | None = None
    warnings: tuple[str, ...] = ()
    clip_saved: threading.Event = field(default_factory=threading.Event)
    cancelled: threading.Event = field(default_factory=threading.Event)

    def answer(self, estimate: Estimate) -> Answer:
        """An estimate of it, with its warnings."""
        warned = replace(estimate, warnings=estimate.warnings + self.warnings)
        return Answer(self.id, warned, self.folder)

    def after_failure(self, cause: str) -> Estimate:
        """Its final estimate when a fit gives none: the quick one, if there is one."""
        if self.quick is not None:
            return unrefined(self.quick, cause)
        assert self.clip is not None
        if self.folder is not None and not self.warnings:
            cause += f" To fit it later: monophysics estimate {self.folder} --out DIR"
        clip = self.clip
        return Estimate(
            "failed", cause, float(clip.times[0]), clip.frame_id, warnings=clip.warnings
        )


def unrefined(quick: Estimate, cause: str) -> Estimate:
    """A quick estimate as the final one."""
    return replace(quick, final=True, warnings=(*quick.warnings, f"Not refined. {cause}"))
