"""The likeliest bodies, each in detail and with its uncertainty."""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from monophysics.fit.reconstruction.adjustment import Adjusted, adjust
from monophysics.fit.reconstruction.calibration import GivenTable
from monophysics.fit.reconstruction.scene import SURROUNDINGS, TABLE, Bodies, Views
from monophysics.fit.reconstruction.search import search_superquadrics
from monophysics.fit.reconstruction.shapes import BumpySuperquadrics, Shapes, Superquadrics
from monophysics.shape import superquadric as sq
from monophysics.shape.posed import smooth_changes
from monophysics.shape.sampling import vertex_normals

# The numbers in this file are tuned, on simulated drops. Their units are those of `scene`.

VERTICES = 500
BUMPS = 24  # smooth modes that are added to a superquadric
ADJUSTMENT_STEPS = 4
CANDIDATES = 3  # the most bodies that are refined
CANDIDATE_GAP = 15.0  # the most that one may cost above the best
# The unseen side is as uneven as the outlines. At this outline error it gets the whole prior.
USUAL_UNEVENNESS = 0.025
# A table that is this many standard deviations from the bouncing ball's is held to the ball's,
MAX_DISAGREEMENT = 1.5
HELD_TABLE = 0.01  # with this standard deviation.
MIRRORS = np.array([np.diag([x, y, 1.0]) for x in (1, -1) for y in (1, -1)])


@dataclass(frozen=True)
class Reconstruction:
    """One body that explains all frames.

    Attributes:
        bodies: Its poses and surroundings, as a batch of one.
        vertices: (S, 3) about its centre of mass, in its own axes.
        faces: (F, 3).
        modes: (M, S, 3) the ways in which that surface may be off, each by one standard deviation.
            The largest comes first.
        cost: Negative log posterior.
        residual: The median error of the outlines.
        stds: (SURROUNDINGS,) their standard deviations.
    """

    bodies: Bodies
    vertices: np.ndarray
    faces: np.ndarray
    modes: np.ndarray
    cost: float
    residual: float
    stds: np.ndarray


class ShapeFamily(Protocol):
    """The shapes among which the body is sought."""

    def search(self, views: Views) -> Adjusted:
        """The few bodies that explain all frames best, without their details."""

    def in_detail(self, body: Bodies, unevenness: float) -> tuple[Shapes, Bodies]:
        """Finer shapes about one of those, whose outlines are so far off, and it among them."""


class SuperquadricFamily:
    """For an object of which nothing is known. See `ShapeFamily`."""

    def search(self, views: Views) -> Adjusted:
        """See `ShapeFamily`."""
        return search_superquadrics(views)

    def in_detail(self, body: Bodies, unevenness: float) -> tuple[Shapes, Bodies]:
        """See `ShapeFamily`."""
        smooth = Superquadrics(sq.even_cuts(body.shapes[0], VERTICES))
        bumps = smooth_changes(smooth.surfaces(body.shapes)[0][0], MIRRORS, BUMPS)
        shapes = BumpySuperquadrics(smooth, bumps * min(unevenness / USUAL_UNEVENNESS, 1.0))
        return shapes, replace(body, shapes=np.pad(body.shapes, ((0, 0), (0, BUMPS))))


def reconstruct(
    views: Views, family: ShapeFamily, given: GivenTable | None, bounced: float = np.inf
) -> tuple[Views, list[Reconstruction]]:
    """A few distinct bodies, the likeliest first, and the views with the prior that they had.

    The search leaves the table free. It then shows how far the `given` one can be believed. With
    none given, `bounced` is the standard deviation of the table that the bounces gave, m.
    """
    found = family.search(views)
    moved = abs(found.bodies.surroundings[found.costs.argmin(), TABLE]) * views.length
    if not given and moved > MAX_DISAGREEMENT * bounced:
        # Without clear flights, a soft body's wobble passes for a far smaller one's bouncing.
        stds = views.prior.std.copy()
        stds[TABLE] = HELD_TABLE
        views = replace(views, prior=replace(views.prior, std=stds))
        found = family.search(views)
    best = found.costs.argmin()
    if given:
        height = found.bodies.surroundings[best, TABLE] * views.length
        std = np.sqrt(found.covariances[best, TABLE, TABLE]) * views.length
        means, stds = views.prior.mean.copy(), views.prior.std.copy()
        means[TABLE] = given.height / views.length
        stds[TABLE] = given.normal_std(height, std) / views.length
        views = replace(views, prior=replace(views.prior, mean=means, std=stds))
    refined = [
        _refined(views, *family.in_detail(found.bodies[n : n + 1], np.median(found.outlines[n])))
        for n in np.flatnonzero(found.costs < found.costs[best] + CANDIDATE_GAP)[:CANDIDATES]
    ]
    return views, sorted((one for one in refined if np.isfinite(one.cost)), key=lambda x: x.cost)


def _refined(views: Views, shapes: Shapes, start: Bodies) -> Reconstruction:
    found = adjust(views, shapes, start, ADJUSTMENT_STEPS)
    (vertices,), (slopes,) = shapes.surfaces(found.bodies.shapes)
    moves = slopes @ np.linalg.cholesky(found.covariances[0, SURROUNDINGS:, SURROUNDINGS:])
    # A vertex that slides along the surface changes nothing.
    outward = np.einsum("sa,sap->sp", vertex_normals(vertices, shapes.faces), moves)
    modes = np.moveaxis(moves @ np.linalg.svd(outward, full_matrices=False)[2].T, 2, 0)
    residual = float(np.median(found.outlines))
    return Reconstruction(
        found.bodies,
        vertices,
        shapes.faces,
        modes,
        float(found.costs[0]),
        residual,
        np.sqrt(np.diag(found.covariances[0])[:SURROUNDINGS]),
    )
