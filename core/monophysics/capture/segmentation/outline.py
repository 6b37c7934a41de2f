"""Place a coarse mask's outline to a fraction of a pixel.

Across the outline, the image passes from the object's colour to the background's. The outline is
put where the two areas balance, which under motion blur is where it was at mid-exposure.
"""

import cv2
import numpy as np
from scipy.integrate import trapezoid
from scipy.ndimage import gaussian_filter1d, median_filter
from skimage.measure import find_contours

SPACING = 1.5
"""Between the points of an outline, px."""
SHARP_REACH = 2.0
"""How far optics and compression spread a still edge to either side, px."""
FAINT_CONTRAST = 15.0
"""An edge this faint is trusted half as much as a clear one, 8-bit levels."""
MAX_LIFT = 0.7
"""By how much of itself the background may brighten where a shadow leaves it."""

_ROUNDS = 2
_ACROSS = np.linspace(-1, 1, 13, dtype=np.float32)
_SUBROWS = 4


def outlines_of(log_odds: np.ndarray, to_image: np.ndarray) -> list[np.ndarray]:
    """Closed outlines (N, 2) of a crop's log odds, carried to an image by a transform (3, 3).

    The object is on the left of each when y points down.
    """
    contours = find_contours(
        np.pad(log_odds, 1, constant_values=-10), 0, positive_orientation="high"
    )
    return [
        _resample((one[:-1, ::-1] - 1) @ to_image[:2, :2].T + to_image[:2, 2])
        for one in contours
        if len(one) > 12
    ]


def refined(
    points: np.ndarray,
    image: np.ndarray,
    background: np.ndarray,
    smear: np.ndarray,
    hidden: np.ndarray,
) -> np.ndarray:
    """A closed outline (N, 2), moved onto the edges of an image (H, W, 3).

    Args:
        points: The outline, px.
        image: The frame.
        background: The same without the object.
        smear: (2,) how far the object moved during the exposure, px.
        hidden: (H, W), not 0 where something is in front of it.
    """
    for _ in range(_ROUNDS):
        normals = _normals(points)
        reach = SHARP_REACH + 0.55 * np.abs(normals @ smear)
        alpha, trust = _profiles(image, background, points, normals, reach)
        shift = reach * (2 * trapezoid(alpha, axis=1) / (len(_ACROSS) - 1) - 1)
        shift = median_filter(shift, 3, mode="wrap")
        column, row = np.clip(np.rint(points), 0, np.subtract(image.shape[1::-1], 1)).T
        trust = trust * (hidden[row.astype(int), column.astype(int)] == 0)
        shift = _smooth(shift * trust, 1.0) / np.maximum(_smooth(trust, 1.0), 0.4)
        points = _resample(points + shift[:, None] * normals)
    return points


def coverage(outlines: list[np.ndarray], shape: tuple[int, ...]) -> np.ndarray:
    """(H, W) uint8 share of each pixel inside closed outlines (N, 2); holes run the other way.

    OpenCV's polygon filling includes the boundary's pixels, which would grow every mask.
    """
    mask = np.zeros(shape, np.uint8)
    if not outlines:
        return mask
    start = np.concatenate(outlines) + 0.5
    end = np.concatenate([np.roll(points, -1, axis=0) for points in outlines]) + 0.5
    low = np.clip(np.floor(start.min(axis=0)), 0, shape[::-1]).astype(int)
    width, height = np.clip(np.ceil(start.max(axis=0)), 0, shape[::-1]).astype(int) - low
    start, end = (start - low) * (1, _SUBROWS), (end - low) * (1, _SUBROWS)
    rows = np.clip(np.ceil([start[:, 1] - 0.5, end[:, 1] - 0.5]), 0, height * _SUBROWS).astype(int)
    crossed = np.abs(rows[1] - rows[0])
    edge = np.repeat(np.arange(len(start)), crossed)
    row = rows.min(axis=0)[edge] + np.arange(len(edge)) - (np.cumsum(crossed) - crossed)[edge]
    run = (end - start)[edge]
    x = np.clip(start[edge, 0] + run[:, 0] * (row + 0.5 - start[edge, 1]) / run[:, 1], 0, width)
    column, sign = x.astype(int), np.sign(run[:, 1])
    steps = np.zeros((height, width + 2))
    np.add.at(steps, (row // _SUBROWS, column), sign * (1 - (x - column)))
    np.add.at(steps, (row // _SUBROWS, column + 1), sign * (x - column))
    share = np.clip(steps.cumsum(axis=1)[:, :width] / _SUBROWS, 0, 1)
    mask[low[1] : low[1] + height, low[0] : low[0] + width] = np.rint(255 * share)
    return mask


def _profiles(
    image: np.ndarray,
    background: np.ndarray,
    points: np.ndarray,
    normals: np.ndarray,
    reach: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The object's share (N, K) along lines across an outline, and the trust (N,) in each."""
    offsets = np.column_stack([reach[:, None] * _ACROSS, reach + 1, reach + 2])
    where = (points[:, None] + offsets[..., None] * normals[:, None]).astype(np.float32)
    ours, theirs = (
        cv2.remap(
            source, where[..., 0], where[..., 1], cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE
        ).astype(np.float32)
        for source in (image, background)
    )
    shade = (ours[:, -3:] * theirs[:, -3:]).sum((1, 2)) / (
        np.square(theirs[:, -3:]).sum((1, 2)) + 1
    )
    behind = theirs[:, :-2] * np.clip(shade, 0.2, 1.5)[:, None, None]
    # Where a hand or somebody behind lies next to the object, that is its background.
    beside = ours[:, -3:].mean(axis=1)
    foreign = np.linalg.norm(beside - theirs[:, -3:].mean(axis=1) * shade[:, None], axis=1)
    distinct = np.linalg.norm(beside - ours[:, 0], axis=1) > np.maximum(foreign, 4 * FAINT_CONTRAST)
    other = distinct & (foreign > 2 * FAINT_CONTRAST)
    behind[other] = beside[other, None]
    power = np.square(ours[:, :1] - behind).sum(axis=2)
    share = np.sqrt(np.square(_unlit(ours[:, :-2], behind)).sum(axis=2) / (power + 1))
    # A patterned object's rim may differ from its inside: the first crest from outside is the rim.
    rising = np.maximum.accumulate(share[:, ::-1], axis=1)[:, ::-1]
    crest = (share < 0.75 * rising) & (rising * np.sqrt(power) > 1.5 * FAINT_CONTRAST)
    level = np.where(crest, rising, np.inf).min(axis=1)
    level = np.where(crest.any(axis=1), level, np.minimum(rising[:, 0], 1.0))[:, None]
    floor = np.minimum(rising[:, -1:], 0.3 * level)
    alpha = np.sqrt(np.maximum(rising**2 - floor**2, 0) / (level**2 - floor**2 + 1e-6))
    weakest = power.min(axis=1) * np.square(level[:, 0])
    trust = weakest / (weakest + FAINT_CONTRAST**2)
    trust *= _within(points, image)
    return np.clip(alpha, 0, 1), trust


def _within(points: np.ndarray, image: np.ndarray) -> np.ndarray:
    return ((points > 0) & (points < np.array(image.shape[1::-1]) - 1)).all(axis=1)


def _unlit(ours: np.ndarray, behind: np.ndarray) -> np.ndarray:
    """Profiles (N, K, 3) less their background, and less any light on it outside a dark object.

    Under a lamp overhead the shadow hardly moves, so the background keeps some of it. Where it
    has lifted, the table would pass for a bright rim of the object.
    """
    gain = ((ours - behind) * behind).sum(axis=2) / (np.square(behind).sum(axis=2) + 1)
    lifted = (
        np.clip(gain, 0, MAX_LIFT)
        * (_ACROSS > 0)
        * (gain[:, _ACROSS <= -0.5] < 0).all(axis=1)[:, None]
    )
    return ours - behind * (1 + lifted[..., None])


def _normals(points: np.ndarray) -> np.ndarray:
    along = gaussian_filter1d(points, 2.0, axis=0, order=1, mode="wrap")
    along /= np.linalg.norm(along, axis=1, keepdims=True) + 1e-9
    return np.column_stack([-along[:, 1], along[:, 0]])


def _resample(points: np.ndarray) -> np.ndarray:
    closed = np.vstack([points, points[:1]])
    along = np.concatenate([[0], np.linalg.norm(np.diff(closed, axis=0), axis=1).cumsum()])
    even = np.linspace(0, along[-1], max(round(along[-1] / SPACING), 6), endpoint=False)
    return np.column_stack([np.interp(even, along, axis) for axis in closed.T])


def _smooth(values: np.ndarray, sigma: float) -> np.ndarray:
    return gaussian_filter1d(values, sigma, axis=0, mode="wrap")
