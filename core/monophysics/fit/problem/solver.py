"""A point of the search, and its descent by Levenberg-Marquardt."""

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from monophysics.fit.budget import Budget
from monophysics.fit.problem.families import porous_odds
from monophysics.fit.problem.model import Model
from monophysics.fit.problem.problem import Misfit, Problem
from monophysics.least_squares import TRIALS, levenberg_marquardt
from monophysics.physics.retry import with_shorter_steps
from monophysics.shape.sampling import enclosed_volume

# The numbers in this file are tuned, on simulated drops.

# A descent whose outline is still this far off is allowed one poor step, in object sizes.
PATIENT_RESIDUAL = 0.03
NO_GAIN = 0.4


@dataclass(frozen=True)
class Fit:
    """A point of the search. `fit["scale"]` is a block's values.

    Attributes:
        model: The law, shape space and grid.
        vector: (P,) the unknowns.
        cost: Negative log posterior, on the problem that it was last fitted to.
        outline: (T,) RMS error of each frame's outline, object sizes.
        covariance: (P, P) Laplace's approximation; zero for unknowns that were held. None before
            any descent.
        penalty: Minus ln of the prior probability of its shape, its family and its law.
        temperature: That problem's.
        history: The residual after each step that led here, of those that saw all frames.
    """

    model: Model
    vector: np.ndarray
    cost: float = np.inf
    outline: np.ndarray = field(default_factory=lambda: np.full(1, np.inf))
    covariance: np.ndarray | None = None
    penalty: float = 0.0
    temperature: float = 1.0
    history: tuple[float, ...] = ()

    def __getitem__(self, block: str) -> np.ndarray:
        return self.vector[self.model.parameters[block]]

    def with_values(self, values: dict[str, ArrayLike]) -> "Fit":
        """The same with other values for these blocks. Its cost is stale until it is scored."""
        vector = self.vector.copy()
        for block, value in values.items():
            vector[self.model.parameters[block]] = value
        return replace(self, vector=vector)

    @property
    def volume(self) -> float:
        """m^3."""
        space = self.model.space
        shape = enclosed_volume(space.surface(self["shape"]), space.faces)
        return float(shape * np.exp(3 * self["scale"]))

    @property
    def residual(self) -> float:
        """RMS error of the outline in object sizes, without the worst tenth of the frames."""
        kept = np.sort(self.outline)[: len(self.outline) - len(self.outline) // 10]
        return float(np.sqrt(np.mean(kept**2)))


def ranking_cost(fit: Fit) -> float:
    """The one measure by which fits that were scored on the same problem are compared."""
    return fit.cost + fit.temperature * fit.penalty


def better(old: Fit, new: Fit) -> Fit:
    """Whichever of two scored fits has the lower `ranking_cost`; `old` on a tie."""
    return min(old, new, key=ranking_cost)


def known_density(problem: Problem, fit: Fit) -> float | None:
    """The user's, or the user's mass over a fit's volume, kg/m^3. None if neither was given."""
    return problem.density or problem.mass / fit.volume or None


def score(problem: Problem, fit: Fit) -> Fit:
    """The fit with its cost and outline on this problem."""
    misfit = problem.misfit(fit.model, fit.vector[None])
    return _scored(
        problem, fit, misfit.costs[0] + problem.prior.cost(fit.vector), misfit.outline[0]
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
            misfit = problem.misfit(model, vectors, here.anchors)
            return _without_invalid_shapes(model, vectors, misfit)
        misfit, divisor = with_shorter_steps(
            lambda divisor: problem.misfit(replace(model, dt_divisor=divisor), vectors),
            _unstable,
            model.dt_divisor,
        )
        model = replace(model, dt_divisor=divisor)
        return replace(misfit, costs=misfit.costs + np.inf) if _unstable(misfit) else misfit

    fit = Fit(model, fit.vector, history=fit.history)
    prior = replace(model.prior, step=problem.prior.step * problem.step_scale)
    for step in levenberg_marquardt(evaluate, fit.vector, prior, iterations, free):
        covariance = np.zeros((len(step.point),) * 2)
        covariance[np.ix_(free, free)] = np.linalg.inv(step.curvature)
        fit = replace(fit, model=model, vector=step.point, covariance=covariance)
        fit = _scored(problem, fit, step.cost, step.evaluation.outline[step.index])
        stalls += bool(step.gain < max(min_gain * step.cost, NO_GAIN))
        budget.step(problem.work(model, fit.vector) * (len(free) + TRIALS))
        if budget.exhausted or stalls > (fit.residual > PATIENT_RESIDUAL and problem.table):
            break
    return fit


def _scored(problem: Problem, fit: Fit, cost: np.ndarray, outline: np.ndarray) -> Fit:
    fit = replace(fit, cost=float(cost), outline=outline, temperature=problem.temperature)
    new = problem.complete and np.isfinite(cost) and fit.history[-1:] != (fit.residual,)
    history = (*fit.history, fit.residual) if new else fit.history
    return replace(fit, penalty=_penalty(problem, fit), history=history)


def _penalty(problem: Problem, fit: Fit) -> float:
    odds, porous = porous_odds(known_density(problem, fit)), bool(fit["porous"])
    family = float(np.logaddexp(0, -odds if porous else odds))
    law = problem.guess.law_chance(fit.model.law.name, porous) if len(problem.laws) > 1 else 1.0
    return fit.model.space.rarity + family - float(np.log(max(law, 1e-12)))


def _without_invalid_shapes(model: Model, vectors: np.ndarray, misfit: Misfit) -> Misfit:
    """Only the best trial matters, so the shapes are checked from it on until one is valid."""
    costs = misfit.costs.copy()
    for k in np.argsort(costs + model.parameters.prior.cost(vectors)):
        if model.space.is_valid(vectors[[k], model.parameters["shape"]])[0]:
            break
        costs[k] = np.inf
    return replace(misfit, costs=costs)


def _unstable(misfit: Misfit) -> bool:
    """Whether a point, or a quarter of the points right next to it, diverged."""
    return bool(np.isinf(misfit.costs[0]) or np.isinf(misfit.costs).mean() > 0.25)
