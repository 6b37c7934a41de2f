"""From a fit to the object's twin: its material, its solid and its trajectory."""

import numpy as np

from monophysics.clip import Clip
from monophysics.errors import UnusableDropError
from monophysics.fit.problem.blocks import DENSITY
from monophysics.fit.problem.problem import Problem
from monophysics.fit.problem.solver import Fit
from monophysics.physics.batch import interpolate
from monophysics.physics.rollout import simulate_with_retries
from monophysics.results.estimate import Trajectory, Twin
from monophysics.settings.fit import FitSettings
from monophysics.shape.sampling import fill
from monophysics.solid import Solid

PARTICLES = 1200
DIVERGED = "The simulation diverges: the impact crushes the object. Drop it from a lower height."


def make_twin(
    clip: Clip, problem: Problem, fit: Fit, steering: np.ndarray, settings: FitSettings
) -> Twin:
    """Simulate a fit through the clip and the horizon. The intervals are left empty.

    `steering` (T, 6) holds the kicks from `steer`, at the frames of `problem.all_observations`.
    """
    body, fall, seen = fit.model.body, problem.fall, clip.times
    gap = float(np.median(np.diff(seen)))
    ahead = np.linspace(0, settings.horizon, int(np.ceil(settings.horizon / gap - 1e-6)) + 1)
    stamps = np.concatenate([seen, seen[-1] + ahead[1:]])
    times = stamps - clip.times[fall.reference]
    kicks = np.zeros((1, len(times), 6))
    kicks[0, problem.all_observations.frames] = steering
    batch = problem.batch(fit.model, fit.vector[None])
    # Within the clip it must be the very rollout that was fitted.
    motion = simulate_with_retries(
        body, batch, times, problem.device, kicks, fit.model.dt_divisor, times[len(seen) - 1]
    )
    if motion.diverged[0]:
        raise UnusableDropError(DIVERGED)

    shell = body.solid
    inner = fill(shell.vertices, shell.faces, np.cbrt(shell.volume / PARTICLES))
    nodes = motion.nodes(0) + np.array([0, 0, clip.ground_height], np.float32)
    positions = interpolate(body.sparse(*body.attach(inner.points)), nodes)
    surface = interpolate(body.to_vertices, nodes)
    volumes = inner.volumes * motion.geometry.volumes[0].sum() / inner.volume
    solid = Solid(positions[0], volumes, surface[0], shell.faces)
    density = settings.density or settings.mass / solid.volume or DENSITY
    first = motion.flight.at(times[0])
    return Twin(
        material=batch.material(0).with_density(density),
        intervals={},
        unconstrained=(),
        density_assumed=not (settings.density or settings.mass),
        solid=solid,
        initial_velocity=first.velocity[0],
        angular_velocity=first.spin[0],
        trajectory=Trajectory(stamps, positions.astype(np.float32), surface.astype(np.float32)),
        last_seen=float(clip.times[fall.seen[-1]]),
        residual=fit.residual,
        ground_height=clip.ground_height,
    )
