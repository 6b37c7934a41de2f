"""Bodies that no simulation has tried: another wall, a cavity in a solid, and thinner necks.

A thinner, stiffer body bounces as a thicker, softer one does, so the video hardly tells them apart.
"""

import numpy as np

from monophysics.fit.problem.candidate import Fit
from monophysics.fit.problem.families import (
    DENSE,
    MAX_SHELL_SHARE,
    USUAL_THINNING,
    WALL_STD,
    cavity_chances,
)
from monophysics.fit.problem.guess import LIKELY
from monophysics.fit.problem.problem import Problem
from monophysics.records.samples import STRESSES, Columns
from monophysics.samples.density import PASTE_DENSITY

# A bending stiffness goes with the cube of a wall and a mass with its first power. So at a given
# density, a body that moves alike has a modulus that goes with the inverse square.
BENDING_POWER = 2.0
CAVITY_POWER = (1.0, 0.7)  # the same for a solid that is hollowed: its mean and spread over shapes
# Walls and limbs are far stiffer in some directions than in others, and a bounce tries other ones
# than a squeeze. The standard deviation of ln force for that, by thin finite-element drops.
DIRECTION_STD = 1.5


def thinned(
    columns: Columns, problem: Problem, fit: Fit, closed: bool, rng: np.random.Generator
) -> Columns:
    """A fit's samples, each with less or more material in the same outline, as is probable.

    A `closed` shell is described by the solid that bounces alike, and is left as that.
    """
    if closed or fit.model.space.given:
        return columns
    count, mass, guess = len(columns["volume"]), problem.mass, problem.guess
    dents = "yield_stress" in fit.model.law.parameters
    usual, std = PASTE_DENSITY if dents else DENSE.density
    scores, densities = rng.normal(size=count), usual * np.exp(std * rng.normal(size=count))
    to_dense, necking = np.log(densities / columns["density"]), np.zeros(count)
    power: np.ndarray
    if fit.model.space.shell:
        weighed = mass / fit.volume > MAX_SHELL_SHARE * DENSE.density[0]
        thinning, power = (
            to_dense if weighed else WALL_STD * scores,
            np.full(count, BENDING_POWER),
        )
    else:
        dense, porous = cavity_chances(mass / fit.volume, guess, dents)
        drawn, usual_wall = rng.random(count), USUAL_THINNING + WALL_STD * scores
        thinning = np.where((drawn < dense) & bool(mass), to_dense, usual_wall).clip(0)
        thinning *= drawn < dense + porous
        power = rng.normal(*CAVITY_POWER, count).clip(0)
        # Limbs bend where they are thinnest, and outlines and a grid both fill such necks in.
        if guess.chance("thin") > LIKELY:
            necking = WALL_STD * np.abs(scores)
    stiffer = np.exp(power * thinning + BENDING_POWER * necking)
    bends = fit.model.space.shell | (thinning > 0) | (necking > 0)
    firmer = np.exp(bends * DIRECTION_STD * rng.normal(size=count))
    denser = np.exp(thinning) if mass else 1.0
    changed = {
        "volume": columns["volume"] / np.exp(thinning),
        "density": columns["density"] * denser,
        "stiffening": columns["stiffening"] * firmer / stiffer / np.exp(thinning),
    }
    for name in STRESSES:
        changed[name] = columns[name] * denser * stiffer
    return columns | changed
