"""A batch of drops of one body, and the arrays that its simulation starts from."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from monophysics.physics.body import Body
from monophysics.physics.flight import Flight
from monophysics.physics.kernels import step as mpm
from monophysics.physics.kernels.law import Law
from monophysics.physics.laws import law_of
from monophysics.records.material import Material

# The numbers in this file are tuned, for stability and against finite elements.

# Lumping spreads a particle's mass with a variance of 1/4 square cells an axis. This much of it is
# the particle's own extent.
OWN_SPREAD = 0.04
LUMPED_EXCESS = 1 / 4 - OWN_SPREAD
# The table's stiffness per area, in Young's moduli per cell. Tying this or the tether to
# Poisson's ratio would let a fit use that ratio to make up for the grid's errors.
CONTACT_STIFFNESS = 9.0
# The highest squared frequency of the grid, in (P-wave speed / cell)^2, and of the contact springs,
# in (bar wave speed / cell)^2.
GRID_RATE = 4.5
CONTACT_RATE = 27.0
# A crushed particle shortens the step by at most the root of this.
MAX_COMPRESSION = 8.0
# The tether's modulus, as a share of Young's modulus, and its cap in the law's strengths.
TETHER_SHARE = 0.4
TETHER_CAP = 2.0


@dataclass(frozen=True)
class Batch:
    """B drops of one body, at time 0. Each may have its own shape, pose and material.

    Attributes:
        nodes: (B, n, 3) the undeformed grid in the ground frame, m. Any smooth image of
            `Body.nodes` will do, and reshapes the body with it.
        velocity: (B, 3) of the centre of mass, m/s.
        spin: (B, 3) rad/s.
        materials: (B,) under the name of each field of `Material` that is not None. These names
            choose the law.
    """

    nodes: np.ndarray
    velocity: np.ndarray
    spin: np.ndarray
    materials: dict[str, np.ndarray]

    @staticmethod
    def single(
        nodes: np.ndarray, velocity: np.ndarray, spin: np.ndarray, material: Material
    ) -> "Batch":
        """One drop: nodes (n, 3) in m, velocity (3,) in m/s and spin (3,) in rad/s."""
        nodes, velocity, spin = (np.asarray(part, float)[None] for part in (nodes, velocity, spin))
        given = {name: np.array([x], float) for name, x in vars(material).items() if x is not None}
        return Batch(nodes, velocity, spin, given)

    def material(self, rollout: int) -> Material:
        """One rollout's material."""
        return Material(**{name: float(values[rollout]) for name, values in self.materials.items()})

    def __len__(self) -> int:
        return len(self.nodes)

    def __getitem__(self, rollouts: np.ndarray) -> "Batch":
        materials = {name: values[rollouts] for name, values in self.materials.items()}
        return Batch(self.nodes[rollouts], self.velocity[rollouts], self.spin[rollouts], materials)

    @property
    def law(self) -> Law:
        """The constitutive law of all its drops."""
        return law_of(self.materials)

    @property
    def possible(self) -> np.ndarray:
        """(B,) bool: whether a drop's numbers describe a body."""
        parts = self.nodes, self.velocity, self.spin, *self.materials.values()
        finite = [np.isfinite(part).reshape(len(self), -1).all(axis=1) for part in parts]
        return np.all([*finite, *material_checks(self.materials)], axis=0)


def material_checks(material: Mapping[str, Any]) -> list[Any]:
    """Conditions that all hold for a real material, whose fields are arrays or tensors."""
    positive = "youngs_modulus", "density", *law_of(material).parameters
    return [
        *(material[name] > 0 for name in positive),
        (material["poisson_ratio"] > -1) & (material["poisson_ratio"] < 0.5),
        *(material[name] >= 0 for name in ("damping_time", "air_drag") if name in material),
    ]


def tether_modulus(material: Mapping[str, Any]) -> Any:
    """The tether's modulus, in the unit of a material's fields, which are arrays or tensors."""
    modulus, strength = TETHER_SHARE * material["youngs_modulus"], law_of(material).strength
    return (
        modulus if strength is None else 1 / (1 / modulus + 1 / (TETHER_CAP * material[strength]))
    )


@dataclass(frozen=True)
class Geometry:
    """The undeformed shapes of a batch. Masses are given as volumes.

    Attributes:
        gradients: (B, N, 3, 3) each particle's G, m.
        cofactors: (B, N, 3, 3) of G, m^2.
        cell_volumes: (B, N) det G, m^3.
        volumes: (B, N) m^3.
        node_volumes: (B, n) m^3.
        centre: (B, 3) m.
        arms: (B, n, 3) from the centre to the nodes, m.
        surface_arms: (B, S, 3) from the centre to the surface vertices, m.
        lumped_moment: (B, 3, 3) second moment of the nodes' volumes, m^5.
        moment: (B, 3, 3) second moment of the body, m^5.
    """

    gradients: np.ndarray
    cofactors: np.ndarray
    cell_volumes: np.ndarray
    volumes: np.ndarray
    node_volumes: np.ndarray
    centre: np.ndarray
    arms: np.ndarray
    surface_arms: np.ndarray
    lumped_moment: np.ndarray
    moment: np.ndarray


def interpolate(matrix: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    """Apply one of a body's (P, n) matrices to nodes (B, n, 3), giving (B, P, 3)."""
    # The rollouts lie side by side in memory, which makes what follows several times faster.
    flat = matrix @ nodes.transpose(1, 2, 0).reshape(nodes.shape[1], -1)
    return flat.reshape(-1, 3, len(nodes)).transpose(2, 0, 1)


def cofactors(matrices: np.ndarray) -> np.ndarray:
    """det(m) m^-T of (..., 3, 3); several times faster than LAPACK on many small matrices."""
    out = np.empty_like(matrices)
    for i, j in np.ndindex(3, 3):
        a, b, c, d = (i + 1) % 3, (i + 2) % 3, (j + 1) % 3, (j + 2) % 3
        out[..., i, j] = (
            matrices[..., a, c] * matrices[..., b, d] - matrices[..., a, d] * matrices[..., b, c]
        )
    return out


def measure(body: Body, nodes: np.ndarray) -> Geometry:
    """The shapes that grids `nodes` (B, n, 3), in m, give a body."""
    columns = interpolate(body.to_gradients, nodes).reshape(len(nodes), -1, 3, 3)
    duals = cofactors(columns)
    cell_volumes = (columns[:, :, 0] * duals[:, :, 0]).sum(axis=2)
    volumes = np.abs(cell_volumes) * (body.solid.volumes / body.cell**3)
    node_volumes = volumes @ body.to_particles
    centre = (node_volumes[:, None] @ nodes)[:, 0] / node_volumes.sum(axis=1, keepdims=True)
    arms = nodes - centre[:, None]
    lumped = (arms * node_volumes[..., None]).swapaxes(1, 2) @ arms
    spread = (columns * np.sqrt(volumes)[..., None, None]).reshape(len(nodes), -1, 3)
    return Geometry(
        gradients=columns.swapaxes(2, 3),
        cofactors=duals.swapaxes(2, 3),
        cell_volumes=cell_volumes,
        volumes=volumes,
        node_volumes=node_volumes,
        centre=centre,
        arms=arms,
        surface_arms=interpolate(body.to_vertices, arms),
        lumped_moment=lumped,
        moment=lumped - LUMPED_EXCESS * spread.swapaxes(1, 2) @ spread,
    )


ARRAYS = "position", "velocity", "force", "nodes", "particles", "contacts", "rollouts"


@dataclass(frozen=True)
class State:
    """A batch between two MPM steps. The rows are named in `kernels.step` and `kernels.contact`.

    Attributes:
        position: (B, n, 3) m.
        velocity: (B, n, 3) half a step before the clock, m/s.
        force: (B, n, 3) the nodes' own ends of their tethers, N.
        nodes: (B, n, NODE_ROWS).
        particles: (B, N, particle_rows).
        contacts: (B, S, CONTACT_ROWS).
        rollouts: (B, ROLLOUT_ROWS).
        min_step: The shortest step that any rollout can take, s.
        law: The particles'.
    """

    position: np.ndarray
    velocity: np.ndarray
    force: np.ndarray
    nodes: np.ndarray
    particles: np.ndarray
    contacts: np.ndarray
    rollouts: np.ndarray
    min_step: float
    law: Law

    @property
    def arrays(self) -> tuple[np.ndarray, ...]:
        """The arrays, in the order in which the schedules take them."""
        return tuple(getattr(self, name) for name in ARRAYS)


def initial_state(
    body: Body,
    batch: Batch,
    geometry: Geometry,
    flight: Flight,
    start: np.ndarray,
    dt_divisor: float,
) -> State:
    """The state as free flight ends, at `start` (B,), s. `dt_divisor` divides the time step."""
    count, material, law = len(batch), batch.materials, batch.law
    modulus, density = material["youngs_modulus"], material["density"]
    constants, stiffest = law.constants(material), law.wave_modulus(material)
    wave = stiffest / density * dt_divisor**2
    volume = geometry.volumes.sum(axis=1)
    cell = body.cell * np.cbrt(volume / body.solid.volume)
    turn, spin = (value[:, 0] for value in flight.turns(start[:, None]))
    gradients = np.einsum("bij,bpjk->bpik", np.asfortranarray(turn), geometry.gradients)
    rest = geometry.cofactors.swapaxes(2, 3) / geometry.cell_volumes[..., None, None]
    affine = np.linalg.inv(geometry.moment) - np.linalg.inv(geometry.lumped_moment)

    rollouts = np.zeros((count, mpm.ROLLOUT_ROWS))
    rollouts[:, mpm.CONSTANTS :] = np.column_stack(constants)
    rollouts[:, mpm.DAMPING_TIME] = material["damping_time"]
    rollouts[:, mpm.FRICTION] = material["friction"]
    rollouts[:, mpm.AIR_DRAG] = flight.drag
    rollouts[:, mpm.TETHER] = tether_modulus(material) * body.tether_share / cell**2
    springs = CONTACT_RATE * modulus / density * (dt_divisor / cell) ** 2
    rollouts[:, mpm.RATE] = springs + wave * volume * np.einsum("bii->b", affine)
    rollouts[:, mpm.RATE_GAIN] = wave * GRID_RATE
    rollouts[:, mpm.MAX_COMPRESSION] = MAX_COMPRESSION / cell**2
    rollouts[:, mpm.SHEAR_SHARE] = 2 * constants[0] / stiffest
    rollouts[:, mpm.CLOCK] = start
    rollouts[:, mpm.AFFINE : mpm.CONSTANTS] = affine.reshape(count, 9) / density[:, None]
    fastest = rollouts[:, mpm.RATE] + wave * GRID_RATE * MAX_COMPRESSION / cell**2
    min_step = 2 / (np.sqrt(fastest) + material["damping_time"] * fastest)
    rollouts[:, mpm.STEP] = min_step

    shape = len(body.stencils), mpm.particle_rows(law), count
    particles = np.zeros(shape, np.float32).transpose(2, 0, 1)
    firsts = range(mpm.RESTS, mpm.particle_rows(law) - 9 * law.histories, 9)
    for first, matrices in ((mpm.PREVIOUS, gradients), *((first, rest) for first in firsts)):
        for i in range(3):
            particles[..., first + 3 * i : first + 3 * i + 3] = matrices[:, :, i]
    particles[..., mpm.VOLUME] = geometry.volumes
    particles[..., mpm.REST_RATIO] = 1 / geometry.cell_volumes

    centre, back = flight.centres(start[:, None]), turn.swapaxes(1, 2)
    stiffness = np.outer(CONTACT_STIFFNESS * modulus * cell, body.areas)
    contacts = np.dstack([stiffness, (geometry.surface_arms @ back + centre)[..., :2]])
    arms = geometry.arms @ back
    drift = flight.velocities((start - min_step / 2)[:, None])[:, 0]
    masses = geometry.node_volumes * density[:, None]
    tethers = geometry.node_volumes * rollouts[:, mpm.TETHER, None]
    return State(
        position=centre + arms,
        velocity=drift[:, None] + np.cross(spin[:, None], arms),
        force=-tethers[..., None] * (centre + arms),
        nodes=np.dstack([geometry.arms, 1 / masses, tethers]),
        particles=particles,
        contacts=contacts,
        rollouts=rollouts,
        min_step=float(min_step.min()),
        law=law,
    )
