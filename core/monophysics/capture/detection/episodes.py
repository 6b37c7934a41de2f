"""Group the detector's falls into drops, and decide when each is over."""

import math
from dataclasses import dataclass

from monophysics.capture.detection.detector import Fall, FallDetector

LEAD_IN = 0.5
"""Time recorded before a fall was noticed, s."""
SETTLE_TIME = 0.3
"""A scene that has not changed for this long is at rest, s."""
SAME_MOMENT = 0.12
"""Falls that are closer than this in time are parts of one event, s."""
BOUNCE_TIME = 1.0
"""Longest time from a fall's end to the start of its next bounce's descent, s."""
MAX_FALLS = 12
MAX_OPEN = 3


@dataclass
class Episode:
    """One drop's stretch of time.

    Attributes:
        falls: The descents seen in it, bounces too, likeliest first.
        end: When it closes at the latest, or did close, s.
        forced: Whether the user asked for it.
        since: Impacts before this belong to an earlier episode, s.
        until: And those from this on to a later one, s.
    """

    falls: list[Fall]
    end: float
    forced: bool
    since: float = -math.inf
    until: float = math.inf

    def owns(self, time: float) -> bool:
        """Whether a drop that lands at this time, s, is this episode's to report."""
        return self.since <= time < self.until

    @property
    def start(self) -> float:
        """Its first moment, s."""
        return min(fall.start for fall in self.falls) - LEAD_IN


class Episodes:
    """The open episodes of one stream."""

    def __init__(self, duration: float) -> None:
        self.open: list[Episode] = []
        self._duration = duration
        self._longest: Fall | None = None
        self._last_end = 0.0

    def add(self, fall: Fall, forced: bool) -> None:
        """Open an episode with a fall, or add it to the one that it belongs to."""
        longest = self._longest
        if longest is None or fall.start - self._last_end > BOUNCE_TIME:
            longest = None
        if longest is None or (_outdoes(fall, longest) and len(self.open) < MAX_OPEN):
            self._begin(fall, forced, follows=longest is not None)
            longest = fall
        elif self.open:
            episode = self.open[-1]
            episode.falls = sorted([*episode.falls, fall], key=lambda one: -one.weight)[:MAX_FALLS]
            episode.forced |= forced
            if fall.weight > longest.weight:
                longest = fall
                episode.end = min(fall.end, episode.start + 2) + self._duration
        self._longest, self._last_end = longest, fall.end

    def _begin(self, fall: Fall, forced: bool, follows: bool) -> None:
        episode = Episode([fall], fall.end + self._duration, forced)
        if follows:
            episode.since = fall.start
        if self.open:
            earlier = self.open[-1]
            earlier.until = episode.since = fall.start
            episode.falls += [other for other in earlier.falls if other.end > fall.start]
        self.open.append(episode)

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
        self._longest = None
        return self.close_early(time)

    def close_early(self, time: float) -> list[Episode]:
        """Close everything at `time`, s, but still know its bounces for what they are."""
        closed, self.open = self.open, []
        for episode in closed:
            episode.end = min(episode.end, time)
        return closed


def _outdoes(fall: Fall, earlier: Fall) -> bool:
    """Whether a fall is a later event that cannot be a bounce of the earlier one."""
    if fall.start <= earlier.end + SAME_MOMENT:
        return False
    if not 0.5 < fall.width / earlier.width < 2 and fall.weight > 0.5 * earlier.weight:
        return True
    if fall.weight < 0.9 * earlier.weight:
        return False
    return fall.speed > 1.25 * earlier.speed or fall.weight > 1.25 * earlier.weight
