"""The early search, the quick one, and the standard preset's longer one that follows that."""

from dataclasses import dataclass, replace

import numpy as np

from monophysics.fit.budget import Budget
from monophysics.fit.initial.materials import first_material, likely_laws
from monophysics.fit.learned.reading import read_clip
from monophysics.fit.problem.candidate import Fit, better
from monophysics.fit.problem.problem import Problem, build_problem
from monophysics.fit.problem.solver import minimise, score
from monophysics.fit.reconstruction.starts import Reconstructed
from monophysics.fit.search.cups import as_cup
from monophysics.fit.search.model_selection import WeightedFit, probabilities
from monophysics.fit.search.multistart import multistart
from monophysics.fit.search.stages import (
    EARLY_STAGES,
    FIRST_LOOK,
    QUICK_FINAL,
    STANDARD_FINALS,
    THIN_FINAL,
    run_stages,
)
from monophysics.machine.device import Device, start
from monophysics.records.clip import Clip
from monophysics.settings import Settings

# The numbers in this file are tuned, on simulated drops.

# Limits on each part's `simulation_work`. An ordinary drop takes a third of them; a small, stiff,
# fast one would take minutes without them.
STARTS_WORK = 3.5e7
FINAL_WORK = 1.5e7
CUP_WORK = 1e8
STANDARD_WORK = 4e8  # of each of the standard preset's parts
EARLY_WORK = 1e7

HARD_WAVE = 18.0  # impact speeds; so near the limit, a fit will be `too_stiff`
THIN_BENDING_FACTOR = 2.5  # a body's `bending_time_factor`, above which it gets the cheaper final


@dataclass(frozen=True)
class SearchResult:
    """Where a search left off.

    Attributes:
        reconstruction: The reconstruction, with the problem that was fitted.
        solid: The best fit of its bodies.
        ends: It and the alternatives from other laws and starts, as one stage left them.
        bodies: That, and the best cup if one was tried, scored, the likeliest first.
    """

    reconstruction: Reconstructed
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
            own, *alternatives = probabilities(self.ends if body.fit is self.solid else [body.fit])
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


def early_search(reconstruction: Reconstructed, budget: Budget) -> SearchResult:
    """A few steps from the guess."""
    budget.begin("early fit", 8)
    problem = reconstruction.problem
    landing, law = FIRST_LOOK.restrict(problem), likely_laws(problem)[0]
    starts = [first_material(landing, one, law, FIRST_LOOK.cells) for one in reconstruction.flights]
    with budget.limited(EARLY_WORK):
        ends = run_stages(problem, starts, EARLY_STAGES, budget)
    best = score(problem, ends[0])
    return SearchResult(reconstruction, best, ends, [WeightedFit(best, 1.0)])


def quick_search(reconstruction: Reconstructed, settings: Settings, budget: Budget) -> SearchResult:
    """The material of a reconstructed body, on a coarse grid."""
    budget.begin("quick fit", 80)
    problem = reconstruction.problem
    with budget.limited(STARTS_WORK):
        ends = multistart(problem, reconstruction.flights, budget)
    best = ends[0]
    # A finer grid would be stiffer still, and take the most steps of all.
    wave = np.exp(best["wave"] - best["scale"])
    if wave < HARD_WAVE * best.model.bending_time_factor * problem.fall.speed:
        with budget.limited(FINAL_WORK):
            best = run_stages(problem, ends, (QUICK_FINAL,), budget)[0]
    best, cup = _settled(problem, best, budget), None
    if settings.refine.geometry and not settings.refine.gives_shape:
        with budget.limited(CUP_WORK):
            cup = as_cup(problem, best, budget)
    bodies = probabilities([best, cup] if cup else [best], problem.guess.log_odds("vessel"))
    return SearchResult(reconstruction, best, ends, bodies)


def longer_search(quick: SearchResult, budget: Budget) -> SearchResult:
    """More shape modes and a finer grid."""
    if budget.out_of_time:
        return quick
    budget.begin("shape search", 60)
    problem, found = quick.problem, quick
    if quick.best is quick.solid:
        with budget.limited(STANDARD_WORK):
            ends = run_stages(problem, quick.ends, STANDARD_FINALS[:1], budget)
        found = replace(quick.with_best(better(quick.best, score(problem, ends[0]))), ends=ends)
    lead = found.best
    thin = lead.model.bending_time_factor > THIN_BENDING_FACTOR
    with budget.limited(STANDARD_WORK):
        best = run_stages(problem, [lead], (THIN_FINAL,) if thin else STANDARD_FINALS[1:], budget)
    return found.with_best(better(lead, _settled(problem, best[0], budget)))


def problem_of(clip: Clip, settings: Settings, tracked: bool = True) -> Problem:
    """`build_problem` under the user's settings, with the network's guess if it has one."""
    given, device = settings.fit, start()
    problem = build_problem(
        clip, device, given.material, mass=given.mass, density=given.density, tracked=tracked
    )
    guess = read_clip(clip, problem.fall, given.mass, given.density)
    return problem.with_guess(guess) if guess else problem


def _settled(problem: Problem, fit: Fit, budget: Budget) -> Fit:
    """A fit with its outline on the whole clip and a full curvature, even if time ran out."""
    if budget.out_of_time:
        fit = minimise(
            problem, fit, QUICK_FINAL.free(fit.model), iterations=1, min_gain=0.0, budget=budget
        )
    return score(problem, fit)
