"""From a fit to the object's twin: its material, its solid and its trajectory."""

import numpy as np

from monophysics.errors import UnusableDropError
from monophysics.fit.posterior.materials import fitted_material
from monophysics.fit.posterior.remarks import seems_hollow
from monophysics.fit.problem.blocks import DENSITY
from monophysics.fit.problem.candidate import Fit
from monophysics.fit.problem.problem import Problem
from monophysics.fit.problem.simulation import initial_batch
from monophysics.physics.batch import interpolate
from monophysics.physics.rollout import simulate_with_retries
from monophysics.records.clip import Clip
from monophysics.records.estimate import Trajectory, Twin
from monophysics.records.rig import RigEstimate, lift, sensor_rows
from monophysics.records.solid import Solid
from monophysics.settings.fit import FitSettings
from monophysics.shape.sampling import fill

PARTICLES = 1200
DIVERGED = "The simulation diverges: the impact crushes the object. Drop it from a lower height."


def make_twin(
    clip: Clip, problem: Problem, fit: Fit, steering: np.ndarray, settings: FitSettings
) -> Twin:
    """Simulate a fit through the clip and the horizon. It has no intervals yet.

    `steering` (T, 6) holds the kicks from `steer`, at the frames of `problem.all_observations`.
    """
    body, fall, seen = fit.model.body, problem.fall, clip.times
    stamps = trajectory_stamps(seen, settings.horizon)
    kicked = steering.any(axis=1)
    pushes = problem.all_observations.instants(problem.camera_for(fit.vector).readout)[kicked, 0]
    wanted = np.concatenate([stamps - problem.epoch(fit.vector), pushes]).astype(np.float32)
    times, places = np.unique(wanted, return_inverse=True)
    kicks = np.zeros((1, len(times), 6))
    kicks[0, places[len(stamps) :]] = steering[kicked]
    batch = initial_batch(problem, fit.model, fit.vector[None])
    # Within the clip it must be the very rollout that was fitted.
    motion = simulate_with_retries(
        body, batch, times, problem.device, kicks, fit.model.dt_divisor, wanted[len(seen) - 1]
    )
    if motion.diverged[0]:
        raise UnusableDropError(DIVERGED)

    shell = body.solid
    inner = fill(shell.vertices, shell.faces, np.cbrt(shell.volume / PARTICLES))
    transform = to_results(clip, problem, fit)
    turn = transform[:3, :3]
    nodes = motion.nodes(0)[places[: len(stamps)]] @ turn.T + transform[:3, 3]
    positions = interpolate(body.sparse(*body.attach(inner.points)), nodes)
    surface = interpolate(body.to_vertices, nodes)
    volumes = inner.volumes * motion.geometry.volumes[0].sum() / inner.volume
    solid = Solid(positions[0], volumes, surface[0], shell.faces)
    first = motion.flight.at(wanted[0])
    landing = motion.flight.at(fall.impact_time).centre[0]
    rig = _rig(clip, problem, fit, transform, landing)
    material = fitted_material(fit).with_density(density_of(solid, settings))
    return Twin(
        material=material,
        intervals={},
        unconstrained=(),
        density_assumed=not (settings.density or settings.mass),
        solid=solid,
        initial_velocity=turn @ first.velocity[0],
        angular_velocity=turn @ first.spin[0],
        trajectory=Trajectory(stamps, positions.astype(np.float32), surface.astype(np.float32)),
        last_seen=float(clip.times[fall.seen[-1]]),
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
    unzoomed = fit.with_values({"focal": 0.0} if "focal" in problem.parameters.slices else {})
    cameras = clip.camera, problem.camera_for(unzoomed.vector)
    given, found = (camera.poses(problem.fall.stamp) for camera in cameras)
    return lift(clip.ground_height) @ given @ np.linalg.inv(found)


def _rig(
    clip: Clip, problem: Problem, fit: Fit, transform: np.ndarray, landing: np.ndarray
) -> RigEstimate:
    camera, values = problem.camera_for(fit.vector), problem.parameters.values(fit.vector)
    return RigEstimate(
        table_point=(transform @ (*landing[:2], 0, 1))[:3],
        table_normal=transform[:3, 2],
        height_spread=0.0,
        camera_pose=transform @ camera.poses(clip.times[0]),
        focal_scale=float(np.exp(values.get("focal", 0.0))),
        readout=camera.readout * sensor_rows(clip.camera, clip.rig),
        exposure=camera.exposure,
        clock_offset=clip.rig.clock_offset + float(values.get("clock", 0.0)),
    )


def trajectory_stamps(seen: np.ndarray, horizon: float) -> np.ndarray:
    """The frames' stamps (T,), and more at their rate for `horizon` after them, s."""
    gap = float(np.median(np.diff(seen)))
    ahead = np.linspace(0, horizon, int(np.ceil(horizon / gap - 1e-6)) + 1)
    return np.concatenate([seen, seen[-1] + ahead[1:]])


def density_of(solid: Solid, settings: FitSettings) -> float:
    """The user's, or that of the user's mass, or else water's, kg/m^3."""
    return settings.density or settings.mass / solid.volume or DENSITY
