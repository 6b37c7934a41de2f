"""From a reconstructed body to the unknowns of its simulated drop."""

from dataclasses import dataclass, replace

import numpy as np

from monophysics.fit.problem.candidate import Fit
from monophysics.fit.problem.model import build_model
from monophysics.fit.problem.problem import TEMPERATURE, Problem
from monophysics.fit.reconstruction.calibration import GivenTable
from monophysics.fit.reconstruction.given import OVERCOUNTING, GivenFamily, tempered
from monophysics.fit.reconstruction.posed import turns_between
from monophysics.fit.reconstruction.refinement import (
    Reconstruction,
    SuperquadricFamily,
    reconstruct,
)
from monophysics.fit.reconstruction.scene import (
    READOUT,
    TABLE,
    ZOOM,
    Bodies,
    Views,
    rig_places,
    views_of,
)
from monophysics.physics.laws import LAWS
from monophysics.records.material import NEO_HOOKEAN
from monophysics.shape.given import GivenShape
from monophysics.shape.posed import NO_SYMMETRY, PosedSpace

# Tuned. The simulation is fitted to frames that the reconstruction has used, so it is not held to
# that one's uncertainty, but to a multiple of it.
STD_INFLATION = 1.4
USUAL_RESIDUAL = 0.01  # object sizes; a worse reconstruction is believed less about the rig
SCALE_STD = 0.012
VELOCITY_STDS = np.array([0.02, 0.02, 1.0])  # impact speeds
LEVELLING_STEPS = 4
CELLS = 3.0  # any would do: each stage of the search lays its own grid


@dataclass(frozen=True)
class Reconstructed:
    """What the reconstruction hands to the search.

    Attributes:
        problem: With the priors of the rig that it leaves.
        flights: Each likely body's motion before the impact, the likeliest first. None is scored.
        hints: For `follow`: each one's turns (T, 3, 3) from the reference frame.
        residual: The first one's median error of the outlines, object sizes.
    """

    problem: Problem
    flights: list[Fit]
    hints: list[np.ndarray]
    residual: float


def reconstructed(
    problem: Problem, table: GivenTable | None, given: GivenShape | None = None
) -> Reconstructed:
    """Reconstruct a problem's body. `table` is None where none was given, or an exact one."""
    places = problem.parameters.slices
    bounced = problem.prior.std[places["table"]].item() if "table" in places else np.inf
    views = views_of(problem)
    family = GivenFamily.of(given, views) if given else SuperquadricFamily()
    views = tempered(views, bounced) if given else views
    views, found = reconstruct(views, family, table, bounced)
    if not found:
        return Reconstructed(problem, [], [], np.inf)
    best, parameters = _as_flight(problem, views, found[0], 0.0, given), problem.parameters
    inflation = np.hypot(1, found[0].residual / USUAL_RESIDUAL)
    stds = inflation * found[0].stds
    for name, (place, unit) in rig_places(problem).items():
        if name in parameters.slices:
            parameters = parameters.with_prior(name, best[name], stds[place] / unit)
    parameters = parameters.with_prior("scale", best["scale"], inflation * SCALE_STD)
    speeds = VELOCITY_STDS * problem.fall.speed
    parameters = parameters.with_prior("velocity", best["velocity"], speeds)
    problem = replace(problem, parameters=parameters)
    temperature = TEMPERATURE / OVERCOUNTING if given else TEMPERATURE
    return Reconstructed(
        problem,
        [
            _as_flight(problem, views, one, (one.cost - found[0].cost) / temperature, given)
            for one in found
        ],
        [one.bodies.turns[0] @ one.bodies.turns[0, views.reference].T for one in found[:2]],
        found[0].residual,
    )


def _as_flight(
    problem: Problem, views: Views, found: Reconstruction, rarity: float, given: GivenShape | None
) -> Fit:
    bodies, stamp, k = found.bodies, problem.fall.stamp, views.reference
    centres, turns = bodies.centres[0], bodies.turns[0]
    distance = float(np.linalg.norm(centres[k] - views.eyes[k])) * views.length
    vector, to_simulation = _with_surroundings(problem, views, found.bodies, distance)
    to_optical = (
        np.linalg.inv(problem.camera_for(vector, placing=True).poses(stamp)) @ to_simulation
    )
    axes = to_optical[:3, :3] @ turns[k] * views.length / distance
    centre = (to_optical @ np.append(centres[k] * views.length, 1))[:3] / distance

    free = slice(max(views.last_free + 1, 2))
    times = (views.times + bodies.surroundings[0, READOUT] * views.rows)[free]
    weightless = centres[free] + np.outer(views.gravity * times**2 / 2, bodies.up[0])
    velocity = np.polyfit(times, weightless, 1)[0] * views.length / distance
    spin = turns_between(bodies.turns[:, free])[0].sum(axis=0) / np.ptp(times)
    for name, rate in (("velocity", velocity), ("spin", spin)):
        vector[problem.parameters[name]] = to_simulation[:3, :3] @ rate / views.duration

    vertices, modes = found.vertices @ axes.T + centre, STD_INFLATION * found.modes @ axes.T
    space = PosedSpace(
        vertices,
        found.faces,
        modes,
        looseness=0.0 if given and given.exact else 1.0,
        symmetry=NO_SYMMETRY,
        shell=False,
        given=given is not None,
        sheared=False,
        rarity=rarity,
    )
    return Fit(build_model(problem.parameters, space, vector, LAWS[NEO_HOOKEAN], CELLS), vector)


def _with_surroundings(
    problem: Problem, views: Views, body: Bodies, distance: float
) -> tuple[np.ndarray, np.ndarray]:
    """The prior's mean (P,) with a body's surroundings, and the transform (4, 4) from the ground
    frame to the simulation's that goes with it. `distance` is the body's, m."""
    (surroundings,), parameters, stamp = body.surroundings, problem.parameters, problem.fall.stamp
    to_optical = np.linalg.inv(problem.camera.poses(stamp))
    to_optical[2, 3] += views.depth * views.length * np.expm1(surroundings[ZOOM])
    table = np.append((np.add(views.landing, (0, 0, surroundings[TABLE]))) * views.length, 1)
    values = {
        "scale": np.log(distance),
        "readout": surroundings[READOUT] * views.duration / problem.observations.size,
        "focal": surroundings[ZOOM],
        "tilt": np.zeros(2),
        "table": 0.0,
    }
    vector = problem.prior.mean.copy()
    for _ in range(LEVELLING_STEPS):
        for name in values.keys() & parameters.slices:
            vector[parameters[name]] = values[name]
        vector = vector.clip(problem.prior.low, problem.prior.high)
        transform = problem.camera_for(vector).poses(stamp) @ to_optical
        values["tilt"] += np.cross(transform[:3, :3] @ body.up[0], (0, 0, 1))[:2]
        values["table"] += (transform @ table)[2]
    return vector, transform
