"""The two families of soft materials that are sold, and what the density says about them.

Dense ones (silicone, gel, tofu, dough) are nearly incompressible. Porous ones (foam, plush) are
light and hardly spread when pressed. Little lies between.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit, logit

from monophysics.samples.density import (
    DENSE_DENSITY,
    HOLLOW_DENSITY,
    MIN_HOLLOW_SHARE,
    OUTLIER_DENSITY,
    OUTLIER_SHARE,
    PASTE_DENSITY,
    POROUS_DENSITY,
    density_mixture,
)

MAX_POISSON = 0.499
MAX_SHELL_SHARE = 0.7  # of the solid's volume, in a moulded vessel
YIELD_STRAIN = (0.04, 1.0)  # of pastes: its median, and the standard deviation of its logarithm
LEAST_DENSITY_COST = -1.0  # `density_prior` gives no less
LOG_VOLUME_STD = 0.15  # of a fit's ln volume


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


DENSE = Family((0.47, 1.1, 0.6), DENSE_DENSITY, 0.08)
POROUS = Family((0.15, 0.55, 0.55), POROUS_DENSITY, 0.2)


def poisson_ratio(score: np.ndarray, porous: np.ndarray) -> np.ndarray:
    """The ratio that lies `score` standard deviations above its family's median."""
    middle, std = _poisson_logit(porous, score < 0)
    return MAX_POISSON * expit(middle + std * score)


def poisson_score(ratio: ArrayLike, porous: np.ndarray) -> np.ndarray:
    """The inverse of `poisson_ratio`."""
    found = logit(np.clip(np.divide(ratio, MAX_POISSON), 1e-3, 1 - 1e-3))
    middle, std = _poisson_logit(porous, found < _poisson_logit(porous, False)[0])
    return (found - middle) / std


def porous_odds(density: float | None) -> float:
    """ln of the odds that a body of this density, kg/m^3, is porous. Even, if that is unknown."""
    if density is None:
        return 0.0

    def likelihood(middle: float, std: float) -> float:
        std = np.hypot(std, LOG_VOLUME_STD)
        return float(np.exp(-((np.log(density / middle) / std) ** 2) / 2) / std)

    # What is hollow gives like a porous body.
    porous = likelihood(*POROUS.density) + 2 * MIN_HOLLOW_SHARE * likelihood(*HOLLOW_DENSITY)
    dense = (3 * likelihood(*DENSE.density) + likelihood(*PASTE_DENSITY)) / 4
    outlier = OUTLIER_SHARE / 5 * likelihood(*OUTLIER_DENSITY)
    return float(
        np.log((porous + outlier * (density < DENSE.density[0]) + 1e-9) / (dense + outlier + 1e-9))
    )


def density_prior(density: np.ndarray, plastic: float, hollow: float) -> tuple[np.ndarray, ...]:
    """Minus ln of the probability of ln `density` (...), kg/m^3; and the offsets and precisions
    (...) of a normal prior with the same slope.

    The body dents permanently with the probability `plastic`, and has a cavity with `hollow`.
    """
    shares, medians, stds = density_mixture(0.5, plastic, max(hollow, MIN_HOLLOW_SHARE))
    offsets = np.log(density[..., None] / medians)
    each = shares * np.exp(-((offsets / stds) ** 2) / 2) / stds + 1e-300
    total = each.sum(axis=-1)
    precisions = each / total[..., None] / stds**2
    pull = precisions.sum(axis=-1)
    return -np.log(total / np.sqrt(2 * np.pi)), (precisions * offsets).sum(axis=-1) / pull, pull


def _poisson_logit(porous: np.ndarray, below: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    middle, lower, upper = (
        np.where(porous > 0.5, light, dense)
        for light, dense in zip(POROUS.poisson_ratio, DENSE.poisson_ratio, strict=True)
    )
    return logit(middle / MAX_POISSON), np.where(below, lower, upper)
