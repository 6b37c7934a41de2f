"""A recording's distinct pictures, held still."""

from dataclasses import dataclass, replace

import cv2
import numpy as np

from monophysics.capture.camera.features import Features, follow_features
from monophysics.capture.camera.odometry import adjust
from monophysics.capture.camera.rig import CameraState
from monophysics.capture.detection.change import view_shifts
from monophysics.capture.detection.detector import Descent
from monophysics.capture.detection.episodes import Episode
from monophysics.capture.detection.timeline import Shot, thumbnail_shrink
from monophysics.records.pose_path import PosePath

STILL_VIEW = 0.0012
"""A view that moves by less than this is still, in lengths of the image's long side."""

MAX_SWING = 0.35
"""One that has moved further than this from the fall's has swung away, in the same unit."""


@dataclass(frozen=True)
class FrameSequence:
    """T frames.

    Attributes:
        episode: The descents seen in them, on the first of the clocks.
        shots: The frames, on that clock.
        masks: The user's mask for each, if any.
        stamps: (T,) as they arrived, s.
        clocks: The times (T,) at which they may have been taken, likeliest first, s.
        camera_state: The camera.
        warnings: What the user should know.
        warps: (T, 3, 3) from each frame's sensor pixels to those of the view at the start of the
            likeliest fall; None if the camera is still. The descents and the thumbnails are then in
            that view.
        features: The corners of the background that gave the warps, if it has enough.
    """

    episode: Episode
    shots: list[Shot]
    masks: list[Shot] | None
    stamps: np.ndarray
    clocks: list[np.ndarray]
    camera_state: CameraState
    warnings: tuple[str, ...]
    warps: np.ndarray | None = None
    features: Features | None = None

    def index(self, time: float) -> int:
        """The frame nearest to a time, s."""
        return int(np.abs(self.clocks[0] - time).argmin())

    @property
    def reference(self) -> int:
        """The frame at the start of the likeliest fall."""
        return self.index(self.episode.falls[0].start)

    def part(self, frames: slice) -> "FrameSequence":
        """Some of its frames."""
        return replace(
            self,
            shots=self.shots[frames],
            masks=self.masks and self.masks[frames],
            stamps=self.stamps[frames],
            clocks=[clock[frames] for clock in self.clocks],
            camera_state=replace(self.camera_state, poses=self.camera_state.poses[frames]),
            warps=None if self.warps is None else self.warps[frames],
        )


def stabilised(sequence: FrameSequence) -> FrameSequence:
    """The sequence with its camera's motion found and taken out, while it keeps its view."""
    reference, scenery = sequence.reference, _scenery(sequence)
    thumbnails = [shot.thumbnail for shot in sequence.shots[:: -(-len(sequence.shots) // 24)]]
    seen = view_shifts(sequence.shots[reference].thumbnail, thumbnails, scenery) / max(
        scenery.shape
    )
    if (seen > STILL_VIEW).sum() < 2 and not _moves_by_tf(sequence):
        return sequence
    features = follow_features(sequence.shots, reference, scenery)
    warps = features.warps(reference) if features else _table_warps(sequence)
    with np.errstate(invalid="ignore"):
        lost = np.flatnonzero(~(_shifts(sequence, warps) < MAX_SWING))
    first = int(lost[lost < reference].max(initial=-1)) + 1
    kept = slice(first, max(int(lost[lost >= reference].min(initial=len(warps))), first + 1))
    moved = replace(sequence, warps=warps).part(kept)
    if len(moved.shots) < 3:
        return moved
    if features:
        moved = replace(moved, features=replace(features, pixels=features.pixels[kept]))
    return _held_still(moved)


def with_odometry(sequence: FrameSequence) -> FrameSequence:
    """A stabilised sequence with the camera's poses that its background shows."""
    if sequence.features is None:
        return sequence
    camera_state, pixels = sequence.camera_state, sequence.features.pixels
    found = np.isfinite(pixels[..., 0])
    rays = np.full((*found.shape, 3), np.nan)
    rays[found] = camera_state.lens.rays(pixels[found])
    noise = 0.5 * sequence.features.noise / camera_state.lens.matrix[0, 0]
    given = (
        PosePath(sequence.stamps, camera_state.poses),
        sequence.clocks[0],
        rays,
        sequence.reference,
        noise,
    )
    odometry = adjust(*given, None) if _moves_by_tf(sequence) else None
    if odometry is None or odometry.error > 2:
        odometry = replace(adjust(*given, sequence.features.planar), clock_offset=0.0)
    prior = replace(camera_state.prior, clock=0.0, clock_offset=odometry.clock_offset)
    return replace(sequence, camera_state=replace(camera_state, poses=odometry.poses, prior=prior))


def _moves_by_tf(sequence: FrameSequence) -> bool:
    return bool(_shifts(sequence, _table_warps(sequence)).max() > STILL_VIEW)


def _table_warps(sequence: FrameSequence) -> np.ndarray:
    """(T, 3, 3) the table's homographies by the poses alone."""
    poses, matrix = sequence.camera_state.poses, sequence.camera_state.lens.matrix
    moves = np.linalg.inv(poses[sequence.reference]) @ poses
    nearness = -poses[:, 2, :3] / np.maximum(np.abs(poses[:, 2, 3:]), 0.2)
    return (
        matrix @ (moves[:, :3, :3] + moves[:, :3, 3:] * nearness[:, None]) @ np.linalg.inv(matrix)
    )


def _shifts(sequence: FrameSequence, warps: np.ndarray) -> np.ndarray:
    """(T,) the most that they move the middle of the image, in lengths of its long side."""
    size = np.array([sequence.shots[0].frame.width, sequence.shots[0].frame.height])
    points = np.array([(x, y, 1) for x in (0.3, 0.7) for y in (0.3, 0.7)]) * (*size, 1)
    moved = points @ warps.swapaxes(1, 2)
    return (
        np.linalg.norm(moved[..., :2] / moved[..., 2:] - points[:, :2], axis=2).max(1) / size.max()
    )


def _scenery(sequence: FrameSequence) -> np.ndarray:
    """(h, w) uint8, 0 where the reference's thumbnail is known to show the object."""
    scenery = np.ones(sequence.shots[0].thumbnail.shape[:2], np.uint8)
    if sequence.masks:
        mask = cv2.resize(sequence.masks[sequence.reference].thumbnail[..., 0], scenery.shape[::-1])
        scenery[cv2.dilate(mask, np.ones((11, 11), np.uint8)) > 0] = 0
    return scenery


def _held_still(sequence: FrameSequence) -> FrameSequence:
    """With its thumbnails and its descents in the reference's view."""
    assert sequence.warps is not None
    shots = [
        replace(
            shot,
            thumbnail=cv2.warpPerspective(
                shot.thumbnail, warp, shot.thumbnail.shape[1::-1], borderMode=cv2.BORDER_REPLICATE
            ),
        )
        for shot, warp in zip(
            sequence.shots, _small_warps(sequence, sequence.shots[0]), strict=True
        )
    ]
    warps = _small_warps(sequence, (sequence.masks or sequence.shots)[0])

    def held(fall: Descent) -> Descent:
        boxes = []
        for time, box in zip(fall.times, fall.boxes, strict=True):
            corners = np.reshape(box, (2, 1, 2)).astype(float)
            moved = cv2.perspectiveTransform(corners, warps[sequence.index(time)])
            left, top, right, bottom = np.rint(moved).clip(0).astype(int).ravel().tolist()
            boxes.append((left, top, max(right, left + 1), max(bottom, top + 1)))
        return replace(fall, boxes=tuple(boxes))

    episode = replace(sequence.episode, falls=[held(fall) for fall in sequence.episode.falls])
    return replace(sequence, shots=shots, episode=episode)


def _small_warps(sequence: FrameSequence, shot: Shot) -> np.ndarray:
    """The warps in the pixels of a shot's thumbnail."""
    frame = shot.frame
    unit = thumbnail_shrink(frame.width, frame.height) * sequence.shots[0].frame.width / frame.width
    enlarge = np.array([[unit, 0, (unit - 1) / 2], [0, unit, (unit - 1) / 2], [0, 0, 1]])
    return np.linalg.inv(enlarge) @ sequence.warps @ enlarge
