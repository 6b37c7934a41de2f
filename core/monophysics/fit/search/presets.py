"""The early search, the quick one, and the standard preset's longer one that follows that."""

import math
from dataclasses import dataclass, replace

import numpy as np

from monophysics.clip import Clip
from monophysics.device import Device, start
from monophysics.fit.budget import Budget
from monophysics.fit.initial.checks import check_flight
from monophysics.fit.initial.materials import first_material, likely_laws
from monophysics.fit.initial.starts import VERTICES, first_shapes, fit_flights
from monophysics.fit.initial.thin_bodies import is_vessel
from monophysics.fit.learned.reading import read_clip
from monophysics.fit.problem.guess import SURELY
from monophysics.fit.problem.problem import Problem, build_problem
from monophysics.fit.problem.solver import Fit, better, minimise, ranking_cost, score
from monophysics.fit.reconstruction.calibration import GivenTable
from monophysics.fit.reconstruction.starts import Reconstructed, reconstructed
from monophysics.fit.search.bodies import quick_bodies, standard_bodies
from monophysics.fit.search.body_odds import MIN_WEIGHT, Mode, weigh, weigh_ends
from monophysics.fit.search.multistart import (
    QUICK_RESTARTS,
    STANDARD_RESTARTS,
    Multistart,
    multistart,
    restart,
    with_variants,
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
from monophysics.shape.given import given_shape

# Tuned. The most work for the quick fit's starts, its last stage, other bodies and its steering. An
# ordinary drop takes a fifth of this; a small, stiff, fast one would take minutes without it.
QUICK_WORK = (3.5e7, 1.5e7, 1e8, 1e7)
RESTART_WORK = 5e7  # the same for the standard preset's further starts
EARLY_WORK = 1e7
HARD_WAVE = 18.0  # impact speeds; so near the limit, a fit will be `too_stiff`
THIN = 2.5  # a body's `slowness`, above which it gets the cheaper final
LOST_RESIDUAL = 0.03  # object sizes; a fit that is so far off gets every kind of start
SURE = 0.95  # the probability of a kind of body above which no other is sought


@dataclass(frozen=True)
class Found:
    """Where a search left off.

    Attributes:
        made: The reconstruction, with the problem that was fitted.
        coarse: The coarse search that led to `solid`.
        solid: The best fit of the first shapes.
        ends: It and its rivals under other laws and from other starts, as one stage left them.
        bodies: The best fit of each body, scored, the likeliest first.
    """

    made: Reconstructed
    coarse: Multistart
    solid: Fit
    ends: list[Fit]
    bodies: list[Mode]

    @property
    def problem(self) -> Problem:
        """What was fitted."""
        return self.made.problem

    @property
    def best(self) -> Fit:
        """The answer."""
        return self.bodies[0].fit

    @property
    def modes(self) -> list[Mode]:
        """Every minimum with its probability, `best` first."""
        modes = []
        for body in self.bodies:
            own, *rivals = weigh_ends(self.ends if body.fit is self.solid else []) or [
                Mode(body.fit, 1.0)
            ]
            modes.append(Mode(body.fit, body.weight * own.weight))
            modes += [Mode(rival.fit, body.weight * rival.weight) for rival in rivals]
        return modes

    def with_best(self, fit: Fit) -> "Found":
        """The same with another fit of the likeliest body."""
        bodies = [replace(self.bodies[0], fit=fit), *self.bodies[1:]]
        return replace(self, solid=fit if self.best is self.solid else self.solid, bodies=bodies)

    def on(self, device: Device) -> "Found":
        """The same, to go on with on this device."""
        return replace(self, made=replace(self.made, problem=replace(self.problem, device=device)))


def early_search(clip: Clip, problem: Problem, budget: Budget) -> Found:
    """A few steps from the guess, with an inflated silhouette. It raises as `quick_search` does.

    A reconstruction would double its time, and so few frames show little more of the body.
    """
    budget.begin("free flight", 25)
    shapes = first_shapes(clip, problem.fall.reference)
    made, flights = Reconstructed(problem, [], [], np.inf), fit_flights(problem, shapes, budget)[:1]
    check_flight(problem, flights[0])
    budget.begin("early fit", 8)
    budget.max_work = EARLY_WORK
    landing, law = FIRST_LOOK.restrict(problem), likely_laws(problem)[0]
    starts = [first_material(landing, flight, law, FIRST_LOOK.cells) for flight in flights]
    ends = run_stages(problem, starts, EARLY_STAGES, budget)
    best = score(problem, ends[0])
    return Found(made, Multistart(flights, ends, ends), best, ends, [Mode(best, 1.0)])


def quick_search(clip: Clip, table: GivenTable | None, settings: Settings, budget: Budget) -> Found:
    """Search a clip whose table is settled. `table` is the one that was given.

    Raises:
        UnusableDropError: Too little was seen, or it is no free fall.
    """
    made, flights = _first_bodies(clip, problem_of(clip, settings), table, settings, budget)
    problem = made.problem
    budget.begin("quick fit", 80)
    budget.max_work = QUICK_WORK[0]
    coarse, others = _coarse_search(made, flights, budget)
    coarse = with_variants(problem, coarse, budget)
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
    if _may_change_body(settings) and (not hard or problem.guess.chance("vessel") > SURELY):
        others += quick_bodies(clip, problem, best, made.residual, budget)
    budget.max_work = budget.work + QUICK_WORK[3]
    return Found(made, coarse, best, coarse.full, weigh(problem, [best, *others], made.hints))


def longer_search(clip: Clip, quick: Found, settings: Settings, budget: Budget) -> Found:
    """More starts, more shape modes, more kinds of body and a finer grid."""
    if budget.out_of_time:
        return quick
    budget.begin("shape search", 60)
    made, problem, coarse, ends = quick.made, quick.problem, quick.coarse, quick.coarse.full[:1]
    if not (is_vessel(quick.best) and quick.bodies[0].weight > SURE):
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
    solid = better(quick.solid, score(problem, ends[0]))
    others = [body.fit for body in quick.bodies if body.fit is not quick.solid]
    if _may_change_body(settings) and not budget.exhausted:
        others = standard_bodies(clip, problem, solid, others, made.residual, budget)
    found = Found(made, coarse, solid, ends, weigh(problem, [solid, *others], made.hints))
    lead = found.best
    final = (THIN_FINAL,) if lead.model.slowness > THIN else STANDARD_FINALS[1:]
    best = _settled(problem, run_stages(problem, [lead], final, budget)[0], budget)
    return found.with_best(better(lead, best))


def problem_of(clip: Clip, settings: Settings, tracked: bool = True) -> Problem:
    """`build_problem` under the user's settings, with the network's guess if it has one."""
    given, device = settings.fit, start(settings.fit.device)
    problem = build_problem(
        clip, device, given.material, mass=given.mass, density=given.density, tracked=tracked
    )
    guess = read_clip(clip, problem.fall, given.mass, given.density)
    return problem.with_guess(guess) if guess else problem


def _first_bodies(
    clip: Clip, problem: Problem, table: GivenTable | None, settings: Settings, budget: Budget
) -> tuple[Reconstructed, list[Fit]]:
    """The reconstruction, and the flights of the shapes that one silhouette or the user gives."""
    budget.begin("free flight", 25)
    given = given_shape(clip, problem.fall.reference, settings.refine, VERTICES, budget.step)
    shapes = first_shapes(clip, problem.fall.reference, given)
    made = reconstructed(problem, table, given)
    start = made.flights[0].vector if made.flights else None
    flights = fit_flights(made.problem, shapes, budget, start)
    check_flight(made.problem, flights[0])
    return made, flights


def _coarse_search(
    made: Reconstructed, flights: list[Fit], budget: Budget
) -> tuple[Multistart, list[Fit]]:
    """From the reconstructed bodies, and from the silhouette's `flights` where those may be wrong.

    Returns the likelier search, and the other's best fit if that stays possible.
    """
    problem = made.problem
    if not made.flights:
        return restart(problem, multistart(problem, flights, budget), QUICK_RESTARTS, budget), []
    first = multistart(problem, made.flights, budget)
    residual = first.full[0].residual
    # A body that keeps its dents is not rigid, and no superquadric has limbs.
    unlike = "yield_stress" in first.full[0].model.law.parameters or (
        min(residual, made.residual) > QUICK_RESTARTS.good_residual
    )
    if not unlike:
        first = restart(problem, first, QUICK_RESTARTS, budget)
    if budget.exhausted or not (unlike or first.full[0].residual > LOST_RESIDUAL):
        return first, []
    searches = [first, multistart(problem, flights, budget)]
    ends = [score(problem, search.full[0]) for search in searches]
    likeliest = weigh(problem, ends, made.hints)[0]
    lead = int(likeliest.fit is ends[1])
    lost = searches[lead].full[0].residual > LOST_RESIDUAL
    chosen = restart(problem, searches[lead], QUICK_RESTARTS, budget) if lost else searches[lead]
    return chosen, [ends[1 - lead]] * (likeliest.weight < 1 - MIN_WEIGHT)


def _may_change_body(settings: Settings) -> bool:
    return settings.refine.geometry and not settings.refine.gives_shape


def _settled(problem: Problem, fit: Fit, budget: Budget) -> Fit:
    """A fit with its outline on the whole clip and a full curvature, even if time ran out."""
    if budget.out_of_time:
        fit = minimise(problem, fit, QUICK_FINAL.free(fit.model), 1, 0.0, budget)
    return score(problem, fit)
