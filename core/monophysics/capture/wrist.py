"""The object's mass, from the step in a wrist sensor's force at the release.

The step is a vector, so the sensor's bias and tilt drop out. Means over short blocks average out
the ringing. A trend on top stands for a drift or a turning wrist, as far as the evidence asks for
one, so that no ramp passes for a step.
"""

from collections import deque
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
from scipy.special import softmax

from monophysics.capture.io.decoding import stamp_of
from monophysics.records.clip import Clip
from monophysics.records.material import GRAVITY

KEPT_TIME = 20.0  # s of readings
KEPT_READINGS = 40_000
# The release is sought between these times from a clip's first frame, s. The object may fall into
# view, and the sensor's clock may be off.
EARLIEST, LATEST = -0.7, 0.15
SLIPPING = 0.04  # s before the release that are left out
RINGING = 0.1  # s after it that are left out
WINDOW = 0.8  # s that are used on each side
BLOCK = 0.05  # s of readings that make one block
MIN_BLOCKS = 3  # on each side
TRENDS = 3  # degrees of the polynomial that are tried
STRETCHES = (4, 6, 10, 16)  # blocks on one side that are tried
GAIN_ERROR = 0.02  # of a sensor's calibration
MAX_MASS_ERROR = 0.15  # of the mass, for a step that is clear
MIN_MASS, MAX_MASS = 1e-3, 50.0  # kg

_REMEDY = "so the mass is not known. Hold the arm still for half a second around the release."


class WristForces:
    """The latest readings of a WrenchStamped topic."""

    def __init__(self) -> None:
        self._readings: deque[tuple[float, ...]] = deque(maxlen=KEPT_READINGS)

    def add(self, message: Any, received: float) -> None:
        """Take one that arrived at `received`, s, which stands in for a zero stamp."""
        time, force, readings = stamp_of(message) or received, message.wrench.force, self._readings
        if readings and time < readings[-1][0] - WINDOW:  # a bag has looped
            readings.clear()
        readings.append((time, force.x, force.y, force.z))
        while readings[0][0] < time - KEPT_TIME:
            readings.popleft()

    def lags(self, time: float) -> bool:
        """Whether readings have come, but none yet of this time, s."""
        return bool(self._readings) and self._readings[-1][0] < time

    def between(self, start: float, end: float) -> np.ndarray:
        """(R, 4) times, s, and forces, N, for a drop that is recorded from `start` to `end`, s."""
        first, last = start + EARLIEST - WINDOW, end + WINDOW
        rows = np.array([row for row in self._readings if first <= row[0] <= last]).reshape(-1, 4)
        rows = rows[np.isfinite(rows).all(axis=1)]
        return rows[np.argsort(rows[:, 0])]


def weighed(clip: Clip, readings: np.ndarray) -> Clip:
    """The clip with the mass that `readings` (R, 4) show, or else with a warning."""
    mass, error = weigh(readings[:, 0] - clip.times[0], readings[:, 1:])
    if error < MAX_MASS_ERROR and MIN_MASS < mass < MAX_MASS:
        return replace(clip, mass=mass, mass_error=float(np.hypot(error, GAIN_ERROR)))
    note = f"The wrist sensor shows no clear step at the release, {_REMEDY}"
    if not len(readings):
        note = (
            "The wrist sensor gave no readings around the release, so the mass is not known. "
            "Check its topic, and that it is stamped on the images' clock."
        )
    return replace(clip, warnings=(*clip.warnings, note))


def weigh(times: np.ndarray, forces: np.ndarray) -> tuple[float, float]:
    """The mass, kg, and its relative error, from `forces` (R, 3), N, at rising `times` (R,), s from
    a clip's first frame. The error is infinite without enough readings."""
    release = _change_point(times, forces)
    before, after = (
        _blocks(side * (times - release) - gap, forces, side, gap)
        for side, gap in ((-1, SLIPPING), (1, RINGING))
    )
    if min(len(before), len(after)) < MIN_BLOCKS:
        return 0.0, np.inf
    # The arm may move soon before or after. The stretch that tells the step best leaves that out.
    changes = np.vstack([np.diff(side[:, 1:], axis=0) for side in (before, after)])
    noise = (np.median(np.abs(changes), axis=0) / 0.6745) ** 2 / 2 + 1e-10
    stretches = (np.vstack([before[:a], after[:b]]) for a, b in product(STRETCHES, repeat=2))
    size, error = min((_step(blocks, noise) for blocks in stretches), key=lambda found: found[1])
    return size / GRAVITY, error / size if size else np.inf


def _step(blocks: np.ndarray, noise: np.ndarray) -> tuple[float, float]:
    """Its size and error, N, over all trends. No block's variance is below `noise` (3,), N^2."""
    fits = [_fit_step(blocks[:, 0], blocks[:, 1:], noise, degree) for degree in range(TRENDS)]
    steps, variances, criteria = map(np.array, zip(*fits, strict=True))
    weights, sizes = softmax(-criteria / 2), np.linalg.norm(steps, axis=1)
    size = float(np.linalg.norm(weights @ steps))
    return size, float(np.sqrt(weights @ (variances + (sizes - size) ** 2)))


def _change_point(times: np.ndarray, forces: np.ndarray) -> float:
    """Where the means of the readings just before and after differ most significantly."""
    trials = np.arange(EARLIEST, LATEST, 0.005)
    sums = np.vstack([np.zeros(3), np.cumsum(forces - forces[:1], axis=0)])
    start, middle, end = (np.searchsorted(times, trials + way * WINDOW / 3) for way in (-1, 0, 1))
    early, late = (middle - start).clip(1), (end - middle).clip(1)
    steps = (sums[end] - sums[middle]) / late[:, None] - (sums[middle] - sums[start]) / early[
        :, None
    ]
    counts = (middle - start) * (end - middle) / (early + late)
    return float(trials[np.argmax((steps**2).sum(axis=1) * counts)])


def _blocks(away: np.ndarray, forces: np.ndarray, side: int, gap: float) -> np.ndarray:
    """(B, 4) each block's time from the release and its mean force, on one `side` of a `gap`."""
    numbers = np.where((away >= 0) & (away < WINDOW), away // BLOCK, -1)
    rows = np.column_stack([side * (away + gap), forces])
    means = [rows[numbers == number].mean(axis=0) for number in np.unique(numbers[numbers >= 0])]
    return np.reshape(means, (-1, 4))


def _fit_step(
    times: np.ndarray, forces: np.ndarray, noise: np.ndarray, degree: int
) -> tuple[np.ndarray, float, float]:
    """The step (3,) at time 0 on a polynomial, the variance of its size, and the Bayesian
    information criterion."""
    design = np.column_stack([times > 0, np.vander(times, degree + 1)])
    count, unknowns, inverse = len(times), degree + 2, np.linalg.inv(design.T @ design)
    solution = inverse @ design.T @ forces
    squares = ((forces - design @ solution) ** 2).sum(axis=0)
    step, variances = solution[0], np.maximum(squares / (count - unknowns), noise)
    along = variances @ step**2 / (step @ step + 1e-30)
    cost = (count * np.log(variances) + squares / variances).sum()
    # A small sample tells its own scatter only roughly: Student's factor.
    rough = (count - unknowns) / max(count - unknowns - 2, 0.5)
    return step, float(inverse[0, 0] * along * rough), float(cost + 2 * unknowns * np.log(count))
