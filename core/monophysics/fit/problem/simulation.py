"""The forward model: from vectors of unknowns to simulated drops."""

from dataclasses import replace

import numpy as np

from monophysics.fit.problem.blocks import USUAL_DAMPING
from monophysics.fit.problem.model import Model
from monophysics.fit.problem.problem import Problem
from monophysics.physics.batch import Batch
from monophysics.physics.colliders import DROP, FREE_FALL
from monophysics.physics.rollout import DropRollouts, simulate
from monophysics.records.camera import Camera

# Of the time steps at the usual damping, the share that the explicit viscous stress calls for.
VISCOUS_SHARE = 0.6


def initial_batch(problem: Problem, model: Model, vectors: np.ndarray) -> Batch:
    """The drops that `vectors` (B, P) describe, at the reference frame."""
    cameras = cameras_for(problem, vectors, placing=True)
    poses = np.array([one.at(problem.fall.stamp).pose for one in cameras])
    batch, readouts = model.batch(vectors, poses), np.array([one.readout for one in cameras])
    if not (model.space.sheared and readouts.any()):
        return batch
    # The reference frame saw each row of the body at another time.
    scaled = (batch.nodes - poses[:, None, :3, 3]) @ (poses[:, :3, :3] @ problem.camera.matrix.T)
    delays = (scaled[..., 1] / scaled[..., 2] - problem.fall.row) * readouts[:, None]
    return replace(batch, nodes=batch.nodes - delays[..., None] * batch.velocity[:, None])


def simulation_work(problem: Problem, model: Model, vector: np.ndarray) -> float:
    """What one rollout costs: its particles, times the cells that a wave crosses in it.

    More damping and a `dt_divisor` shorten the time step, and raise the cost in proportion.
    """
    times, values = problem.observations.times, problem.parameters.values(vector)
    span = max(times[-1] - max(times[0], problem.fall.impact_time), 0.0) * problem.table
    crossed = span * np.exp(values["wave"] - values["scale"]) / model.body.cell
    viscous = VISCOUS_SHARE * np.exp(values["damping"]) / USUAL_DAMPING
    shortening = (1 - VISCOUS_SHARE + viscous * model.dt_divisor) * model.dt_divisor
    return float(len(model.body.stencils) * crossed * shortening * model.law.work)


def simulate_drops(problem: Problem, model: Model, vectors: np.ndarray) -> DropRollouts:
    """The drops of `vectors` (B, P) at the observations' instants, under the first's readout."""
    batch, scene = initial_batch(problem, model, vectors), DROP if problem.table else FREE_FALL
    return simulate(
        model.body,
        batch,
        problem.observations.instants(problem.camera_for(vectors[0], placing=True).readout).ravel(),
        problem.device,
        scene=scene,
        dt_divisor=model.dt_divisor,
    )


def cameras_for(problem: Problem, vectors: np.ndarray, placing: bool = False) -> list[Camera]:
    """`camera_for` each vector, or just one camera if no block changes it."""
    if not any(block.camera for block in problem.parameters.blocks):
        return [problem.camera]
    names = [b.name for b in problem.parameters.blocks if b.camera or b.name == "scale"]
    keys = [values.tobytes() for values in vectors[:, problem.parameters.indices(*names)]]
    distinct = dict(zip(keys, vectors, strict=True))
    cameras = {key: problem.camera_for(vector, placing) for key, vector in distinct.items()}
    return [cameras[key] for key in keys]
