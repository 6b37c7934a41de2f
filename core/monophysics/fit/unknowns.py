"""The vector of unknowns: its layout, prior, bounds and step sizes.

Motion shows only stresses over density, so the material is held as speeds. Everything is scaled by
the fall's own size and speed.
"""

from dataclasses import dataclass

import numpy as np

from monophysics.fit.fall import Fall
from monophysics.shape.modes import MAX_MODES

SCALE = 0  # ln of the distance from the camera, m: the paper's s
OFFSET = slice(1, 3)  # sideways in the optical frame, per distance
VELOCITY = slice(3, 6)  # per distance, 1/s
SPIN = slice(6, 9)  # rad/s
WAVE = 9  # ln sqrt(E / density), m/s
POISSON = 10
YIELD = 11  # ln (yield stress / density), m^2/s^2
FRICTION = 12
DAMPING = 13  # ln of the damping time over a wave's time to cross the object
SHAPE = slice(14, 14 + MAX_MODES)
COUNT = SHAPE.stop

# Wave speeds in impact speeds. Past the upper one, no camera sees the deformation.
SOFTEST, STIFFEST = 0.5, 22.0


@dataclass(frozen=True)
class Prior:
    """Independent normal priors, cut off at bounds. Each field is (COUNT,).

    Attributes:
        mean: The first guess.
        spread: Standard deviation.
        step: A change that moves the outline by a fraction of a pixel, for finite differences.
        low: Least value.
        high: Greatest value.
    """

    mean: np.ndarray
    spread: np.ndarray
    step: np.ndarray
    low: np.ndarray
    high: np.ndarray

    def cost(self, vectors: np.ndarray) -> np.ndarray:
        """(...) negative log density of vectors (..., COUNT), up to a constant."""
        return (((vectors - self.mean) / self.spread) ** 2).sum(axis=-1) / 2


def prior_for(fall: Fall) -> Prior:
    """The prior for soft household objects, at this fall's size and speed."""
    table = np.tile([0.0, 1.0, 1.0, -np.inf, np.inf], (COUNT, 1))
    speed, rate = fall.speed * fall.distance, fall.speed / fall.size
    scale, wave, dynamic = np.log([fall.distance, speed, speed**2])
    table[SCALE] = scale, 1.0, 0.004 * fall.size, scale - 3, scale + 3
    table[OFFSET, 1:3] = 0.01 * fall.size, 0.002 * fall.size
    table[VELOCITY, 0] = fall.velocity
    table[VELOCITY, 1] = np.array([0.15, 0.15, 1.0]) * fall.speed
    table[VELOCITY, 2] = 0.001 * fall.speed
    table[SPIN, 1:3] = 0.08 * rate, 0.002 * rate
    table[WAVE] = wave + np.log(4), 1.0, 0.015, wave + np.log(SOFTEST), wave + np.log(STIFFEST)
    # Narrower than materials vary: with little else to go on, the ratio would soak up shape errors.
    table[POISSON] = 0.3, 0.05, 0.01, 0.02, 0.46
    table[YIELD] = dynamic + np.log(1.5), 1.2, 0.02, dynamic + np.log(0.08), dynamic + np.log(60)
    table[FRICTION] = 0.4, 0.35, 0.01, 0.0, 1.5
    table[DAMPING] = np.log(0.05), 0.7, 0.05, np.log(0.004), np.log(0.8)
    table[SHAPE, 2:] = 0.04, -4.0, 4.0
    return Prior(*table.T)


def indices(*parts: int | slice) -> np.ndarray:
    """The positions of these parts in the vector."""
    return np.concatenate([np.atleast_1d(np.arange(COUNT)[part]) for part in parts])
