"""How far off a force may be. Each term is a standard deviation of its logarithm."""

import math

import numpy as np

from monophysics.material import SLOW_TIME
from monophysics.results.estimate import Twin

NINETY = 1.645  # standard deviations

# These are tuned, on generated and finite-element drops. A pair is (down, up).
SHAPE = (0.1, 0.15)  # the unseen side sets the areas that touch the plates
# Lengths of the object by which a bump or a warp moves the first touch. It is mostly the twin's.
BUMPS = (0.006, 0.013)
# Of a body that is over twice as long as wide; in full from three times. The depth of its far
# parts is a guess, so the twin is mostly more crooked than it, and straightens before it resists.
LONG_BODY = (0.0, 0.55)
# Of a thin or limbed body that the fit followed badly, between these residuals. Whichever parts it
# has wrong may be those that the plates meet.
UNFOLLOWED, RESIDUALS = (0.75, 1.05), (0.01, 0.02)
MAX_GROWTH = 2.0  # the power of the travel with which a cone's force grows
HOLLOW = 0.2  # a shell's force grows more slowly with travel than a solid's
THICKNESS_SHARE = 0.7  # of the doubt about the thickness: the fitted modulus makes up for the rest
# Of a wall that is half a cell thick or less. A real one buckles where it is thinnest, in folds
# that the grid is too coarse for.
THIN_WALL = (0.7, 0.15)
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
    twin: Twin,
    travel: np.ndarray,
    force: np.ndarray,
    length: float,
    width: float,
    slenderness: float,
) -> np.ndarray:
    """(2, K) downward and upward, for a curve of `force` (K,) against `travel` (K,), m.

    `length` and `width` are the object's, m, and `slenderness` is a cell's side over the thickness
    of its walls.
    """
    growth = np.gradient(force, travel) * travel / (force + 1e-30)
    bump = length * np.array(BUMPS)[:, None]
    touch = np.minimum(np.abs(growth), MAX_GROWTH) * bump / (travel + 2 * bump)
    structure = np.hypot(HOLLOW * twin.hollow, THICKNESS_SHARE * twin.thickness_doubt)
    wall = np.multiply(THIN_WALL, np.clip(slenderness - 1, 0, 1))
    long = np.multiply(LONG_BODY, np.clip(length / width - 2, 0, 1))
    lost = np.multiply(
        UNFOLLOWED, np.interp(twin.residual, RESIDUALS, (0, twin.thickness_doubt > 0))
    )
    steady = np.sqrt(np.square(SHAPE) + wall**2 + long**2 + lost**2 + structure**2)
    return np.hypot(touch, steady[:, None])


def _spreads(twin: Twin, name: str) -> np.ndarray:
    """(2,) of a material quantity, downward and upward."""
    value, ends = getattr(twin.material, name), twin.intervals.get(name, (None, None))
    return np.array(
        [abs(math.log(end / value)) / NINETY if end else UNKNOWN_MODULUS for end in ends]
    )
