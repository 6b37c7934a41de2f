"""What is believed of the material and the body before any rollout."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import xlogy


@dataclass(frozen=True)
class Guess:
    """Laplace distributions and probabilities, named as in `fit.learned.network`.

    Attributes:
        medians: Of each number, for a body at a distance of 1 m. See `median`.
        scales: The mean absolute error that is expected of each.
        probabilities: Of each law, family and kind of body.
    """

    medians: dict[str, float]
    scales: dict[str, float]
    probabilities: dict[str, float]

    def median(self, name: str, log_distance: float) -> float:
        """In SI units, for a body that is so far from the camera, ln m."""
        return self.medians[name] + DISTANCE_POWERS.get(name, 0) * log_distance

    def quantiles(self, name: str, log_distance: float, shares: ArrayLike) -> np.ndarray:
        """The values below which a number lies with these probabilities, as in `median`."""
        beyond = np.subtract(shares, 0.5)
        offsets = -xlogy(np.sign(beyond), 1 - 2 * np.abs(beyond))
        return self.median(name, log_distance) + self.scales[name] * offsets


DISTANCE_POWERS = {"wave": 1, "volume": 3, "wave_over_volume": -1, "yield": 2}
"""The power of the distance with which each of these logarithms' quantities grows."""
