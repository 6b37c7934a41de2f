"""The poses, and for a guess the proportions, in which a given shape explains all frames."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.transform import Rotation

from monophysics.fit.reconstruction.adjustment import Adjusted, adjust
from monophysics.fit.reconstruction.scene import TABLE, Bodies, Views
from monophysics.fit.reconstruction.search import (
    FIRST_STEPS,
    SURVIVORS,
    distinct,
    in_one_frame,
    through_the_clip,
)
from monophysics.fit.reconstruction.shapes import Deformations
from monophysics.shape.changes import GUESS_LOOSENESS
from monophysics.shape.given import GivenShape
from monophysics.shape.sampling import centre_of_mass

RANDOM_POSES = 120  # one silhouette says little about the pose of a shape with wrong proportions
SEARCH_MODES, MODES = 14, 50
# Tuned. Limbs and walls bend for many frames, so a rigid body's errors count this many times over.
OVERCOUNTING = 3.0


def tempered(views: Views, table_std: float) -> Views:
    """The views for a body that may bend, with the table held within `table_std`, m.

    Left free, the table would sink, and the body's pose turn, to make up for the bending.
    """
    stds = views.prior.std.copy()
    stds[TABLE] = min(stds[TABLE], table_std / views.length / OVERCOUNTING)
    prior = replace(views.prior, std=stds)
    return replace(views, weight=views.weight / OVERCOUNTING, prior=prior)


@dataclass(frozen=True)
class GivenFamily:
    """See `ShapeFamily`.

    Attributes:
        shapes: With all of their modes.
        turns: (N, 3, 3) those that fit the reference frame's silhouette, to its optical frame.
    """

    shapes: Deformations
    turns: np.ndarray

    @staticmethod
    def of(given: GivenShape, views: Views) -> "GivenFamily":
        """In the units of `views`."""
        size = views.depth * np.median([pose.size for pose in given.poses])
        vertices = size * (given.vertices - centre_of_mass(given.vertices, given.faces))
        shapes = Deformations.about(
            vertices, given.faces, GUESS_LOOSENESS, MODES * (not given.exact)
        )
        turns = np.array([pose.turn.as_matrix() for pose in given.poses])
        return GivenFamily(shapes, turns)

    def search(self, views: Views) -> Adjusted:
        """See `ShapeFamily`."""
        shapes = replace(self.shapes, modes=self.shapes.modes[:SEARCH_MODES])
        aligned = views.to_optical[views.reference, :, :3].T @ self.turns
        turns = np.vstack([aligned, Rotation.random(RANDOM_POSES, random_state=0).as_matrix()])
        unchanged = np.zeros((len(turns), 1 + len(shapes.modes)))
        starts = in_one_frame(views, views.reference, unchanged, turns)
        falling = adjust(views, shapes, starts, FIRST_STEPS)
        return through_the_clip(views, shapes, distinct(shapes, falling, SURVIVORS[0]))

    def in_detail(self, body: Bodies, unevenness: float) -> tuple[Deformations, Bodies]:
        """See `ShapeFamily`."""
        more = 1 + len(self.shapes.modes) - body.shapes.shape[1]
        return self.shapes, replace(body, shapes=np.pad(body.shapes, ((0, 0), (0, more))))
