"""The early search, the quick one, and the standard preset's longer one that follows that."""

import math
from dataclasses import dataclass, replace

import numpy as np

from monophysics.clip import Clip
from monophysics.device import start
from monophysics.fit.budget import Budget
from monophysics.fit.initial.checks import check_flight
from monophysics.fit.initial.materials import first_material, likely_laws
from monophysics.fit.initial.starts import BOXES, first_shapes, fit_flights
from monophysics.fit.initial.thin_bodies import is_shell, is_vessel
from monophysics.fit.learned.reading import read_clip
from monophysics.fit.problem.guess import HARDLY, SURELY
from monophysics.fit.problem.problem import Problem, build_problem
from monophysics.fit.problem.solver import Fit, better, minimise, ranking_cost, score
from monophysics.fit.search.bodies import quick_bodies, standard_bodies
from monophysics.fit.search.body_odds import Rival
from monophysics.fit.search.multistart import (
    QUICK_RESTARTS,
    STANDARD_RESTARTS,
    Multistart,
    multistart,
    restart,
)
from monophysics.fit.search.stages import (
    EARLY_STAGES,
    FIRST_LOOK,
    QUICK_FINAL,
    STANDARD_FINALS,
    THIN_FINAL,
    best_distinct,
    run_stages,
)
from monophysics.settings import Settings

# Tuned. The most work for the quick fit's starts, its last stage, other bodies and its steering. An
# ordinary drop takes a fifth of this; a small, stiff, fast one would take minutes without it.
QUICK_WORK = (5e7, 1.5e7, 1e8, 1e7)
RESTART_WORK = 5e7  # the same for the standard preset's further starts
EARLY_WORK = 1e7
HARD_WAVE = 18.0  # impact speeds; so near the limit, a fit will be `too_stiff`
THIN = 2.5  # a body's `slowness`, above which it gets the cheaper final
SURE = 0.95  # the probability of a kind of body above which no other is sought


@dataclass(frozen=True)
class Found:
    """Where a search left off.

    Attributes:
        problem: What was fitted.
        coarse: The coarse search among the first shapes.
        bodies: The best fit of each kind of body, scored, the likeliest first.
        rivals: Other ends of the search with that kind of body, scored on one problem.
    """

    problem: Problem
    coarse: Multistart
    bodies: list[Rival]
    rivals: list[Fit]

    @property
    def best(self) -> Fit:
        """The answer."""
        return self.bodies[0].fit

    def with_best(self, fit: Fit) -> "Found":
        """The same with another fit of the likeliest body."""
        return replace(self, bodies=[replace(self.bodies[0], fit=fit), *self.bodies[1:]])


def early_search(clip: Clip, problem: Problem, settings: Settings, budget: Budget) -> Found:
    """A few steps from the guess. It raises as `quick_search` does."""
    flights = _flights(clip, problem, settings, budget, boxes=1)
    budget.begin("early fit", 8)
    budget.max_work = EARLY_WORK
    landing, law = FIRST_LOOK.restrict(problem), likely_laws(problem)[0]
    starts = [first_material(landing, flight, law, FIRST_LOOK.cells) for flight in flights]
    ends = run_stages(problem, starts, EARLY_STAGES, budget)
    coarse = Multistart(flights, ends, ends)
    return Found(problem, coarse, [Rival(score(problem, ends[0]), 1.0)], ends)


def quick_search(clip: Clip, settings: Settings, budget: Budget) -> Found:
    """Search a clip whose table is settled.

    Raises:
        UnusableDropError: Too little was seen, or it is no free fall.
    """
    problem = problem_of(clip, settings)
    flights = _flights(clip, problem, settings, budget, BOXES)
    budget.begin("quick fit", 80)
    budget.max_work = QUICK_WORK[0]
    coarse = restart(problem, multistart(problem, flights, budget), QUICK_RESTARTS, budget)
    budget.max_work = budget.work + QUICK_WORK[1]
    best = coarse.full[0]
    # A finer grid or a thinner body would be stiffer still, and take the most steps of all.
    hard = (
        np.exp(best["wave"] - best["scale"]) > HARD_WAVE * best.model.slowness * problem.fall.speed
    )
    if not hard:
        best = run_stages(problem, coarse.full, (QUICK_FINAL,), budget)[0]
    best = _settled(problem, best, budget)
    budget.max_work = budget.work + QUICK_WORK[2]
    free = _may_change_body(settings) and (not hard or problem.guess.chance("vessel") > SURELY)
    bodies = quick_bodies(clip, problem, best, budget) if free else [Rival(best, 1.0)]
    budget.max_work = budget.work + QUICK_WORK[3]
    return Found(problem, coarse, bodies, _rivals(problem, bodies[0].fit, coarse.full))


def longer_search(clip: Clip, quick: Found, settings: Settings, budget: Budget) -> Found:
    """More starts, more shape modes, more kinds of body and a finer grid."""
    budget.begin("shape search", 60)
    problem, bodies = quick.problem, quick.bodies
    coarse, ends = quick.coarse, quick.coarse.full[:1]
    if not (is_vessel(quick.best) and bodies[0].weight > SURE):
        ends = run_stages(problem, coarse.full, STANDARD_FINALS[:1], budget)
        if ends[0].residual > STANDARD_RESTARTS.good_residual:
            budget.max_work = budget.work + RESTART_WORK
            known, coarse = coarse.full, restart(problem, coarse, STANDARD_RESTARTS, budget)
            budget.max_work = math.inf
            hopeful = best_distinct(coarse.full, STANDARD_FINALS[0].candidates, prune=True)
            new = [fit for fit in hopeful if not any(fit is old for old in known)]
            if new and not budget.exhausted:
                ends += run_stages(problem, new, STANDARD_FINALS[:1], budget)
                ends.sort(key=ranking_cost)
    if _may_change_body(settings) and not budget.exhausted:
        bodies = standard_bodies(clip, problem, score(problem, ends[0]), bodies, budget)
    lead = bodies[0].fit
    starts = ends if _among(lead, ends) else [lead]
    final = (THIN_FINAL,) if lead.model.slowness > THIN else STANDARD_FINALS[1:]
    best = _settled(problem, run_stages(problem, starts, final, budget)[0], budget)
    found = Found(problem, coarse, bodies, _rivals(problem, lead, ends))
    return found.with_best(better(lead, best))


def problem_of(clip: Clip, settings: Settings, tracked: bool = True) -> Problem:
    """`build_problem` under the user's settings, with the network's guess if it has one."""
    given, device = settings.fit, start(settings.fit.device)
    problem = build_problem(
        clip, device, given.material, mass=given.mass, density=given.density, tracked=tracked
    )
    guess = read_clip(clip, problem.fall, given.mass, given.density)
    return problem.with_guess(guess) if guess else problem


def _flights(
    clip: Clip, problem: Problem, settings: Settings, budget: Budget, boxes: int
) -> list[Fit]:
    budget.begin("free flight", 25)
    boxes = boxes if problem.guess.chance("boxy", "long") > HARDLY else 0
    shapes = first_shapes(clip, problem.fall.reference, settings.refine, budget.step, boxes)
    flights = fit_flights(problem, shapes, budget)
    check_flight(problem, flights[0])
    return flights


def _may_change_body(settings: Settings) -> bool:
    refine = settings.refine
    return refine.geometry and not (refine.shape or refine.sam3d_checkout)


def _among(fit: Fit, ends: list[Fit]) -> bool:
    """Whether a fit has one of the first shapes, as the coarse search's `ends` do."""
    return type(fit.model.space) is type(ends[0].model.space)


def _rivals(problem: Problem, best: Fit, ends: list[Fit]) -> list[Fit]:
    if _among(best, ends):
        return ends
    return [best] if is_shell(best) else [best, *(score(problem, end) for end in ends)]


def _settled(problem: Problem, fit: Fit, budget: Budget) -> Fit:
    """A fit with its outline on the whole clip and a full curvature, even if time ran out."""
    if budget.out_of_time:
        fit = minimise(problem, fit, QUICK_FINAL.free(fit.model), 1, 0.0, budget)
    return score(problem, fit)
