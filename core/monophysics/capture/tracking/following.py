"""Follow a seed through the frames, forwards and back.

Each frame offers a few windows: where the motion leads, and where something of the object's size
has changed. The network cuts each, and the cut that is most like the object continues the track.
"""

from collections.abc import Iterator

import cv2
import numpy as np

from monophysics.capture.detection.change import CHANGE_FLOOR, channel_max
from monophysics.capture.detection.detector import MIN_INTERVAL
from monophysics.capture.io.decoding import shrunk
from monophysics.capture.segmentation.cuts import Cut, Segmenter, Window

Track = dict[int, Cut]
"""The object by frame, in rising order, where it was found."""

FILL = 0.52
"""Share of a window's side that the object is to take up."""
PEAKS = 3
"""Changed places that are tried in a frame."""

# The scales of a cut's cost:
SIZE_CHANGE = 0.2  # of ln size, from one view to another
COLOUR_STD = 0.3  # as a share of the brightness
ERROR_SCALE = 0.04  # of its outline's error, object sizes
GOOD_COST = 2.0  # a cut that costs less is accepted at once
MAX_COST = 7.0  # a cut that costs more is not the object

MISSED_COST = 2.0
"""Added once the object has been lost."""

MAX_ABSENCE = 1.0
"""For how long the object may be out of sight, s."""
HELD_TIME = 0.12
"""A track goes back no further than to where the object stood still for this long, s."""


def follow(segmenter: Segmenter, seed: Cut, velocity: np.ndarray) -> Track:
    """The track of a seed that moves at about `velocity` (2,), px/s. A fast camera's is thinned."""
    times = segmenter.stack.times
    stride = int(np.ceil(MIN_INTERVAL / np.median(np.diff(times))))
    later = [*range(seed.frame, len(times) - 1, stride), len(times) - 1]
    earlier = [*range(seed.frame, 0, -stride), 0]
    track = {seed.frame: seed}
    for frames in (later, earlier):
        follower = _Follower(segmenter, seed, velocity)
        for frame in frames[1:]:
            if cut := follower.step(frame):
                track[frame] = cut
            absent = abs(times[frame] - times[follower.last.frame]) > MAX_ABSENCE
            if absent or (frames is earlier and follower.still_time > HELD_TIME):
                break
    return dict(sorted(track.items()))


class _Follower:
    """One pass away from the seed.

    Attributes:
        last: The latest cut.
        still_time: For how long the object has hardly moved, s.
    """

    def __init__(self, segmenter: Segmenter, seed: Cut, velocity: np.ndarray) -> None:
        self._segmenter, self._times, self._seed = segmenter, segmenter.stack.times, seed
        self.last = self._clearest = self._still = seed
        self._missed = False
        self._velocity, self._top_speed = velocity, float(np.linalg.norm(velocity))

    @property
    def still_time(self) -> float:
        return abs(self._times[self.last.frame] - self._times[self._still.frame])

    def step(self, frame: int) -> Cut | None:
        """The object in the next frame; None if it is not found there."""
        elapsed = self._times[frame] - self._times[self.last.frame]
        best, least = None, MAX_COST
        for centre in self._places(frame, elapsed):
            if best and np.linalg.norm(best.centre - centre) < 0.4 * best.size:
                continue
            cut = self._cut(frame, centre)
            if cut and (cost := self._cost(cut, elapsed)) < least:
                best, least = cut, cost
            if least < GOOD_COST:
                break
        if best:
            self._accept(best, elapsed)
        self._missed = best is None
        return best

    def _accept(self, cut: Cut, elapsed: float) -> None:
        self._velocity = (cut.centre - self.last.centre) / elapsed
        self._top_speed = max(self._top_speed, float(np.linalg.norm(self._velocity)))
        self.last, self._clearest = cut, clearest([self._clearest, cut], cut.frame, self._times)
        # What comes back to where it was lost, as from above the image, has not stood still.
        if self._missed or np.linalg.norm(cut.centre - self._still.centre) > 0.05 * cut.size:
            self._still = cut

    def _cut(self, frame: int, centre: np.ndarray) -> Cut | None:
        like, down = self._clearest, self._seed.window.down
        side = max(like.extent / FILL, like.extent + 2 * self.last.blur)
        cut = self._segmenter.cut(frame, Window(centre, side, down), like)
        if cut is None and side > like.extent / FILL:  # it may be blurred far more by now
            cut = self._segmenter.cut(frame, Window(centre, 1.7 * side, down), like)
        elif cut and (cut.fills_window or cut.extent + 1.3 * cut.blur > side):
            side = max(side, cut.extent / 0.7, cut.extent + 1.6 * cut.blur)
            cut = self._segmenter.cut(frame, Window(cut.centre, side, down), like)
        return cut

    def _cost(self, cut: Cut, elapsed: float) -> float:
        """Negative log probability that a cut is the object, up to a constant."""
        like, last, seed = self._clearest, self.last, self._seed
        size = (np.log(cut.size / like.size) / SIZE_CHANGE) ** 2 / 2
        size += (np.log(cut.size / seed.size) / (3 * SIZE_CHANGE)) ** 2 / 2
        colour = np.linalg.norm(cut.colour - np.array([last.colour, like.colour]), axis=1).min()
        colour /= COLOUR_STD * (np.linalg.norm(like.colour) + 40)
        # Blur thins the colour, and makes the outline uncertain.
        blur = 1 + 2 * cut.blur / like.size
        looks = (size + colour**2 / 2 + cut.error / ERROR_SCALE) / blur + np.log(blur)
        # It flies on, or else it has bounced, and may be anywhere within reach.
        moved = cut.centre - last.centre
        reach = 0.5 * like.size + 1.5 * self._top_speed * abs(elapsed)
        flown = np.linalg.norm(moved - self._velocity * elapsed) / (0.3 * like.size + 0.1 * reach)
        motion = min(flown**2 / 2, 1.5 + (np.linalg.norm(moved) / reach) ** 4)
        return float(looks + motion + MISSED_COST * self._missed)

    def _places(self, frame: int, elapsed: float) -> Iterator[np.ndarray]:
        """Where to look, the likeliest first."""
        last, sensor = self.last, self._segmenter.stack.sensor
        ahead = last.centre + self._velocity * elapsed
        if (np.abs(ahead - sensor / 2) < sensor / 2 + 0.3 * last.extent).all():
            yield ahead
        yield from _changed_places(
            self._segmenter, frame, last, last.size + 2.2 * self._top_speed * abs(elapsed)
        )
        if abs(elapsed) < HELD_TIME and np.linalg.norm(ahead - last.centre) > 0.3 * last.extent:
            yield last.centre


def clearest(cuts: list[Cut], frame: int, times: np.ndarray) -> Cut:
    """The cut that tells most about the object in a frame: clear, sharp, whole and near in time."""

    def expected_error(cut: Cut) -> float:
        age = abs(times[cut.frame] - times[frame])
        return cut.error + 0.03 * cut.blur / cut.size + 0.1 * (1 - cut.seen_share) + 0.05 * age

    return min(cuts, key=expected_error)


def _changed_places(segmenter: Segmenter, frame: int, last: Cut, reach: float) -> np.ndarray:
    """(K, 2) where a patch of a cut's size differs from both backgrounds, within `reach`, px."""
    stack = segmenter.stack
    shrink = max(int(last.size / stack.shrink / 8), 1)
    images = (stack.image(frame), *segmenter.backgrounds)
    ours, early, late = (shrunk(image, shrink) for image in images)
    change = np.minimum(*(channel_max(cv2.absdiff(ours, other)) for other in (early, late)))
    if stack.has_masks:
        change = shrunk(stack.given_mask(frame), shrink)
    # The root lets a faint, blurred object stand beside a stark hand.
    strength, size = np.sqrt(change, dtype=np.float32), last.size / stack.shrink / shrink
    inner, outer = (cv2.GaussianBlur(strength, (0, 0), share * size) for share in (0.3, 0.9))
    response = inner - outer
    peaks = (response == cv2.dilate(response, np.ones((7, 7), "u1"))) & (
        inner**2 > CHANGE_FLOOR / 2
    )
    places = (np.argwhere(peaks)[:, ::-1] + 0.5) * shrink * stack.shrink - 0.5
    distances = np.linalg.norm(places - last.centre, axis=1) / reach
    order = np.argsort(-response[peaks] * np.exp(-(distances**2) / 2))
    return places[order[distances[order] < 1]][:PEAKS]
