"""Propose a track for each of the detector's descents, score them all, and choose the drop."""

from dataclasses import replace

import numpy as np

from monophysics.capture.detection.detector import Descent
from monophysics.capture.detection.episodes import LEAD_IN, SAME_MOMENT
from monophysics.capture.outcomes import Refusal
from monophysics.capture.segmentation.cuts import Cut
from monophysics.capture.segmentation.stack import Stacks
from monophysics.capture.tracking.flight import Candidate, DropFrames, judge
from monophysics.capture.tracking.following import Track, follow
from monophysics.capture.tracking.seeds import find_seed, segmenter_for

MAX_TRACKS = 5
DECISIVE_ODDS = 6.0
"""Once a drop has such log odds, only a second object that falls beside it is sought."""
PART_RATIO = 1.4
"""No turn makes an object look this many times as large."""
LIKE_SIZE = 0.4
"""A second object counts only above this share of the first one's size and descent's weight."""


def best_candidate(stacks: Stacks) -> Candidate | None:
    """The likeliest drop, or else the track that comes closest; None if nothing can be followed."""
    episode, times = stacks.sequence.episode, stacks.sequence.clocks[0]
    candidates = _candidates(stacks)
    candidates = [
        one for one in candidates if not any(_is_clearer(other, one, times) for other in candidates)
    ] or candidates
    if not candidates:
        return None
    best = max(candidates, key=lambda one: (one.log_odds > 0, _is_usable(one), one.log_odds))
    if not isinstance(best.outcome, DropFrames):
        return best
    impact = float(times[best.outcome.fastest])
    # What has long been in the air by then has come up from an earlier impact.
    if not episode.owns(min(impact, times[best.outcome.first] + 0.6 * LEAD_IN)):
        message = "An object bounced after an earlier fall."
        return replace(best, outcome=Refusal("no_drop", message, impact))
    if any(_falls_beside(best, other, times) for other in candidates if other is not best):
        message = "Two objects fell at once. Drop one at a time."
        return replace(best, outcome=Refusal("several_objects", message, impact))
    return best


def _candidates(stacks: Stacks) -> list[Candidate]:
    sequence, candidates = stacks.sequence, list[Candidate]()
    episode, times = sequence.episode, sequence.clocks[0]
    ways = {fall.direction for fall in episode.falls}
    drop: Descent | None = None

    def is_known(cut: Cut) -> bool:
        return any(_passes_through(one.track, cut.frame, cut.box, times) for one in candidates)

    for fall in episode.falls:
        if drop and not _may_fall_beside(drop, fall):
            continue
        if any(_explains(stacks, one.track, fall) for one in candidates if one.log_odds > 0):
            continue
        segmenter = segmenter_for(stacks, fall)
        if seed := find_seed(stacks, segmenter, fall, is_known):
            track = follow(segmenter, seed, fall.speed * stacks.detector_scale * fall.direction)
            verdicts = [judge(track, sequence, way) for way in ways]
            candidates.append(best := max(verdicts, key=lambda one: one.log_odds))
            if len(candidates) == MAX_TRACKS:
                break
            if best.log_odds > DECISIVE_ODDS and _is_usable(best):
                drop = drop or fall
    return candidates


def _may_fall_beside(drop: Descent, other: Descent) -> bool:
    return abs(other.end - drop.end) < 2 * SAME_MOMENT and other.weight > LIKE_SIZE * drop.weight


def _is_clearer(other: Candidate, ours: Candidate, times: np.ndarray) -> bool:
    """Whether another track is of the same thing as a drop's, and shows more or shows it better."""
    if other is ours or not isinstance(flight := ours.outcome, DropFrames):
        return False
    if other.size * PART_RATIO < ours.size:
        return False
    # A track that takes the hand's approach for the fall says nothing of the fall that follows.
    if isinstance(other.outcome, DropFrames) and other.outcome.last < flight.first:
        return False
    if _is_usable(other) and other.size > PART_RATIO * ours.size:
        falling = [cut for k, cut in other.track.items() if flight.first <= k <= flight.fastest]
        within = [_passes_through(ours.track, cut.frame, cut.box, times) for cut in falling]
        return sum(within) > 0.7 * len(within)
    frames = np.array([frame for frame in ours.track if flight.first <= frame <= flight.last])
    shared = np.array([_passes_through(other.track, k, ours.track[k].box, times) for k in frames])
    if max(shared[frames <= flight.fastest].mean(), shared[frames > flight.fastest].mean()) < 0.5:
        return False
    theirs, own = (
        [cut.error for frame, cut in one.track.items() if flight.first <= frame <= flight.last]
        for one in (other, ours)
    )
    return len(theirs) > 0.7 * len(own) and bool(np.mean(theirs) < np.mean(own))


def _is_usable(candidate: Candidate) -> bool:
    return isinstance(candidate.outcome, DropFrames)


def _centre_at(track: Track, frame: int, times: np.ndarray) -> np.ndarray:
    """(2,) px; NaN outside the track."""
    centres = np.array([cut.centre for cut in track.values()])
    known = times[list(track)]
    return np.array([np.interp(times[frame], known, axis, np.nan, np.nan) for axis in centres.T])


def _passes_through(track: Track, frame: int, box: np.ndarray, times: np.ndarray) -> bool:
    """Whether a track's centre is in a box (2, 2) of the sensor, in a frame."""
    centre = _centre_at(track, frame, times)
    return bool((box[0] < centre).all() and (centre < box[1]).all())


def _explains(stacks: Stacks, track: Track, fall: Descent) -> bool:
    """Whether a descent is that of a thing which has been followed."""
    sequence = stacks.sequence
    margin = np.median([cut.extent for cut in track.values()]) * np.array([[-0.5], [0.5]])
    boxes = np.reshape(fall.boxes, (-1, 2, 2)) * stacks.detector_scale + margin
    hits = [
        _passes_through(track, sequence.index(time), box, sequence.clocks[0])
        for time, box in zip(fall.times, boxes, strict=True)
    ]
    return bool(np.mean(hits) > 0.6)


def _falls_beside(ours: Candidate, other: Candidate, times: np.ndarray) -> bool:
    """Whether another track is the drop of a second object, at the same time."""
    if not (isinstance(ours.outcome, DropFrames) and isinstance(other.outcome, DropFrames)):
        return False
    apart = abs(times[other.outcome.fastest] - times[ours.outcome.fastest])
    if apart > 2 * SAME_MOMENT or other.size < LIKE_SIZE * ours.size:
        return False
    gaps = [
        np.linalg.norm(_centre_at(ours.track, frame, times) - cut.centre)
        for frame, cut in other.track.items()
        if other.outcome.first <= frame <= other.outcome.fastest + 2
    ]
    # A shadow or a reflection meets the object where it lands.
    return bool(np.fmin.reduce(gaps) > 0.8 * ours.size)
