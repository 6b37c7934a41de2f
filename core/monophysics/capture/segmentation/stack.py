"""A recording's frames, decoded, evenly lit, and cut down to where things move."""

from dataclasses import dataclass

import cv2
import numpy as np

from monophysics.capture.detection.change import changed, lighting_gain, relit
from monophysics.capture.detection.detector import Fall
from monophysics.capture.detection.timeline import Shot, thumbnail_shrink
from monophysics.capture.io.decoding import shrunk

FINE_WIDTH = 300
"""Width of the object, px, beyond which more resolution only costs time."""
COARSE_WIDTH = 64
"""Width of the object at which it is told from its surroundings, px."""
MAX_PIXELS = 100_000_000
"""Most pixels in all fine frames together."""


@dataclass(frozen=True)
class Stack:
    """One window of the sensor at two resolutions. Pixel centres lie at integers.

    Attributes:
        times: (T,) s.
        fine: T images (H, W, 3) uint8 BGR.
        coarse: T images (H / cell, W / cell, 3) uint8 BGR.
        given: T masks (H, W) uint8, if the user's segmenter supplies them; else none.
        origin: (2,) the window's corner on the sensor, px.
        shrink: Sensor pixels along a fine pixel's side.
        cell: Fine pixels along a coarse pixel's side.
        thumbnail_scale: Sensor pixels along the side of a pixel of the detector, as (x, y).
    """

    times: np.ndarray
    fine: list[np.ndarray]
    coarse: list[np.ndarray]
    given: list[np.ndarray]
    origin: np.ndarray
    shrink: int
    cell: int
    thumbnail_scale: np.ndarray

    def index(self, time: float) -> int:
        """The frame nearest to a time."""
        return int(np.abs(self.times - time).argmin())

    def from_thumbnail(self, box: tuple[int, int, int, int]) -> np.ndarray:
        """(2, 2) corners, in coarse px, of a detector's box."""
        corners = np.reshape(box, (2, 2)) * self.thumbnail_scale
        return (corners - self.origin) / (self.shrink * self.cell)

    def coarse_length(self, thumbnail_length: float) -> float:
        """A length in the detector's px, in coarse px."""
        return thumbnail_length * float(self.thumbnail_scale[0]) / (self.shrink * self.cell)

    def to_sensor(self, coarse_pixels: np.ndarray) -> np.ndarray:
        """Sensor pixels (..., 2) of coarse ones."""
        return (coarse_pixels + 0.5) * (self.shrink * self.cell) - 0.5 + self.origin


def build_stack(shots: list[Shot], masks: list[Shot] | None, fall: Fall) -> Stack:
    """Decode frames, and the masks paired with them, at resolutions that suit a fall's object."""
    size = np.array([shots[0].frame.width, shots[0].frame.height])
    watched = masks or shots
    source = watched[0].frame
    scale = size / (source.width, source.height) * thumbnail_shrink(source.width, source.height)
    times = np.array([shot.time for shot in shots])
    first = int(np.abs(times - fall.start).argmin())
    width = fall.width * scale[0]

    active = np.zeros(watched[0].thumbnail.shape[:2], np.uint8)
    for shot in watched[:: max(len(watched) // 40, 1)]:
        active |= changed(shot.thumbnail, watched[first].thumbnail)
    active = cv2.morphologyEx(active, cv2.MORPH_OPEN, np.ones((2, 2), np.uint8))
    for left, top, right, bottom in fall.boxes:
        active[top:bottom, left:right] = 1
    box = np.reshape(cv2.boundingRect(active), (2, 2)).cumsum(axis=0) * scale
    low = np.maximum(box[0] - 0.6 * width - 16, 0).astype(int)
    high = np.minimum(box[1] + 0.6 * width + 16, size).astype(int)

    crowded = np.sqrt(np.prod(high - low) * len(shots) / MAX_PIXELS)
    shrink = max(round(width / FINE_WIDTH), int(np.ceil(crowded)))
    cell = max(round(width / shrink / COARSE_WIDTH), 1)
    high -= (high - low) % (shrink * cell)
    window = np.s_[low[1] : high[1], low[0] : high[0]]

    rows = (np.arange(low[1], high[1], shrink) + shrink / 2) / size[1] * len(shots[0].thumbnail)
    rows = rows.astype(int)
    fine = []
    for shot in shots:
        gain = lighting_gain(shot.thumbnail, shots[first].thumbnail)
        fine.append(relit(shrunk(shot.frame.decode()[window], shrink).copy(), gain[rows]))
    given = [
        shrunk(cv2.resize(mask.frame.coverage(), size.tolist())[window], shrink).copy()
        for mask in masks or ()
    ]
    coarse = [shrunk(image, cell) for image in fine]
    return Stack(times, fine, coarse, given, low, shrink, cell, scale)
