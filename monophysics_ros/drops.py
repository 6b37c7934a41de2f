"""One drop on its way through the node, and what is published of it."""

import threading
from concurrent.futures import Future
from dataclasses import dataclass, field, replace
from enum import IntEnum, auto
from pathlib import Path

from monophysics.records.clip import Clip
from monophysics.records.estimate import Estimate
from monophysics.records.squeeze import Squeeze
from monophysics.results.mass_owner import MassOwner
from monophysics.results.seen_at_rest import Backdrop
from monophysics.settings import Settings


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


@dataclass(frozen=True)
class Pick:
    """A gripper's plan for the object as it is seen at rest, or else why there is none.

    Attributes:
        drop_id: Its drop's.
        estimate: That it rests on.
        gripper: As the settings name it.
        squeeze: With the plan.
        problem: Why there is none.
    """

    drop_id: int
    estimate: Estimate
    gripper: str
    squeeze: Squeeze | None = None
    problem: str = ""


@dataclass(eq=False)
class TrackedDrop:
    """What the node knows of one drop.

    Attributes:
        settings: Those that held when it began.
        state: How far it has come.
        episode: The stream's number for it; 0 if it has none.
        mass_owner: The object that the settings' mass was first used on.
        id: 0 until its early answer or its clip, whichever comes first. Mere motion gets none.
        previews: How many recordings of its start were offered. The first with a fall is fitted.
        early_fit: That fit.
        backdrop: For finding its object again.
        doubt: Why its estimate must move no robot; empty if it may.
        clip: None for a refusal or a combination.
        folder: None until it is made, and if it cannot be.
        quick: Its quick answer, while that is refined.
        warnings: About what could not be saved.
    """

    settings: Settings
    state: DropProgress
    episode: int = 0
    mass_owner: MassOwner = field(default_factory=MassOwner)
    id: int = 0
    previews: int = 0
    early_fit: Future[Estimate | None] | None = None
    backdrop: Backdrop | None = None
    doubt: str = ""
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
