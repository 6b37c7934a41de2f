"""Scoring a candidate, and lowering its cost by Levenberg-Marquardt."""

from dataclasses import replace

import numpy as np

from monophysics.fit.budget import Budget
from monophysics.fit.problem.candidate import Fit
from monophysics.fit.problem.cost import Misfit, misfit_of
from monophysics.fit.problem.model import Model
from monophysics.fit.problem.priors import choice_penalty
from monophysics.fit.problem.problem import Problem
from monophysics.fit.problem.simulation import simulation_work
from monophysics.optimisation.levenberg_marquardt import TRIALS, levenberg_marquardt
from monophysics.physics.retry import with_shorter_steps

# The numbers in this file are tuned, on simulated drops.

# A descent whose outline is still this far off is allowed one poor step, in object sizes.
PATIENT_RESIDUAL = 0.03
NO_GAIN = 0.4


def score(problem: Problem, fit: Fit) -> Fit:
    """The fit with its cost and outline on this problem."""
    misfit = misfit_of(problem, fit.model, fit.vector[None])
    return _scored(
        problem, fit, misfit.costs[0] + problem.prior_cost(fit.vector), misfit.outline[0]
    )


def minimise(
    problem: Problem, fit: Fit, free: np.ndarray, iterations: int, min_gain: float, budget: Budget
) -> Fit:
    """Lower the cost over the `free` unknowns, until a step gains under `min_gain` of it.

    Gains shrink about fourfold from step to step, so what is left is less than the last.
    """
    model, stalls = fit.model, 0

    def evaluate(vectors: np.ndarray, here: Misfit | None) -> Misfit:
        nonlocal model
        if here is not None:
            misfit = misfit_of(problem, model, vectors, here.anchors)
            return _without_invalid_shapes(problem, model, vectors, misfit)
        misfit, divisor = with_shorter_steps(
            lambda divisor: misfit_of(problem, replace(model, dt_divisor=divisor), vectors),
            _unstable,
            model.dt_divisor,
        )
        model = replace(model, dt_divisor=divisor)
        return replace(misfit, costs=misfit.costs + np.inf) if _unstable(misfit) else misfit

    fit = Fit(model, fit.vector, history=fit.history)
    # The smoother the cost, the longer the finite differences may be.
    prior = replace(
        model.prior,
        std=problem.prior.std / np.sqrt(problem.temperature),
        step=problem.prior.step * problem.tolerance,
    )
    for step in levenberg_marquardt(evaluate, fit.vector, prior, iterations, free):
        covariance = np.zeros((len(step.point),) * 2)
        covariance[np.ix_(free, free)] = problem.temperature * np.linalg.inv(step.curvature)
        fit = replace(fit, model=model, vector=step.point, covariance=covariance)
        fit = _scored(problem, fit, step.cost, step.evaluation.outline[step.index])
        stalls += bool(step.gain < max(min_gain * step.cost, NO_GAIN))
        budget.step(simulation_work(problem, model, fit.vector) * (len(free) + TRIALS))
        if budget.exhausted or stalls > (fit.residual > PATIENT_RESIDUAL):
            break
    return fit


def _scored(problem: Problem, fit: Fit, cost: np.ndarray, outline: np.ndarray) -> Fit:
    fit = replace(fit, cost=float(cost), outline=outline, temperature=problem.temperature)
    new = problem.complete and np.isfinite(cost) and fit.history[-1:] != (fit.residual,)
    history = (*fit.history, fit.residual) if new else fit.history
    return replace(fit, penalty=choice_penalty(problem, fit), history=history)


def _without_invalid_shapes(
    problem: Problem, model: Model, vectors: np.ndarray, misfit: Misfit
) -> Misfit:
    """Only the best trial matters, so the shapes are checked from it on until one is valid."""
    costs = misfit.costs.copy()
    for k in np.argsort(costs + problem.prior_cost(vectors)):
        if model.space.is_valid(vectors[k, model.parameters["shape"]]):
            break
        costs[k] = np.inf
    return replace(misfit, costs=costs)


def _unstable(misfit: Misfit) -> bool:
    """Whether a point, or a quarter of the points right next to it, diverged."""
    return bool(np.isinf(misfit.costs[0]) or np.isinf(misfit.costs).mean() > 0.25)
