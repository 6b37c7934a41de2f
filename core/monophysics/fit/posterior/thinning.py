"""Bodies that no simulation has tried: a shell with another wall, and a cavity in a solid.

A thinner, stiffer body bounces as a thicker, softer one does, so the video hardly tells them apart.
"""

import numpy as np

from monophysics.fit.initial.thin_bodies import MAX_SHELL_SHARE, is_given, is_shell
from monophysics.fit.problem.families import DENSE, cavity_chance
from monophysics.fit.problem.problem import Problem
from monophysics.fit.problem.solver import Fit
from monophysics.samples.samples import Columns

# Over moulded vessels: the standard deviation of ln wall, and the mean of ln volume over material.
WALL_SPREAD, USUAL_THINNING = 0.55, 1.4
# A bending stiffness goes with the cube of a wall and a mass with its first power. So at a given
# density, a body that moves alike has a modulus that goes with the inverse square.
BENDING_POWER = 2.0
CAVITY_POWER = (1.0, 0.7)  # the same for a solid that is hollowed: its mean and spread over shapes


def thinned(
    columns: Columns, problem: Problem, fit: Fit, closed: bool, rng: np.random.Generator
) -> Columns:
    """A fit's samples, each with less or more material in the same outline, as is probable.

    A `closed` shell is described by the solid that bounces alike, and is left as that.
    """
    count, mass = len(columns["volume"]), problem.mass
    if closed or is_given(fit) or not _may_thin(problem, fit):
        return columns
    scores, densities = rng.normal(size=count), np.exp(DENSE.density[1] * rng.normal(size=count))
    to_dense = np.log(DENSE.density[0] * densities / columns["density"])
    power: np.ndarray
    if is_shell(fit):
        weighed = mass / fit.volume > MAX_SHELL_SHARE * DENSE.density[0]
        thinning, power = (
            to_dense if weighed else WALL_SPREAD * scores,
            np.full(count, BENDING_POWER),
        )
    else:
        hollow = rng.random(count) < cavity_chance(mass / fit.volume, problem.guess)
        thinning = hollow * (to_dense if mass else USUAL_THINNING + WALL_SPREAD * scores).clip(0)
        power = rng.normal(*CAVITY_POWER, count).clip(0)
    denser = np.exp(thinning) if mass else 1.0
    changed = {
        "volume": columns["volume"] / np.exp(thinning),
        "density": columns["density"] * denser,
        "stiffening": columns["stiffening"] / np.exp((power + 1) * thinning),
    }
    for name in ("youngs_modulus", "yield_stress", "buckling_stress"):
        changed[name] = columns[name] * denser * np.exp(power * thinning)
    return columns | changed


def _may_thin(problem: Problem, fit: Fit) -> bool:
    return is_shell(fit) or problem.mass / fit.volume < DENSE.density[0]
