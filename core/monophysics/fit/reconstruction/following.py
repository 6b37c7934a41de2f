"""A fitted body, followed as a rigid one through the frames that its simulation does not reach."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from monophysics.fit.problem.candidate import Fit
from monophysics.fit.problem.problem import TEMPERATURE, Problem
from monophysics.fit.problem.simulation import simulate_drops
from monophysics.fit.reconstruction.adjustment import adjust
from monophysics.fit.reconstruction.scene import Bodies, views_of
from monophysics.fit.reconstruction.search import followed
from monophysics.fit.reconstruction.shapes import OneShape
from monophysics.physics.batch import interpolate
from monophysics.records.pose import rigid_poses

FOLLOWED = 0.04  # the outline's error up to which a simulated pose is a good start, object sizes
ADJUSTMENT_STEPS = 3


@dataclass(frozen=True)
class Course:
    """A body's poses at `Problem.all_observations`, in the frame of its simulation.

    Attributes:
        centres: (T, 3) of mass, m.
        turns: (T, 3, 3) from its pose in the reference frame.
        cost: Negative log likelihood.
        outlines: (T,) RMS error of each outline, object sizes.
        last_covariance: (3, 3) of the last centre, m^2.
    """

    centres: np.ndarray
    turns: np.ndarray
    cost: float
    outlines: np.ndarray
    last_covariance: np.ndarray


def follow(
    problem: Problem, fit: Fit, hints: Sequence[np.ndarray] = (), dented: bool = False
) -> Course:
    """The course of a scored fit's body, on its own rig.

    It goes on from the simulated poses, or from one of the `hints`: turns (T, 3, 3) from the
    reference frame. A `dented` body has the shape in which its simulation leaves it.
    """
    views = views_of(problem, fit.vector)
    motion, body = simulate_drops(problem, fit.model, fit.vector[None]), fit.model.body
    nodes, arms = motion.nodes(0).astype(float), motion.geometry.surface_arms[0]
    surfaces = interpolate(body.to_vertices, (nodes[::2] + nodes[1::2]) / 2)
    centres, turns = rigid_poses(arms, surfaces)
    if dented:
        arms = (surfaces[-1] - centres[-1]) @ turns[-1]
    shape = OneShape(arms / views.length, body.solid.faces)
    lost = np.append(np.flatnonzero(fit.outline[views.last_free + 3 :] > FOLLOWED), len(centres))
    known = slice(views.last_free + 3 + lost[0])
    start = Bodies(
        np.zeros((1, 0)),
        views.prior.mean[None],
        centres[None, known] / views.length,
        turns[None, known],
    )
    found = adjust(
        views, shape, _with_hints(followed(views, shape, start), hints), ADJUSTMENT_STEPS
    )
    best = found.costs.argmin()
    return Course(
        found.bodies.centres[best] * views.length,
        found.bodies.turns[best],
        float(found.costs[best]),
        found.outlines[best],
        found.last_covariances[best] * TEMPERATURE * views.length**2,
    )


def _with_hints(body: Bodies, hints: Sequence[np.ndarray]) -> Bodies:
    return replace(body[np.zeros(1 + len(hints), int)], turns=np.array([body.turns[0], *hints]))
