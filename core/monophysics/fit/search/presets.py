"""The early search, the quick one, and the standard preset's longer one that follows that."""

from dataclasses import dataclass, replace

import numpy as np

from monophysics.fit.budget import Budget
from monophysics.fit.initial.checks import check_flight
from monophysics.fit.initial.materials import first_material, likely_laws
from monophysics.fit.initial.starts import VERTICES, first_shapes, fit_flights
from monophysics.fit.initial.thin_bodies import is_vessel
from monophysics.fit.learned.reading import read_clip
from monophysics.fit.problem.candidate import Fit, better, ranking_cost
from monophysics.fit.problem.guess import LIKELY
from monophysics.fit.problem.problem import Problem, build_problem
from monophysics.fit.problem.solver import minimise, score
from monophysics.fit.reconstruction.calibration import GivenTable
from monophysics.fit.reconstruction.starts import Reconstructed, reconstructed
from monophysics.fit.search.bodies import quick_bodies, standard_bodies
from monophysics.fit.search.model_selection import (
    MIN_WEIGHT,
    WeightedFit,
    body_probabilities,
    candidate_probabilities,
)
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
from monophysics.machine.device import Device, start
from monophysics.records.clip import Clip
from monophysics.settings import Settings
from monophysics.shape.given import given_shape

# The numbers in this file are tuned, on simulated drops.

# Limits on each part's `simulation_work`. An ordinary drop takes a third of them; a small, stiff,
# fast one would take minutes without them.
STARTS_WORK = 3.5e7
FINAL_WORK = 1.5e7
OTHER_BODIES_WORK = 1e8
RESTART_WORK = 5e7  # of the standard preset's further starts
STANDARD_WORK = 4e8  # of each of its other parts
EARLY_WORK = 1e7

HARD_WAVE = 18.0  # impact speeds; so near the limit, a fit will be `too_stiff`
THIN_BENDING_FACTOR = 2.5  # a body's `bending_time_factor`, above which it gets the cheaper final
ALL_STARTS_RESIDUAL = 0.03  # object sizes; a fit that is so far off gets every kind of start
DECISIVE_PROBABILITY = 0.95  # the probability of a kind of body above which no other is sought


@dataclass(frozen=True)
class SearchResult:
    """Where a search left off.

    Attributes:
        reconstruction: The reconstruction, with the problem that was fitted.
        coarse: The coarse search that led to `solid`.
        solid: The best fit of the first shapes.
        ends: It and the alternatives from other laws and starts, as one stage left them.
        bodies: The best fit of each body, scored, the likeliest first.
    """

    reconstruction: Reconstructed
    coarse: Multistart
    solid: Fit
    ends: list[Fit]
    bodies: list[WeightedFit]

    @property
    def problem(self) -> Problem:
        """What was fitted."""
        return self.reconstruction.problem

    @property
    def best(self) -> Fit:
        """The answer."""
        return self.bodies[0].fit

    @property
    def modes(self) -> list[WeightedFit]:
        """Every minimum with its probability, `best` first."""
        modes = []
        for body in self.bodies:
            own, *alternatives = candidate_probabilities(
                self.ends if body.fit is self.solid else []
            ) or [WeightedFit(body.fit, 1.0)]
            modes.append(WeightedFit(body.fit, body.weight * own.weight))
            modes += [
                WeightedFit(alternative.fit, body.weight * alternative.weight)
                for alternative in alternatives
            ]
        return modes

    def with_best(self, fit: Fit) -> "SearchResult":
        """The same with another fit of the likeliest body."""
        bodies = [replace(self.bodies[0], fit=fit), *self.bodies[1:]]
        return replace(self, solid=fit if self.best is self.solid else self.solid, bodies=bodies)

    def on(self, device: Device) -> "SearchResult":
        """The same, to go on with on this device."""
        return replace(
            self,
            reconstruction=replace(
                self.reconstruction, problem=replace(self.problem, device=device)
            ),
        )


def early_search(clip: Clip, problem: Problem, budget: Budget) -> SearchResult:
    """A few steps from the guess, with an inflated silhouette. It raises as `quick_search` does.

    A reconstruction would double its time, and so few frames show little more of the body.
    """
    budget.begin("free flight", 25)
    shapes = first_shapes(clip, problem.fall.reference)
    reconstruction, flights = (
        Reconstructed(problem, [], [], np.inf),
        fit_flights(problem, shapes, budget)[:1],
    )
    check_flight(problem, flights[0])
    budget.begin("early fit", 8)
    landing, law = FIRST_LOOK.restrict(problem), likely_laws(problem)[0]
    starts = [first_material(landing, flight, law, FIRST_LOOK.cells) for flight in flights]
    with budget.limited(EARLY_WORK):
        ends = run_stages(problem, starts, EARLY_STAGES, budget)
    best = score(problem, ends[0])
    return SearchResult(
        reconstruction, Multistart(flights, ends, ends), best, ends, [WeightedFit(best, 1.0)]
    )


def quick_search(
    clip: Clip, table: GivenTable | None, settings: Settings, budget: Budget
) -> SearchResult:
    """Search a clip whose table is settled. `table` is the one that was given.

    Raises:
        UnusableDropError: Too little was seen, or it is no free fall.
    """
    reconstruction, flights = _first_bodies(
        clip, problem_of(clip, settings), table, settings, budget
    )
    problem = reconstruction.problem
    budget.begin("quick fit", 80)
    with budget.limited(STARTS_WORK):
        coarse, others = _coarse_search(reconstruction, flights, budget)
        coarse = with_variants(problem, coarse, budget)
    best = coarse.full[0]
    # A finer grid or a thinner body would be stiffer still, and take the most steps of all.
    hard = (
        np.exp(best["wave"] - best["scale"])
        > HARD_WAVE * best.model.bending_time_factor * problem.fall.speed
    )
    if not hard:
        with budget.limited(FINAL_WORK):
            best = run_stages(problem, coarse.full, (QUICK_FINAL,), budget)[0]
    best = _settled(problem, best, budget)
    if _may_change_body(settings) and (not hard or problem.guess.chance("vessel") > LIKELY):
        with budget.limited(OTHER_BODIES_WORK):
            others += quick_bodies(clip, problem, best, reconstruction.residual, budget)
    return SearchResult(
        reconstruction,
        coarse,
        best,
        coarse.full,
        body_probabilities(problem, [best, *others], reconstruction.hints),
    )


def longer_search(
    clip: Clip, quick: SearchResult, settings: Settings, budget: Budget
) -> SearchResult:
    """More starts, more shape modes, more kinds of body and a finer grid."""
    if budget.out_of_time:
        return quick
    budget.begin("shape search", 60)
    reconstruction, problem = quick.reconstruction, quick.problem
    coarse, ends = quick.coarse, quick.coarse.full[:1]
    if not (is_vessel(quick.best) and quick.bodies[0].weight > DECISIVE_PROBABILITY):
        coarse, ends = _finer_solids(problem, coarse, budget)
    solid = better(quick.solid, score(problem, ends[0]))
    others = [body.fit for body in quick.bodies if body.fit is not quick.solid]
    if _may_change_body(settings) and not budget.exhausted:
        with budget.limited(STANDARD_WORK):
            others = standard_bodies(clip, problem, solid, others, reconstruction.residual, budget)
    found = SearchResult(
        reconstruction,
        coarse,
        solid,
        ends,
        body_probabilities(problem, [solid, *others], reconstruction.hints),
    )
    lead = found.best
    final = (
        (THIN_FINAL,)
        if lead.model.bending_time_factor > THIN_BENDING_FACTOR
        else STANDARD_FINALS[1:]
    )
    with budget.limited(STANDARD_WORK):
        best = run_stages(problem, [lead], final, budget)[0]
    return found.with_best(better(lead, _settled(problem, best, budget)))


def problem_of(clip: Clip, settings: Settings, tracked: bool = True) -> Problem:
    """`build_problem` under the user's settings, with the network's guess if it has one."""
    given, device = settings.fit, start()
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
    reconstruction = reconstructed(problem, table, given)
    start = reconstruction.flights[0].vector if reconstruction.flights else None
    flights = fit_flights(reconstruction.problem, shapes, budget, start)
    check_flight(reconstruction.problem, flights[0])
    return reconstruction, flights


def _coarse_search(
    reconstruction: Reconstructed, flights: list[Fit], budget: Budget
) -> tuple[Multistart, list[Fit]]:
    """From the reconstructed bodies, and from the silhouette's `flights` where those may be wrong.

    Returns the likelier search, and the other's best fit if that stays possible.
    """
    problem = reconstruction.problem
    if not reconstruction.flights:
        return restart(problem, multistart(problem, flights, budget), QUICK_RESTARTS, budget), []
    first = multistart(problem, reconstruction.flights, budget)
    residual = first.full[0].residual
    # A body that keeps its dents is not rigid, and no superquadric has limbs.
    unsuited = "yield_stress" in first.full[0].model.law.parameters or (
        min(residual, reconstruction.residual) > QUICK_RESTARTS.good_residual
    )
    if budget.exhausted or not (unsuited or residual > ALL_STARTS_RESIDUAL):
        return first, []
    searches = [first, multistart(problem, flights, budget)]
    ends = [score(problem, search.full[0]) for search in searches]
    likeliest = body_probabilities(problem, ends, reconstruction.hints)[0]
    lead = int(likeliest.fit is ends[1])
    return searches[lead], [ends[1 - lead]] * (likeliest.weight < 1 - MIN_WEIGHT)


def _finer_solids(
    problem: Problem, coarse: Multistart, budget: Budget
) -> tuple[Multistart, list[Fit]]:
    """The coarse search, with more starts if it is poor, and its best fits on a finer grid."""
    with budget.limited(STANDARD_WORK):
        ends = run_stages(problem, coarse.full, STANDARD_FINALS[:1], budget)
    if not ends[0].residual > STANDARD_RESTARTS.good_residual:
        return coarse, ends
    with budget.limited(RESTART_WORK):
        known, coarse = coarse.full, restart(problem, coarse, STANDARD_RESTARTS, budget)
    promising = best_distinct(coarse.full, STANDARD_FINALS[0].candidates, prune=True)
    new = [fit for fit in promising if not any(fit is old for old in known)]
    if new and not budget.exhausted:
        with budget.limited(STANDARD_WORK):
            ends += run_stages(problem, new, STANDARD_FINALS[:1], budget)
    return coarse, sorted(ends, key=ranking_cost)


def _may_change_body(settings: Settings) -> bool:
    return settings.refine.geometry and not settings.refine.gives_shape


def _settled(problem: Problem, fit: Fit, budget: Budget) -> Fit:
    """A fit with its outline on the whole clip and a full curvature, even if time ran out."""
    if budget.out_of_time:
        fit = minimise(
            problem, fit, QUICK_FINAL.free(fit.model), iterations=1, min_gain=0.0, budget=budget
        )
    return score(problem, fit)
