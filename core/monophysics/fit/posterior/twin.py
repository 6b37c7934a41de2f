"""From a body's motion to the object's twin: its material, its solid and its trajectory."""

import numpy as np

from monophysics.fit.posterior.remarks import seems_hollow
from monophysics.fit.problem.blocks import DENSITY
from monophysics.fit.problem.candidate import Fit
from monophysics.fit.problem.priors import known_density
from monophysics.fit.problem.problem import Problem
from monophysics.fit.problem.simulation import simulate_drops
from monophysics.fit.reconstruction.course import Course
from monophysics.physics.batch import interpolate
from monophysics.physics.body import Body
from monophysics.prediction.onward import LastState, continued
from monophysics.records.clip import Clip
from monophysics.records.estimate import Trajectory, Twin
from monophysics.records.material import Material
from monophysics.records.rig import RigEstimate, lift, sensor_rows
from monophysics.records.solid import Solid
from monophysics.shape.sampling import fill

PARTICLES = 1200


def make_twin(
    clip: Clip,
    problem: Problem,
    fit: Fit,
    material: Material,
    body: Body,
    nodes: np.ndarray,
    stamps: np.ndarray,
) -> Twin:
    """That of a `body` whose `nodes` (T, n, 3), m, are in the simulation's frame at `stamps` (T,).

    The `fit` gives its volume, its fall and its table. It has no intervals yet.
    """
    transform, camera = to_results(clip, problem, fit), problem.camera_for(fit.vector)
    turn, shell = transform[:3, :3], body.solid
    inner = fill(shell.vertices, shell.faces, np.cbrt(shell.volume / PARTICLES))
    nodes = nodes @ turn.T + transform[:3, 3]
    positions = interpolate(body.sparse(*body.attach(inner.points)), nodes)
    surface = interpolate(body.to_vertices, nodes)
    solid = Solid(positions[0], inner.volumes * fit.volume / inner.volume, surface[0], shell.faces)
    material = material.with_density(known_density(problem, fit) or DENSITY)
    flight = simulate_drops(problem.until(0.0), fit.model, fit.vector[None]).flight
    first, landing = flight.at(stamps[0] - problem.epoch), flight.at(problem.fall.impact_time)
    rig = RigEstimate(
        table_point=(transform @ (*landing.centre[0, :2], 0, 1))[:3],
        table_normal=turn[:, 2],
        height_spread=0.0,
        camera_pose=transform @ camera.poses(clip.times[0]),
        focal_scale=float(camera.matrix[0, 0] / clip.camera.matrix[0, 0]),
        readout=camera.readout * sensor_rows(clip.camera, clip.rig),
        exposure=camera.exposure,
        clock_offset=clip.rig.clock_offset,
    )
    return Twin(
        material=material,
        intervals={},
        unconstrained=(),
        density_assumed=not (problem.density or problem.mass),
        solid=solid,
        initial_velocity=turn @ first.velocity[0],
        angular_velocity=turn @ first.spin[0],
        trajectory=Trajectory(stamps, positions.astype(np.float32), surface.astype(np.float32)),
        last_seen=float(clip.times[problem.fall.seen[-1]]),
        residual=fit.residual,
        convergence=fit.history,
        ground_height=float(rig.table_point[2]),
        rig=rig,
        hollow=seems_hollow(material, solid, problem.guess.chance("vessel")),
        colours=clip.colours,
    )


def to_results(clip: Clip, problem: Problem, fit: Fit) -> np.ndarray:
    """(4, 4) from the simulation's frame to the one that results are in.

    Where the calibration is off, things are put where it sees them, as the robot's other
    perception puts them. A frame that was made up from the fall is the simulation's own.
    """
    if not clip.rig.anchored:
        return lift(clip.ground_height)
    given = lift(clip.ground_height) @ clip.camera.poses(problem.fall.stamp)
    return given @ np.linalg.inv(problem.holder) @ lift(float(fit["table"]))


def trajectory_stamps(seen: np.ndarray, horizon: float) -> np.ndarray:
    """The frames' stamps (T,), and more at their rate for `horizon` after them, s."""
    gap = float(np.median(np.diff(seen)))
    ahead = np.linspace(0, horizon, int(np.ceil(horizon / gap - 1e-6)) + 1)
    return np.concatenate([seen, seen[-1] + ahead[1:]])


def seen_stamps(clip: Clip, problem: Problem) -> np.ndarray:
    """Those (T,) of the frames up to the last in which the object is seen to move, s."""
    return clip.times[: problem.all_observations.frames[-1] + 1]


def with_prediction(
    twin: Twin, clip: Clip, problem: Problem, fit: Fit, course: Course, horizon: float
) -> Twin:
    """A twin at its `seen_stamps`, continued to the rest of its `trajectory_stamps`.

    Raises:
        UnusableDropError: The simulation diverges.
    """
    frames = problem.all_observations.frames
    later = trajectory_stamps(clip.times, horizon)[frames[-1] + 1 :]
    turn = to_results(clip, problem, fit)[:3, :3]
    state = LastState(int(frames[course.calm]), turn @ course.velocity, turn @ course.spin)
    return continued(twin, state if frames[-1] == problem.fall.seen[-1] else None, later)
