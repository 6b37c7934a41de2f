"""Place a coarse mask's outline to a fraction of a pixel.

Across the outline, the image passes from the object's colour to the background's. The outline is
put where the two areas balance, which under motion blur is where it was at mid-exposure.
"""

from dataclasses import dataclass

import cv2
import numpy as np
from scipy.integrate import trapezoid
from scipy.ndimage import gaussian_filter1d, median_filter

from monophysics.capture.segmentation.patch import Patch

SPACING = 1.5
"""Between the points of an outline, px."""
SHARP_REACH = 2.0
"""How far optics and compression spread a still edge to either side, px."""
FAINT_CONTRAST = 15.0
"""An edge this faint is trusted half as much as a clear one, 8-bit levels."""
MAX_LIFT = 0.7
"""By how much of itself the background may brighten where a shadow leaves it."""
LONGEST_EXPOSURE = 0.02
"""s."""

_ROUNDS = 3
_ACROSS = np.linspace(-1, 1, 13, dtype=np.float32)
_OFF_FRAME = 4  # coarse px by which a mask is continued past the frame's edge
_SUBROWS = 4


@dataclass(frozen=True)
class _Profiles:
    """Lines across an outline.

    Attributes:
        alpha: (N, K) share of the object along each.
        trust: (N,) in that, from 0 to 1.
        crowded: (N,) bool, where something else that moves lies next to the object.
    """

    alpha: np.ndarray
    trust: np.ndarray
    crowded: np.ndarray


def fine_mask(
    image: np.ndarray,
    plate: np.ndarray,
    patch: Patch,
    cell: int,
    smear: np.ndarray,
    occluders: np.ndarray | None = None,
) -> tuple[np.ndarray, float, float]:
    """The object's coverage at mid-exposure, and what is in doubt about it.

    Args:
        image: (H, W, 3) uint8 fine frame.
        plate: Its background.
        patch: The object in the coarse frame.
        cell: Fine pixels along a coarse pixel's side.
        smear: (2,) the object's motion during the exposure, px.
        occluders: (H, W) uint8, not 0 where something stands in front.

    Returns:
        (H, W) uint8 coverage; the share of its outline that has no clear edge; and the share that
        borders on something else that moves, and may be hidden by it.
    """
    outlines, doubts = [], [np.zeros((1, 2))]
    for points in _contours(patch, cell):
        for _ in range(_ROUNDS):
            normals = _normals(points)
            reach = SHARP_REACH + 0.55 * np.abs(normals @ smear)
            profiles = _profiles(image, plate, points, normals, reach)
            shift = reach * (2 * trapezoid(profiles.alpha, axis=1) / (len(_ACROSS) - 1) - 1)
            shift = median_filter(shift, 3, mode="wrap")
            trust, visible = profiles.trust, _within(points, image)
            if occluders is not None:
                column, row = np.clip(np.rint(points), 0, np.subtract(image.shape[1::-1], 1)).T
                trust = trust * (occluders[row.astype(int), column.astype(int)] == 0)
            shift = _smooth(shift * trust, 1.0) / np.maximum(_smooth(trust, 1.0), 0.4)
            points = points + shift[:, None] * normals
            # Where the image says little, the neighbours decide.
            loose = (1 - _smooth(trust, 1.0))[:, None]
            points = _resample(points + loose * (_unshrunk(points, 4.0) - points))
        outlines.append(points)
        doubts.append(np.column_stack([1 - profiles.trust, profiles.crowded])[visible])
    faint, crowded = np.concatenate(doubts).mean(axis=0).tolist()
    return coverage(outlines, image.shape[:2]), faint, crowded


def exposure_seen(
    image: np.ndarray, plate: np.ndarray, patch: Patch, cell: int, velocity: np.ndarray
) -> float:
    """The exposure, s, from how much softer a fast object's front and back are than its sides."""
    speed = float(np.linalg.norm(velocity))
    points = max(_contours(patch, cell), key=len, default=None)
    if points is None or not speed:
        return 0.0
    normals = _normals(points)
    reach = SHARP_REACH + min(0.6 * speed * LONGEST_EXPOSURE, 0.12 * cell * np.sqrt(patch.area))
    profiles = _profiles(image, plate, points, normals, np.full(len(points), reach))
    # A ramp of length L has an integral of alpha (1 - alpha) of L / 6.
    softness = 12 * reach * (profiles.alpha * (1 - profiles.alpha)).mean(axis=1)
    facing, clear = np.abs(normals @ velocity) / speed, profiles.trust > 0.7
    ends, sides = softness[clear & (facing > 0.8)], softness[clear & (facing < 0.3)]
    if min(len(ends), len(sides)) < 3:
        return 0.0
    excess = np.quantile(ends, 0.3) ** 2 - np.quantile(sides, 0.3) ** 2
    return min(float(np.sqrt(max(excess, 0))) / speed, LONGEST_EXPOSURE)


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


def _contours(patch: Patch, cell: int) -> list[np.ndarray]:
    """Smooth outlines in fine px, with the object on the left of each when y points down."""
    padded = np.pad(np.pad(patch.mask, _OFF_FRAME, mode="edge"), 1).view(np.uint8)
    found = []
    for contour in cv2.findContours(padded, cv2.RETR_LIST, cv2.CHAIN_APPROX_NONE)[0]:
        if len(contour) >= 6:
            points = _unshrunk(contour[:, 0].astype(float) - _OFF_FRAME - 1, 1.5)
            # A contour runs through the centres of the outermost pixels.
            points = (points + 0.45 * _normals(points) + 0.5) * cell - 0.5
            found.append(_resample(points))
    return found


def _profiles(
    image: np.ndarray, plate: np.ndarray, points: np.ndarray, normals: np.ndarray, reach: np.ndarray
) -> _Profiles:
    offsets = np.column_stack([reach[:, None] * _ACROSS, reach + 1, reach + 2])
    where = (points[:, None] + offsets[..., None] * normals[:, None]).astype(np.float32)
    ours, theirs = (
        cv2.remap(
            source, where[..., 0], where[..., 1], cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE
        ).astype(np.float32)
        for source in (image, plate)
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
    return _Profiles(np.clip(alpha, 0, 1), trust, other)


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


def _unshrunk(points: np.ndarray, sigma: float) -> np.ndarray:
    """Smoothed points, with the shrinkage that smoothing causes put back."""
    once = _smooth(points, sigma)
    return 2 * once - _smooth(once, sigma)
