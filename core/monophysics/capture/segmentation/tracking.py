"""Follow one object through a stack, forwards and backwards from its fall."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np

from monophysics.capture.detection.detector import Fall
from monophysics.capture.segmentation.graph_cut import Window
from monophysics.capture.segmentation.guide import Guide
from monophysics.capture.segmentation.stack import Stack

Finder = Callable[[int, Window, Guide | None], np.ndarray]
"""For a frame, a window and a neighbouring frame: evidence, positive on objects and else 0."""

GUIDE_TIME = 0.11
"""A frame that is further away in time says nothing of the object's shape, s."""
HELD_TIME = 0.08
"""Going back, an object that is still for this long was held, and is followed no further, s."""
MAX_AREA = 10.0
"""A patch of this many squares of the fall's width is not what fell."""
MIN_SHARE = 0.06
"""A patch smaller than this share of the object is not the object, unless the image cuts it."""


@dataclass(frozen=True)
class Patch:
    """The object in one coarse frame.

    Attributes:
        mask: (H, W) bool.
    """

    mask: np.ndarray

    @cached_property
    def box(self) -> np.ndarray:
        """(2, 2) corners as (x, y), the second one exclusive, px."""
        return np.reshape(cv2.boundingRect(self.mask.view(np.uint8)), (2, 2)).cumsum(axis=0)

    @cached_property
    def points(self) -> np.ndarray:
        """(N, 2) pixels as (x, y)."""
        return np.asarray(cv2.findNonZero(self.mask.view(np.uint8))).reshape(-1, 2)

    @cached_property
    def centre(self) -> np.ndarray:
        """(2,) centroid, px."""
        return self.points.mean(axis=0)

    @property
    def area(self) -> int:
        """px."""
        return len(self.points)

    @property
    def cut_off(self) -> bool:
        """Whether it touches the frame's edge."""
        return bool((self.box[0] == 0).any() or (self.box[1] == self.mask.shape[::-1]).any())


Track = dict[int, Patch]
"""The object by frame, where it was found."""


def follow(stack: Stack, fall: Fall, find: Finder, frames: Sequence[int]) -> Track:
    """Track the object of a fall through these frames, given in rising order."""
    shape, width = stack.coarse[0].shape[:2], stack.coarse_length(fall.width)
    times = stack.times[list(frames)]
    # Two thirds down, it is clear of the gripper and the image's edge, and not yet of its shadow.
    leads = np.array([fall.span(step)[3] for step in range(len(fall.times))])
    for step in np.argsort(np.abs(leads - leads[0] - 0.6 * fall.travel))[:3]:
        at = int(np.abs(times - fall.times[step]).argmin())
        box = stack.from_thumbnail(fall.boxes[step])
        window = _window(box, width, shape)
        first = _pick(find(frames[at], window, None), shape, window, box, None)
        if first and first.area > 0.1 * width**2:
            break
    if first is None or first.area > MAX_AREA * width**2:
        return {}
    track = {frames[at]: first}
    top_speed = 2.5 * stack.coarse_length(fall.speed)
    size = float(np.sqrt(first.area))
    for way in (1, -1):
        last, last_time, still_since = first, times[at], times[at]
        velocity = 0.5 * top_speed * np.array(fall.direction)
        resting, last_frame = first.centre, frames[at]
        for place in range(at + way, len(frames) if way > 0 else -1, way):
            elapsed = times[place] - last_time
            expected = last.box + velocity * np.clip(elapsed, -0.05, 0.05)
            both = np.array([np.minimum(last.box, expected)[0], np.maximum(last.box, expected)[1]])
            reach = 0.25 * size + top_speed * min(abs(elapsed), 0.1)
            window, guide = _window(both, reach, shape), None
            inside = (expected[0] > 0).all() and (expected[1] < shape[::-1]).all()
            if inside and not last.cut_off and abs(elapsed) < GUIDE_TIME:
                part = _window(last.box, 0, shape)
                guide = Guide(stack.coarse[last_frame][part], last.mask[part], elapsed)
            patch = _pick(find(frames[place], window, guide), shape, window, both, last)
            if patch is None or (patch.area < MIN_SHARE * size**2 and not patch.cut_off):
                if way < 0:
                    break
                continue
            if patch.area > MAX_AREA * width**2:
                return {}
            track[frames[place]] = patch
            velocity = (patch.centre - last.centre) / elapsed
            last, last_time, last_frame = patch, times[place], frames[place]
            if np.linalg.norm(patch.centre - resting) > 0.015 * size:
                resting, still_since = patch.centre, last_time
            elif way < 0 and still_since - last_time > HELD_TIME:
                break
    return dict(sorted(track.items()))


def _window(box: np.ndarray, margin: float, shape: tuple[int, ...]) -> Window:
    low = np.clip(box[0] - margin, 0, np.array(shape[::-1]) - 4).astype(int)
    high = np.maximum(np.ceil(box[1] + margin).astype(int), low + 4)
    return np.s_[low[1] : min(high[1], shape[0]), low[0] : min(high[0], shape[1])]


def _pick(
    evidence: np.ndarray,
    shape: tuple[int, ...],
    window: Window,
    expected: np.ndarray,
    last: Patch | None,
) -> Patch | None:
    """The connected patch with the most evidence near where it is expected, and its loose parts."""
    count, labels, stats, centres = cv2.connectedComponentsWithStats((evidence > 0).view(np.uint8))
    if count < 2:
        return None
    corner = np.array([window[1].start, window[0].start])
    centres = centres + corner
    extent = float(np.mean(expected[1] - expected[0]))
    beyond = np.maximum(np.maximum(expected[0] - centres, centres - expected[1]), 0)
    nearness = np.exp(-np.linalg.norm(beyond, axis=1) / (0.3 * extent))
    scores = np.bincount(labels.ravel(), evidence.ravel()) * nearness
    best = 1 + int(scores[1:].argmax())
    chosen = np.arange(count) == best
    if last is not None and stats[best, 4] < 0.9 * last.area:
        # A band of the background's colour, or something thin in front, may part the object.
        low, high = stats[:, :2], stats[:, :2] + stats[:, 2:4]
        joint = np.maximum(high, high[best]) - np.minimum(low, low[best])
        chosen |= (joint <= 1.12 * (last.box[1] - last.box[0])).all(axis=1) & (stats[:, 4] > 8)
        chosen &= scores > 0.25 * stats[:, 4] * scores[best] / stats[best, 4]
        gaps = np.maximum(low - high[best], low[best] - high).max(axis=1)
        # Both ends of a bent object may reach into the image while its middle does not.
        between = ((centres > last.box[0]) & (centres < last.box[1])).all(axis=1) & last.cut_off
        chosen &= between | (gaps < 0.15 * np.sqrt(last.area))
        chosen[0] = False
    mask = np.zeros(shape, bool)
    mask[window] = chosen[labels]
    return Patch(mask)
