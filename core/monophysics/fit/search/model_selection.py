"""How likely each minimum of the search is."""

from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from monophysics.fit.problem.candidate import Fit, ranking_cost

MIN_WEIGHT = 0.01  # a less likely minimum moves no quantile


@dataclass(frozen=True)
class WeightedFit:
    """A minimum of the cost, and the probability that the truth lies about it."""

    fit: Fit
    weight: float


def probabilities(fits: list[Fit], cup_odds: float = 0.0) -> list[WeightedFit]:
    """Fits that were scored on one problem, the likeliest first; or just the first, if none is
    usable. `cup_odds` is ln of the odds for a cavity beforehand."""
    usable = [fit for fit in fits if np.isfinite(fit.cost) and fit.covariance is not None]
    if not usable:
        return [WeightedFit(fits[0], 1.0)]
    weights = softmax(
        [cup_odds * fit.model.space.shell - ranking_cost(fit) / fit.temperature for fit in usable]
    )
    return [WeightedFit(usable[k], float(weights[k])) for k in np.argsort(-weights, kind="stable")]
