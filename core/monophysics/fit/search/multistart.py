"""The coarse search, from each reconstructed body under each likely law."""

from monophysics.fit.budget import Budget
from monophysics.fit.initial.materials import (
    as_foam,
    first_material,
    likely_laws,
    other_family,
)
from monophysics.fit.problem.candidate import Fit, ranking_cost
from monophysics.fit.problem.problem import Problem
from monophysics.fit.problem.solver import score
from monophysics.fit.search.stages import (
    FIRST_IMPACT_STAGES,
    FIRST_LOOK,
    MIDDLE_WINDOWS,
    WHOLE_WINDOW,
    run_stages,
)

LOST_RESIDUAL = 0.05  # tuned: above this, the simulation has lost the object, object sizes


def multistart(problem: Problem, flights: list[Fit], budget: Budget) -> list[Fit]:
    """The best few fits to all of the problem's frames, best first."""
    restricted, fits = FIRST_LOOK.restrict(problem), []
    for flight in flights:
        laws = likely_laws(problem)
        fits += [first_material(restricted, flight, law, FIRST_LOOK.cells) for law in laws]
        budget.step()
        if budget.exhausted:
            break
    fits = run_stages(problem, fits, FIRST_IMPACT_STAGES, budget)
    if not score(problem, fits[0]).residual < LOST_RESIDUAL:
        fits = run_stages(problem, fits, MIDDLE_WINDOWS, budget)
    fits = run_stages(problem, fits, (WHOLE_WINDOW,), budget)
    # The other family, and a foam, where the evidence leaves those open.
    for variant in (other_family, as_foam):
        start = None if budget.exhausted else variant(problem, fits[0])
        if start is not None:
            (reached,) = run_stages(problem, [start], (WHOLE_WINDOW,), budget)
            if reached is not start:
                fits = sorted([*fits, reached], key=ranking_cost)
    return fits
