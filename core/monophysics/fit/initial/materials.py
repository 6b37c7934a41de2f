"""The materials that the search starts from."""

from dataclasses import replace
from itertools import product

import numpy as np

from monophysics.fit.problem.candidate import Fit
from monophysics.fit.problem.cost import misfit_of
from monophysics.fit.problem.families import DENSE, POROUS, porous_odds
from monophysics.fit.problem.guess import LIKELY, UNLIKELY
from monophysics.fit.problem.model import build_model
from monophysics.fit.problem.priors import known_density
from monophysics.fit.problem.problem import Problem
from monophysics.physics.kernels.law import Law
from monophysics.physics.laws import LAWS
from monophysics.physics.laws.foam import FOAM
from monophysics.physics.laws.viscoelastic import VISCOELASTIC
from monophysics.records.material import PLASTICINE

# The numbers in this file are tuned, on simulated drops.

# An elastic start is tried with these quantiles of the guessed wave speed, each with two frictions.
WAVE_SHARES = (0.12, 0.25, 0.38, 0.5, 0.62, 0.75, 0.85, 0.93)
FRICTIONS = (0.2, 0.75)
# A plastic start is tried with these quantiles of the wave speed and of the yield stress.
FEWER_WAVE_SHARES = (0.15, 0.4, 0.65, 0.88)
YIELD_SHARES = (0.06, 0.3, 0.7, 0.94)
FOAM_WAVE = 0.3  # a foam needs this much more ln wave speed to bounce like a plain body
MAX_BUCKLING_WAVE = 15.0  # impact speeds; a stiffer body is not strained enough to buckle
# A body that is thicker than the guess's moves alike if its wave speed is lower, by this power of
# their volumes' ratio.
THICKENING_POWER = 0.5
# The video may choose the family while ln of the density's odds is within this.
OPEN_ODDS = 3.0


def first_laws(problem: Problem) -> tuple[Law, ...]:
    """The laws under which a start can be landed."""
    return problem.laws if len(problem.laws) == 1 else (LAWS[VISCOELASTIC], LAWS[PLASTICINE])


def likely_laws(problem: Problem) -> tuple[Law, ...]:
    """Those of `first_laws` that the guess leaves open, the likeliest first."""
    dents = problem.guess.probabilities[PLASTICINE]
    chances = {law: dents if law.name == PLASTICINE else 1 - dents for law in first_laws(problem)}
    first, *others = sorted(chances, key=lambda law: -chances[law])
    return first, *(law for law in others if chances[law] > UNLIKELY)


def first_material(problem: Problem, flight: Fit, law: Law, cells: float) -> Fit:
    """The best of some materials about the guess, for a flight, on a grid of `cells` across."""
    parameters, guess, scale = problem.parameters, problem.guess, float(flight["scale"])
    model = build_model(parameters, flight.model.space, flight.vector, law, cells)
    shares: tuple[float, ...]
    if law.name == PLASTICINE:
        shares, other = FEWER_WAVE_SHARES, "yield"
        values = guess.quantiles("yield", scale, YIELD_SHARES)
    else:
        shares, other, values = WAVE_SHARES, "friction", np.array(FRICTIONS)
    materials = np.array(list(product(guess.quantiles("wave", scale, shares), values)))
    materials[:, 0] -= THICKENING_POWER * (np.log(flight.volume) - guess.median("volume", scale))
    density = known_density(problem, flight)
    porous = porous_odds(density) > 0 if density else guess.chance("porous") > LIKELY
    start = flight.with_values({"porous": porous, "friction": guess.medians["friction"]})
    vectors = np.tile(start.vector, (len(materials), 1))
    vectors[:, parameters.indices("wave", other)] = materials
    vectors = vectors.clip(model.prior.low, model.prior.high)
    costs = misfit_of(problem, model, vectors).costs + problem.prior_cost(vectors)
    return Fit(model, vectors[costs.argmin()], costs.min())


def other_family(problem: Problem, fit: Fit) -> Fit | None:
    """A fit as a start in the other family, unless the density rules that out."""
    if porous_odds(known_density(problem, fit)) * (1 if fit["porous"] else -1) > OPEN_ODDS:
        return None
    old, new = (POROUS, DENSE) if fit["porous"] else (DENSE, POROUS)
    loss = fit["loss"] + np.log(old.loss_factor / new.loss_factor)
    other = fit.with_values({"porous": 1 - fit["porous"], "poisson": 0.0, "loss": loss})
    return replace(other, vector=other.vector.clip(fit.model.prior.low, fit.model.prior.high))


def as_foam(problem: Problem, fit: Fit) -> Fit | None:
    """A porous, viscoelastic fit as a start for a foam, if its impact could buckle one."""
    stiff = np.exp(fit["wave"] - fit["scale"]) > MAX_BUCKLING_WAVE * problem.fall.speed
    if fit.model.law.name != VISCOELASTIC or not fit["porous"] or stiff:
        return None
    # Without buckling, the fit has made up for it with friction and viscosity.
    usual = problem.parameters.values(problem.prior.mean)
    fresh = {name: usual[name] for name in ("friction", "damping", "buckling")}
    foam = fit.with_values(fresh | {"wave": fit["wave"] + FOAM_WAVE})
    return replace(foam, model=replace(fit.model, law=LAWS[FOAM]))
