"""The recent frames of one topic, with their clock's faults found and counted."""

from collections import deque
from dataclasses import dataclass, field
from statistics import fmean, median
from time import monotonic

import numpy as np

from monophysics.capture.io.decoding import Frame

THUMBNAIL_SIDE = 320
"""Longest side of the detector's images, px."""
LONGEST_GAP = 0.5
"""After a longer silence, the frames before it are of no use to those after, s."""


@dataclass(frozen=True)
class Shot:
    """A frame, its (h, w, 3) uint8 BGR thumbnail, and when it `arrived`, s by `time.monotonic`."""

    frame: Frame
    thumbnail: np.ndarray
    arrived: float = field(default_factory=monotonic)

    @property
    def time(self) -> float:
        """Stamp, s."""
        return self.frame.time

    @property
    def bytes(self) -> int:
        """Memory held."""
        return self.frame.data.nbytes + self.thumbnail.nbytes


def thumbnail_shrink(width: int, height: int) -> int:
    """The power of two by which a frame is reduced to its thumbnail."""
    shrink = 1
    while max(width, height) > THUMBNAIL_SIDE * shrink and min(width, height) >= 4 * shrink:
        shrink *= 2
    return shrink


class Timeline:
    """A ring buffer of shots with rising stamps.

    Attributes:
        shots: Oldest first.
        bytes: Memory held.
        taken: Frames accepted.
        lost: Frames missing between stamps.
        skipped: Frames not accepted.
    """

    def __init__(self) -> None:
        self.shots: deque[Shot] = deque()
        self.bytes = self.taken = self.lost = self.skipped = 0
        self._intervals: deque[float] = deque(maxlen=31)

    @property
    def latest(self) -> float:
        """The last stamp, s."""
        return self.shots[-1].time if self.shots else -np.inf

    @property
    def interval(self) -> float:
        """Usual time between frames, s. 0 until it is known."""
        gaps = list(self._intervals) or [0.0]
        bunched = sorted(gaps)[len(gaps) // 4] < min(fmean(gaps), max(gaps) / 2) / 4
        # Stamps that come in bursts have a right mean, but no right median.
        return fmean(gaps) if bunched else median(gaps)

    def jumps_back(self, time: float) -> bool:
        """Whether a stamp is too far back to be a frame that is repeated or late."""
        return time < self.latest - min(max(3.5 * self.interval, 0.03), LONGEST_GAP)

    def resumes(self, time: float) -> bool:
        """Whether a stamp follows a long silence."""
        return bool(self.shots) and time - self.latest > max(LONGEST_GAP, 3 * self.interval)

    def append(self, shot: Shot) -> None:
        """Take a shot that is later than all before it."""
        if self.shots:
            elapsed = shot.time - self.latest
            if len(self._intervals) >= 3:
                # A frame that comes early makes up for the wait before it.
                self.lost = max(self.lost + int(elapsed / self.interval + 0.35) - 1, 0)
            self._intervals.append(elapsed)
        self.shots.append(shot)
        self.bytes += shot.bytes
        self.taken += 1

    def between(self, start: float, end: float) -> list[Shot]:
        """The shots from `start` to `end`, s, both included."""
        return [shot for shot in self.shots if start <= shot.time <= end]

    def trim(self, before: float, most_bytes: int) -> None:
        """Forget shots older than `before`, s, and more if memory demands; never the last."""
        while len(self.shots) > 1 and (self.shots[0].time < before or self.bytes > most_bytes):
            self.bytes -= self.shots.popleft().bytes

    def clear(self) -> None:
        """Forget all shots. The counts stand."""
        self.shots.clear()
        self.bytes = 0
