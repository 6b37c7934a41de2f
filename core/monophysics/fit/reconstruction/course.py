"""A body's course: its rigid pose in each frame, and how it moves on from the last."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import make_interp_spline
from scipy.spatial.transform import Rotation, Slerp

from monophysics.fit.problem.candidate import Fit
from monophysics.fit.problem.problem import TEMPERATURE, Problem
from monophysics.fit.problem.simulation import mean_nodes
from monophysics.fit.reconstruction.adjustment import adjust, posed
from monophysics.fit.reconstruction.posed import Posed, turns_between
from monophysics.fit.reconstruction.scene import READOUT, Bodies, views_of
from monophysics.fit.reconstruction.search import followed
from monophysics.fit.reconstruction.shapes import OneShape
from monophysics.physics.batch import interpolate
from monophysics.records.material import GRAVITY
from monophysics.records.pose import rigid_poses

FOLLOWED = 0.04  # the outline's error up to which a simulated pose is a good start, object sizes
ADJUSTMENT_STEPS = 3
BLOW = 2.0  # a push of so many weights deforms the body


@dataclass(frozen=True)
class Course:
    """At `Problem.all_observations`, in the frame and on the clock of the simulation.

    Attributes:
        times: (T,) s.
        centres: (T, 3) of mass, m.
        turns: (T, 3, 3) from the body's own axes.
        calm: The last frame that no blow has just come before.
        velocity: (3,) in that frame, m/s.
        spin: (3,) likewise, rad/s.
        outlines: (T,) RMS error of each outline, object sizes.
        last_covariance: (3, 3) of the last centre, m^2.
    """

    times: np.ndarray
    centres: np.ndarray
    turns: np.ndarray
    calm: int
    velocity: np.ndarray
    spin: np.ndarray
    outlines: np.ndarray
    last_covariance: np.ndarray

    @staticmethod
    def of(
        body: Posed, outlines: np.ndarray, covariance: np.ndarray, level: np.ndarray
    ) -> "Course":
        """One adjusted body's. `level` (4, 4) takes its ground frame to the simulation's, m."""
        views, bodies, axes = body.views, body.bodies, level[:3, :3]
        times = (views.times + bodies.surroundings[0, READOUT] * views.rows) * views.duration
        centres = bodies.centres[0] * views.length @ axes.T + level[:3, 3]
        turns, spans = axes @ bodies.turns[0], body.flights[0][0]
        blows = body.pushes[0, :-1] > BLOW * views.gravity * spans
        k = int(np.append(0, np.flatnonzero(~blows))[-1])
        span = spans[k] * views.duration
        # A body that the table bears does not fall.
        falling = np.array([0, 0, GRAVITY * span / 2 * (1 - body.supported[0, k])])
        velocity = (centres[k + 1] - centres[k]) / span - falling
        spin = turns_between(turns[None, k : k + 2])[0, 0] / span
        covariance = axes @ covariance @ axes.T * TEMPERATURE * views.length**2
        return Course(times, centres, turns, k + 1, velocity, spin, outlines, covariance)

    def carry(self, arms: np.ndarray, times: np.ndarray) -> np.ndarray:
        """(T, n, 3) where points at `arms` (n, 3), m, are at `times` (T,), s."""
        turns = Slerp(self.times, Rotation.from_matrix(self.turns))
        turned = arms @ turns(times.clip(*self.times[[0, -1]])).as_matrix().swapaxes(1, 2)
        return turned + make_interp_spline(self.times, self.centres, k=1)(times)[:, None]


def follow(problem: Problem, fit: Fit, hints: Sequence[np.ndarray]) -> tuple[Course, np.ndarray]:
    """The course of a scored fit's body as a rigid one, and its grid's nodes (n, 3) in its axes, m.

    It goes on from the simulated poses, or from one of the `hints`: turns (T, 3, 3) from the
    reference frame. A body that dents has the shape in which its simulation leaves it.
    """
    views, body = views_of(problem, fit.vector), fit.model.body
    arms, nodes = mean_nodes(problem, fit.model, fit.vector)
    centres, turns = rigid_poses(body.to_vertices @ arms, interpolate(body.to_vertices, nodes))
    if "yield_stress" in fit.model.law.parameters:
        centres = body.solid.volumes @ body.to_particles @ nodes / body.solid.volume
        arms = (nodes[-1] - centres[-1]) @ turns[-1]
    shape = OneShape(body.to_vertices @ arms / views.length, body.solid.faces)
    lost = np.append(np.flatnonzero(fit.outline[views.last_free + 3 :] > FOLLOWED), len(centres))
    known = slice(views.last_free + 3 + lost[0])
    places = centres[None, known] / views.length
    own = Bodies(np.zeros((1, 0)), views.prior.mean[None], places, turns[None, known])
    own = followed(views, shape, own)
    starts = replace(own[np.zeros(1 + len(hints), int)], turns=np.array([own.turns[0], *hints]))
    found = adjust(views, shape, starts, ADJUSTMENT_STEPS)
    n = found.costs.argmin()
    best = posed(views, shape, found.bodies[n : n + 1])
    return Course.of(best, found.outlines[n], found.last_covariances[n], np.eye(4)), arms
