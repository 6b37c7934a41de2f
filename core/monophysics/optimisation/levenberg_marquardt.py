"""Levenberg-Marquardt for costs that are cheap in batches.

An iteration makes two calls: one for all the finite differences, and one for many trial steps.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

import numpy as np

from monophysics.optimisation.prior import Prior

# Tuned. Damping, in costs per squared finite-difference step, and how far to stretch each damped
# step. A robust cost is flatter than its weighted squares, so a longer step often wins.
DAMPINGS = np.array([0.003, 0.05, 0.5, 10])
STRETCHES = np.array([0.75, 1.1, 1.6, 2.4])
TRIALS = len(DAMPINGS) * len(STRETCHES)


class Evaluation(Protocol):
    """How K points differ from the data. Leading axes are independent problems."""

    @property
    def costs(self) -> np.ndarray:
        """(..., K) without the prior's; infinite where a point cannot be used."""

    @property
    def residuals(self) -> np.ndarray:
        """(..., K, R) the measurements' errors."""

    @property
    def weights(self) -> np.ndarray:
        """(..., R) such that the first point's cost varies as half the weighted squares."""


E = TypeVar("E", bound=Evaluation)


@dataclass(frozen=True)
class Iterate(Generic[E]):
    """Where an iteration ended.

    Attributes:
        point: (..., P).
        cost: (...) with the prior's.
        gain: (...) by how much the iteration lowered it.
        curvature: (..., F, F) Gauss-Newton's Hessian over the free unknowns, where it began.
        evaluation: For a single problem, an evaluation that holds `point`.
        index: The point's place in it.
    """

    point: np.ndarray
    cost: np.ndarray
    gain: np.ndarray
    curvature: np.ndarray
    evaluation: E
    index: int


def levenberg_marquardt(
    evaluate: Callable[[np.ndarray, E | None], E],
    start: np.ndarray,
    prior: Prior,
    iterations: int,
    free: np.ndarray | None = None,
    solved: Callable[[E], bool] | None = None,
) -> Iterator[Iterate[E]]:
    """Yield each iteration's result. The caller stops when it has gained enough.

    It ends early at a point whose cost is infinite.

    Args:
        evaluate: Takes points (..., K, P). For the finite differences, the first is the present
            point and the second argument is None. For the trial steps it is that evaluation.
        start: (..., P). Leading axes are independent problems, which are solved side by side.
        prior: Is added to the cost, and bounds every point.
        iterations: At most.
        free: (F,) indices of the unknowns to vary; all by default.
        solved: Given the finite differences' evaluation, whether to end without a step.
    """
    point, free = start, np.arange(start.shape[-1]) if free is None else free
    axes, count = np.eye(start.shape[-1])[free], len(free)
    low, high, std = prior.low[free], prior.high[free], prior.std[free]
    for iteration in range(iterations):
        # Alternating the direction keeps the one-sided differences from biasing the answer.
        values = point[..., free]
        steps = prior.step[free] * np.where((np.arange(count) + iteration) % 2, -1.0, 1.0)
        steps = np.where((values + steps < low) | (values + steps > high), -steps, steps)
        offsets = steps[..., None] * axes
        centre = point[..., None, :]
        here = evaluate(np.concatenate([centre, centre + offsets], axis=-2), None)
        cost = here.costs[..., 0] + prior.cost(point)
        if np.isinf(cost).all():
            return

        usable, base = np.isfinite(here.costs[..., 1:]), here.residuals[..., :1, :]
        slopes = np.where(usable[..., None], here.residuals[..., 1:, :] - base, 0)
        weighted = slopes * here.weights[..., None, :]
        curvature = weighted @ slopes.swapaxes(-1, -2)
        curvature += np.eye(count) * (steps / std)[..., None] ** 2
        gradient = (weighted * base).sum(axis=-1) + steps * (values - prior.mean[free]) / std**2
        hessian = curvature / (steps[..., None] * steps[..., None, :])
        if solved is not None and solved(here):
            yield Iterate(point, cost, np.zeros_like(cost), hessian, here, 0)
            return

        moving = usable & (values != np.where(gradient * steps > 0, low, high))
        moves = _damped_moves(
            curvature * moving[..., None] * moving[..., None, :], gradient * moving
        )
        trials = (centre + (moves * moving[..., None, :]) @ offsets).clip(prior.low, prior.high)
        there = evaluate(trials, here)
        costs = there.costs + prior.cost(trials)
        best, gain = costs.argmin(axis=-1), np.maximum(cost - costs.min(axis=-1), 0)
        reached = np.take_along_axis(trials, best[..., None, None], axis=-2)[..., 0, :]
        point = np.where(gain[..., None] > 0, reached, point)
        evaluation, index = (there, int(best.flat[0])) if gain.flat[0] > 0 else (here, 0)
        yield Iterate(point, cost - gain, gain, hessian, evaluation, index)


def _damped_moves(curvature: np.ndarray, gradient: np.ndarray) -> np.ndarray:
    """(..., K, F) moves to try, from bold to timid, in finite-difference steps."""
    values, axes = np.linalg.eigh(curvature)
    along = gradient[..., None, :] @ axes / (values[..., None, :] + DAMPINGS[:, None])
    moves = -(along @ axes.swapaxes(-1, -2))[..., None, :] * STRETCHES[:, None]
    return moves.reshape(*gradient.shape[:-1], -1, gradient.shape[-1])
