"""The frames around one drop, with what is known of their camera."""

import zlib
from dataclasses import dataclass, replace

import numpy as np

from monophysics.capture.camera.clock import (
    MIN_MOTION,
    ON_TIME,
    frame_changes,
    is_bunched,
    rate_problem,
    regular_times,
    repeated,
)
from monophysics.capture.camera.rig import CameraState, Rig
from monophysics.capture.detection.detector import Descent
from monophysics.capture.detection.episodes import Episode
from monophysics.capture.detection.timeline import Shot
from monophysics.capture.examination import examine
from monophysics.capture.io.decoding import Frame
from monophysics.capture.io.special_cameras import STEREO, is_stereo
from monophysics.capture.outcomes import Refusal
from monophysics.capture.sequence import FrameSequence
from monophysics.capture.wrist import weighed
from monophysics.errors import InputError
from monophysics.records.clip import Clip

MAX_FRAMES = 600
"""Longest recording. A longer one is cut short, with a warning."""

FASTEST_RATE = 300.0
"""Frames of a faster camera are thinned to this rate or just below, Hz."""

IRREGULAR = 0.2
"""Stamps that are further from a regular clock than this on average are kept, in periods."""

STEREO_FRAMES = 6
"""The last of a fall, in which the image's halves are compared."""

STALE_POSE = 1.0
"""A moving transform that is older than this at a drop is worth a warning, s."""


@dataclass(frozen=True)
class Recording:
    """A closed run of frames with its calibration and pose. It shares no state with the stream.

    Attributes:
        episode: The descents that the detector saw in it.
        shots: The frames, as they were stamped.
        masks: The user's mask for each, if there is a mask topic.
        camera_state: The camera.
        warnings: About the stream.
        preview: Whether it ends just after the first impact. The whole episode will follow.
        wrist: (R, 4) a wrist sensor's times, s, and forces, N, if there is a wrench topic.
    """

    episode: Episode
    shots: list[Shot]
    masks: list[Shot] | None
    camera_state: CameraState
    warnings: tuple[str, ...]
    preview: bool = False
    wrist: np.ndarray | None = None

    @property
    def stamp(self) -> float:
        """When the fall was noticed, s."""
        return self.episode.falls[0].start

    def to_clip(self) -> Clip | Refusal:
        """Find the drop and cut it out. Takes a second or two; safe on any thread."""
        fall = self.episode.falls[0]
        falling = [shot.thumbnail for shot in self.shots if fall.start <= shot.time <= fall.end]
        if len(falling) > 2 and is_stereo(falling[-STEREO_FRAMES:]):
            return Refusal("several_objects", STEREO, fall.end, falling[-1][..., ::-1].copy())
        found = examine(self._retimed())
        if isinstance(found, Refusal):
            return found
        landed = self.shot_at(self.episode.falls[0].end)
        source = zlib.crc32(np.float64(landed.time).tobytes() + landed.thumbnail.tobytes())
        found = replace(found, source=source)
        return found if self.wrist is None else weighed(found, self.wrist)

    def shot_at(self, time: float) -> Shot:
        """The frame that is nearest to a time, s."""
        return min(self.shots, key=lambda shot: abs(shot.time - time))

    def _retimed(self) -> FrameSequence:
        """Without repeated pictures, and on the likelier of the stamps and a regular clock."""
        stamps = np.array([shot.time for shot in self.shots])
        thumbnails = [shot.thumbnail for shot in self.shots]
        changes = frame_changes(thumbnails)
        kept, warnings = np.flatnonzero(~repeated(thumbnails, changes)), self.warnings
        repeats, bunched = len(kept) < len(stamps), is_bunched(stamps[kept])
        regular = regular_times(stamps[kept], (changes[kept] > MIN_MOTION) | (not repeats))
        kept, regular = kept[np.isfinite(regular)], regular[np.isfinite(regular)]
        if len(kept) < len(stamps):
            warnings += (f"{len(stamps) - len(kept)} repeated pictures were left out.",)
        offsets, period = np.abs(regular - stamps[kept]), float(np.median(np.diff(regular)))
        if bunched:
            clocks = [regular]
        elif offsets.max() < ON_TIME or (offsets.mean() > IRREGULAR * period and not repeats):
            clocks = [stamps[kept]]
        else:
            clocks = [regular, stamps[kept]]

        def retimed(fall: Descent) -> Descent:
            start, *times = np.interp([fall.start, *fall.times], stamps[kept], clocks[0]).tolist()
            return replace(fall, start=start, times=tuple(times))

        return FrameSequence(
            replace(self.episode, falls=[retimed(fall) for fall in self.episode.falls]),
            [
                replace(self.shots[k], frame=replace(self.shots[k].frame, time=time))
                for k, time in zip(kept, clocks[0].tolist(), strict=True)
            ],
            self.masks and [self.masks[k] for k in kept],
            stamps[kept],
            clocks,
            replace(self.camera_state, poses=self.camera_state.poses[kept]),
            warnings,
        )


def record(
    episode: Episode,
    shots: list[Shot],
    masks: list[Shot] | None,
    rig: Rig,
    warnings: tuple[str, ...],
) -> Recording | Refusal:
    """Join an episode's frames with what is known of the camera now. This is cheap."""
    stamp = episode.falls[0].end
    if masks is not None:
        shots, masks = _paired(shots, masks)
    if len(shots) < 3:
        cause = (
            "no images have the masks' stamps" if masks is not None else "too few frames show it"
        )
        return Refusal("too_little_seen", f"Something came down, but {cause}.", stamp)
    times = np.array([shot.time for shot in shots])
    if problem := rate_problem(float(np.diff(times).mean())):
        return Refusal("bad_stamps", problem, stamp)
    stride = int(np.ceil(0.98 / (FASTEST_RATE * np.diff(times).mean())))
    if len(times) > MAX_FRAMES * stride:
        warnings += (f"The recording was cut to the limit of {MAX_FRAMES} frames.",)
    kept = slice(0, MAX_FRAMES * stride, min(stride, max(len(times) // 3, 1)))
    frame = shots[0].frame
    if masks and (problem := mask_problem(frame, masks[0].frame)):
        return Refusal("bad_masks", problem, stamp)
    try:
        rig.lens(frame.width, frame.height)
    except InputError as error:
        return Refusal("bad_calibration", str(error), stamp)
    try:
        camera_state = rig.camera_state(frame.width, frame.height, times[kept])
        age = stamp - rig.posed_until() if camera_state.prior.anchored else 0.0
    except InputError as error:
        return Refusal("no_transform", str(error), stamp)
    pose = camera_state.poses[np.abs(times[kept] - stamp).argmin()]
    if camera_state.prior.anchored and (
        problem := rig.view_problem(pose, frame.width, frame.height)
    ):
        return Refusal("not_falling_down", problem, stamp)
    if age > STALE_POSE:
        warnings += (f"The camera's transform was {age:.0f} s old; it was taken as still true.",)
    warnings += rig.assumptions
    return Recording(episode, shots[kept], masks and masks[kept], camera_state, warnings)


def mask_problem(image: Frame, mask: Frame) -> str:
    """Why a mask cannot be laid over an image; empty if it can."""
    # A segmenter may round the sides of a smaller mask.
    if abs(mask.height - mask.width * image.height / image.width) < 2:
        return ""
    return (
        f"The masks are {mask.width}x{mask.height} and the images {image.width}x{image.height}, "
        "which is another aspect ratio. If the segmenter adds bars, cut them off: publish masks "
        "of the images' own shape."
    )


def _paired(shots: list[Shot], masks: list[Shot]) -> tuple[list[Shot], list[Shot]]:
    """The images that have a mask, within a third of the time between images, and those masks."""
    if len(shots) < 2 or not masks:
        return [], []
    times = np.array([shot.time for shot in shots])
    gaps = np.abs(times[:, None] - [mask.time for mask in masks])
    found = np.flatnonzero(gaps.min(axis=1) < np.diff(times).mean() / 3)
    return [shots[i] for i in found], [masks[gaps[i].argmin()] for i in found]
