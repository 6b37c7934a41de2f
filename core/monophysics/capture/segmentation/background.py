"""The scene without the object, pieced together from frames that all may show it."""

from collections.abc import Mapping, Sequence

import cv2
import numpy as np

from monophysics.capture.segmentation.cuts import Cut
from monophysics.capture.segmentation.stack import Stack

FRAMES = 14
"""Most frames of a track that a background is made of."""
OBJECT_MARGIN = 0.1
"""Room that is left around the object, in its sizes."""
LIT_QUANTILE = 0.8
"""A pixel's background is this bright among its values, which passes over shadows."""
NOISE_LEVELS = 5
"""Values of a pixel that differ by less than this are averaged, 8-bit levels."""


def median_frame(stack: Stack, frames: Sequence[int]) -> np.ndarray:
    """(H, W, 3) uint8 median of up to seven of these frames, spread evenly."""
    picks = np.unique(np.linspace(0, len(frames) - 1, 7).astype(int))
    return _sorted([stack.image(frames[k]) for k in picks])[len(picks) // 2]


def clean_background(stack: Stack, track: Mapping[int, Cut]) -> np.ndarray:
    """(H, W, 3) uint8 from the pixels that the object leaves free. Any others are inpainted."""
    cuts = list(track.values())
    # Frames are spread along the path as well as in time, or a long rest would outvote the fall.
    steps = np.linalg.norm(np.diff([cut.centre for cut in cuts], axis=0), axis=1)
    along = np.append(0, np.cumsum(steps + 0.02 * cuts[0].size))
    picks = np.unique(np.abs(along - np.linspace(0, along[-1], FRAMES)[:, None]).argmin(axis=1))
    images = [stack.image(cuts[k].frame) for k in picks]
    free = [_free_of(stack, cuts[k]) for k in picks]
    greys = [cv2.cvtColor(image, cv2.COLOR_BGR2GRAY) for image in images]
    count = np.sum(free, axis=0, dtype=np.uint8)
    ordered = np.array(_sorted([grey * usable for grey, usable in zip(greys, free, strict=True)]))
    rank = len(images) - 1 - np.rint((1 - LIT_QUANTILE) * np.maximum(count - 1.0, 0)).astype(int)
    level = np.take_along_axis(ordered, rank[None], 0)[0]
    total, weight = np.zeros(images[0].shape, np.float32), np.zeros(level.shape, np.float32)
    for image, grey, usable in zip(images, greys, free, strict=True):
        alike = (cv2.absdiff(grey, level) < NOISE_LEVELS) * usable
        cv2.accumulate(image, total, alike)
        weight += alike
    background = cv2.convertScaleAbs(total / np.maximum(weight, 1)[..., None])
    return cv2.inpaint(background, (count == 0).view(np.uint8), 2, cv2.INPAINT_TELEA)


def _free_of(stack: Stack, cut: Cut) -> np.ndarray:
    """(H, W) uint8, 0 on and around the object and its blur."""
    smear = np.array(cut.window.down) * cut.blur / 2
    swept = stack.from_sensor(np.vstack([cut.hull - smear, cut.hull + smear]))
    hull, free = cv2.convexHull(np.rint(swept).astype(np.int32)), np.ones(stack.shape, np.uint8)
    cv2.fillConvexPoly(free, hull, (0,))
    return cv2.polylines(
        free, [hull], True, (0,), int(2 * OBJECT_MARGIN * cut.size / stack.shrink) + 2
    )


def _sorted(images: list[np.ndarray]) -> list[np.ndarray]:
    """Each pixel's values in order. An odd-even sort of whole images is the fastest way."""
    ordered = list(images)
    for sweep in range(len(ordered)):
        for k in range(sweep % 2, len(ordered) - 1, 2):
            ordered[k : k + 2] = cv2.min(*ordered[k : k + 2]), cv2.max(*ordered[k : k + 2])
    return ordered
