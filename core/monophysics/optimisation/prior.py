"""Normal priors with bounds."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike


@dataclass(frozen=True)
class Prior:
    """Independent normal priors, cut off at bounds. Each field is (P,).

    Attributes:
        mean: The first guess.
        std: Standard deviation; infinite for none.
        step: For finite differences. Damping counts in these.
        low: Least value.
        high: Greatest value.
    """

    mean: np.ndarray
    std: np.ndarray
    step: np.ndarray
    low: np.ndarray
    high: np.ndarray

    @staticmethod
    def of(
        mean: ArrayLike,
        std: ArrayLike,
        step: ArrayLike,
        low: ArrayLike = -np.inf,
        high: ArrayLike = np.inf,
    ) -> "Prior":
        """A prior as long as the longest of its fields; a number stands for all its entries."""
        parts = np.broadcast_arrays(np.atleast_1d(mean), std, step, low, high)
        return Prior(*(part.astype(float) for part in parts))

    def cost(self, points: np.ndarray) -> np.ndarray:
        """(...) negative log density of points (..., P), up to a constant."""
        return (((points - self.mean) / self.std) ** 2).sum(axis=-1) / 2
