"""A candidate solution of the search, and how candidates are ranked."""

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import softmax

from monophysics.fit.problem.model import Model
from monophysics.records.material import Material
from monophysics.shape.sampling import enclosed_volume

LOST_ERROR = 0.2
"""The outline error from which a simulation has lost the object, in object sizes."""
GOOD_RESIDUAL = 0.015
"""Tuned. Fits that are all further off miss the same thing, and their costs say less of them."""


@dataclass(frozen=True)
class Fit:
    """A point of the search. `fit["scale"]` is a block's values.

    Attributes:
        model: The law, shape space and grid.
        vector: (P,) the unknowns.
        cost: Negative log posterior, on the problem that it was last fitted to.
        outline: (T,) RMS error of each frame's outline, object sizes.
        covariance: (P, P) Laplace's approximation; zero for unknowns that were held. None before
            any descent.
        penalty: Minus ln of the prior probability of its shape, its family and its law.
        temperature: That problem's.
        history: The residual after each step that led here, of those that saw all frames.
    """

    model: Model
    vector: np.ndarray
    cost: float = np.inf
    outline: np.ndarray = field(default_factory=lambda: np.full(1, np.inf))
    covariance: np.ndarray | None = None
    penalty: float = 0.0
    temperature: float = 1.0
    history: tuple[float, ...] = ()

    def __getitem__(self, block: str) -> np.ndarray:
        return self.vector[self.model.parameters[block]]

    def with_values(self, values: dict[str, ArrayLike]) -> "Fit":
        """The same with other values for these blocks. Its cost is stale until it is scored."""
        vector = self.vector.copy()
        for block, value in values.items():
            vector[self.model.parameters[block]] = value
        return replace(self, vector=vector)

    @property
    def material(self) -> Material:
        """At the density `blocks.DENSITY`."""
        found = self.model.materials(self.vector[None])
        return Material(**{name: float(values[0]) for name, values in found.items()})

    @property
    def volume(self) -> float:
        """m^3."""
        space = self.model.space
        shape = enclosed_volume(space.surface(self["shape"]), space.faces)
        return float(shape * np.exp(3 * self["scale"]))

    @property
    def residual(self) -> float:
        """RMS error of the outline in object sizes, without the worst tenth of the frames."""
        kept = np.sort(self.outline)[: len(self.outline) - len(self.outline) // 10]
        return float(np.sqrt(np.mean(kept**2)))


def ranking_cost(fit: Fit) -> float:
    """The one measure by which fits that were scored on the same problem are compared."""
    return fit.cost + fit.temperature * fit.penalty


def better(old: Fit, new: Fit) -> Fit:
    """Whichever of two scored fits has the lower `ranking_cost`; `old` on a tie."""
    return min(old, new, key=ranking_cost)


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
    doubt = max(min(fit.residual for fit in usable) / GOOD_RESIDUAL, 1.0) ** 2
    priors = np.array([cup_odds * fit.model.space.shell - fit.penalty for fit in usable])
    weights = softmax(priors - [fit.cost / fit.temperature / doubt for fit in usable])
    return [WeightedFit(usable[k], float(weights[k])) for k in np.argsort(-weights, kind="stable")]
