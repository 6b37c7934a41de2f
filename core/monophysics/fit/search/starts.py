"""Where the search starts: each likely law and family, with the best of some materials."""

from dataclasses import replace
from itertools import product

import numpy as np
from scipy.special import softmax

from monophysics.fit.problem.candidate import Fit
from monophysics.fit.problem.cost import misfit_of
from monophysics.fit.problem.guess import UNLIKELY
from monophysics.fit.problem.priors import choice_penalty
from monophysics.fit.problem.problem import Problem
from monophysics.fit.search.stages import FIRST_LOOK
from monophysics.records.material import NEO_HOOKEAN, PLASTICINE

# The numbers in this file are tuned, on simulated drops.

# An elastic start is tried with these quantiles of the guessed wave speed, each with two frictions.
WAVE_SHARES = (0.12, 0.25, 0.38, 0.5, 0.62, 0.75, 0.85, 0.93)
FRICTIONS = (0.2, 0.75)
# A plastic start is tried with these quantiles of the wave speed and of the yield stress.
FEWER_WAVE_SHARES = (0.15, 0.4, 0.65, 0.88)
YIELD_SHARES = (0.06, 0.3, 0.7, 0.94)
# A body that is thicker than the guess's moves alike if its wave speed is lower, by this power of
# their volumes' ratio.
THICKENING_POWER = 0.5


def likely_kinds(problem: Problem, flight: Fit) -> list[Fit]:
    """A flight under each law and in each family that is worth a trial, the likeliest first."""
    laws = [law for law in problem.laws if law.name != NEO_HOOKEAN] or problem.laws
    kinds = [
        replace(flight.with_values({"porous": porous}), model=replace(flight.model, law=law))
        for law, porous in product(laws, (0, 1))
    ]
    chances = softmax([-choice_penalty(problem, kind) for kind in kinds])
    return [kinds[k] for k in np.argsort(-chances) if chances[k] > UNLIKELY * chances.max()]


def first_material(problem: Problem, start: Fit) -> Fit:
    """The best of some materials about the guess, for a flight under its law."""
    parameters, guess, scale = problem.parameters, problem.guess, float(start["scale"])
    problem, model = FIRST_LOOK.restrict(problem), start.model.laid(start.vector, FIRST_LOOK.cells)
    shares: tuple[float, ...]
    if model.law.name == PLASTICINE:
        shares, other = FEWER_WAVE_SHARES, "yield"
        values = guess.quantiles("yield", scale, YIELD_SHARES)
    else:
        shares, other, values = WAVE_SHARES, "friction", np.array(FRICTIONS)
    materials = np.array(list(product(guess.quantiles("wave", scale, shares), values)))
    materials[:, 0] -= THICKENING_POWER * (np.log(start.volume) - guess.median("volume", scale))
    vector = start.with_values({"friction": guess.medians["friction"]}).vector
    vectors = np.tile(vector, (len(materials), 1))
    vectors[:, parameters.indices("wave", other)] = materials
    vectors = vectors.clip(model.prior.low, model.prior.high)
    costs = misfit_of(problem, model, vectors).costs + problem.prior_cost(vectors)
    best = Fit(model, vectors[costs.argmin()], costs.min(), temperature=problem.temperature)
    return replace(best, penalty=choice_penalty(problem, best))
