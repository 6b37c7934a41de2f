"""When the pictures were really taken: repeats left out, and the camera's regular clock."""

from collections.abc import Sequence
from itertools import pairwise

import cv2
import numpy as np

from monophysics.capture.detection.change import channel_max

REPEAT_SHARE = 0.15
"""A repeat differs from its original by less than this share of the motion on either side."""
MIN_MOTION = 8.0
"""Change, in 8-bit levels, below which a scene is still and a repeat cannot be told."""
MAX_REPEATS = 3
"""Of one picture in a row."""
BUNCHED = 0.5
"""Stamps that are closer than this share of the mean interval were not taken at the exposure."""
ON_TIME = 1e-3
"""Stamps that are all this near a regular clock are kept, s."""
LOSS_COST = 0.6
"""A lost frame is as unlikely as a stamp this many periods off the clock."""

RATES = (4.0, 20_000.0)
"""The least and the greatest frame rate that may be true, Hz."""
JUDGED_FRAMES = 5
WILD = 3600.0
"""A stamp that is further from the last is not believed at once, s."""

_BUSIEST = 12  # px of a thumbnail, whose change stands for the frame's


class StampWatch:
    """Tells when one topic's stamps are of no use.

    Attributes:
        is_wild: Whether the last stamp was hours from the one before. The next may confirm it.
    """

    def __init__(self) -> None:
        self._first: list[tuple[float, float]] = []
        self._fault, self._last, self.is_wild = "", np.nan, False

    def fault(self, stamp: float, arrived: float) -> str:
        """Take the next frame's stamp and its time of arrival, s. Returns why the second must stand
        in, in words, or else nothing. The first few frames decide that."""
        self.is_wild, self._last = bool(abs(stamp - self._last) > WILD and not self.is_wild), stamp
        if len(self._first) < JUDGED_FRAMES:
            self._first.append((stamp, arrived))
            if len(self._first) == JUDGED_FRAMES:
                stamps, arrivals = np.transpose(self._first)
                gap = float(np.median(np.diff(stamps)))
                if gap == 0:
                    self._fault = "stamps that never change, or only each second"
                elif rate_problem(gap) and not rate_problem(np.diff(arrivals).mean()):
                    self._fault = f"stamps {gap:.2g} s apart, which suggests another unit"
        if not any(first for first, _ in self._first):
            return "zero stamps"
        return self._fault


def rate_problem(interval: float) -> str:
    """Why no camera's frames of a drop are so far apart, s; empty if they may be."""
    if RATES[0] * interval <= 1 <= RATES[1] * interval:
        return ""
    return (
        f"The frames are {interval:.2g} s apart, and a drop needs {RATES[0]:g} to {RATES[1]:,g} of "
        "them a second. Check the unit of their stamps. For a video, give the true --frame-rate."
    )


def frame_changes(thumbnails: Sequence[np.ndarray]) -> np.ndarray:
    """(T,) how much each (h, w, 3) thumbnail differs from the last, where it does most, levels."""
    return np.array([np.inf, *(_change(*pair) for pair in pairwise(thumbnails))])


def repeated(thumbnails: Sequence[np.ndarray], changes: np.ndarray) -> np.ndarray:
    """(T,) bool, the frames that stand still in the midst of motion, by their `frame_changes`."""
    padded = np.pad(np.where(np.isinf(changes), 0, changes), MAX_REPEATS)
    nearby = np.lib.stride_tricks.sliding_window_view(padded, MAX_REPEATS).max(axis=1)
    before, after = nearby[: len(changes)], nearby[MAX_REPEATS + 1 :]
    before[: MAX_REPEATS + 1] = after[-1:] = np.inf
    motion = np.minimum(before, after)
    found = (motion > MIN_MOTION) & (changes < REPEAT_SHARE * motion)
    # Two frames on either side of a bounce, or of its top, are alike too. But so are their
    # neighbours then, which a repeat's are not.
    fresh, sure = np.flatnonzero(~found), 0
    for frame in np.flatnonzero(found):
        at = int(np.searchsorted(fresh, frame))
        if 1 < at < len(fresh):
            across = _change(thumbnails[fresh[at - 2]], thumbnails[fresh[at]])
            sure += across > 0.7 * max(changes[fresh[at - 1]], changes[fresh[at]], motion[frame])
    return found if sure > 1 else found & (changes == 0) & (sure > 0)


def _change(before: np.ndarray, after: np.ndarray) -> float:
    difference = channel_max(cv2.absdiff(before, after)).ravel()
    count = min(_BUSIEST, len(difference))
    return float(np.partition(difference, -count)[-count:].mean())


def is_bunched(stamps: np.ndarray) -> bool:
    """Whether stamps (T,) come in bursts, as those do that are taken on arrival."""
    gaps = np.diff(stamps)
    usual = gaps[gaps <= 3 * np.quantile(gaps, 0.9)].mean()
    return bool((gaps < BUNCHED * usual).mean() > 0.1)


def regular_times(stamps: np.ndarray, sure: np.ndarray) -> np.ndarray:
    """(T,) the ticks of the regular clock that best explains rising stamps (T,), s.

    Args:
        stamps: Each may be late, and frames may be lost between them.
        sure: (T,) bool, the frames known to be new pictures, which set the clock. Any other gets
            NaN if its tick is taken.
    """
    origin = stamps[0]
    chosen = np.flatnonzero(sure) if sure.sum() >= 6 else np.arange(len(stamps))
    seen = stamps[chosen] - origin
    # Between sure frames that are not neighbours, any number of ticks is as likely.
    adjacent = np.diff(chosen) == 1
    mean = float(np.diff(seen)[adjacent].mean()) if adjacent.any() else seen[-1] / len(seen)
    periods = mean * np.geomspace(0.7, 1.1, 60 + 2 * len(seen))
    periods, phases = (grid.ravel() for grid in np.meshgrid(periods, np.arange(6) / 6))
    places = seen / periods[:, None] + phases[:, None]
    # A frame arrives after its own tick, and takes an earlier one than the frame behind it.
    order = np.arange(len(seen))
    ticks = np.minimum.accumulate((np.floor(places) - order)[:, ::-1], axis=1)[:, ::-1] + order
    lost = ((np.diff(ticks, axis=1) - 1) * adjacent).sum(axis=1)
    delays = places - ticks
    errors = np.abs(delays - np.median(delays, axis=1, keepdims=True)).sum(axis=1)
    best = ticks[np.argmin(errors + LOSS_COST * lost)]
    period, start = np.polyfit(best, seen, 1)
    all_ticks = np.rint((stamps - origin - start) / period)
    all_ticks[chosen] = best
    ceiling: np.ndarray = np.full(len(stamps), np.inf)
    ceiling[chosen] = best
    ceiling = np.minimum.accumulate(ceiling[::-1])[::-1]
    known, last = set(chosen.tolist()), -np.inf
    for frame, tick in enumerate(all_ticks):
        if frame in known or last < tick < ceiling[frame]:
            last = tick
        else:
            all_ticks[frame] = np.nan
    return origin + start + period * all_ticks
