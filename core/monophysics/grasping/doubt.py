"""How far off a force may be. Each term is a standard deviation of its logarithm."""

import math

import numpy as np

from monophysics.material import SLOW_TIME
from monophysics.results.estimate import Twin

NINETY = 1.645  # standard deviations

# These are judged from real objects and from the mechanics' own checks; see docs/grasping.md.
SHAPE = 0.2  # the unseen side sets the areas that touch the plates
BUMPS = 0.025  # widths by which a bump that the twin lacks, or has, moves the first touch
MAX_GROWTH = 2.0  # the power of the travel with which a cone's force grows
HOLLOW = 0.3  # a shell's force grows more slowly with travel than a solid's
THICKNESS_SHARE = 0.7  # of the doubt about the thickness: the fitted modulus makes up for the rest
COARSE_WALL = 0.15  # for each wall's thickness by which a cell is wider than the wall
UNKNOWN_LOSS = 0.45  # downward, at half a second, where no loss factor was estimated
UNKNOWN_MODULUS = 1.0  # where a result has no interval
USUAL_IMPACT = 0.005  # s; 1 over an impact's angular frequency


def material_spreads(twin: Twin, hold: float, yielded: np.ndarray) -> np.ndarray:
    """(2, K) downward and upward, where the shares `yielded` (K,) of the force are the limit's.

    The limit is the yield or buckling stress; the rest of the force is the modulus's.
    """
    material = twin.material
    fast = _spreads(twin, "youngs_modulus")
    modulus = fast if twin.stiffness_spread is None else np.minimum(fast, twin.stiffness_spread)
    name = "buckling_stress" if material.yield_stress is None else "yield_stress"
    limit = modulus
    if name in twin.intervals and getattr(material, name):
        # What the modulus's interval owes to the thickness is counted with the shape.
        limit = np.sqrt(np.maximum(_spreads(twin, name) ** 2 - (fast**2 - modulus**2).clip(0), 0))
    loss = np.array([UNKNOWN_LOSS, 0.0])
    if "slow_modulus" in twin.intervals:
        loss = np.sqrt(np.maximum(_spreads(twin, "slow_modulus") ** 2 - fast**2, 0))
    impact = min(material.relaxation_time or USUAL_IMPACT, SLOW_TIME / 2)
    loss *= max(math.log(hold / impact), 0) / math.log(SLOW_TIME / impact)
    # Added, not in quadrature: both are in proportion to the density.
    return np.hypot(np.outer(modulus, 1 - yielded) + np.outer(limit, yielded), loss[:, None])


def shape_spreads(
    twin: Twin, squeezed: np.ndarray, force: np.ndarray, slenderness: float
) -> np.ndarray:
    """(K,) for a curve of `force` (K,) against the travel in widths, `squeezed` (K,)."""
    growth = np.gradient(force, squeezed) * squeezed / (force + 1e-30)
    bumps = np.minimum(np.abs(growth), MAX_GROWTH) * BUMPS / (squeezed + 2 * BUMPS)
    structure = [
        SHAPE,
        HOLLOW * twin.hollow,
        THICKNESS_SHARE * twin.thickness_doubt,
        COARSE_WALL * max(slenderness - 1, 0),
    ]
    return np.hypot(bumps, np.linalg.norm(structure))


def _spreads(twin: Twin, name: str) -> np.ndarray:
    """(2,) of a material quantity, downward and upward."""
    value, ends = getattr(twin.material, name), twin.intervals.get(name, (None, None))
    return np.array(
        [abs(math.log(end / value)) / NINETY if end else UNKNOWN_MODULUS for end in ends]
    )
