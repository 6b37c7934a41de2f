"""The two families of soft materials that are sold, and what the density says about them.

Dense ones (silicone, gel, tofu, dough) are nearly incompressible. Porous ones (foam, plush) are
light and hardly spread when pressed. Little lies between.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit, logit

from monophysics.fit.problem.guess import SURELY, Guess

MAX_POISSON = 0.499
# Densities, kg/m^3, each with the standard deviation of its logarithm: of dough and clay; of a
# shell with its cavity; and of the share of objects that are none of these nor of a family.
PASTE_DENSITY, HOLLOW_DENSITY, ODD_DENSITY = (1350.0, 0.17), (400.0, 0.6), (400.0, 1.5)
ODD_SHARE, MIN_HOLLOW_SHARE = 0.05, 0.1
LEAST_DENSITY_COST = -1.0  # `density_prior` gives no less
VESSEL_SHARE = 0.03  # of soft household objects
# Over moulded vessels: the standard deviation of ln wall, and the mean of ln volume over material.
WALL_SPREAD, USUAL_THINNING = 0.55, 1.4
VOLUME_DOUBT = 0.15  # of a fit's ln volume
YIELD_STRAIN = (0.04, 1.0)  # of dough and clay, likewise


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


DENSE = Family((0.47, 1.1, 0.6), (1080.0, 0.12), 0.08)
POROUS = Family((0.15, 0.55, 0.55), (85.0, 0.8), 0.2)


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

    def likelihood(middle: float, spread: float) -> float:
        spread = np.hypot(spread, VOLUME_DOUBT)
        return float(np.exp(-((np.log(density / middle) / spread) ** 2) / 2) / spread)

    # What is hollow gives like a porous body.
    porous = likelihood(*POROUS.density) + 2 * MIN_HOLLOW_SHARE * likelihood(*HOLLOW_DENSITY)
    dense = (3 * likelihood(*DENSE.density) + likelihood(*PASTE_DENSITY)) / 4
    odd = ODD_SHARE / 5 * likelihood(*ODD_DENSITY)
    return float(
        np.log((porous + odd * (density < DENSE.density[0]) + 1e-9) / (dense + odd + 1e-9))
    )


def density_prior(density: np.ndarray, plastic: float, hollow: float) -> tuple[np.ndarray, ...]:
    """Minus ln of the probability of ln `density` (...), kg/m^3; and the offsets and precisions
    (...) of a normal prior with the same slope.

    The body dents for good with the probability `plastic`, and has a cavity with `hollow`.
    """
    kinds = DENSE.density, POROUS.density, PASTE_DENSITY, HOLLOW_DENSITY, ODD_DENSITY
    (medians, spreads), hollow = np.array(kinds).T, max(hollow, MIN_HOLLOW_SHARE)
    solid = np.array([(1 - plastic) / 2, (1 - plastic) / 2, plastic]) * (1 - hollow)
    shares = np.append(np.append(solid, hollow) * (1 - ODD_SHARE), ODD_SHARE)
    offsets = np.log(density[..., None] / medians)
    each = shares * np.exp(-((offsets / spreads) ** 2) / 2) / spreads + 1e-300
    total = each.sum(axis=-1)
    precisions = each / total[..., None] / spreads**2
    pull = precisions.sum(axis=-1)
    return -np.log(total / np.sqrt(2 * np.pi)), (precisions * offsets).sum(axis=-1) / pull, pull


def cavity_chances(density: float, guess: Guess, dents: bool = False) -> tuple[float, float]:
    """That a solid of this density, kg/m^3, or 0 if unknown, is really a shell or thin limbs of a
    dense material; and that it is a shell of a porous one.

    What `dents` is a paste, which is never porous.
    """
    vessel = float(expit(guess.log_odds("vessel"))) if guess.familiar else VESSEL_SHARE
    if not density:
        return vessel, 0.0
    porous = float(np.clip(guess.chance("porous"), 0.1, 0.9)) if guess.familiar else 0.5
    odds, closed = vessel / (1 - vessel), guess.chance("hollow")
    limbs = float(np.exp(guess.log_odds("thin"))) * (guess.chance("thin") > SURELY)
    solids = POROUS.density, DENSE.density
    shares = [odds + limbs * (1 - porous), odds * porous, closed, porous * (1 + limbs), 1 - porous]
    if dents:  # a vessel that crumples hardly looks like one to the network
        solids, shares = (PASTE_DENSITY,) * 2, [max(odds, MIN_HOLLOW_SHARE), 0, 0, 0, 1]
    emptied = POROUS.density[0] / np.exp(USUAL_THINNING), np.hypot(POROUS.density[1], WALL_SPREAD)
    medians, spreads = np.array([HOLLOW_DENSITY, emptied, HOLLOW_DENSITY, *solids, ODD_DENSITY]).T
    spreads = np.hypot(spreads, VOLUME_DOUBT)
    each = np.exp(-((np.log(density / medians) / spreads) ** 2) / 2) / spreads
    each *= [*shares, ODD_SHARE]
    return float(each[0] / (each.sum() + 1e-300)), float(each[1] / (each.sum() + 1e-300))


def _poisson_logit(porous: np.ndarray, below: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    middle, lower, upper = (
        np.where(porous > 0.5, light, dense)
        for light, dense in zip(POROUS.poisson_ratio, DENSE.poisson_ratio, strict=True)
    )
    return logit(middle / MAX_POISSON), np.where(below, lower, upper)
