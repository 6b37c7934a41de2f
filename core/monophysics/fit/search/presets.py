"""The search under each preset: one schedule, with less or more effort."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from monophysics.fit.budget import Budget
from monophysics.fit.learned.reading import read_clip
from monophysics.fit.problem.candidate import Fit, WeightedFit, better, probabilities
from monophysics.fit.problem.problem import Problem, build_problem
from monophysics.fit.reconstruction.starts import Reconstructed
from monophysics.fit.search.cups import as_cups
from monophysics.fit.search.stages import (
    FINAL,
    FINE_GRID,
    SCHEDULE,
    SearchStage,
    run_stages,
    settled,
)
from monophysics.fit.search.starts import first_material, likely_kinds
from monophysics.machine.device import Device, start
from monophysics.records.clip import Clip
from monophysics.settings import Settings

# Limits on a search's `simulation_work`. An ordinary drop takes a third of them; a small, stiff,
# fast one would take minutes without them.
EARLY_WORK, QUICK_WORK, STANDARD_WORK = 2.5e7, 1.2e8, 1e9


@dataclass(frozen=True)
class SearchResult:
    """Where a search left off.

    Attributes:
        reconstruction: With the problem that was fitted.
        modes: Every minimum with its probability, the likeliest first.
    """

    reconstruction: Reconstructed
    modes: list[WeightedFit]

    @property
    def problem(self) -> Problem:
        """What was fitted."""
        return self.reconstruction.problem

    @property
    def best(self) -> Fit:
        """The answer."""
        return self.modes[0].fit

    def with_best(self, fit: Fit) -> "SearchResult":
        """The same with another fit about the likeliest minimum."""
        return replace(self, modes=[replace(self.modes[0], fit=fit), *self.modes[1:]])

    def on(self, device: Device) -> "SearchResult":
        """The same, to go on with on this device."""
        problem = replace(self.problem, device=device)
        return replace(self, reconstruction=replace(self.reconstruction, problem=problem))


def early_search(found: Reconstructed, budget: Budget) -> SearchResult:
    """A step or two in each stage, from the likeliest start."""
    budget.begin("early fit", 8)
    stages = [replace(stage, iterations=1) for stage in SCHEDULE]
    starts = likely_kinds(found.problem, found.flights[0])[:1]
    with budget.limited(EARLY_WORK):
        return SearchResult(
            found, _search(found.problem, starts, stages, replace(FINAL, iterations=1), budget)
        )


def quick_search(found: Reconstructed, settings: Settings, budget: Budget) -> SearchResult:
    """The material of a reconstructed body, or of that body with a cavity, on a coarse grid."""
    budget.begin("quick fit", 60)
    problem, (first, *others) = found.problem, found.flights
    starts = likely_kinds(problem, first) + [likely_kinds(problem, one)[0] for one in others]
    with budget.limited(QUICK_WORK):
        modes = _search(problem, starts, SCHEDULE, FINAL, budget)
    hollowable = settings.refine.geometry and not first.model.space.given
    if hollowable and not budget.exhausted and (cups := as_cups(problem, modes[0].fit)):
        with budget.limited(QUICK_WORK):
            bodies = modes, _search(problem, cups, SCHEDULE, FINAL, budget)
        shares = probabilities([own[0].fit for own in bodies], problem.guess.log_odds("vessel"))
        modes = [
            replace(mode, weight=body.weight * mode.weight)
            for body in shares
            for mode in bodies[body.fit.model.space.shell]
        ]
    return SearchResult(found, modes)


def longer_search(quick: SearchResult, budget: Budget) -> SearchResult:
    """More shape modes and a finer grid."""
    if budget.out_of_time:
        return quick
    budget.begin("shape search", FINE_GRID.iterations)
    with budget.limited(STANDARD_WORK):
        fine = settled(quick.problem, quick.best, FINE_GRID, budget)
    return quick.with_best(better(quick.best, fine))


def problem_of(clip: Clip, settings: Settings, tracked: bool = True) -> Problem:
    """`build_problem` under the user's settings, with the network's guess if it has one."""
    given, device = settings.fit, start()
    problem = build_problem(
        clip, device, given.material, mass=given.mass, density=given.density, tracked=tracked
    )
    guess = read_clip(clip, problem.fall, given.mass, given.density)
    return problem.with_guess(guess) if guess else problem


def _search(
    problem: Problem,
    starts: list[Fit],
    stages: Sequence[SearchStage],
    final: SearchStage,
    budget: Budget,
) -> list[WeightedFit]:
    fits = [first_material(problem, one) for one in starts[: 1 if budget.exhausted else None]]
    best, *others = probabilities(run_stages(problem, fits, stages, budget))
    return [replace(best, fit=settled(problem, best.fit, final, budget)), *others]
