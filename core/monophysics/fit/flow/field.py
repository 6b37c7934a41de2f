"""An optical flow with its uncertainty, whichever estimator gave it."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Flow:
    """Where the object's pixels of one frame are in another, on a crop of the first.

    Each component of a vector's error follows a mixture of two Laplace distributions.

    Attributes:
        origin: (column, row) in the clip of the crop's first pixel.
        vectors: (h, w, 2) displacement as (columns, rows), clip px.
        valid: (h, w) bool, where the object was seen and is not hidden at its destination.
        weights: (h, w, 2) the mixture's weights, which sum to 1.
        scales: (h, w, 2) the mixture's Laplace scales, clip px.
    """

    origin: tuple[int, int]
    vectors: np.ndarray
    valid: np.ndarray
    weights: np.ndarray
    scales: np.ndarray

    @property
    def uncertainty(self) -> np.ndarray:
        """(h, w) expected absolute error of each component, clip px; infinite where not valid."""
        return np.where(self.valid, (self.weights * self.scales).sum(axis=-1), np.inf)

    def locate(self, pixels: np.ndarray) -> tuple[tuple[np.ndarray, np.ndarray], np.ndarray]:
        """The index into this crop of clip pixels (..., 2), and whether each is valid."""
        height, width = self.valid.shape
        column, row = np.moveaxis(np.rint(pixels - self.origin).astype(int), -1, 0)
        inside = (column >= 0) & (column < width) & (row >= 0) & (row < height)
        at = (row.clip(0, height - 1), column.clip(0, width - 1))
        return at, inside & self.valid[at]


def no_flow() -> Flow:
    """A flow without a valid pixel."""
    half = np.full((1, 1, 2), 0.5, np.float32)
    return Flow((0, 0), np.zeros_like(half), np.zeros((1, 1), bool), half, half)
