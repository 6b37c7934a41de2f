"""The coarse search from many starts, and more starts while its best fit is poor."""

from dataclasses import dataclass, replace

from monophysics.fit.budget import Budget
from monophysics.fit.initial.materials import (
    as_foam,
    first_laws,
    first_material,
    likely_laws,
    other_family,
)
from monophysics.fit.initial.starts import other_flights
from monophysics.fit.problem.candidate import Fit, ranking_cost
from monophysics.fit.problem.guess import LIKELY
from monophysics.fit.problem.problem import Problem
from monophysics.fit.problem.solver import score
from monophysics.fit.search.stages import (
    FIRST_IMPACT_STAGES,
    FIRST_LOOK,
    MIDDLE_WINDOWS,
    USUAL_WORK,
    WHOLE_WINDOW,
    best_distinct,
    first_bounce_error,
    rollout_work,
    run_stages,
    same_minimum,
)
from monophysics.physics.kernels.law import Law

# The numbers in this file are tuned, on simulated drops.

# With fewer shapes than this, if only the fall has told them, two more are drawn at random.
FEW_FLIGHTS = 3
# Above this residual, in object sizes, restarts try every law, and may take twice the work.
RETRY_LAWS_RESIDUAL = 0.02
# Above this one, the simulation has lost the object.
LOST_RESIDUAL = 0.05
# A new start goes on to the later frames when its first impact costs less than this much more.
PROMISING_GAP, PROMISING_FACTOR = 2.0, 1.05


@dataclass(frozen=True)
class Restarts:
    """When to run more starts from other hidden shapes.

    Attributes:
        seeds: One for each set of starts.
        good_residual: A best fit below this needs none, object sizes.
        max_work: Nor does one get any whose rollouts take this many times the usual work.
    """

    seeds: range
    good_residual: float
    max_work: float


QUICK_RESTARTS = Restarts(seeds=range(1), good_residual=0.02, max_work=2.0)
STANDARD_RESTARTS = Restarts(seeds=range(1, 3), good_residual=0.014, max_work=5.0)


@dataclass(frozen=True)
class Multistart:
    """The coarse search so far. Each list has its best fit first.

    Attributes:
        flights: The shapes that explain the fall.
        first_impact: Fits to the first impact.
        full: Fits to all of the problem's frames.
    """

    flights: list[Fit]
    first_impact: list[Fit]
    full: list[Fit]


def multistart(problem: Problem, flights: list[Fit], budget: Budget) -> Multistart:
    """Land each flight under each law, and keep the best few."""
    few = len(flights) < FEW_FLIGHTS and flights[0].covariance is not None
    draws = other_flights(problem, flights[0], 2, seed=0) if few else []
    first_impact = fit_first_impact(problem, flights + draws, likely_laws(problem), budget)
    return Multistart(flights, first_impact, _through_the_bounce(problem, first_impact, budget))


def _through_the_bounce(problem: Problem, landed: list[Fit], budget: Budget) -> list[Fit]:
    """Fit the whole window: by steps, if the best fit so far loses the object in it."""
    if landed and not score(problem, landed[0]).residual < LOST_RESIDUAL:
        landed = run_stages(problem, landed, MIDDLE_WINDOWS, budget)
    return run_stages(problem, landed, (WHOLE_WINDOW,), budget)


def restart(problem: Problem, coarse: Multistart, plan: Restarts, budget: Budget) -> Multistart:
    """While the best fit is poor, run more starts from other hidden shapes."""
    # More starts do not fix a solid that stands for another kind of body.
    if problem.guess.chance("thin", "vessel") < LIKELY:
        coarse = _other_shapes(problem, coarse, plan, budget)
    # A fit that loses the object can cost the least by chance.
    followers = [fit for fit in coarse.full if first_bounce_error(problem, fit) < LOST_RESIDUAL]
    return replace(coarse, full=followers or coarse.full)


def with_variants(problem: Problem, coarse: Multistart, budget: Budget) -> Multistart:
    """Try the best fit in the other family and as a foam, where the evidence leaves those open."""
    for variant in (other_family, as_foam):
        start = None if budget.exhausted else variant(problem, coarse.full[0])
        if start is not None:
            (reached,) = run_stages(problem, [start], (WHOLE_WINDOW,), budget)
            if reached is not start:
                coarse = replace(coarse, full=sorted([*coarse.full, reached], key=ranking_cost))
    return coarse


def _other_shapes(
    problem: Problem, coarse: Multistart, plan: Restarts, budget: Budget
) -> Multistart:
    for seed in plan.seeds:
        best = coarse.full[0]
        poor = best.residual > RETRY_LAWS_RESIDUAL
        costly = rollout_work(problem, best) > plan.max_work * USUAL_WORK * (1 + poor)
        if budget.exhausted or costly or best.residual < plan.good_residual:
            break
        leading = next(f for f in coarse.flights if f.model.space is best.model.space)
        draws = other_flights(problem, leading, 2, 2 * seed + 2)
        draws += other_flights(problem, coarse.flights[seed % len(coarse.flights)], 2, 2 * seed + 1)
        laws = tuple(
            dict.fromkeys(fit.model.law for fit in best_distinct(coarse.full, 2, prune=True))
        )
        first_impact = fit_first_impact(
            problem, draws, first_laws(problem) if poor else laws, budget
        )
        cost_limit = ranking_cost(coarse.first_impact[0]) * PROMISING_FACTOR + PROMISING_GAP
        new = [
            f
            for f in first_impact
            if ranking_cost(f) < cost_limit
            and not any(same_minimum(f, o) for o in coarse.first_impact)
        ]
        full = _through_the_bounce(problem, new[:2], budget)
        # Fits that time cut short were scored on another window, and cannot be compared.
        if not budget.exhausted:
            both = (
                sorted(fits, key=ranking_cost)
                for fits in (coarse.first_impact + first_impact, coarse.full + full)
            )
            coarse = Multistart(coarse.flights, *both)
    return coarse


def fit_first_impact(
    problem: Problem, flights: list[Fit], laws: tuple[Law, ...], budget: Budget
) -> list[Fit]:
    """Land each flight under each law. Returns the promising fits, best first."""
    restricted, fits = FIRST_LOOK.restrict(problem), []
    for flight in flights:
        fits += [first_material(restricted, flight, law, FIRST_LOOK.cells) for law in laws]
        budget.step()
        if budget.exhausted:
            break
    return run_stages(problem, fits, FIRST_IMPACT_STAGES, budget)
