"""What an ensemble of simulations tells a planner. All is in the ground frame."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from monophysics.records.estimate import Trajectory
from monophysics.records.samples import SPREAD

OUTCOMES = ("rebound", "dent", "travel")
Limit = Literal["dent", "rebound", "evidence"]
Spread = tuple[float, float, float]
"""The 5% quantile, the median and the 95% quantile."""


def spread_of(values: np.ndarray) -> Spread:
    """Of equally likely `values` (N,)."""
    low, median, high = np.quantile(values, SPREAD, method="hazen").tolist()
    return low, median, high


@dataclass(frozen=True)
class Forecast:
    """Where the centre of mass will be.

    Attributes:
        times: (T,) s.
        centres: (T, 3) the mean of the simulations, m.
        radii: (T,) about that, which hold 90% of them, m.
        rest_position: (3,) the mean of where they come to rest, m.
        rest_radius: About that, which holds 90% of them, m.
        rest_time: From which it lies still, s.
    """

    times: np.ndarray
    centres: np.ndarray
    radii: np.ndarray
    rest_position: np.ndarray
    rest_radius: float
    rest_time: Spread


@dataclass(frozen=True, kw_only=True)
class Prediction(Trajectory):
    """A new release: its trajectory from time 0, and what comes of it.

    The particles are the twin's own, released exactly as was asked.

    Attributes:
        rebound: The lowest point's height at the top of the first bounce, m.
        dent: The most by which the object stays narrower in any direction, m.
        travel: Of the centre along the table, from the release until rest, m.
        warnings: What to bear in mind.
    """

    rebound: Spread
    dent: Spread
    travel: Spread
    warnings: tuple[str, ...]


@dataclass(frozen=True)
class Release:
    """From how high to let go.

    Attributes:
        height: The greatest, of the lowest point above the table, that keeps within both limits
            with a probability of 90%, m.
        max_dent: m.
        max_rebound: m.
        limited_by: Which limit sets it, or `evidence`: no higher fall can be judged from the drop.
        message: That in words.
        warnings: What to bear in mind.
    """

    height: float
    max_dent: float
    max_rebound: float
    limited_by: Limit
    message: str
    warnings: tuple[str, ...]
