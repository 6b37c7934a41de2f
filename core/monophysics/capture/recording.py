"""The frames around one drop, and their way to a clip."""

from dataclasses import dataclass

import cv2
import numpy as np
from scipy.spatial.transform import Rotation

from monophysics.capture.camera.calibration import Lens
from monophysics.capture.camera.rig import Rig
from monophysics.capture.detection.change import view_shifts
from monophysics.capture.detection.detector import Fall
from monophysics.capture.detection.episodes import SAME_MOMENT, Episode
from monophysics.capture.detection.flight import Flight, judge
from monophysics.capture.detection.timeline import Shot, thumbnail_shrink
from monophysics.capture.outcomes import Refusal
from monophysics.capture.segmentation.cropping import Crop
from monophysics.capture.segmentation.masks import object_masks
from monophysics.capture.segmentation.passes import refined_track, rough_track
from monophysics.capture.segmentation.stack import Stack, build_stack
from monophysics.capture.segmentation.tracking import Track
from monophysics.clip import Clip
from monophysics.errors import InputError

MAX_FRAMES = 600
"""Longest recording. A longer one is cut short, with a warning."""
FASTEST_RATE = 300.0
"""Frames of a faster camera are thinned to this rate or just below, Hz."""
STEADY_VIEW = 0.003
"""How far the view may move during a clip, in lengths of the image's long side."""
AFTER_IMPACT = 0.1
"""The camera must stay still for at least this long after the fall, s."""
STALE_POSE = 1.0
"""A moving transform that is older than this at a drop is worth a warning, s."""
MAX_ATTEMPTS = 3
"""How many of a recording's descents are examined before it is given up."""
FAINT_FALL = 0.25
"""A descent below this share of the likeliest may give a clip, but is not worth a refusal."""


@dataclass(frozen=True)
class Recording:
    """A closed run of frames with its calibration and pose. It shares no state with the stream.

    Attributes:
        falls: The descents that the detector saw, likeliest first.
        forced: Whether the user asked for it.
        shots: The frames.
        masks: The user's mask for each, if there is a mask topic.
        lens: The frames' lens.
        poses: (T, 4, 4) of the camera over the table.
        frame_id: The ground frame.
        ground_height: Of the table in it, m.
        warnings: About the stream.
    """

    falls: tuple[Fall, ...]
    forced: bool
    shots: list[Shot]
    masks: list[Shot] | None
    lens: Lens
    poses: np.ndarray
    frame_id: str
    ground_height: float
    warnings: tuple[str, ...]

    @property
    def stamp(self) -> float:
        """When the fall was noticed, s."""
        return self.falls[0].start

    def to_clip(self) -> Clip | Refusal:
        """Segment the frames at full resolution. Takes a second or two; safe on any thread."""
        refusals = []
        for fall in self.falls[:MAX_ATTEMPTS]:
            outcome = self._examine(fall)
            telling = fall.weight >= FAINT_FALL * self.falls[0].weight
            if isinstance(outcome, Clip) or (telling and outcome.reason != "no_drop"):
                return outcome
            refusals.append(outcome)
        return refusals[0]

    def _examine(self, fall: Fall) -> Clip | Refusal:
        times = np.array([shot.time for shot in self.shots])
        start = int(np.abs(times - fall.start).argmin())
        low, high = self._steady_frames(start)
        moved = high < len(times)
        if high - low < 3 or (moved and times[high - 1] < fall.end + AFTER_IMPACT):
            return Refusal(
                "camera_moved",
                "The camera moved while something came down. Hold it still from the release "
                "until the object has bounced.",
                fall.end,
            )
        pose = self.poses[start]
        stack = build_stack(self.shots[low:high], self.masks and self.masks[low:high], fall)
        track = rough_track(stack, fall)
        if len(track) > 1:
            track = refined_track(stack, fall, track)
        flight = judge(stack, track, fall, self.lens, pose, self.forced)
        if isinstance(flight, Refusal):
            return flight
        if self._has_company(stack, track, fall, pose):
            message = "Two objects fell at once. Drop one at a time."
            return Refusal("several_objects", message, fall.end)
        warnings = self.warnings
        if moved:
            warnings += ("The camera began to move after the impact; the clip ends there.",)
        return self._clip(stack, track, flight, pose, warnings)

    def _steady_frames(self, start: int) -> tuple[int, int]:
        """The range of frames that have the view of frame `start`, by TF and by the images."""
        frame = self.shots[0].frame
        pose = self.poses[start]
        turned = Rotation.from_matrix(pose[:3, :3].T @ self.poses[:, :3, :3]).magnitude()
        # Nothing on the table is nearer than the camera's height.
        carried = np.linalg.norm(self.poses[:, :3, 3] - pose[:3, 3], axis=1) / pose[2, 3]
        shifts = self.lens.matrix[0, 0] * (turned + carried / 2)
        stride = max(len(self.shots) // 24, 1)
        sampled = np.arange(start % stride, len(self.shots), stride)
        reference = self.shots[start].thumbnail
        scenery = np.ones(reference.shape[:2], np.uint8)
        if self.masks:
            mask = cv2.resize(self.masks[start].thumbnail[..., 0], reference.shape[1::-1])
            scenery[cv2.dilate(mask, np.ones((11, 11), np.uint8)) > 0] = 0
        seen = view_shifts(reference, [self.shots[i].thumbnail for i in sampled], scenery)
        seen *= thumbnail_shrink(frame.width, frame.height)
        shifts = np.maximum(shifts, np.interp(np.arange(len(shifts)), sampled, seen))
        moved = np.flatnonzero(shifts > STEADY_VIEW * max(frame.width, frame.height))
        before, after = moved[moved < start], moved[moved > start]
        return int(before.max(initial=-1)) + 1, int(after.min(initial=len(shifts)))

    def _has_company(self, stack: Stack, track: Track, fall: Fall, pose: np.ndarray) -> bool:
        """Whether another of the descents is the drop of a second object, at the same time."""
        area = np.median([patch.area for patch in track.values()])
        for other in self.falls:
            together = other.start < fall.end + SAME_MOMENT and fall.start < other.end + SAME_MOMENT
            if not together or other.travel < 0.4 * fall.travel or other.width < 0.3 * fall.width:
                continue
            ours = track.get(stack.index(other.end))
            low, high = stack.from_thumbnail(other.boxes[-1])
            if ours is None or ((ours.box[0] < high) & (low < ours.box[1])).all():
                continue
            second = rough_track(stack, other)
            apart = [
                patch.area > 0.15 * area and not (patch.mask & track[frame].mask).any()
                for frame, patch in second.items()
                if frame in track and other.start <= stack.times[frame] <= other.end
            ]
            verdict = judge(stack, second, other, self.lens, pose, False)
            if sum(map(bool, apart)) > 0.7 * len(apart) and isinstance(verdict, Flight):
                return True
        return False

    def _clip(
        self, stack: Stack, track: Track, flight: Flight, pose: np.ndarray, notes: tuple[str, ...]
    ) -> Clip:
        frames = range(flight.first, max(track) + 1)
        crop = Crop(stack, {i: track[i] for i in frames if i in track}, self.lens, pose)
        shape = (len(frames), *crop.off_sensor.shape)
        images = np.empty((*shape, 3), np.uint8)
        masks, hidden = np.empty(shape, np.uint8), np.empty(shape, bool)
        for at, (mask, behind) in enumerate(object_masks(stack, track, flight, frames)):
            images[at] = cv2.cvtColor(crop(stack.fine[frames[at]]), cv2.COLOR_BGR2RGB)
            masks[at] = crop(mask)
            hidden[at] = (
                crop.off_sensor if behind is None else crop.off_sensor | (crop(behind) > 127)
            )
        times = stack.times[frames.start : frames.stop]
        return Clip(
            times, images, masks, hidden, crop.camera, self.frame_id, self.ground_height, notes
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
    stride = int(np.ceil(0.98 / (FASTEST_RATE * np.median(np.diff(times)))))
    if len(times) > MAX_FRAMES * stride:
        warnings += (f"The recording was cut to the limit of {MAX_FRAMES} frames.",)
    kept = slice(0, MAX_FRAMES * stride, min(stride, max(len(times) // 3, 1)))
    frame = shots[0].frame
    try:
        lens = rig.lens(frame.width, frame.height)
    except InputError as error:
        return Refusal("bad_calibration", str(error), stamp)
    try:
        poses = rig.poses(times[kept])
        age = stamp - rig.posed_until()
    except InputError as error:
        return Refusal("no_transform", str(error), stamp)
    pose = poses[np.abs(times[kept] - stamp).argmin()]
    if problem := rig.view_problem(pose, frame.width, frame.height):
        return Refusal("not_falling_down", problem, stamp)
    if age > STALE_POSE:
        warnings += (f"The camera's transform was {age:.0f} s old; it was taken as still true.",)
    return Recording(
        tuple(episode.falls),
        episode.forced,
        shots[kept],
        masks and masks[kept],
        lens,
        poses,
        rig.ground_frame,
        rig.ground_height,
        warnings,
    )


def _paired(shots: list[Shot], masks: list[Shot]) -> tuple[list[Shot], list[Shot]]:
    """The images that have a mask, within a third of the time between images, and those masks."""
    if len(shots) < 2 or not masks:
        return [], []
    times = np.array([shot.time for shot in shots])
    gaps = np.abs(times[:, None] - [mask.time for mask in masks])
    found = np.flatnonzero(gaps.min(axis=1) < np.median(np.diff(times)) / 3)
    return [shots[i] for i in found], [masks[gaps[i].argmin()] for i in found]
