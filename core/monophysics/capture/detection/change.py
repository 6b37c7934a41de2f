"""Compare two thumbnails of one camera: lighting, changed pixels and camera motion."""

import cv2
import numpy as np

CHANGE_FLOOR = 9
"""Smallest difference that counts as change, 8-bit levels."""
NOISE_MULTIPLE = 4.5
"""Change must also exceed the typical difference this many times."""
BAND_DEPTH = 0.008
"""Spread of the rows' gains above which lamp flicker is taken to band a rolling shutter."""
SCENE_SHARE = 0.35
"""Corners that move together must span this share of the image to be the scene's."""

WIDE_CHANGE = 0.004
"""When more than this share of the image changes, the camera may have moved."""

MIN_SHIFT = 0.08
"""A view that has moved less than this changes no pixel, px."""

_DEEPEST_BAND = 0.2
_SAMPLED_COLUMNS = 40
_DARK, _SATURATED = 12, 250


def lighting_gain(image: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """(H, 1, 3) factors that give `image` the exposure and white balance of `reference`."""
    step = max(image.shape[1] // _SAMPLED_COLUMNS, 1)
    ours, theirs = image[:, ::step].astype(np.float32), reference[:, ::step].astype(np.float32)
    usable = (np.minimum(ours, theirs) > _DARK) & (np.maximum(ours, theirs) < _SATURATED)
    usable = usable[..., 0] & usable[..., 1] & usable[..., 2]
    gain = np.ones((len(image), 1, 3), np.float32)
    if usable.mean() < 0.4:
        return gain
    ratios = theirs / np.maximum(ours, 1)
    sample = ratios[usable][::3]
    middle = np.median(sample, axis=0)
    # The median of ratios of integers moves in steps; the mean of its neighbours does not.
    near = np.abs(sample - middle) < 0.025
    gain *= (middle + (sample * near).sum(axis=0)) / (1 + near.sum(axis=0))
    rest = ratios[..., 1] / gain[0, 0, 1]
    rest = np.where(usable & (np.abs(rest - 1) < _DEEPEST_BAND), rest, np.float32(1))
    rows = np.sort(rest, axis=1)[:, rest.shape[1] // 2]
    if np.median(np.abs(rows - 1)) > BAND_DEPTH / 2:
        bands: np.ndarray = cv2.blur(cv2.medianBlur(rows[:, None].copy(), 5), (1, 3))
        gain *= bands[..., None]
    return gain


def relit(image: np.ndarray, gain: np.ndarray) -> np.ndarray:
    """An (H, W, 3) uint8 image times (H, 1, 3) gains."""
    if np.abs(gain - 1).max() < 0.002:
        return image
    if (gain == gain[0]).all():
        return cv2.transform(image, np.diag(gain[0, 0]))
    return cv2.convertScaleAbs(image * gain)


def changed(image: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """(H, W) uint8, 1 where two thumbnails differ by more than lighting and noise explain."""
    if cv2.norm(image, reference, cv2.NORM_INF) <= CHANGE_FLOOR:  # most frames, most of the day
        return np.zeros(image.shape[:2], np.uint8)
    gain = lighting_gain(image, reference)
    # Brighten the darker one, so that what is clipped in either is clipped in both.
    if gain.mean() >= 1:
        difference = cv2.absdiff(relit(image, gain), reference)
    else:
        difference = cv2.absdiff(image, relit(reference, 1 / gain))
    largest = channel_max(difference)
    threshold = max(CHANGE_FLOOR, NOISE_MULTIPLE * float(np.median(largest[::4, ::4])))
    return (largest > threshold).view(np.uint8)


def channel_max(image: np.ndarray) -> np.ndarray:
    """(H, W) largest of three channels; much faster than reducing the last axis."""
    return np.maximum(np.maximum(image[..., 0], image[..., 1]), image[..., 2])


def changed_in_scene(image: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """As `changed`, but for what a moving camera explains."""
    moving = changed(image, reference)
    if cv2.countNonZero(moving) < WIDE_CHANGE * moving.size:
        return moving
    grey = cv2.cvtColor(reference, cv2.COLOR_BGR2GRAY)
    found = _view_motion(grey, _corners(grey, None), image, reference)
    if found is None or found[1] < MIN_SHIFT:
        return moving
    held = cv2.warpAffine(reference, found[0], grey.shape[::-1], borderMode=cv2.BORDER_REPLICATE)
    # Near and far things shift unequally, so a pixel may take any of its neighbours' values.
    kernel = np.ones((3, 3), np.uint8)
    lit = relit(image, lighting_gain(image, held))
    nearest = cv2.max(cv2.min(lit, cv2.dilate(held, kernel)), cv2.erode(held, kernel))
    strict = changed(image, held)
    return strict & cv2.dilate(changed(lit, nearest), kernel)


def view_shifts(reference: np.ndarray, images: list[np.ndarray], scenery: np.ndarray) -> np.ndarray:
    """How far the whole view has moved in each thumbnail, px. 0 where nothing shows it.

    Args:
        reference: The thumbnail that the others are compared with.
        images: The others.
        scenery: (H, W) uint8, 0 where the reference may show the object.
    """
    grey = cv2.cvtColor(reference, cv2.COLOR_BGR2GRAY)
    corners = _corners(grey, scenery)
    found = (_view_motion(grey, corners, image, reference) for image in images)
    return np.array([one[1] if one else 0.0 for one in found])


def _corners(grey: np.ndarray, scenery: np.ndarray | None) -> np.ndarray | None:
    return cv2.goodFeaturesToTrack(grey, 80, 0.002, max(grey.shape) / 16, mask=scenery)


def _view_motion(
    grey: np.ndarray, corners: np.ndarray | None, image: np.ndarray, reference: np.ndarray
) -> tuple[np.ndarray, float] | None:
    """The similarity (2, 3) from the reference to an image, and how far most corners moved, px."""
    if corners is None or len(corners) < 12:
        return None
    other = cv2.cvtColor(relit(image, lighting_gain(image, reference)), cv2.COLOR_BGR2GRAY)
    found, _, _ = cv2.calcOpticalFlowPyrLK(grey, other, corners, corners.copy(), winSize=(9, 9))
    warp, agree = cv2.estimateAffinePartial2D(corners, found, ransacReprojThreshold=1.0)
    agreeing = corners[agree[:, 0] > 0, 0]
    # On a plain backdrop all corners are the object's, and they do not span the image.
    if len(agreeing) <= len(corners) / 2 or hull_area(agreeing) <= SCENE_SHARE * grey.size:
        return None
    return warp, float(np.quantile(np.linalg.norm(found - corners, axis=2), 0.25))


def hull_area(points: np.ndarray) -> float:
    """Of the convex hull of float32 points (N, 2), px^2."""
    return cv2.contourArea(cv2.convexHull(points))
