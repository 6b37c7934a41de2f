"""The forward model: from vectors of unknowns to simulated drops."""

import numpy as np

from monophysics.fit.problem.blocks import DENSITY
from monophysics.fit.problem.model import Model
from monophysics.fit.problem.problem import Problem
from monophysics.physics.batch import Batch
from monophysics.physics.rollout import Rollouts, simulate

# A rollout takes twice the steps at this damping time, in a wave's times to cross the body.
DOUBLING_DAMPING = 0.035


def initial_batch(problem: Problem, model: Model, vectors: np.ndarray) -> Batch:
    """The drops that `vectors` (B, P) describe, at the reference frame."""
    return model.batch(vectors, problem.holder)


def simulation_work(problem: Problem, model: Model, vector: np.ndarray) -> float:
    """What one rollout costs: its particles, times the cells that a wave crosses in it.

    More damping and a `dt_divisor` shorten the time step, and raise the cost in proportion.
    """
    times, found = problem.observations.times, model.quantities(vector[None])
    span = max(times[-1] - max(times[0], problem.fall.impact_time), 0.0)
    wave = np.sqrt(found["youngs_modulus"][0] / DENSITY) / np.exp(vector[model.parameters["scale"]])
    viscous = found["damping_time"][0] * wave / model.width / DOUBLING_DAMPING
    steps = span * wave / model.body.cell * (1 + viscous * model.dt_divisor) * model.dt_divisor
    return float(len(model.body.stencils) * steps * model.law.work)


def simulate_drops(problem: Problem, model: Model, vectors: np.ndarray) -> Rollouts:
    """The drops of `vectors` (B, P) at the observations' instants."""
    batch = initial_batch(problem, model, vectors)
    times = problem.observations.instants(problem.camera.readout).ravel()
    return simulate(model.body, batch, times, problem.device, dt_divisor=model.dt_divisor)


def mean_nodes(problem: Problem, model: Model, vector: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """One drop's undeformed nodes (n, 3) about its centre, and those (T, n, 3) in each frame, m."""
    motion = simulate_drops(problem, model, vector[None])
    nodes = motion.nodes(0).astype(float)
    return motion.geometry.arms[0], (nodes[::2] + nodes[1::2]) / 2
