"""Recognise falls in a stream of thumbnails.

Consecutive frames are compared, so no empty frame is needed. A fall is a patch of change whose
leading edge runs downwards and then stops. The test is cheap and generous: `tracking` later tells
a drop from other motion.
"""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np

from monophysics.capture.detection.change import changed, changed_in_scene

Direction = tuple[int, int]
"""A unit step along one image axis, as (x, y)."""
IMAGE_DOWN: Direction = (0, 1)

MIN_INTERVAL = 0.014
"""Least time between compared frames, s. Over less, a slow start moves under a pixel."""
REPEAT_TIME = 0.07
"""A picture that stands still for less than this may be a repeat, and ends no descent, s."""

MIN_TRAVEL = 0.035
"""Shortest fall, in lengths of the image's long side."""
MIN_DURATION = 0.08
"""Briefest fall, s: one of 3 cm."""

MIN_SPEED = 0.12
"""Slowest fall, in lengths of the image's long side a second."""
STOPPED = 0.3
"""A descent has ended when its speed is below this share of its highest."""
LEAP_ACCELERATION = 300.0
"""Gravity for the smallest object, in its widths a second squared."""
LONGEST_FALL = 1.0
"""Only this much of a descent is remembered, s: a fall of 5 m."""
STILL_SHARE = 2e-4
"""Share of the image that may change in a scene at rest."""

_MIN_PATCH = 20  # px, after dilation
_MAX_PATCHES = 10


@dataclass(frozen=True)
class Descent:
    """A descent that came to an end.

    Attributes:
        start: Stamp of the last frame before it was noticed, s.
        times: Stamps of the frames that show it, s.
        boxes: The changed patch in each, as (left, top, right, bottom) in thumbnail px.
        direction: Its way in the image.
    """

    start: float
    times: tuple[float, ...]
    boxes: tuple[tuple[int, int, int, int], ...]
    direction: Direction

    @property
    def end(self) -> float:
        """When it stopped, s."""
        return self.times[-1]

    @property
    def travel(self) -> int:
        """How far its leading edge went, px."""
        return self.span(-1)[3] - self.span(0)[3]

    @cached_property
    def weight(self) -> float:
        """Its travel, discounted by how unlike one falling thing it is, px.

        Each step is limited to the patch's height, since leaps may be chance. A falling thing
        keeps its width, and its leading edge lies on a parabola.
        """
        left, top, right, lead = np.array([self.span(k) for k in range(len(self.boxes))]).T
        travel = float(np.minimum(np.diff(lead), (lead - top)[1:]).sum())
        narrow, wide = np.quantile(right - left, (0.2, 0.8))
        times, off = np.array(self.times[:-1]) - self.start, 0.0
        if len(times) > 3:
            off = float(np.std(lead[:-1] - np.polyval(np.polyfit(times, lead[:-1], 2), times)))
        steady = narrow / wide / (1 + (off / (0.1 * self.travel + 1)) ** 2)
        return travel * steady * (1 - 1 / len(self.times))

    @property
    def speed(self) -> float:
        """Mean speed, px/s."""
        return self.travel / max(self.end - self.times[0], MIN_INTERVAL)

    @property
    def width(self) -> float:
        """Typical extent across the fall, px."""
        spans = [self.span(step) for step in range(len(self.boxes))]
        return float(np.median([right - left for left, _, right, _ in spans]))

    def span(self, step: int) -> tuple[int, int, int, int]:
        """A step's box in axes in which the fall goes down."""
        return _upright(self.boxes[step], self.direction)


class FallDetector:
    """Takes the thumbnails of one camera in order.

    Attributes:
        moving: (H, W) uint8, 1 where the last comparison found change.
        last_motion: When the scene last changed, s.
        last_at_top: Whether that change touched the edge that falls come from.
    """

    def __init__(self, time: float, thumbnail: np.ndarray) -> None:
        self.moving = np.zeros(thumbnail.shape[:2], np.uint8)
        self.last_motion = self._began = time
        self.last_at_top = False
        self._time, self._previous, self._resting = time, thumbnail, thumbnail
        self._descents: list[tuple[Descent, float]] = []

    def step(
        self, time: float, thumbnail: np.ndarray, ways: Collection[Direction]
    ) -> list[Descent]:
        """Take a frame and return the descents, along any of `ways`, that it ends."""
        elapsed = time - self._time
        if elapsed < MIN_INTERVAL:
            return []
        self.moving = changed_in_scene(thumbnail, self._previous)
        boxes = _patches(self.moving)
        if not boxes and self._descents and elapsed < REPEAT_TIME:
            return []
        # A slow roll changes too little from frame to frame, but drifts from an older one.
        if boxes or changed(thumbnail, self._resting).mean() > STILL_SHARE:
            self.last_motion, self._resting = time, thumbnail
        if boxes:
            frame = (0, 0, thumbnail.shape[1], thumbnail.shape[0])
            self.last_at_top = any(
                _upright(box, way)[1] <= _upright(frame, way)[1] for box in boxes for way in ways
            )
        continued = [self._continue(time, box, way) for way in ways for box in boxes]
        alive = {id(parent) for parent, _, _ in continued}
        ended = [fall for fall, _ in self._descents if id(fall) not in alive and fall.travel]
        self._descents = [(fall, peak) for _, fall, peak in continued]
        self._time, self._previous = time, thumbnail
        return ended

    @property
    def falling(self) -> bool:
        """Whether a descent is under way that already counts as a fall."""
        return any(self.is_fall(descent) for descent, _ in self._descents)

    def finish(self) -> list[Descent]:
        """End the descents that are under way."""
        ended, self._descents = self._descents, []
        return [fall for fall, _ in ended if fall.travel]

    def is_fall(self, descent: Descent) -> bool:
        """Whether a descent is long and fast enough to be worth recording."""
        side = max(self.moving.shape)
        # A single step is easily two unrelated patches, so it must be a long one.
        least = MIN_TRAVEL * side * (2 if len(descent.times) == 2 else 1)
        far = descent.travel >= max(least, 0.2 * descent.width)
        # Only what comes in by the image's edge, or with the first frame, starts at speed.
        _, top, _, lead = descent.span(0)
        edge = _upright((0, 0, self.moving.shape[1], self.moving.shape[0]), descent.direction)[1]
        enters = top - edge <= min(lead - top, descent.travel)
        lasts = (
            enters or descent.start <= self._began or descent.end - descent.start >= MIN_DURATION
        )
        return far and lasts and descent.speed >= MIN_SPEED * side

    def _continue(
        self, time: float, box: tuple[int, int, int, int], way: Direction
    ) -> tuple[Descent | None, Descent, float]:
        """The descent that a patch best continues, that descent continued, and its top speed."""
        left, top, right, lead = _upright(box, way)
        best, best_score, best_peak = None, 0.0, 0.0
        for fall, peak in self._descents:
            old_left, _, old_right, old_lead = fall.span(-1)
            speed = (lead - old_lead) / (time - fall.end)
            # A thrown object also moves sideways.
            aside = (left + right - old_left - old_right) / 2
            aside = min(abs(aside), 0.7 * max(lead - old_lead, 0)) * (1 if aside > 0 else -1)
            shared = min(right, old_right + aside) - max(left, old_left + aside)
            overlap = shared / (right - left + old_right - old_left - shared)
            if fall.direction != way or overlap < 0.25:
                continue
            if top > old_lead:
                # Only at a low frame rate does a patch leap clear of the last, and it stays alike.
                gained = (right - left) * LEAP_ACCELERATION * (time - fall.end)
                if overlap < 0.5 or speed > (min(peak + gained, 3 * peak) or 2 * gained):
                    continue
            score = overlap**2 * (fall.travel + 0.25 * (right - left)) / (right - left + abs(aside))
            if speed > STOPPED * peak and score > best_score:
                best, best_score, best_peak = fall, score, max(peak, speed)
        if best is None:
            return None, Descent(self._time, (time,), (box,), way), 0.0
        old = int(time - best.times[0] > LONGEST_FALL and len(best.times) > 1)
        start = best.times[0] if old else best.start
        return (
            best,
            Descent(start, (*best.times[old:], time), (*best.boxes[old:], box), way),
            best_peak,
        )


def _patches(moving: np.ndarray) -> list[tuple[int, int, int, int]]:
    """Boxes of the largest connected patches of change."""
    if cv2.countNonZero(moving) < 4:
        return []
    joined = cv2.dilate(moving, np.ones((3, 3), np.uint8))
    stats = cv2.connectedComponentsWithStats(joined)[2][1:]
    stats = stats[np.argsort(-stats[:, 4])[:_MAX_PATCHES]].tolist()
    return [(x, y, x + w, y + h) for x, y, w, h, area in stats if area >= _MIN_PATCH]


def _upright(box: tuple[int, int, int, int], way: Direction) -> tuple[int, int, int, int]:
    left, top, right, bottom = box if way[1] else (box[1], box[0], box[3], box[2])
    return (left, top, right, bottom) if sum(way) > 0 else (left, -bottom, right, -top)
