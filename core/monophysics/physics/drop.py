"""One drop of one solid, at a resolution chosen from its shape."""

import numpy as np

from monophysics.machine.device import Device
from monophysics.physics.batch import Batch, interpolate
from monophysics.physics.body import lay_grid
from monophysics.physics.rollout import simulate_with_retries
from monophysics.records.material import Material
from monophysics.records.solid import Solid

PARTICLES_PER_CELL = 1.5  # along each axis


def cell_size(solid: Solid) -> float:
    """The grid spacing that suits a solid's particles, m."""
    return PARTICLES_PER_CELL * float(np.cbrt(np.percentile(solid.volumes, 75)))


def simulate_drop(
    solid: Solid,
    material: Material,
    velocity: np.ndarray,
    spin: np.ndarray,
    times: np.ndarray,
    device: Device,
) -> tuple[np.ndarray, np.ndarray] | None:
    """Particles (T, N, 3) and surface vertices (T, S, 3) at `times` (T,), in m and s.

    The solid is in the ground frame at time 0, with `velocity` (3,) in m/s and `spin` (3,) in
    rad/s. Returns None if the rollout diverges even with shorter steps.
    """
    body = lay_grid(solid, cell_size(solid))
    batch = Batch.single(body.nodes, velocity, spin, material)
    motion = simulate_with_retries(body, batch, times, device)
    if motion.diverged[0]:
        return None
    return interpolate(body.to_particles, motion.nodes(0)), interpolate(
        body.to_vertices, motion.nodes(0)
    )
