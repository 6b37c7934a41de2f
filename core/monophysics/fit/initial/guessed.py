"""A start with the law and the material of the network's guess."""

from itertools import product

import numpy as np

from monophysics.fit.initial.materials import first_laws
from monophysics.fit.problem.families import porous_odds
from monophysics.fit.problem.guess import Guess
from monophysics.fit.problem.model import build_model
from monophysics.fit.problem.problem import Problem
from monophysics.fit.problem.solver import Fit, known_density
from monophysics.material import PLASTICINE

# One block of rollouts spans these quantiles of the wave speed, each with two frictions. A plastic
# body's has fewer of them, each with these quantiles of the yield stress.
WAVE_SHARES, FRICTIONS = (0.005, 0.03, 0.12, 0.3, 0.5, 0.7, 0.88, 0.97), (0.2, 0.75)
FEWER_WAVE_SHARES, YIELD_SHARES = (0.02, 0.2, 0.6, 0.92), (0.03, 0.3, 0.7, 0.97)
# A body that is thicker than the guess's moves alike if its wave speed is lower, by this power of
# their volumes' ratio.
THICKENING_POWER = 0.5
SURELY_POROUS = 0.8  # without a density, the dense family is taken below this probability


def guessed_start(problem: Problem, guess: Guess, flight: Fit, cells: float) -> Fit:
    """The best of some materials about a guess, for a flight, on a grid of `cells` across."""
    dents = guess.probabilities[PLASTICINE] > 0.5
    law = max(first_laws(problem), key=lambda one: (one.name == PLASTICINE) == dents)
    parameters, scale = problem.parameters, float(flight["scale"])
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
    porous = porous_odds(density) > 0 if density else guess.probabilities["porous"] > SURELY_POROUS
    start = flight.with_values({"porous": porous, "friction": guess.medians["friction"]})
    vectors = np.tile(start.vector, (len(materials), 1))
    vectors[:, parameters.indices("wave", other)] = materials
    vectors = vectors.clip(model.prior.low, model.prior.high)
    costs = problem.misfit(model, vectors).costs + problem.prior.cost(vectors)
    return Fit(model, vectors[costs.argmin()], costs.min())
