"""From a reconstructed body to the unknowns of its simulated drop."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.transform import Rotation

from monophysics.fit.problem.candidate import Fit
from monophysics.fit.problem.guess import UNLIKELY
from monophysics.fit.problem.model import build_model
from monophysics.fit.problem.problem import TEMPERATURE, Problem
from monophysics.fit.reconstruction.calibration import GivenTable, check_focal, overconfidence
from monophysics.fit.reconstruction.course import Course
from monophysics.fit.reconstruction.given import OVERCOUNTING, GivenFamily, tempered
from monophysics.fit.reconstruction.posed import turns_between
from monophysics.fit.reconstruction.refinement import (
    Reconstruction,
    SuperquadricFamily,
    reconstruct,
)
from monophysics.fit.reconstruction.scene import READOUT, STREAK, TABLE, ZOOM, views_of
from monophysics.physics.laws import LAWS
from monophysics.records.material import NEO_HOOKEAN
from monophysics.records.pose_path import PosePath
from monophysics.records.rig import lift, turn_about
from monophysics.shape.changes import NO_SYMMETRY, smooth_changes
from monophysics.shape.given import GivenShape
from monophysics.shape.space import ShapeSpace

# Tuned. The simulation is fitted to frames that the reconstruction has used, so it is not held to
# that one's uncertainty, but to a multiple of it.
STD_INFLATION = 3.0
VELOCITY_STDS = np.array([0.02, 0.02, 1.0])  # impact speeds
DENT_MODES, DENT_STD = 20, 2.0
MAX_RARITY = 3.0  # the outlines' details matter little to a bounce
GUESSED_FOCAL = 0.1  # a focal length that is less certain than this was not given, but assumed
CELLS = 3.0  # any would do: each stage of the search lays its own grid


@dataclass(frozen=True)
class Reconstructed:
    """What the reconstruction hands to the search.

    Attributes:
        problem: With the camera that it found, and the priors that it leaves.
        flights: Each likely body's motion before the impact, the likeliest first. None is scored.
        hints: For `follow`: each one's turns (T, 3, 3) from the reference frame.
        likeliest: The first of them, in the reconstruction's own terms.
        course: That one's.
    """

    problem: Problem
    flights: list[Fit]
    hints: list[np.ndarray]
    likeliest: Reconstruction
    course: Course


def reconstructed(
    problem: Problem,
    table: GivenTable | None = None,
    given: GivenShape | None = None,
    limbs: bool = True,
) -> Reconstructed:
    """Reconstruct a problem's body. `table` is None where none was given, or an exact one.

    Raises:
        UnusableDropError: The fall is not free, or contradicts the given focal length.
    """
    views = views_of(problem)
    family = GivenFamily.of(given, views) if given else SuperquadricFamily()
    views = tempered(views, problem.rig.height) if given else views
    views, found = reconstruct(views, family, table, limbs and not given)
    best = found[0]
    if (given_std := views.prior.std[ZOOM]) < GUESSED_FOCAL:
        check_focal(best.bodies.surroundings[0, ZOOM], best.stds[ZOOM], given_std, best.residual)
    level = _levelling(best)
    problem = _as_found(problem, best, level)
    courses = [Course.of(x.posed, x.outlines, x.last_covariance, level) for x in found[:2]]
    temperature = TEMPERATURE / OVERCOUNTING if given else TEMPERATURE
    rarities = [min((one.cost - best.cost) / temperature, MAX_RARITY) for one in found]
    flights = [_as_flight(problem, *x, level, given) for x in zip(found, rarities, strict=True)]
    hints = [course.turns @ course.turns[views.reference].T for course in courses]
    return Reconstructed(problem, flights, hints, best, courses[0])


def _levelling(found: Reconstruction) -> np.ndarray:
    """(4, 4) from the clip's ground frame to one with a body's table at z = 0, m."""
    views, up = found.posed.views, found.bodies.up[0]
    table = (views.landing + up * found.bodies.surroundings[0, TABLE]) * views.length
    turn = Rotation.align_vectors([[0, 0, 1]], [up])[0].as_matrix()
    return lift(-table[2]) @ turn_about(turn, table)


def _as_found(problem: Problem, found: Reconstruction, level: np.ndarray) -> Problem:
    """The problem with a body's camera, its masks' streak, and its fall as the prior."""
    views, camera, (surroundings,) = found.posed.views, problem.camera, found.bodies.surroundings
    zoom = np.exp(surroundings[ZOOM])
    back = lift(views.depth * views.length * (1 - zoom))
    camera = replace(
        camera,
        matrix=camera.matrix @ np.diag([zoom, zoom, 1]),
        pose=camera.pose @ back,
        path=camera.path and PosePath(camera.path.times, camera.path.poses @ back),
        readout=surroundings[READOUT] * views.duration / problem.observations.size,
    )
    inflation = overconfidence(found.residual, views.dent_chance)
    distance, velocity, _ = _fall(found, level)
    ray, last = views.rays[-1], found.bodies.centres[0, -1] - views.eyes[-1]
    scale_std = inflation * np.sqrt(ray @ found.last_covariance @ ray / (last @ last))
    # The sag is only a guess.
    table_std = np.hypot(inflation * found.stds[TABLE], min(views.sag, views.prior.std[TABLE]))
    parameters = (
        problem.parameters.with_prior("table", 0.0, table_std * views.length)
        .with_prior("scale", np.log(distance), scale_std)
        .with_prior("velocity", velocity, VELOCITY_STDS * problem.fall.speed)
    )
    streak = surroundings[STREAK] * views.duration
    return replace(
        problem,
        camera=camera.moved(level),
        holder=level @ problem.holder,
        rig=replace(problem.rig, focal=float(found.stds[ZOOM])),
        parameters=parameters,
        observations=problem.observations.sharpened(streak),
        all_observations=problem.all_observations.sharpened(streak),
    )


def _fall(found: Reconstruction, level: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
    """A body's distance in the reference frame, m, and the blocks `velocity` and `spin` (3,)."""
    views, bodies, k = found.posed.views, found.bodies, found.posed.views.reference
    distance = float(np.linalg.norm(bodies.centres[0, k] - views.eyes[k]))
    free = slice(max(views.last_free + 1, 2))
    times = (views.times + bodies.surroundings[0, READOUT] * views.rows)[free]
    weightless = bodies.centres[0, free] + np.outer(views.gravity * times**2 / 2, bodies.up[0])
    spin = turns_between(bodies.turns[:, free])[0].sum(axis=0) / np.ptp(times)
    rates = np.array([np.polyfit(times, weightless, 1)[0] / distance, spin]) / views.duration
    velocity, spin = rates @ level[:3, :3].T
    return distance * views.length, velocity, spin


def _as_flight(
    problem: Problem,
    found: Reconstruction,
    rarity: float,
    level: np.ndarray,
    given: GivenShape | None,
) -> Fit:
    """A body as the start of a simulation, as high over the table as it is over its own."""
    views, (distance, velocity, spin) = found.posed.views, _fall(found, level)
    k = views.reference
    centre, to_optical = np.append(found.bodies.centres[0, k], 1), views.to_optical[k]
    table = (level - _levelling(found))[2] @ (centre * (*[views.length] * 3, 1))
    values = {"scale": np.log(distance), "table": table, "velocity": velocity, "spin": spin}
    vector = problem.prior.mean.copy()
    for name, value in values.items():
        vector[problem.parameters[name]] = value
    turn, unit = to_optical[:, :3] @ found.bodies.turns[0, k], views.length / distance
    vertices = unit * (found.vertices @ turn.T + to_optical @ centre)
    space = ShapeSpace(vertices, found.faces, unit * _modes(found, given) @ turn.T, turn.T, rarity)
    space = replace(space, given=True, exact=given.exact) if given else space
    return Fit(build_model(problem.parameters, space, vector, LAWS[NEO_HOOKEAN], CELLS), vector)


def _modes(found: Reconstruction, given: GivenShape | None) -> np.ndarray:
    """(M, S, 3) the ways in which a body may be off before its impact, the largest first."""
    moves, dents = STD_INFLATION * found.moves, found.posed.views.dent_chance
    if dents > UNLIKELY and not given:  # most frames may have shown another shape
        changes = smooth_changes(found.vertices, NO_SYMMETRY, DENT_MODES)
        moves = np.dstack([moves, dents * DENT_STD * np.moveaxis(changes, 0, 2)])
    # A vertex that slides along the surface changes nothing.
    outward = np.einsum("sa,sap->sp", found.posed.normals[0], moves)
    return np.moveaxis(moves @ np.linalg.svd(outward, full_matrices=False)[2].T, 2, 0)
