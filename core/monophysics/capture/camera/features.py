"""Corners of the background, followed through a recording, and the warps that hold it still."""

from dataclasses import dataclass

import cv2
import numpy as np

from monophysics.capture.detection.change import SCENE_SHARE, hull_area
from monophysics.capture.detection.timeline import Shot, thumbnail_shrink

CORNERS = 200
MIN_CORNERS = 12
MAX_SIDE = 720
"""Of the images in which corners are followed, px."""
OFF_PLANE = 0.7
"""A corner that a plane's homography misses by more than this is not on it, in those px."""

_WINDOW = 15, 15


@dataclass(frozen=True)
class Features:
    """N corners of the reference frame in T frames.

    Attributes:
        pixels: (T, N, 2) on the sensor; NaN where one was not found.
        planar: (N,) bool, those on the plane that most of the lower ones lie on: the table.
        noise: Of a corner's place, sensor px.
    """

    pixels: np.ndarray
    planar: np.ndarray
    noise: float

    def warps(self, reference: int) -> np.ndarray:
        """(T, 3, 3) from each frame's pixels to the reference's, for the plane; NaN where lost."""
        warps = np.full((len(self.pixels), 3, 3), np.nan)
        for frame, pixels in enumerate(self.pixels):
            found = self.planar & np.isfinite(pixels[:, 0])
            if found.sum() >= MIN_CORNERS:
                warps[frame] = _homography(pixels[found], self.pixels[reference, found], self.noise)
        return warps


def follow_features(shots: list[Shot], reference: int, scenery: np.ndarray) -> Features | None:
    """The background's corners; None if it has too few.

    Args:
        shots: The frames.
        reference: The one in which the corners are chosen.
        scenery: (h, w) uint8, 0 where the reference may show the object.
    """
    frame = shots[0].frame
    shrink = thumbnail_shrink(frame.width, frame.height)
    while shrink > 1 and max(frame.width, frame.height) <= MAX_SIDE * shrink // 2:
        shrink //= 2

    def grey(index: int) -> np.ndarray:
        image = cv2.cvtColor(shots[index].frame.thumbnail(shrink), cv2.COLOR_BGR2GRAY)
        # Detail alone, so that a change of exposure or a soft shadow moves nothing.
        return cv2.addWeighted(image, 2, cv2.blur(image, (15, 15)), -2, 128)

    first = grey(reference)
    mask = cv2.resize(scenery, first.shape[::-1], interpolation=cv2.INTER_NEAREST)
    corners = cv2.goodFeaturesToTrack(
        first, CORNERS, 0.001, max(first.shape) / 32, mask=mask, blockSize=7
    )
    if (
        corners is None
        or len(corners) < MIN_CORNERS
        or hull_area(corners) < SCENE_SHARE * first.size
    ):
        return None
    pixels = np.full((len(shots), len(corners), 2), np.nan)
    pixels[reference] = corners[:, 0]
    for frames in (range(reference + 1, len(shots)), range(reference - 1, -1, -1)):
        warp, guess = np.eye(3), corners.copy()
        for index in frames:
            # Each frame is matched with the reference itself, so that no error adds up.
            held = cv2.warpPerspective(grey(index), warp, first.shape[::-1], borderValue=(128,))
            found, sure = _match(first, held, corners, guess)
            if sure.sum() < MIN_CORNERS:
                break
            seen = cv2.perspectiveTransform(found, np.linalg.inv(warp))
            sure &= ((seen[:, 0] > 3) & (seen[:, 0] < np.subtract(first.shape[::-1], 4))).all(
                axis=1
            )
            pixels[index, sure] = seen[sure, 0]
            if sure.sum() < MIN_CORNERS:
                break
            warp = _homography(seen[sure, 0], corners[sure, 0], 3 * OFF_PLANE)
            guess = np.where(sure[:, None, None], cv2.perspectiveTransform(seen, warp), corners)
    planar = _planar(pixels, reference, len(first))
    return Features((pixels + 0.5) * shrink - 0.5, planar, OFF_PLANE * shrink)


def _match(
    first: np.ndarray, other: np.ndarray, corners: np.ndarray, guess: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Where corners (N, 1, 2) went, and (N,) whether they lead back."""
    flags = cv2.OPTFLOW_USE_INITIAL_FLOW
    found, there, _ = cv2.calcOpticalFlowPyrLK(
        first, other, corners, guess.astype(np.float32), winSize=_WINDOW, maxLevel=2, flags=flags
    )
    start = found - guess.astype(np.float32) + corners
    back, again, _ = cv2.calcOpticalFlowPyrLK(
        other, first, found, start, winSize=_WINDOW, maxLevel=2, flags=flags
    )
    return found, np.logical_and(there, again)[:, 0] & (
        np.linalg.norm(back - corners, axis=2)[:, 0] < 0.4
    )


def _planar(pixels: np.ndarray, reference: int, height: int) -> np.ndarray:
    """(N,) bool, told in the frame that has moved furthest and still has most corners."""
    moves = np.linalg.norm(pixels - pixels[reference], axis=2)
    counts = np.isfinite(moves).sum(axis=1)
    usable = np.flatnonzero(counts >= max(MIN_CORNERS, 0.5 * np.median(counts)))
    far = usable[np.nanmedian(moves[usable], axis=1).argmax()]
    found = np.isfinite(moves[far])
    lower = found & (pixels[reference, :, 1] > 0.4 * height)
    chosen = lower if lower.sum() > 3 * MIN_CORNERS else found
    warp = _homography(pixels[far, chosen], pixels[reference, chosen], OFF_PLANE)
    back = cv2.perspectiveTransform(np.nan_to_num(pixels[far, :, None]), warp)[:, 0]
    planar = found & (np.linalg.norm(back - pixels[reference], axis=1) < 2 * OFF_PLANE)
    return planar if planar.sum() > 2 * MIN_CORNERS else found


def _homography(source: np.ndarray, target: np.ndarray, limit: float) -> np.ndarray:
    warp = cv2.findHomography(source, target, cv2.RANSAC, limit, maxIters=300)[0]
    if warp is None:
        return np.vstack(
            [np.column_stack([np.eye(2), np.median(target - source, axis=0)]), (0, 0, 1)]
        )
    return warp
