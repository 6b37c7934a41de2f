"""A cup is the reconstructed body with a part taken away. No outline shows that part.

A fat, soft body imitates a thin, stiff one, and no descent leads from one to the other. So each
side that may be open gets a start of its own.
"""

from dataclasses import replace

import numpy as np

from monophysics.fit.problem.candidate import Fit
from monophysics.fit.problem.families import DENSE, MAX_SHELL_SHARE
from monophysics.fit.problem.guess import LIKELY, PLAUSIBLE
from monophysics.fit.problem.problem import Problem
from monophysics.fit.search.stages import first_bounce_error
from monophysics.shape.hollow import hollow, wall_area
from monophysics.shape.remesh import remesh
from monophysics.shape.sampling import enclosed_volume, face_areas
from monophysics.shape.space import turn_of

# A moulded wall is about this share of the width that it encloses, and seldom under the second.
USUAL_WALL, MIN_WALL = 0.045, 0.012
GOOD_BOUNCE_ERROR = 0.018  # tuned: a solid that is further off leaves room for a cup, object sizes
# This share of the surface must face an opening this squarely. A ball has 0.03.
MIN_MOUTH, FLAT_COSINE = 0.07, 0.94
VERTICES = 600


def as_cups(problem: Problem, solid: Fit) -> list[Fit]:
    """A scored solid with each open cavity that is worth a trial."""
    share = problem.mass / DENSE.density[0] / solid.volume
    unexplained = first_bounce_error(problem, solid) > GOOD_BOUNCE_ERROR
    needed = PLAUSIBLE if unexplained or share else LIKELY
    guess = problem.guess
    if share > MAX_SHELL_SHARE or not (guess.in_distribution and guess.chance("vessel") > needed):
        return []
    axes = solid.model.space.axes @ turn_of(solid["shape"]).T
    openings = [np.outer(ends, axis) for axis in axes for ends in ([1], [-1], [1, -1])]
    return [cup for some in openings if (cup := _opened(solid, some, share))]


def _opened(solid: Fit, openings: np.ndarray, share: float) -> Fit | None:
    """With a wall that takes this `share` of the volume, or a usual one; None without a rim."""
    space = solid.model.space
    outer = space.surface(solid["shape"]), space.faces
    if (
        wall_area(outer, openings, FLAT_COSINE)
        > (1 - MIN_MOUTH * len(openings)) * face_areas(*outer).sum()
    ):
        return None
    whole, area = enclosed_volume(*outer), wall_area(outer, openings)
    volume, cube = share * whole, np.sqrt(area / np.pi) * area
    if volume < MIN_WALL * cube:
        volume = min(USUAL_WALL * cube, MAX_SHELL_SHARE * whole)
    vertices, faces = remesh(hollow(outer, openings, volume), VERTICES)
    modes = space.modes_at(vertices, outer[0])
    cup = replace(space, vertices=vertices, faces=faces, modes=modes, shell=True)
    return replace(solid.with_values({"shape": 0.0}), model=replace(solid.model, space=cup))
