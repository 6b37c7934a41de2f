"""The search for the body itself, where an inflated silhouette may not be it.

A fat, soft body imitates a thin, stiff one, and no descent leads from one to the other. So each
kind of body gets starts of its own, and is carved by all frames.
"""

from dataclasses import dataclass, replace

import numpy as np

from monophysics.fit.budget import Budget
from monophysics.fit.initial import thin_bodies
from monophysics.fit.initial.materials import first_laws, first_material
from monophysics.fit.initial.starts import fit_flights
from monophysics.fit.problem.candidate import Fit, better, ranking_cost
from monophysics.fit.problem.families import DENSE
from monophysics.fit.problem.guess import LIKELY, PLAUSIBLE, UNLIKELY
from monophysics.fit.problem.problem import Problem
from monophysics.fit.problem.solver import score
from monophysics.fit.search.carving import carve
from monophysics.fit.search.model_selection import bounce_error, could_be_dense_shell, is_limbed
from monophysics.fit.search.stages import (
    FEW_MODES,
    FIRST_IMPACT_STAGES,
    FIRST_LOOK,
    SearchStage,
    run_stages,
)
from monophysics.records.clip import Clip
from monophysics.shape.posed import PosedSpace
from monophysics.shape.remesh import thickened
from monophysics.shape.sampling import enclosed_volume

# The numbers in this file are tuned, on simulated drops.

# Errors of a solid's first bounce, in object sizes:
GOOD_BOUNCE_ERROR = 0.018  # below this, the solid is accepted as the body
POOR_BOUNCE_ERROR = 0.03  # above this, shells are tried
BAD_BOUNCE_ERROR = 0.06  # above this, limbs are tried, and its law is not trusted
FLIGHTS = 4
# After its first look, a body that costs this much more than the solid is given up.
PRUNE_FACTOR, PRUNE_GAP = 1.6, 30.0
LANDING_STAGES = (
    replace(FIRST_IMPACT_STAGES[-1], candidates=2, iterations=3),
    SearchStage(
        candidates=1, window=2.5, cells=4.5, shape_modes=FEW_MODES, iterations=3, tolerance=2.0
    ),
)
CARVED_STAGES = (
    SearchStage(
        candidates=1, window=1.0, cells=5.0, shape_modes=FEW_MODES, iterations=3, tolerance=2.0
    ),
    SearchStage(
        candidates=1, window=1.8, cells=5.0, shape_modes=FEW_MODES, iterations=2, tolerance=2.0
    ),
    SearchStage(
        candidates=1, window=np.inf, cells=5.0, shape_modes=FEW_MODES, iterations=4, tolerance=1.5
    ),
)


@dataclass
class _BodySearch:
    """Fits other bodies beside a solid, and carves each for this many rounds."""

    clip: Clip
    problem: Problem
    budget: Budget
    rounds: int

    def from_spaces(self, spaces: list[PosedSpace], solid: Fit) -> list[Fit]:
        """The best of some shapes, unless it costs far more than the `solid`."""
        return self.from_flights(fit_flights(self.problem, spaces, self.budget)[:FLIGHTS], solid)

    def from_flights(self, flights: list[Fit], solid: Fit) -> list[Fit]:
        """The same for shapes whose flights are known."""
        if not flights or self.budget.exhausted:
            return []
        problem, first = self.problem, replace(FIRST_LOOK, candidates=FLIGHTS, iterations=3)
        restricted, laws = first.restrict(problem), first_laws(problem)
        # A solid that follows nothing well may have chosen its law for want of a better one.
        dents = "yield_stress" in solid.model.law.parameters
        laws = laws if dents and bounce_error(problem, solid) < BAD_BOUNCE_ERROR else laws[:1]
        starts = [first_material(restricted, f, law, first.cells) for f in flights for law in laws]
        fits = run_stages(problem, starts, (first,), self.budget)
        expected = thin_bodies.is_shell(fits[0]) and problem.guess.chance("vessel") > LIKELY
        cost_limit = score(restricted, solid).cost * PRUNE_FACTOR + PRUNE_GAP
        if not fits[0].cost < (np.inf if expected else cost_limit):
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
    search, found, guess = _BodySearch(clip, problem, budget, rounds=1), [], problem.guess
    unexplained = bounce_error(problem, solid) > GOOD_BOUNCE_ERROR
    room = could_be_dense_shell(problem, solid) or (unexplained and not _is_dense(problem, solid))
    # The less the solid explains, the less sure the guess has to be.
    needed = (
        LIKELY if not room else UNLIKELY if unexplained or not guess.in_distribution else PLAUSIBLE
    )
    if guess.chance("vessel") > needed:
        found = search.from_spaces(thin_bodies.vessels(clip, problem, solid), solid)
    shells = bool(found)
    if unexplained and is_limbed(solid) and unevenness > GOOD_BOUNCE_ERROR and not shells:
        carved = search.carved(solid)
        if bounce_error(problem, carved) > BAD_BOUNCE_ERROR or guess.chance("thin") > LIKELY:
            carved = search.limbed(carved)
        found += [carved] * (carved is not solid)
        solid = carved
    poor = bounce_error(problem, solid) > POOR_BOUNCE_ERROR and guess.leaves_open("vessel")
    if poor and could_be_dense_shell(problem, solid) and not shells:
        found += search.from_flights(thin_bodies.shells_of(problem, solid), solid)
    return found


def standard_bodies(
    clip: Clip, problem: Problem, solid: Fit, known: list[Fit], unevenness: float, budget: Budget
) -> list[Fit]:
    """The same with more starts and carving, beside a longer search's solid.

    `known` are the quick search's other bodies, the likeliest first.
    """
    search = _BodySearch(clip, problem, budget, rounds=2)
    vessels = [search.carved(fit) for fit in known if thin_bodies.is_vessel(fit)]
    solids = [fit for fit in known if not thin_bodies.is_shell(fit)]
    if vessels and ranking_cost(vessels[0]) < ranking_cost(solid):
        return vessels + solids
    lead = min([solid, *solids], key=ranking_cost)
    unexplained = min(bounce_error(problem, lead), unevenness) > GOOD_BOUNCE_ERROR
    if unexplained and is_limbed(lead) and problem.guess.leaves_open("thin"):
        reached = better(search.carved(lead), search.limbed(lead))
        solids = [fit for fit in solids if fit is not lead] + [reached] * (reached is not solid)
        lead = reached
    shells = [fit for fit in known if thin_bodies.is_shell(fit) and not thin_bodies.is_vessel(fit)]
    poor = bounce_error(problem, lead) > (GOOD_BOUNCE_ERROR if problem.mass else POOR_BOUNCE_ERROR)
    if poor and problem.guess.leaves_open("vessel") and not _is_dense(problem, lead):
        shells += search.from_flights(thin_bodies.shells_of(problem, lead), lead)
    return solids + vessels + sorted(shells, key=ranking_cost)[:1]


def _is_dense(problem: Problem, solid: Fit) -> bool:
    """Whether the user's mass leaves no room for a cavity."""
    return problem.mass / DENSE.density[0] > thin_bodies.MAX_SHELL_SHARE * solid.volume
