"""The likeliest bodies, each in detail and with its uncertainty."""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from monophysics.errors import UnusableDropError
from monophysics.fit.reconstruction.adjustment import Adjusted, adjust, posed
from monophysics.fit.reconstruction.calibration import GivenTable, overconfidence
from monophysics.fit.reconstruction.limbs import with_limbs
from monophysics.fit.reconstruction.posed import Posed
from monophysics.fit.reconstruction.scene import SURROUNDINGS, TABLE, Bodies, Views
from monophysics.fit.reconstruction.search import search_superquadrics
from monophysics.fit.reconstruction.shapes import (
    BumpySuperquadrics,
    Deformations,
    Shapes,
    Superquadrics,
)
from monophysics.shape import superquadric as sq
from monophysics.shape.changes import smooth_changes

# The numbers in this file are tuned, on simulated drops. Their units are those of `scene`.

VERTICES = 500
BUMPS = 24  # smooth modes that are added to a superquadric
ADJUSTMENT_STEPS = 4
CANDIDATES = 3  # the most bodies that are refined
CANDIDATE_GAP = 15.0  # the most that one may cost above the best
# The unseen side is as uneven as the outlines. At this outline error it gets the whole prior.
USUAL_UNEVENNESS = 0.025
SMOOTH_RESIDUAL = 0.014  # a body whose outlines are further off is tried with limbs,
LIMBS_COST = 0.4  # and keeps them if they lower its cost by this for each frame
LIMBED_BUMPS = 0.6  # of the prior's spread, since the limbs have taken most of the unevenness
MAX_FALL_ERROR = 0.07  # the outlines' median before the impact
NO_FALL = (
    "The motion before the impact is not one object's free fall. Drop one object, untouched. If it "
    "was so dropped, check the masks and the frames' stamps."
)
MIRRORS = np.array([np.diag([x, y, 1.0]) for x in (1, -1) for y in (1, -1)])


@dataclass(frozen=True)
class Reconstruction:
    """One body that explains all frames.

    Attributes:
        posed: Its surface, its poses and its surroundings, as a batch of one.
        faces: (F, 3).
        moves: (S, 3, M) independent ways in which that surface may be off, by a standard deviation.
        cost: Negative log posterior.
        outlines: (T,) RMS error of each frame's.
        stds: (SURROUNDINGS,) their standard deviations.
        last_covariance: (3, 3) of the last frame's centre.
    """

    posed: Posed
    faces: np.ndarray
    moves: np.ndarray
    cost: float
    outlines: np.ndarray
    stds: np.ndarray
    last_covariance: np.ndarray

    @property
    def bodies(self) -> Bodies:
        """Its poses and surroundings."""
        return self.posed.bodies

    @property
    def vertices(self) -> np.ndarray:
        """(S, 3) about its centre of mass, in its own axes."""
        return self.posed.vertices[0]

    @property
    def residual(self) -> float:
        """The median error of the outlines."""
        return float(np.median(self.outlines))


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
    views: Views, family: ShapeFamily, given: GivenTable | None, limbs: bool
) -> tuple[Views, list[Reconstruction]]:
    """A few distinct bodies, the likeliest first, and the views with the prior that they had.

    The search leaves the table free. It then shows how far the `given` one can be believed. With
    `limbs`, the likeliest superquadric may grow some.

    Raises:
        UnusableDropError: The fall is not free.
    """
    found = family.search(views)
    best = found.costs.argmin()
    missed = np.median((found.outlines[best] - views.errors)[: views.last_free + 1])
    if not missed < MAX_FALL_ERROR:
        raise UnusableDropError(NO_FALL)
    if given:
        height = found.bodies.surroundings[best, TABLE] * views.length
        std = np.sqrt(found.covariances[best, TABLE, TABLE]) * views.length
        means, stds = views.prior.mean.copy(), views.prior.std.copy()
        means[TABLE] = given.height / views.length
        inflation = overconfidence(np.median(found.outlines[best]), views.dent_chance)
        stds[TABLE] = given.normal_std(height, std, inflation) / views.length
        views = replace(views, prior=replace(views.prior, mean=means, std=stds))
    views = views.closely()
    refined = [
        _refined(views, *family.in_detail(found.bodies[n : n + 1], np.median(found.outlines[n])))
        for n in found.costs.argsort()[:CANDIDATES]
        if found.costs[n] < found.costs[best] + CANDIDATE_GAP
    ]
    refined = sorted((one for one in refined if np.isfinite(one.cost)), key=lambda x: x.cost)
    if not refined:
        raise UnusableDropError(NO_FALL)
    if limbs and refined[0].residual > SMOOTH_RESIDUAL:
        surface, body = with_limbs(views, refined[0].bodies)
        shapes = Deformations.about(*surface, LIMBED_BUMPS, BUMPS)
        limbed = _refined(views, shapes, replace(body, shapes=np.zeros((1, 1 + BUMPS))))
        if limbed.cost < refined[0].cost - LIMBS_COST * views.weight * len(views):
            refined = [limbed, refined[0]]
    return views, refined


def _refined(views: Views, shapes: Shapes, start: Bodies) -> Reconstruction:
    found = adjust(views, shapes, start, ADJUSTMENT_STEPS)
    here = posed(views, shapes, found.bodies)
    moves = here.slopes[0] @ np.linalg.cholesky(found.covariances[0, SURROUNDINGS:, SURROUNDINGS:])
    stds = np.sqrt(np.diag(found.covariances[0])[:SURROUNDINGS])
    cost, last = float(found.costs[0]), found.last_covariances[0]
    return Reconstruction(here, shapes.faces, moves, cost, found.outlines[0], stds, last)
