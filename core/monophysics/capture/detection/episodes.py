"""Group the detector's falls into drops, and decide when each is over."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import count

from monophysics.capture.detection.detector import Descent, FallDetector

LEAD_IN = 0.5
"""Time recorded before a fall was noticed, s."""
SETTLE_TIME = 0.3
"""A scene that has not changed for this long is at rest, s."""
SAME_MOMENT = 0.12
"""Falls that are closer than this in time are parts of one event, s."""
BOUNCE_TIME = 1.0
"""Longest time from a fall's end to the start of its next bounce's descent, s."""
MAX_DELAY = 2.0
"""An episode takes in descents that end up to this long after its first, s."""
MAX_FALLS = 12


@dataclass
class Episode:
    """One drop's stretch of time.

    Attributes:
        falls: The descents seen in it, bounces too, likeliest first.
        end: When it closes at the latest, or did close, s.
        forced: Whether the user asked for it.
        since: Impacts before this belong to an earlier episode, s.
        until: And those from this on to a later one, s.
        number: Tells it from every other episode of this process.
    """

    falls: list[Descent]
    end: float
    forced: bool
    since: float = -math.inf
    until: float = math.inf
    number: int = field(default_factory=count(1).__next__)

    def owns(self, time: float) -> bool:
        """Whether a drop that lands at this time, s, is this episode's to report."""
        return self.since <= time < self.until

    @property
    def start(self) -> float:
        """Its first moment, s."""
        return min(fall.start for fall in self.falls) - LEAD_IN


class Episodes:
    """The open episodes of one stream. Which descent is a drop is decided later.

    `begun` is called with each one's number as it opens.
    """

    def __init__(self, duration: float, begun: Callable[[int], None]) -> None:
        self.open: list[Episode] = []
        self._duration, self._begun = duration, begun
        self._recent: list[Descent] = []
        self._rested = True  # since the last descent

    def add(self, fall: Descent, forced: bool) -> None:
        """Add a descent to the open episode, or open one. A mere bounce prolongs nothing."""
        self._recent = [one for one in self._recent if fall.start - one.end < BOUNCE_TIME]
        bounce = not forced and _may_be_bounce(fall, self._recent)
        episode = self.open[-1] if self.open else None
        if episode and (bounce or fall.end < episode.start + LEAD_IN + MAX_DELAY):
            episode.falls = sorted([*episode.falls, fall], key=lambda one: -one.weight)[:MAX_FALLS]
            episode.forced |= forced
            if not bounce:
                share = 1.0 if fall is episode.falls[0] else 0.5
                episode.end = max(episode.end, fall.end + share * self._duration)
        elif not bounce:
            since = -math.inf if self._rested else fall.start
            if episode:
                episode.until = since
            self.open.append(Episode([fall], fall.end + self._duration, forced, since))
            self._begun(self.open[-1].number)
        self._recent.append(fall)
        self._rested = False

    def close_due(self, time: float, detector: FallDetector) -> list[Episode]:
        """Close those whose object has settled or left, or whose time is up."""
        # What left by the top may be a bounce on its way back.
        if time - detector.last_motion > (BOUNCE_TIME if detector.last_at_top else SETTLE_TIME):
            return self.close_all(time)
        due = [episode for episode in self.open if time >= episode.end]
        self.open = [episode for episode in self.open if time < episode.end]
        return due

    def close_all(self, time: float) -> list[Episode]:
        """Close everything at `time`, s, and forget the falls seen."""
        self._recent, self._rested = [], True
        return self.close_early(time)

    def close_early(self, time: float) -> list[Episode]:
        """Close everything at `time`, s, but still know its bounces for what they are."""
        closed, self.open = self.open, []
        for episode in closed:
            episode.end = min(episode.end, time)
        return closed


def _may_be_bounce(fall: Descent, recent: list[Descent]) -> bool:
    """Whether a descent follows a greater one after about the time that the rise to it takes."""
    rise = 2 * (fall.end - fall.start) + SAME_MOMENT
    return any(one.weight > fall.weight and fall.start - one.end < rise for one in recent)
