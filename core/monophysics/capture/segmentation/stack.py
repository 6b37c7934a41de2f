"""A recording's frames, decoded, evenly lit, and cut down to where the object is."""

from dataclasses import dataclass

import cv2
import numpy as np

from monophysics.capture.detection.change import lighting_gain, relit
from monophysics.capture.detection.detector import Fall
from monophysics.capture.detection.timeline import Shot, thumbnail_shrink
from monophysics.capture.io.decoding import shrunk

FINE_WIDTH = 300
"""Width of the object, px, beyond which more resolution only costs time."""

COARSE_WIDTH = 64
"""Width of the object at which it is told from its surroundings, px."""

SURVEY_WIDTH = (14, 44)
"""Least and greatest width of the object at which it is first sought in the whole view, px."""

MAX_PIXELS = 100_000_000
"""Most pixels in all fine frames together."""

MAX_SURVEY_PIXELS = 20_000_000
"""Likewise in a survey."""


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
        sensor: (2,) the sensor's width and height, px.
    """

    times: np.ndarray
    fine: list[np.ndarray]
    coarse: list[np.ndarray]
    given: list[np.ndarray]
    origin: np.ndarray
    shrink: int
    cell: int
    thumbnail_scale: np.ndarray
    sensor: np.ndarray

    @property
    def shape(self) -> tuple[int, int]:
        """Rows and columns of a coarse frame."""
        return self.coarse[0].shape[0], self.coarse[0].shape[1]

    @property
    def unit(self) -> int:
        """Sensor pixels along a coarse pixel's side."""
        return self.shrink * self.cell

    def index(self, time: float) -> int:
        """The frame nearest to a time."""
        return int(np.abs(self.times - time).argmin())

    def from_thumbnail(self, box: tuple[int, int, int, int]) -> np.ndarray:
        """(2, 2) corners, in coarse px, of a detector's box."""
        return (np.reshape(box, (2, 2)) * self.thumbnail_scale - self.origin) / self.unit

    def coarse_length(self, thumbnail_length: float) -> float:
        """A length in the detector's px, in coarse px."""
        return thumbnail_length * float(self.thumbnail_scale[0]) / self.unit

    def to_sensor(self, coarse_pixels: np.ndarray) -> np.ndarray:
        """Sensor pixels (..., 2) of coarse ones."""
        return (coarse_pixels + 0.5) * self.unit - 0.5 + self.origin

    def from_sensor(self, pixels: np.ndarray) -> np.ndarray:
        """Coarse pixels (..., 2) of the sensor's."""
        return (pixels + 0.5 - self.origin) / self.unit - 0.5


class StackBuilder:
    """Makes stacks of one run of frames.

    Args:
        shots: The frames.
        masks: The user's mask for each, if any.
        reference: The frame whose lighting the others are given.
        warps: (T, 3, 3) on the sensor, which hold a moving view still, as its thumbnails are.
    """

    def __init__(
        self, shots: list[Shot], masks: list[Shot] | None, reference: int, warps: np.ndarray | None
    ) -> None:
        self._warps = warps
        self._shots, self._masks = shots, masks or []
        self._size = np.array([shots[0].frame.width, shots[0].frame.height])
        watched = (masks or shots)[0].frame
        sides = watched.width, watched.height
        self._scale = self._size / sides * thumbnail_shrink(*sides)
        self._gains = [lighting_gain(s.thumbnail, shots[reference].thumbnail) for s in shots]
        self._surveys: dict[int, Stack] = {}

    def survey(self, fall: Fall) -> Stack:
        """The whole view, as small as a fall's object allows: mostly the thumbnails themselves."""
        width, shrink = fall.width * self._scale[0], thumbnail_shrink(*self._size)
        pixels = self._size.prod() * len(self._shots)
        while shrink > 1 and width < SURVEY_WIDTH[0] * shrink:
            shrink //= 2
        while width > SURVEY_WIDTH[1] * shrink or pixels > MAX_SURVEY_PIXELS * shrink**2:
            shrink *= 2
        if shrink not in self._surveys:
            self._surveys[shrink] = self._stack(np.zeros(2, int), self._size, shrink, 1)
        return self._surveys[shrink]

    def close_up(self, box: np.ndarray, width: float) -> Stack:
        """The view around a box (2, 2) that holds the path of an object of `width`, sensor px."""
        low = np.maximum(box[0] - 0.7 * width - 16, 0).astype(int)
        high = np.minimum(box[1] + 0.7 * width + 16, self._size).astype(int)
        crowded = np.sqrt(np.prod(high - low) * len(self._shots) / MAX_PIXELS)
        shrink = max(round(width / FINE_WIDTH), int(np.ceil(crowded)))
        return self._stack(low, high, shrink, max(round(width / shrink / COARSE_WIDTH), 1))

    def _stack(self, low: np.ndarray, high: np.ndarray, shrink: int, cell: int) -> Stack:
        high = high - (high - low) % (shrink * cell)

        def cut(index: int, image: np.ndarray) -> np.ndarray:
            if self._warps is None:
                return shrunk(image[low[1] : high[1], low[0] : high[0]], shrink).copy()
            warp = np.array([[1, 0, -low[0]], [0, 1, -low[1]], [0, 0, 1]]) @ self._warps[index]
            size = (high - low).tolist()
            return shrunk(
                cv2.warpPerspective(image, warp, size, borderMode=cv2.BORDER_REPLICATE), shrink
            )

        small = thumbnail_shrink(*self._size)
        from_thumbnails = shrink % small == 0 and not low.any()
        rows = (np.arange(low[1], high[1], shrink) + shrink // 2) // small
        fine = []
        for index, (shot, gain) in enumerate(zip(self._shots, self._gains, strict=True)):
            if from_thumbnails:
                image = shrunk(
                    shot.thumbnail[: high[1] // small, : high[0] // small], shrink // small
                )
            else:
                image = cut(index, shot.frame.decode())
            fine.append(relit(image, gain[np.minimum(rows, len(gain) - 1)]))
        given = [
            cut(index, cv2.resize(mask.frame.coverage(), self._size.tolist()))
            for index, mask in enumerate(self._masks)
        ]
        times = np.array([shot.time for shot in self._shots])
        coarse = [shrunk(image, cell) for image in fine]
        return Stack(times, fine, coarse, given, low, shrink, cell, self._scale, self._size)
