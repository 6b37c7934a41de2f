"""One summand of a cost, in the form that the solver linearises."""

from typing import NamedTuple

import numpy as np


class CostTerm(NamedTuple):
    """A part of the cost at B points.

    Attributes:
        costs: (B,) negative log probabilities.
        residuals: (B, ...) with R numbers for each point.
        weights: (R,) such that the first point's cost varies as half the weighted squares.
    """

    costs: np.ndarray
    residuals: np.ndarray
    weights: np.ndarray
