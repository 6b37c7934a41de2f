"""The poses, and for a guess the proportions, in which a given shape explains all frames."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import ConvexHull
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

# Of random poses, so many are adjusted: one silhouette says little about the pose of a shape with
# wrong proportions.
RANDOM_POSES, ADJUSTED_POSES = 3000, 140
SEARCH_MODES, MODES = 14, 50
# Tuned. Limbs and walls bend for many frames, so a rigid body's errors count this many times over.
OVERCOUNTING = 3.0
_FAN = np.array([f(np.linspace(0, 2 * np.pi, 24, endpoint=False)) for f in (np.cos, np.sin)])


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
        turns: (N, 3, 3) those that suit the reference frame's outline best.
        sizes: (N,) ln of the size that each then has.
    """

    shapes: Deformations
    turns: np.ndarray
    sizes: np.ndarray

    @staticmethod
    def of(given: GivenShape, views: Views) -> "GivenFamily":
        """In the units of `views`."""
        vertices = given.vertices - centre_of_mass(given.vertices, given.faces)
        axes, ray = views.to_optical[views.reference, :, :3], views.rays[views.reference]
        random = Rotation.random(RANDOM_POSES, random_state=0).as_matrix()
        turns = np.vstack([axes.T @ given.turns, random])
        across = (axes[:2] - np.outer(axes[:2] @ ray / (axes[2] @ ray), axes[2])).T @ _FAN
        hull = vertices[ConvexHull(vertices).vertices]
        reaches = (hull @ (turns.swapaxes(1, 2) @ across)).max(axis=1)
        seen = (views.edges[views.reference] @ _FAN).max(axis=0)
        sizes = seen.mean() / reaches.mean(axis=1)
        misses = sizes[:, None] * reaches - seen
        # A shift of the outline is no miss.
        errors = (misses - misses @ np.linalg.pinv(_FAN) @ _FAN).std(axis=1)
        errors[: len(given.turns)] = 0
        best = errors.argsort()[:ADJUSTED_POSES]
        usual, modes = np.median(sizes[best]), MODES * (not given.exact)
        shapes = Deformations.about(usual * vertices, given.faces, GUESS_LOOSENESS, modes)
        return GivenFamily(shapes, turns[best], np.log(sizes[best] / usual))

    def search(self, views: Views) -> Adjusted:
        """See `ShapeFamily`."""
        shapes = replace(self.shapes, modes=self.shapes.modes[:SEARCH_MODES])
        unchanged = np.pad(self.sizes[:, None], ((0, 0), (0, len(shapes.modes))))
        starts = in_one_frame(views, views.reference, unchanged, self.turns)
        falling = adjust(views, shapes, starts, FIRST_STEPS)
        return through_the_clip(views, shapes, distinct(shapes, falling, SURVIVORS[0]))

    def in_detail(self, body: Bodies, unevenness: float) -> tuple[Deformations, Bodies]:
        """See `ShapeFamily`."""
        more = 1 + len(self.shapes.modes) - body.shapes.shape[1]
        return self.shapes, replace(body, shapes=np.pad(body.shapes, ((0, 0), (0, more))))
