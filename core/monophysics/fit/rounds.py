"""Rounds of the search: many fits on a coarse grid and a short window, then few on a fine grid."""

import math
from dataclasses import dataclass, replace

import numpy as np

from monophysics.fit import unknowns as at
from monophysics.fit.pace import Pace
from monophysics.fit.problem import Problem
from monophysics.fit.solver import Fit, descend, score

FIRST_WINDOW = 1.3  # after the impact, in passing times
FIRST_FRAMES = 3
# Plasticine that hardly yields is an elastic law with one more unknown, which soaks up errors of
# shape. It must win by a gap and a share of its cost, and by a further share the less it yields.
PLASTIC_GAP, PLASTIC_SHARE, UNYIELDING_SHARE = 3.0, 0.05, 0.3
# Bounces are chaotic, so a new grid can lose a fit. It is given up if it costs this much more.
LOST_FACTOR = 1.15
# A fit is dropped when it costs this much more than the best.
HOPELESS_GAP, HOPELESS_FACTOR = 10.0, 1.25
# Fits of one law and shape space are the same when their shapes and wave speeds are this close.
SAME_SHAPE, SAME_WAVE = 0.8, 0.1
ENOUGH_GAIN = 0.4
# A fit whose rollouts take more effort than usual (see `effort`) gets fewer iterations. Counting
# work instead of seconds keeps the answer the same on every machine.
USUAL_EFFORT, PLASTIC_EFFORT = 30.0, 1.7
MIN_ITERATIONS = 2


@dataclass(frozen=True)
class Round:
    """One round of the search.

    Attributes:
        entrants: How many of the best fits so far take part.
        window: Time after the impact, in first windows.
        cells: Grid cells across the body.
        lanes: Rollouts for the finite differences; what the rest leaves goes to the shape.
        iterations: At most.
        tolerance: Multiplies the error floors.
    """

    entrants: int
    window: float
    cells: float
    lanes: int
    iterations: int
    tolerance: float

    def posed(self, problem: Problem) -> Problem:
        """The problem on this round's window, with its tolerance."""
        fall, times = problem.fall, problem.evidence.times
        frames = (times[times > fall.impact_time][:FIRST_FRAMES] - fall.impact_time).max(initial=0)
        first = max(FIRST_WINDOW * fall.passing_time, frames + 1e-6)
        end = fall.impact_time + self.window * first
        return replace(problem.until(end), tolerance=self.tolerance)


EARLY_HEATS = (Round(12, 1.0, 4.0, 16, 3, 2.0), Round(5, 1.0, 4.0, 32, 4, 2.0))
LATE_HEATS = (
    Round(3, 2.5, 4.5, 32, 5, 2.0),
    Round(2, 5.0, 4.5, 32, 4, 2.0),
    Round(2, np.inf, 4.5, 32, 6, 1.5),
)
QUICK_FINAL = Round(1, np.inf, 5.5, 32, 8, 1.0)
STANDARD_FINALS = (Round(3, np.inf, 5.0, 48, 12, 1.2), Round(1, np.inf, 8.0, 64, 10, 0.8))


def standing(fit: Fit) -> float:
    """The cost by which fits are ranked."""
    return fit.cost + fit.handicap


def free_unknowns(plastic: bool, lanes: int) -> np.ndarray:
    """The unknowns that `lanes` rollouts can vary: the motion, the material, then shape modes."""
    parts: list[int | slice] = [at.SCALE, at.VELOCITY, at.SPIN, at.WAVE, at.FRICTION]
    parts += [at.YIELD] if plastic else []
    parts += [at.OFFSET, at.POISSON, at.DAMPING] if lanes > 16 else []
    return at.indices(*parts, at.SHAPE)[: lanes - 1]


def compete(problem: Problem, fits: list[Fit], rounds: tuple[Round, ...], pace: Pace) -> list[Fit]:
    """Run the rounds. Returns the fits of the last one that any survived, best first."""
    for stage in rounds:
        posed, done = stage.posed(problem), []
        if posed.whole and stage == LATE_HEATS[1]:
            continue  # The next round is the same.
        for fit in contenders(fits, stage.entrants, prune=stage != EARLY_HEATS[0]):
            if pace.late:
                break
            entrant = Fit(fit.model.regridded(fit.vector, stage.cells), fit.vector)
            free = free_unknowns(fit.model.plastic, stage.lanes)
            affordable = math.ceil(stage.iterations * USUAL_EFFORT / effort(posed, fit))
            iterations = min(stage.iterations, max(affordable, MIN_ITERATIONS))
            reached = descend(posed, entrant, free, iterations, ENOUGH_GAIN, pace)
            if stage.cells > fit.model.cells and len(fit.outline) == len(problem.evidence):
                before = score(posed, fit)
                reached = before if before.cost * LOST_FACTOR < reached.cost else reached
            done.append(replace(reached, handicap=_handicap(problem, reached)))
        fits = [fit for fit in done if np.isfinite(fit.cost)] or fits
    return sorted(fits, key=standing)


def _handicap(problem: Problem, fit: Fit) -> float:
    if not fit.model.plastic or len(problem.laws) == 1:
        return 0.0
    # The energy that the body can store without yielding, over the impact's.
    log_speed = np.log(problem.fall.speed) + fit.vector[at.SCALE]
    capacity = np.exp(2 * (fit.vector[at.YIELD] - fit.vector[at.WAVE] - log_speed))
    return float(PLASTIC_GAP + fit.cost * (PLASTIC_SHARE + UNYIELDING_SHARE * min(capacity, 1)))


def effort(problem: Problem, fit: Fit) -> float:
    """What a rollout costs: how often a wave crosses the body in it, weighted by the law."""
    duration = max(problem.evidence.times[-1] - problem.fall.impact_time, problem.fall.passing_time)
    crossings = duration * np.exp(fit.vector[at.WAVE] - fit.vector[at.SCALE]) / fit.model.width
    return float(crossings * fit.model.caution * (PLASTIC_EFFORT if fit.model.plastic else 1))


def contenders(fits: list[Fit], count: int, prune: bool) -> list[Fit]:
    """The best `count` distinct fits; with `prune`, none that is hopeless."""
    ranked = sorted(fits, key=standing)
    kept: list[Fit] = []
    for fit in ranked:
        hopeless = standing(fit) > standing(ranked[0]) * HOPELESS_FACTOR + HOPELESS_GAP
        if not (prune and hopeless) and not any(alike(fit, other) for other in kept):
            kept.append(fit)
    return kept[:count]


def alike(a: Fit, b: Fit) -> bool:
    """Whether two fits would end in the same minimum."""
    gap = a.vector - b.vector
    return bool(
        a.model.space is b.model.space
        and a.model.plastic == b.model.plastic
        and np.linalg.norm(gap[at.SHAPE]) < SAME_SHAPE
        and abs(gap[at.WAVE]) < SAME_WAVE
    )
