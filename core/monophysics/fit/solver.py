"""Levenberg-Marquardt on batches: one for the finite differences, one for many trial steps."""

from dataclasses import dataclass, field, replace

import numpy as np

from monophysics.fit.model import Model
from monophysics.fit.pace import Pace
from monophysics.fit.problem import Misfit, Problem
from monophysics.fit.unknowns import COUNT, SHAPE
from monophysics.physics.rollout import RETRY_CAUTIONS

# Damping, in costs per squared finite-difference step, and how far to stretch each damped step.
DAMPINGS = np.array([0.001, 0.005, 0.02, 0.08, 0.3, 1.5, 8, 50])
STRETCHES = np.array([1.0, 1.8])
# A descent that may take this many steps is allowed one poor step.
PATIENT_ITERATIONS = 8


@dataclass(frozen=True)
class Fit:
    """A point of the search.

    Attributes:
        model: The law, shape space and grid.
        vector: (COUNT,) the unknowns.
        cost: On the problem that it was last fitted to.
        outline: (T,) RMS error of each frame's outline, object sizes.
        covariance: (COUNT, COUNT) Laplace's approximation; zero for unknowns that were held.
        handicap: Added to the cost when fits of both laws are ranked.
    """

    model: Model
    vector: np.ndarray
    cost: float = np.inf
    outline: np.ndarray = field(default_factory=lambda: np.full(1, np.inf))
    covariance: np.ndarray = field(default_factory=lambda: np.zeros((COUNT, COUNT)))
    handicap: float = 0.0

    @property
    def residual(self) -> float:
        """RMS error of the outline in object sizes, without the worst tenth of the frames."""
        kept = np.sort(self.outline)[: len(self.outline) - len(self.outline) // 10]
        return float(np.sqrt(np.mean(kept**2)))


def score(problem: Problem, fit: Fit) -> Fit:
    """The fit with its cost and outline on this problem."""
    misfit = problem.misfit(fit.model, fit.vector[None])
    return replace(fit, cost=float(misfit.costs[0]), outline=misfit.outline[0])


def better(problem: Problem, old: Fit, new: Fit) -> Fit:
    """Whichever of two scored fits explains the video better, priors aside."""
    costs = [fit.cost - problem.prior.cost(fit.vector) for fit in (old, new)]
    return new if costs[1] < costs[0] else old


def normal_equations(
    misfit: Misfit, pull: np.ndarray, strain: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The cost's curvature (P, P) and gradient (P,), per finite-difference step.

    Args:
        misfit: Of a point, and then of one step from it along each of P unknowns.
        pull: (P,) the steps, in the prior's standard deviations.
        strain: (P,) how far the point is from the prior's mean, in the same unit.
    """
    sound = np.isfinite(misfit.costs[1:, None])
    slopes = np.where(sound, misfit.residuals[1:] - misfit.residuals[0], 0)
    curvature = (slopes * misfit.weights) @ slopes.T + np.diag(pull**2)
    return curvature, slopes @ (misfit.weights * misfit.residuals[0]) + pull * strain


def damped_moves(curvature: np.ndarray, gradient: np.ndarray) -> np.ndarray:
    """(16, P) moves to try, from bold to timid, in finite-difference steps."""
    values, axes = np.linalg.eigh(curvature)
    moves = -(gradient @ axes / (values + DAMPINGS[:, None])) @ axes.T
    return (moves[:, None] * STRETCHES[:, None]).reshape(-1, len(gradient))


def descend(
    problem: Problem,
    fit: Fit,
    free: np.ndarray,
    iterations: int,
    enough: float,
    pace: Pace,
) -> Fit:
    """Lower the cost over the `free` unknowns, until a step gains less than `enough`."""
    prior, model, stalls = problem.prior, fit.model, 0
    for iteration in range(iterations):
        vector = fit.vector
        # Alternating the direction keeps the one-sided differences from biasing the answer.
        signs = np.where((np.arange(len(free)) + iteration) % 2, -1.0, 1.0)
        steps = prior.step[free] * signs
        ahead = vector[free] + steps
        steps[(ahead < prior.low[free]) | (ahead > prior.high[free])] *= -1
        vectors = np.tile(vector, (len(free) + 1, 1))
        vectors[1 + np.arange(len(free)), free] += steps
        here = problem.misfit(model, vectors)
        while _unstable(here) and model.caution < max(RETRY_CAUTIONS):
            model = replace(model, caution=2 * model.caution)
            here = problem.misfit(model, vectors)
        if _unstable(here):
            return Fit(model, vector)

        pull = steps / prior.spread[free]
        curvature, gradient = normal_equations(
            here, pull, (vector - prior.mean)[free] / prior.spread[free]
        )
        covariance = np.zeros((COUNT, COUNT))
        covariance[np.ix_(free, free)] = np.linalg.inv(curvature) * np.outer(steps, steps)

        outwards = np.where(gradient * steps > 0, prior.low[free], prior.high[free])
        moving = np.flatnonzero(np.isfinite(here.costs[1:]) & (vector[free] != outwards))
        moves = damped_moves(curvature[np.ix_(moving, moving)], gradient[moving])
        trials = np.tile(vector, (len(moves), 1))
        trials[:, free[moving]] += moves * steps[moving]
        trials = trials.clip(prior.low, prior.high)
        there = problem.misfit(model, trials, here.pins)

        ranked = (k for k in np.argsort(there.costs) if model.space.is_sound(trials[k, SHAPE]))
        best = int(next(ranked, -1))
        gain = here.costs[0] - there.costs[best] if best >= 0 else 0.0
        if gain > 0:
            fit = Fit(model, trials[best], there.costs[best], there.outline[best], covariance)
        else:
            fit = Fit(model, vector, here.costs[0], here.outline[0], covariance)
        stalls += gain < enough
        pace.step(fit.residual if problem.whole else None)
        if pace.late or stalls > (iterations >= PATIENT_ITERATIONS):
            break
    return fit


def _unstable(misfit: Misfit) -> bool:
    """Whether a point, or a quarter of the points right next to it, diverged."""
    return bool(np.isinf(misfit.costs[0]) or np.isinf(misfit.costs).mean() > 0.25)
