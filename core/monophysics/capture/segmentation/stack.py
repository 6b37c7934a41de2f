"""A recording's frames, decoded, evenly lit, held still and cut down to where the object is."""

from functools import cached_property

import cv2
import numpy as np

from monophysics.capture.detection.change import lighting_gain, relit
from monophysics.capture.detection.timeline import thumbnail_shrink
from monophysics.capture.io.decoding import shrunk
from monophysics.capture.sequence import FrameSequence

FINE_WIDTH = 300
"""Width of the object, px, beyond which more resolution only costs time."""

SURVEY_WIDTH = 24
"""Least width at which the object is followed through the whole view, if the sensor has it, px."""

MAX_PIXELS = 100_000_000
"""Most pixels in all frames of a close-up together. A survey has half as many."""


class Stack:
    """One window of the sensor at one resolution. A frame is decoded when it is first needed.

    Attributes:
        times: (T,) s.
        origin: (2,) the window's corner on the sensor, px.
        shrink: Sensor pixels along the side of one of its own.
        shape: Its rows and columns.
        sensor: (2,) the sensor's width and height, px.
        has_masks: Whether the user's segmenter supplies masks.
    """

    def __init__(self, stacks: "Stacks", times: np.ndarray, box: np.ndarray, shrink: int) -> None:
        low, high = box
        self._stacks, self._sequence = stacks, stacks.sequence
        self.times, self.sensor = times, stacks.sensor
        self.origin, self.shrink, self.has_masks = low, shrink, bool(stacks.sequence.masks)
        self._size = (high - low) // shrink * shrink
        self.shape = int(self._size[1] // shrink), int(self._size[0] // shrink)
        self._images: dict[int, np.ndarray] = {}
        self._masks: dict[int, np.ndarray] = {}

    @cached_property
    def to_sensor(self) -> np.ndarray:
        """(3, 3) from its pixels, whose centres lie at integers."""
        x, y = self.origin + (self.shrink - 1) / 2
        return np.array([[self.shrink, 0, x], [0, self.shrink, y], [0, 0, 1]])

    def from_sensor(self, pixels: np.ndarray) -> np.ndarray:
        """Its pixels (..., 2) of the sensor's."""
        return (pixels - self.to_sensor[:2, 2]) / self.shrink

    def from_crop(self, crop_to_sensor: np.ndarray) -> np.ndarray:
        """(3, 3) to its pixels from those of a crop, given the crop's transform (3, 3)."""
        return np.linalg.inv(self.to_sensor) @ crop_to_sensor

    def image(self, frame: int) -> np.ndarray:
        """(H, W, 3) uint8 BGR."""
        if frame not in self._images:
            shot, small = self._sequence.shots[frame], thumbnail_shrink(*self.sensor)
            if self.shrink % small == 0 and not self.origin.any():
                width, height = self._size // small
                image = shrunk(shot.thumbnail[:height, :width], self.shrink // small)
            else:
                image = self._cut(frame, shot.frame.decode())
            gain = self._stacks.gain(frame)
            rows = (self.origin[1] + self.shrink * (np.arange(len(image)) + 0.5)) // small
            self._images[frame] = relit(image, gain[np.minimum(rows.astype(int), len(gain) - 1)])
        return self._images[frame]

    def given_mask(self, frame: int) -> np.ndarray:
        """(H, W) uint8 coverage, by the user's segmenter."""
        assert self._sequence.masks
        if frame not in self._masks:
            coverage = self._sequence.masks[frame].frame.coverage()
            self._masks[frame] = self._cut(frame, cv2.resize(coverage, self.sensor.tolist()))
        return self._masks[frame]

    def _cut(self, frame: int, image: np.ndarray) -> np.ndarray:
        (left, top), (width, height) = self.origin.tolist(), self._size.tolist()
        if self._sequence.warps is None:
            return shrunk(image[top : top + height, left : left + width], self.shrink).copy()
        warp = np.array([[1, 0, -left], [0, 1, -top], [0, 0, 1]]) @ self._sequence.warps[frame]
        held = cv2.warpPerspective(image, warp, (width, height), borderMode=cv2.BORDER_REPLICATE)
        return shrunk(held, self.shrink)


class Stacks:
    """Makes the stacks of one sequence, all with the lighting of its reference frame.

    Attributes:
        sequence: The frames.
        sensor: (2,) their width and height, px.
        detector_scale: (2,) sensor pixels along the sides of a pixel of the detector.
    """

    def __init__(self, sequence: FrameSequence) -> None:
        first, watched = sequence.shots[0].frame, (sequence.masks or sequence.shots)[0].frame
        sides = watched.width, watched.height
        self.sequence, self.sensor = sequence, np.array([first.width, first.height])
        self.detector_scale = self.sensor / sides * thumbnail_shrink(*sides)
        self._lit = sequence.shots[sequence.reference].thumbnail
        self._gains: dict[int, np.ndarray] = {}
        self._surveys: dict[int, Stack] = {}

    def gain(self, frame: int) -> np.ndarray:
        """(h, 1, 3) a frame's `lighting_gain`, by the rows of its thumbnail."""
        if frame not in self._gains:
            self._gains[frame] = lighting_gain(self.sequence.shots[frame].thumbnail, self._lit)
        return self._gains[frame]

    def survey(self, width: float) -> Stack:
        """The whole view, as small as an object of `width`, px, allows: mostly the thumbnails."""
        shrink, pixels = (
            thumbnail_shrink(*self.sensor),
            self.sensor.prod() * len(self.sequence.shots),
        )
        while shrink > 1 and width < SURVEY_WIDTH * shrink and 8 * pixels < MAX_PIXELS * shrink**2:
            shrink //= 2
        if shrink not in self._surveys:
            box = np.array([(0, 0), self.sensor])
            self._surveys[shrink] = Stack(self, self.sequence.clocks[0], box, shrink)
        return self._surveys[shrink]

    def close_up(self, box: np.ndarray, width: float, times: np.ndarray) -> Stack:
        """The view around the box (2, 2) of an object's path and `width`, px, at new `times`."""
        self._surveys.clear()
        low = np.clip(box[0] - 0.7 * width - 16, 0, self.sensor - 16).astype(int)
        high = np.clip(box[1] + 0.7 * width + 16, 16, self.sensor).astype(int)
        crowded = np.sqrt(np.prod(high - low) * len(self.sequence.shots) / MAX_PIXELS)
        shrink = max(round(width / FINE_WIDTH), int(np.ceil(crowded)))
        return Stack(self, times, np.array([low, high]), shrink)
