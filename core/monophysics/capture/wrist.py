"""The object's mass, from the step in a wrist sensor's force at the release that the video shows.

The step is a vector, so the sensor's bias and tilt drop out. Means over short blocks average out
the ringing. An arm that accelerates adds its gripper's inertia, which can look just like a weight.
But no arm does so for long, so the force on each side must be the one that prevails there.
"""

from collections import deque
from dataclasses import replace
from typing import Any

import numpy as np

from monophysics.bounces.fitting import fit_fall, level_axes
from monophysics.bounces.silhouettes import silhouettes
from monophysics.capture.detection.detector import LONGEST_FALL
from monophysics.capture.io.decoding import stamp_of
from monophysics.records.clip import Clip
from monophysics.records.material import GRAVITY

KEPT_TIME = 20.0  # s of readings
KEPT_READINGS = 40_000
SLACK = 0.12  # s between the video's release and the sensor's: its clock, and the arm's own speed
SLIPPING = 0.04  # s before the release that are left out
RINGING = 0.1  # s after it that are left out
BEFORE, AFTER = 1.5, 1.3  # s that are used
BLOCK = 0.05  # s of readings that make one block
STEADY_BLOCKS, NEAR_BLOCKS = 4, 7  # so many of so many on each side must show one force
AGREEMENT = 4.5  # noises within which two blocks show the same force
PREVAILING = 1.5  # times as long as any other force, at least
GAIN_ERROR = 0.02  # of a sensor's calibration
MAX_MASS_ERROR = 0.15  # of the mass, for a step that is clear
MIN_MASS, MAX_MASS = 1e-3, 50.0  # kg

_REMEDY = "so the mass is not known. Hold the arm still for a second before it, and a moment after."


class WristForces:
    """The latest readings of a WrenchStamped topic."""

    def __init__(self) -> None:
        self._readings: deque[tuple[float, ...]] = deque(maxlen=KEPT_READINGS)

    def add(self, message: Any, received: float) -> None:
        """Take one that arrived at `received`, s, which stands in for a zero stamp."""
        time, force, readings = stamp_of(message) or received, message.wrench.force, self._readings
        if readings and time < readings[-1][0] - AFTER:  # a bag has looped
            readings.clear()
        readings.append((time, force.x, force.y, force.z))
        while readings[0][0] < time - KEPT_TIME:
            readings.popleft()

    def lags(self, release: float) -> bool:
        """Whether readings have come, but not yet all that count for a `release`, s."""
        return bool(self._readings) and self._readings[-1][0] < release + AFTER

    def between(self, start: float, end: float) -> np.ndarray:
        """(R, 4) times, s, and forces, N, for a drop that is recorded from `start` to `end`, s."""
        first, last = start - LONGEST_FALL - BEFORE, end + AFTER
        rows = np.array([row for row in self._readings if first <= row[0] <= last]).reshape(-1, 4)
        rows = rows[np.isfinite(rows).all(axis=1)]
        return rows[np.argsort(rows[:, 0])]


def weighed(clip: Clip, readings: np.ndarray) -> Clip:
    """The clip with the mass that `readings` (R, 4) show, or else with a warning."""
    mass, error = weigh(readings[:, 0] - release_time(clip), readings[:, 1:])
    if error < MAX_MASS_ERROR and MIN_MASS < mass < MAX_MASS:
        return replace(clip, mass=mass, mass_error=float(np.hypot(error, GAIN_ERROR)))
    note = f"The wrist sensor shows no clear step at the release, {_REMEDY}"
    if error < MAX_MASS_ERROR:
        note = (
            f"The wrist sensor's step is {mass * GRAVITY:.3g}, which in N is no dropped object's "
            "weight, so the mass is not known. Check its unit."
        )
    if not len(readings):
        note = (
            "The wrist sensor gave no readings around the release, so the mass is not known. "
            "Check its topic, and that it is stamped on the images' clock."
        )
    return replace(clip, warnings=(*clip.warnings, note))


def release_time(clip: Clip) -> float:
    """When the object's fall began from rest, s. That may be before it came into view."""
    fall = fit_fall(silhouettes(clip), level_axes(clip.rig.tilt))[1] if clip.whole.any() else None
    return float(clip.times[0] + (min(fall.velocities[0, 2], 0) / GRAVITY if fall else 0))


def weigh(times: np.ndarray, forces: np.ndarray) -> tuple[float, float]:
    """The mass, kg, and its relative error, from `forces` (R, 3), N, at rising `times` (R,), s from
    the video's release. The error is infinite unless the force is steady on both sides."""
    since = times - _change_point(times, forces)
    sides = _blocks(-since, forces, SLIPPING, BEFORE), _blocks(since, forces, RINGING, AFTER)
    if min(map(len, sides)) < STEADY_BLOCKS:
        return 0.0, np.inf
    sides[0][:, 0] *= -1
    changes = np.vstack([np.diff(side[:, 1:], axis=0) for side in sides])
    scatter = np.median(np.abs(changes - np.median(changes, axis=0)), axis=0) / 0.6745
    rough_step = np.linalg.norm(sides[0][0, 1:] - sides[1][0, 1:])
    noise = float(max(np.sqrt(np.mean(scatter**2) / 2), GAIN_ERROR / AGREEMENT * rough_step))
    steady = [side[_steady(side[:, 1:], noise)] for side in sides]
    if not all(map(len, steady)):
        return 0.0, np.inf
    blocks = np.vstack(steady)
    # The line stands for what drift is too slight to be unsteady.
    design = np.column_stack([blocks[:, 0] > 0, np.vander(blocks[:, 0], 2)])
    solution, squares, *_ = np.linalg.lstsq(design, blocks[:, 1:], rcond=None)
    variance = max(squares.max() / (len(blocks) - len(solution)), noise**2)
    size = float(np.linalg.norm(solution[0]))
    error = float(np.sqrt(variance * np.linalg.inv(design.T @ design)[0, 0]))
    return size / GRAVITY, error / size if size else np.inf


def _change_point(times: np.ndarray, forces: np.ndarray) -> float:
    """Where, within `SLACK`, the means of the readings just before and after differ most."""
    trials = np.arange(-SLACK, SLACK, 0.005)
    sums = np.vstack([np.zeros(3), np.cumsum(forces - forces[:1], axis=0)])
    start, middle, end = (np.searchsorted(times, trials + way * SLACK) for way in (-1, 0, 1))
    early = (sums[middle] - sums[start]) / (middle - start).clip(1)[:, None]
    late = (sums[end] - sums[middle]) / (end - middle).clip(1)[:, None]
    return float(trials[np.linalg.norm(late - early, axis=1).argmax()])


def _blocks(away: np.ndarray, forces: np.ndarray, start: float, end: float) -> np.ndarray:
    """(B, 4) each block's mean time `away` (R,) from the release, and its force, nearest first."""
    numbers = np.where((away >= start) & (away < end), (away - start) // BLOCK, -1)
    rows = np.column_stack([away, forces])
    means = [rows[numbers == number].mean(axis=0) for number in np.unique(numbers[numbers >= 0])]
    return np.reshape(means, (-1, 4))


def _steady(forces: np.ndarray, noise: float) -> np.ndarray:
    """(B,) bool, the blocks (B, 3) at the force next to the release; none unless that prevails."""
    level = np.median(forces[:NEAR_BLOCKS], axis=0)
    agree = np.linalg.norm(np.vstack([level, forces])[:, None] - forces, axis=2) < AGREEMENT * noise
    ours, rival = agree[0], (agree[1:] & ~agree[0])[~agree[0]].sum(axis=1).max(initial=0)
    return ours & (ours[:NEAR_BLOCKS].sum() >= STEADY_BLOCKS and ours.sum() >= PREVAILING * rival)
