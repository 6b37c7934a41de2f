"""Priors that join several unknowns, and those on a fit's discrete choices.

Each single unknown's prior is in `blocks`. The video's errors count `temperature` times in the
cost, so these priors are multiplied by it too.
"""

import numpy as np

from monophysics.fit.problem.candidate import Fit
from monophysics.fit.problem.families import (
    LEAST_DENSITY_COST,
    YIELD_STRAIN,
    density_prior,
    porous_odds,
)
from monophysics.fit.problem.model import Model
from monophysics.fit.problem.problem import Problem
from monophysics.optimisation.cost_term import CostTerm
from monophysics.records.material import PLASTICINE


def joint_priors(
    problem: Problem, model: Model, vectors: np.ndarray, volumes: np.ndarray
) -> list[CostTerm]:
    """Those that apply to `vectors` (B, P), whose bodies have these `volumes` (B,), m^3."""
    terms = []
    if problem.mass:
        terms.append(_density_prior(problem, model, volumes))
    if model.law.name == PLASTICINE and len(problem.laws) > 1:
        terms.append(_yield_strain_prior(problem, vectors))
    return terms


def choice_penalty(problem: Problem, fit: Fit) -> float:
    """Minus ln of the prior probability of a fit's kind of shape, its family and its law."""
    odds, porous = porous_odds(known_density(problem, fit)), bool(fit["porous"])
    family = float(np.logaddexp(0, -odds if porous else odds))
    if fit.model.law.name == PLASTICINE:  # a paste is dense, and has its own prior of the density
        family = np.inf if porous else 0.0
    law = problem.guess.law_chance(fit.model.law.name, porous) if len(problem.laws) > 1 else 1.0
    return fit.model.space.rarity + family - float(np.log(max(law, 1e-12)))


def known_density(problem: Problem, fit: Fit) -> float | None:
    """The user's density, or the user's mass over a fit's volume, kg/m^3; None without either."""
    return problem.density or problem.mass / fit.volume or None


def _density_prior(problem: Problem, model: Model, volumes: np.ndarray) -> CostTerm:
    """The user's mass over the volume should be the density of a real material."""
    plastic, temperature = float(model.law.name == PLASTICINE), problem.temperature
    costs, offsets, precisions = density_prior(
        problem.mass / volumes, plastic, problem.guess.cavity
    )
    residuals = np.log(volumes[0] / volumes) + offsets[0]
    return CostTerm(
        temperature * (costs - LEAST_DENSITY_COST), residuals, temperature * precisions[:1]
    )


def _yield_strain_prior(problem: Problem, vectors: np.ndarray) -> CostTerm:
    """Pastes yield at small strains. Without this, plasticine could imitate any elastic body."""
    values, (median, std) = problem.parameters.values(vectors), YIELD_STRAIN
    scores = (values["yield"] - 2 * values["wave"] - np.log(median)) / std
    return CostTerm(problem.temperature * scores**2 / 2, scores, np.full(1, problem.temperature))
