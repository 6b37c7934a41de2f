"""Stages of the search: many fits on a coarse grid and a short window, then few on a fine grid."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from monophysics.fit.budget import Budget
from monophysics.fit.problem.candidate import Fit, ranking_cost
from monophysics.fit.problem.model import Model
from monophysics.fit.problem.parameters import Phase
from monophysics.fit.problem.problem import Problem
from monophysics.fit.problem.solver import minimise, score

# The numbers in this file are tuned, on simulated drops.

FIRST_WINDOW = 1.3  # after the impact, in transit times
FIRST_FRAMES = 3
BOUNCE = 2.5  # how long the first bounce is taken to last, in first windows
# A fit is dropped when it costs this much more than the best.
PRUNE_GAP, PRUNE_FACTOR = 6.0, 1.2
# Fits of one law and shape space are the same when their shapes and wave speeds are this close.
SAME_SHAPE, SAME_WAVE = 0.8, 0.1
# A fit whose rollouts take more work than usual (see `rollout_work`) gets fewer iterations.
# Counting work instead of seconds keeps the answer the same on every machine.
USUAL_WORK = 30.0
MIN_ITERATIONS = 2
FEW_MODES = 11  # with the other unknowns, these fill two blocks of rollouts


@dataclass(frozen=True)
class SearchStage:
    """One stage of the search.

    Attributes:
        candidates: How many of the best fits so far take part.
        window: Time after the impact, in first windows.
        cells: Grid cells across the body.
        shape_modes: How many of them are free, at least.
        iterations: At most.
        tolerance: Multiplies the error floors.
        phase: Which blocks are free.
        min_gain: It ends after a step that lowers the cost by less than this share.
    """

    candidates: int
    window: float
    cells: float
    shape_modes: int
    iterations: int
    tolerance: float
    phase: Phase = Phase.FINE
    min_gain: float = 0.04

    def free(self, model: Model) -> np.ndarray:
        """The places of the unknowns that this stage varies."""
        return model.free(self.phase, self.shape_modes)

    def restrict(self, problem: Problem) -> Problem:
        """The problem on this stage's window, with its tolerance."""
        fall, times = problem.fall, problem.observations.times
        frames = (times[times > fall.impact_time][:FIRST_FRAMES] - fall.impact_time).max(initial=0)
        first = max(FIRST_WINDOW * fall.transit_time, frames + 1e-6)
        end = fall.impact_time + self.window * first
        return replace(problem.until(end), tolerance=self.tolerance)


FIRST_LOOK = SearchStage(
    4, 1.0, 4.0, 3, iterations=2, tolerance=2.0, phase=Phase.COARSE, min_gain=0.1
)
SCHEDULE = (
    FIRST_LOOK,
    SearchStage(3, 1.5, 4.5, FEW_MODES, iterations=3, tolerance=2.0, min_gain=0.06),
    SearchStage(2, np.inf, 4.5, FEW_MODES, iterations=4, tolerance=2.0),
)
FINAL = SearchStage(1, np.inf, 4.5, FEW_MODES, iterations=5, tolerance=1.0, min_gain=0.02)
FINE_GRID = replace(FINAL, cells=7.0, shape_modes=27, iterations=6)


def run_stages(
    problem: Problem, fits: list[Fit], stages: Sequence[SearchStage], budget: Budget
) -> list[Fit]:
    """Run the stages. Returns the fits of the last one that any survived, best first."""
    for stage in stages:
        chosen = best_distinct(fits, stage.candidates, prune=stage.phase is Phase.FINE)
        done = [_descend(problem, fit, stage, budget) for fit in chosen if not budget.exhausted]
        fits = [fit for fit in done if np.isfinite(fit.cost)] or fits
    return sorted(fits, key=ranking_cost)


def settled(problem: Problem, fit: Fit, stage: SearchStage, budget: Budget) -> Fit:
    """A fit after a last stage, scored. Whatever the budget, it takes a step for its curvature."""
    reached = _descend(problem, fit, stage, budget)
    return score(problem, reached if np.isfinite(reached.cost) else fit)


def _descend(problem: Problem, fit: Fit, stage: SearchStage, budget: Budget) -> Fit:
    problem = stage.restrict(problem)
    # Particles come and go with the shape, which moves the minimum. So a grid stays while it can.
    if stage.cells != fit.model.cells:
        fit = replace(fit, model=fit.model.laid(fit.vector, stage.cells))
    affordable = math.ceil(stage.iterations * USUAL_WORK / rollout_work(problem, fit))
    iterations = min(stage.iterations, max(affordable, MIN_ITERATIONS))
    return minimise(problem, fit, stage.free(fit.model), iterations, stage.min_gain, budget)


def first_bounce(problem: Problem) -> slice:
    """Of the observations, those from the impact through the bounce that follows."""
    start = np.searchsorted(problem.observations.frames, problem.fall.last_free, "right")
    return slice(int(start), len(replace(FIRST_LOOK, window=BOUNCE).restrict(problem).observations))


def first_bounce_error(problem: Problem, fit: Fit) -> float:
    """The outline's median error in the first bounce, in object sizes; inf if not fitted so far.

    Later bounces are chaotic, so this is what shows whether a fit follows the object.
    """
    frames = first_bounce(problem)
    return np.inf if len(fit.outline) < frames.stop else float(np.median(fit.outline[frames]))


def rollout_work(problem: Problem, fit: Fit) -> float:
    """What a rollout costs: how often a wave crosses the body in it, weighted by the law."""
    duration = max(
        problem.observations.times[-1] - problem.fall.impact_time, problem.fall.transit_time
    )
    crossings = duration * np.exp(fit["wave"] - fit["scale"]) / fit.model.width
    return float(crossings * fit.model.dt_divisor * fit.model.law.work)


def best_distinct(fits: list[Fit], count: int, prune: bool) -> list[Fit]:
    """The best `count` distinct fits; with `prune`, none that costs far more than the best."""
    ranked = sorted(fits, key=ranking_cost)
    kept: list[Fit] = []
    for fit in ranked:
        pruned = ranking_cost(fit) > ranking_cost(ranked[0]) * PRUNE_FACTOR + PRUNE_GAP
        if not (prune and pruned) and not any(same_minimum(fit, other) for other in kept):
            kept.append(fit)
    return kept[:count]


def same_minimum(a: Fit, b: Fit) -> bool:
    """Whether two fits would end in the same minimum."""
    return bool(
        a.model.space is b.model.space
        and (a.model.law, a["porous"]) == (b.model.law, b["porous"])
        and np.linalg.norm(a["shape"] - b["shape"]) < SAME_SHAPE
        and abs(a["wave"] - b["wave"]) < SAME_WAVE
    )
