"""What a stream of frames reports, besides its recordings."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

Reason = Literal[
    "no_drop",
    "too_little_seen",
    "several_objects",
    "camera_moved",
    "not_falling_down",
    "bad_calibration",
    "bad_masks",
    "bad_stamps",
    "no_transform",
    "too_large",
    "slow_motion",
]


@dataclass(frozen=True)
class Refusal:
    """Why something that was seen gives no clip.

    Attributes:
        reason: The kind. `no_drop` is motion that was not a drop, and needs no answer; every other
            kind is a drop, or an input, that the user must hear about.
        message: The cause and the remedy, for the user.
        stamp: When it was seen, on the images' clock, s.
        picture: (H, W, 3) uint8 RGB of what was tracked, or else of what moved; None if the frames
            were not looked at.
        episode: The number of the recording that it ends; 0 if it concerns none.
    """

    reason: Reason
    message: str
    stamp: float = 0.0
    picture: np.ndarray | None = field(default=None, repr=False, compare=False)
    episode: int = field(default=0, repr=False, compare=False)


@dataclass(frozen=True)
class StreamStatus:
    """The state of a stream.

    Attributes:
        state: `waiting` for an input, `watching` for a drop, or `recording` one.
        missing: Inputs not yet received, of `image`, `camera_info`, `mask` and `tf`.
        assumed: Those of them that a drop can do without, at the cost of wider intervals.
        problem: What is wrong with the calibration or the transforms. Empty when nothing is.
        frames: Frames taken.
        frame_rate: Recent rate by the frames' stamps, Hz. 0 until it is known.
        lost: Frames missing between the stamps received.
        skipped: Frames that could not be decoded, or that repeated a stamp.
        warnings: What the user should know about the stream, each once, oldest first.
    """

    state: Literal["waiting", "watching", "recording"]
    missing: tuple[str, ...]
    assumed: tuple[str, ...]
    problem: str
    frames: int
    frame_rate: float
    lost: int
    skipped: int
    warnings: tuple[str, ...]


@dataclass(frozen=True)
class DetectorView:
    """What the detector saw last, at its own small resolution.

    Attributes:
        stamp: The frame's time, s.
        frame_id: The camera's frame.
        image: (H, W, 3) uint8 RGB.
        moving: (H, W) bool, where the detector sees change.
    """

    stamp: float
    frame_id: str
    image: np.ndarray
    moving: np.ndarray
