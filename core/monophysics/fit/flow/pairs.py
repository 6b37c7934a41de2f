"""Two frames cropped so that the object hardly moves between them, and the way back."""

from dataclasses import dataclass

import cv2
import numpy as np

from monophysics.fit.flow.field import Flow
from monophysics.fit.flow.resampling import pixel_grid, resample, similarity, warp
from monophysics.records.clip import Clip

CROP_MARGIN = 1.2  # the crop's side over the object's diameter
SEARCH_CROP = 28  # px, side of the thumbnails on which the turn between two frames is sought
SEARCH_ANGLES = np.radians(np.arange(-180, 180, 10))
TURN_PENALTY = 0.5  # relative rise of the mismatch at a half turn: small turns are preferred
MIN_AREA = 25  # px^2 of the clip; a smaller mask has no flow


@dataclass(frozen=True)
class AlignedPair:
    """Two frames' square crops, in which the object has one place, size and turn.

    Attributes:
        images: Two (n, n, 3) float32 RGB, from 0 to 255.
        masks: Two (n, n) float32, from 0 to 1.
        to_clip: Two (2, 3) similarities from crop pixels to clip pixels.
    """

    images: tuple[np.ndarray, np.ndarray]
    masks: tuple[np.ndarray, np.ndarray]
    to_clip: tuple[np.ndarray, np.ndarray]


def align_pair(clip: Clip, source: int, target: int, side: int) -> AlignedPair | None:
    """Crops of `side` px of two frames; None where either hardly shows the object."""
    outlines = [_centre_and_radius(clip.masks[frame]) for frame in (source, target)]
    if outlines[0] is None or outlines[1] is None:
        return None
    (start, start_radius), (end, end_radius) = outlines[0], outlines[1]
    zoom = 2 * CROP_MARGIN * max(start_radius, end_radius) / side

    def crop(frame: int, centre: np.ndarray, angle: float) -> tuple[np.ndarray, ...]:
        to_clip = similarity(centre, angle, zoom, side)
        shown = clip.images[frame], clip.masks[frame] * ~clip.hidden[frame]
        image, mask = (resample(part, to_clip, side) for part in shown)
        return image, mask / 255, to_clip

    first, upright = crop(source, start, 0.0), crop(target, end, 0.0)
    angle = _turn(first, upright)
    second = crop(target, end, angle) if angle else upright
    return AlignedPair(*zip(first, second, strict=True))


def flow_in_clip(
    clip: Clip,
    source: int,
    target: int,
    pair: AlignedPair,
    vectors: np.ndarray,
    weights: np.ndarray,
    scales: np.ndarray,
) -> Flow:
    """Take a flow between the pair's crops, (n, n, 2) each and in crop px, back to the clip."""
    left, top, width, height = cv2.boundingRect(clip.masks[source])
    to_crop: np.ndarray = cv2.invertAffineTransform(pair.to_clip[0])
    to_crop[:, 2] += to_crop[:, :2] @ (left, top)

    def uncrop(field: np.ndarray) -> np.ndarray:
        return warp(np.ascontiguousarray(field, np.float32), to_crop, (width, height))

    landed = uncrop(cv2.transform(pixel_grid(*vectors.shape[:2]) + vectors, pair.to_clip[1]))
    column, row = np.moveaxis(np.rint(landed).astype(int), -1, 0)
    last_row, last_column = np.subtract(clip.hidden.shape[1:], 1)
    window = (source, slice(top, top + height), slice(left, left + width))
    valid = (clip.masks[window] > 127) & ~clip.hidden[window]
    valid &= (column >= 0) & (column <= last_column) & (row >= 0) & (row <= last_row)
    valid &= ~clip.hidden[target, row.clip(0, last_row), column.clip(0, last_column)]
    moved = landed - pixel_grid(height, width) - np.array([left, top], np.float32)
    zoom = float(pair.to_clip[0][0, 0])
    return Flow((left, top), moved, valid, uncrop(weights), uncrop(scales) * zoom)


def _centre_and_radius(mask: np.ndarray) -> tuple[np.ndarray, float] | None:
    left, top, width, height = cv2.boundingRect(mask)
    rows, columns = np.nonzero(mask[top : top + height, left : left + width] > 127)
    if len(rows) < MIN_AREA:
        return None
    centre = np.array([columns.mean(), rows.mean()])
    radius = np.sqrt(((columns - centre[0]) ** 2 + (rows - centre[1]) ** 2).max())
    return np.add(centre, (left, top)), float(radius)


def _turn(first: tuple[np.ndarray, ...], second: tuple[np.ndarray, ...]) -> float:
    """The turn about the line of sight that best matches two crops' colours and outlines, rad."""
    size = (SEARCH_CROP, SEARCH_CROP)
    mean = np.average(first[0].reshape(-1, 3), axis=0, weights=first[1].ravel() + 1e-9)
    start, end = (
        cv2.resize(
            np.dstack([(image - mean) * mask[..., None], 64 * mask]).astype(np.float32),
            size,
            interpolation=cv2.INTER_AREA,
        )
        for image, mask, _ in (first, second)
    )
    middle = np.full(2, (SEARCH_CROP - 1) / 2)
    mismatch = [
        cv2.norm(start, warp(end, similarity(middle, angle, 1.0, SEARCH_CROP), size))
        for angle in SEARCH_ANGLES
    ]
    penalty = 1 + TURN_PENALTY * np.abs(SEARCH_ANGLES) / np.pi
    return float(SEARCH_ANGLES[np.argmin(np.add(mismatch, 1.0) * penalty)])
