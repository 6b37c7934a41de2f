"""The scene without the object, pieced together from frames that all may show it."""

from collections.abc import Sequence

import cv2
import numpy as np

from monophysics.capture.detection.change import CHANGE_FLOOR, channel_max

LIT_QUANTILE = 0.8
"""A pixel's background is this bright among its values, which passes over shadows."""
SAME_LEVELS = 5
"""Values of a pixel that differ by less than this are averaged, 8-bit levels."""


def median_frame(images: Sequence[np.ndarray]) -> np.ndarray:
    """(H, W, 3) uint8 median of up to seven of these frames, spread evenly."""
    picks = np.unique(np.linspace(0, len(images) - 1, 7).astype(int))
    ordered = [images[k] for k in picks]
    # An odd-even sort of whole images is much faster than sorting each pixel's values.
    for sweep in range(len(ordered)):
        for k in range(sweep % 2, len(ordered) - 1, 2):
            ordered[k : k + 2] = cv2.min(*ordered[k : k + 2]), cv2.max(*ordered[k : k + 2])
    return ordered[len(ordered) // 2]


def first_plate(
    before: np.ndarray, after: Sequence[np.ndarray], ahead: np.ndarray, width: float
) -> np.ndarray:
    """A rough background, (H, W, 3) uint8, before the object has been found.

    Where two frames differ, the one that shows the object has an edge around the difference.

    Args:
        before: A frame at the start of the fall.
        after: Frames from its end on.
        ahead: (H, W) bool, where the object had not yet come in `before`.
        width: The object's width, px.
    """
    plate, kernel = before.copy(), np.ones((3, 3), np.uint8)
    for image in after:
        difference = channel_max(cv2.absdiff(plate, image))
        sharper = np.clip(edge_strength(plate) - edge_strength(image), -40, 40)
        votes = np.zeros_like(sharper)
        # The higher level finds the object's rim within a wide, faint shadow.
        for level in (3 * CHANGE_FLOOR, CHANGE_FLOOR):
            differs: np.ndarray = (difference > level).view(np.uint8)
            differs = cv2.morphologyEx(differs, cv2.MORPH_CLOSE, kernel, iterations=2)
            votes += sharper * (cv2.dilate(differs, kernel) - cv2.erode(differs, kernel))
        count, labels = cv2.connectedComponents(cv2.dilate(differs, kernel, iterations=2) * ~ahead)
        for label in range(1, count):
            patch = labels == label
            x, y, w, h = cv2.boundingRect(patch.view(np.uint8))
            window = np.s_[y : y + h, x : x + w]
            patch = patch[window]
            # One patch may hold the object of both frames, so the vote is local.
            local = _spread(votes[window] * patch, 0.3 * width)
            np.copyto(plate[window], image[window], where=(patch & (local > 0))[..., None])
    return plate


def clean_plate(
    images: Sequence[np.ndarray], covered: Sequence[np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """The background from the pixels that the object leaves free.

    Args:
        images: Frames (H, W, 3) uint8.
        covered: For each, (H, W) bool, true on and around the object.

    Returns:
        (H, W, 3) uint8 background, and (H, W) bool where it was never seen and is a guess.
    """
    greys = np.stack([cv2.cvtColor(image, cv2.COLOR_BGR2GRAY) for image in images])
    free = ~np.stack(covered)
    count = free.sum(axis=0, dtype=np.int16)
    ordered = np.sort(np.ascontiguousarray(np.moveaxis(greys * free, 0, -1), np.int16), axis=-1)
    rank = len(images) - count + np.rint(LIT_QUANTILE * (count - 1)).astype(np.int16)
    rank = np.minimum(rank, len(images) - 1)
    level = np.take_along_axis(ordered, rank[..., None], -1)[..., 0].astype(np.uint8)
    total = np.zeros(images[0].shape, np.float32)
    weight = np.zeros(level.shape, np.float32)
    for image, grey, usable in zip(images, greys, free, strict=True):
        alike = (cv2.absdiff(grey, level) < SAME_LEVELS) & usable
        cv2.accumulate(image, total, alike.view(np.uint8))
        weight += alike
    plate = cv2.convertScaleAbs(total / np.maximum(weight, 1)[..., None])
    unseen = count == 0
    if unseen.any():
        plate = cv2.inpaint(plate, unseen.view(np.uint8), 2, cv2.INPAINT_TELEA)
    return plate, unseen


def noise_map(
    images: Sequence[np.ndarray], covered: Sequence[np.ndarray], plate: np.ndarray, floor: float
) -> np.ndarray:
    """(H, W) float32 noise of one channel, 8-bit levels, and at least `floor`.

    Compression and a trembling camera make edges and textures far noisier than plain areas. Only
    fine detail counts, so that shadows do not.
    """
    levels = []
    for image, hidden in list(zip(images, covered, strict=True))[:: max(len(images) // 7, 1)]:
        difference = cv2.subtract(image, plate, dtype=cv2.CV_32F)
        detail: np.ndarray = difference - cv2.blur(difference, (5, 5))
        level = cv2.blur(cv2.transform(detail * detail, np.full((1, 3), 1 / 3)), (5, 5))
        levels.append(np.where(hidden, np.float32(np.inf), level))
    ordered = np.sort(levels, axis=0)
    middle = np.maximum(np.isfinite(ordered).sum(axis=0) - 1, 0) // 2
    typical = np.take_along_axis(ordered, middle[None], 0)[0]
    return np.maximum(np.sqrt(np.where(np.isfinite(typical), typical, 0)), np.float32(floor))


def edge_strength(image: np.ndarray) -> np.ndarray:
    """(H, W) float32 step in the strongest channel, 8-bit levels."""
    across = [cv2.Sobel(image, cv2.CV_32F, 1 - axis, axis, scale=0.25) for axis in (0, 1)]
    return channel_max(cv2.magnitude(*across))


def _spread(values: np.ndarray, sigma: float) -> np.ndarray:
    box = (2 * round(sigma) + 1,) * 2
    for _ in range(3):
        values = cv2.blur(values, box, borderType=cv2.BORDER_CONSTANT)
    return values
