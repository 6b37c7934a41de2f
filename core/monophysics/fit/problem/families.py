"""The two families of soft materials that are sold, and what the density says about them.

Dense ones (silicone, gel, tofu, dough) are nearly incompressible. Porous ones (foam, plush) are
light and hardly spread when pressed. Little lies between.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit, logit

MAX_POISSON = 0.499
# Of objects are of neither family's density: hollow, or filled. Their logarithms are spread evenly
# over this range.
ODD_SHARE, ODD_RANGE = 0.02, 5.0
VOLUME_DOUBT = 0.2  # of a fit's ln volume


@dataclass(frozen=True)
class Family:
    """Medians, each with the standard deviation of its logarithm or its logit.

    Attributes:
        poisson_ratio: Its share of `MAX_POISSON` is logit-normal, with one spread below the median
            and one above. Bubbles and fillers lower the ratio of a dense material.
        density: kg/m^3.
        loss_factor: Without the viscous stress's part. The spread is `blocks`' own.
    """

    poisson_ratio: tuple[float, float, float]
    density: tuple[float, float]
    loss_factor: float


DENSE = Family((0.47, 1.1, 0.6), (1100.0, 0.2), 0.08)
POROUS = Family((0.15, 0.55, 0.55), (70.0, 0.75), 0.2)


def poisson_ratio(score: np.ndarray, porous: np.ndarray) -> np.ndarray:
    """The ratio that lies `score` standard deviations above its family's median."""
    middle, spread = _poisson_logit(porous, score < 0)
    return MAX_POISSON * expit(middle + spread * score)


def poisson_score(ratio: ArrayLike, porous: np.ndarray) -> np.ndarray:
    """The inverse of `poisson_ratio`."""
    found = logit(np.clip(np.divide(ratio, MAX_POISSON), 1e-3, 1 - 1e-3))
    middle, spread = _poisson_logit(porous, found < _poisson_logit(porous, False)[0])
    return (found - middle) / spread


def porous_odds(density: float | None) -> float:
    """ln of the odds that a body of this density, kg/m^3, is porous. Even, if that is unknown."""
    if density is None:
        return 0.0

    def likelihood(family: Family) -> float:
        middle, spread = family.density[0], np.hypot(family.density[1], VOLUME_DOUBT)
        return float(np.exp(-((np.log(density / middle) / spread) ** 2) / 2) / spread / 2.507)

    # What is odd is hollow, and gives like a porous body, unless it is heavy.
    odd = ODD_SHARE / ODD_RANGE
    light = density < DENSE.density[0] * np.exp(-VOLUME_DOUBT)
    return float(
        np.log(
            (likelihood(POROUS) + odd * light + 1e-9)
            / (likelihood(DENSE) + odd * (not light) + 1e-9)
        )
    )


def _poisson_logit(porous: np.ndarray, below: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    middle, lower, upper = (
        np.where(porous > 0.5, light, dense)
        for light, dense in zip(POROUS.poisson_ratio, DENSE.poisson_ratio, strict=True)
    )
    return logit(middle / MAX_POISSON), np.where(below, lower, upper)
