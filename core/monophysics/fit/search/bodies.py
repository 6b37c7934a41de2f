"""The search for the body itself, where an inflated silhouette may not be it.

A fat, soft body imitates a thin, stiff one, and no descent leads from one to the other. So each
kind of body gets starts of its own, and is carved by all frames.
"""

from dataclasses import dataclass, replace

import numpy as np

from monophysics.clip import Clip
from monophysics.fit.budget import Budget
from monophysics.fit.initial import thin_bodies
from monophysics.fit.initial.materials import first_laws, first_material
from monophysics.fit.initial.starts import fit_flights
from monophysics.fit.problem.families import DENSE
from monophysics.fit.problem.guess import HARDLY, MAYBE, SURELY
from monophysics.fit.problem.problem import Problem
from monophysics.fit.problem.solver import Fit, better, ranking_cost, score
from monophysics.fit.search.body_odds import bounce_error, could_be_dense_shell, is_limbed
from monophysics.fit.search.carving import carve
from monophysics.fit.search.stages import (
    FEW_MODES,
    FIRST_IMPACT_STAGES,
    FIRST_LOOK,
    SearchStage,
    run_stages,
)
from monophysics.shape.posed import PosedSpace
from monophysics.shape.remesh import thickened
from monophysics.shape.sampling import enclosed_volume

# The numbers in this file are tuned, on simulated drops.

# Errors of a solid's first bounce, in object sizes. Below the first, it is taken for the body.
GOOD_ERROR, POOR_ERROR, LOST_ERROR = 0.018, 0.03, 0.06
FLIGHTS = 4
# After its first look, a body that costs this much more than the solid is given up.
HOPELESS_FACTOR, HOPELESS_GAP = 1.6, 30.0
LANDING_STAGES = (
    replace(FIRST_IMPACT_STAGES[-1], candidates=2, iterations=3),
    SearchStage(1, 2.5, 4.5, FEW_MODES, 3, 2.0),
)
CARVED_STAGES = (
    SearchStage(1, 1.0, 5.0, FEW_MODES, 3, 2.0),
    SearchStage(1, 1.8, 5.0, FEW_MODES, 2, 2.0),
    SearchStage(1, np.inf, 5.0, FEW_MODES, 4, 1.5),
)


@dataclass
class _Race:
    """Fits other bodies beside a solid, and carves each for so many rounds."""

    clip: Clip
    problem: Problem
    budget: Budget
    rounds: int

    def from_spaces(self, spaces: list[PosedSpace], solid: Fit) -> list[Fit]:
        """The best of some shapes, unless it is hopeless beside the `solid`."""
        return self.from_flights(fit_flights(self.problem, spaces, self.budget)[:FLIGHTS], solid)

    def from_flights(self, flights: list[Fit], solid: Fit) -> list[Fit]:
        """The same for shapes whose flights are known."""
        if not flights or self.budget.exhausted:
            return []
        problem, first = self.problem, replace(FIRST_LOOK, candidates=FLIGHTS, iterations=3)
        restricted, laws = first.restrict(problem), first_laws(problem)
        # A solid that follows nothing well may have chosen its law for want of a better one.
        dents = "yield_stress" in solid.model.law.parameters
        laws = laws if dents and bounce_error(problem, solid) < LOST_ERROR else laws[:1]
        starts = [first_material(restricted, f, law, first.cells) for f in flights for law in laws]
        fits = run_stages(problem, starts, (first,), self.budget)
        expected = thin_bodies.is_shell(fits[0]) and problem.guess.chance("vessel") > SURELY
        bar = score(restricted, solid).cost * HOPELESS_FACTOR + HOPELESS_GAP
        if not fits[0].cost < (np.inf if expected else bar):
            return []
        landed = run_stages(problem, fits, LANDING_STAGES, self.budget)[0]
        return [self.carved(score(problem, landed))]

    def carved(self, fit: Fit) -> Fit:
        """Carve and fit by turns. Returns the best that was reached, scored."""
        best = fit
        for _ in range(self.rounds):
            if self.budget.exhausted or np.isinf(fit.cost):
                break
            space = fit.model.space
            vertices = carve(self.clip, self.problem, fit, thin_bodies.symmetry_of(fit)).vertices
            if thin_bodies.is_shell(fit):
                volume = enclosed_volume(space.vertices, space.faces)
                vertices = thickened(vertices, space.faces, volume)
            fit = self.refitted(thin_bodies.reshaped(fit, vertices))
            best = better(best, fit)
        return best

    def limbed(self, solid: Fit) -> Fit:
        """The best of a solid and of the bodies with its limbs in one plane."""
        kinds = thin_bodies.limbed_bodies(self.clip, self.problem, solid)
        fits = [fit for spaces in kinds for fit in self.from_spaces(spaces, solid)]
        return min([solid, *fits], key=ranking_cost)

    def refitted(self, fit: Fit) -> Fit:
        """A fit whose body has changed, fitted to more and more frames, and scored."""
        return score(self.problem, run_stages(self.problem, [fit], CARVED_STAGES, self.budget)[0])


def quick_bodies(
    clip: Clip, problem: Problem, solid: Fit, unevenness: float, budget: Budget
) -> list[Fit]:
    """The best fit of each other kind of body that the evidence leaves open.

    `unevenness` is `Reconstructed.residual`.
    """
    race, found, guess = _Race(clip, problem, budget, rounds=1), [], problem.guess
    unexplained = bounce_error(problem, solid) > GOOD_ERROR
    room = could_be_dense_shell(problem, solid) or (unexplained and not _is_dense(problem, solid))
    # The less the solid explains, the less sure the guess has to be.
    needed = SURELY if not room else HARDLY if unexplained or not guess.familiar else MAYBE
    if guess.chance("vessel") > needed:
        found = race.from_spaces(thin_bodies.vessels(clip, problem, solid), solid)
    shells = bool(found)
    if unexplained and is_limbed(solid) and unevenness > GOOD_ERROR and not shells:
        carved = race.carved(solid)
        if bounce_error(problem, carved) > LOST_ERROR or guess.chance("thin") > SURELY:
            carved = race.limbed(carved)
        found += [carved] * (carved is not solid)
        solid = carved
    poor = bounce_error(problem, solid) > POOR_ERROR and guess.leaves_open("vessel")
    if poor and could_be_dense_shell(problem, solid) and not shells:
        found += race.from_flights(thin_bodies.shells_of(problem, solid), solid)
    return found


def standard_bodies(
    clip: Clip, problem: Problem, solid: Fit, known: list[Fit], unevenness: float, budget: Budget
) -> list[Fit]:
    """The same with more starts and carving, beside a longer search's solid.

    `known` are the quick search's other bodies, the likeliest first.
    """
    race = _Race(clip, problem, budget, rounds=2)
    vessels = [race.carved(fit) for fit in known if thin_bodies.is_vessel(fit)]
    solids = [fit for fit in known if not thin_bodies.is_shell(fit)]
    if vessels and ranking_cost(vessels[0]) < ranking_cost(solid):
        return vessels + solids
    lead = min([solid, *solids], key=ranking_cost)
    unexplained = min(bounce_error(problem, lead), unevenness) > GOOD_ERROR
    if unexplained and is_limbed(lead) and problem.guess.leaves_open("thin"):
        reached = better(race.carved(lead), race.limbed(lead))
        solids = [fit for fit in solids if fit is not lead] + [reached] * (reached is not solid)
        lead = reached
    shells = [fit for fit in known if thin_bodies.is_shell(fit) and not thin_bodies.is_vessel(fit)]
    poor = bounce_error(problem, lead) > (GOOD_ERROR if problem.mass else POOR_ERROR)
    if poor and problem.guess.leaves_open("vessel") and not _is_dense(problem, lead):
        shells += race.from_flights(thin_bodies.shells_of(problem, lead), lead)
    return solids + vessels + sorted(shells, key=ranking_cost)[:1]


def _is_dense(problem: Problem, solid: Fit) -> bool:
    """Whether the user's mass leaves no room for a cavity."""
    return problem.mass / DENSE.density[0] > thin_bodies.MAX_SHELL_SHARE * solid.volume
