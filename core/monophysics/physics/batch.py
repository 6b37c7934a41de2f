"""A batch of drops of one body, and the arrays that its simulation starts from."""

from dataclasses import dataclass, fields, replace

import numpy as np

from monophysics.material import Material
from monophysics.physics import step as mpm
from monophysics.physics.body import Body
from monophysics.physics.flight import DOWN, Flight

# Lumping spreads a particle's mass with a variance of 1/4 square cells an axis. This much of it is
# not the particle's own extent.
LUMPED_EXCESS = 0.21
# The table's stiffness per area, in Young's moduli per cell. Tying this or the tether to
# Poisson's ratio would let a fit use that ratio to make up for the grid's errors.
CONTACT_STIFFNESS = 9.0
# The highest squared frequency of the grid, in (P-wave speed / cell)^2, and of the contact springs,
# in (bar wave speed / cell)^2.
GRID_RATE = 4.5
CONTACT_RATE = 27.0
# A crushed particle shortens the step by at most the root of this.
MAX_SQUEEZE = 8.0
# The tether's modulus, as a share of Young's modulus, and its cap in yield stresses.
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
        youngs_modulus: (B,) Pa.
        poisson_ratio: (B,).
        yield_stress: (B,) Pa; infinite throughout for the Neo-Hookean law.
        friction: (B,).
        damping_time: (B,) s.
        density: (B,) kg/m^3.
    """

    nodes: np.ndarray
    velocity: np.ndarray
    spin: np.ndarray
    youngs_modulus: np.ndarray
    poisson_ratio: np.ndarray
    yield_stress: np.ndarray
    friction: np.ndarray
    damping_time: np.ndarray
    density: np.ndarray

    @staticmethod
    def single(
        nodes: np.ndarray, velocity: np.ndarray, spin: np.ndarray, material: Material
    ) -> "Batch":
        """One drop: nodes (n, 3) in m, velocity (3,) in m/s and spin (3,) in rad/s."""
        values = vars(material) | {"nodes": nodes, "velocity": velocity, "spin": spin}
        values["yield_stress"] = material.yield_stress or np.inf
        return Batch(**{name: np.asarray(value, float)[None] for name, value in values.items()})

    def material(self, rollout: int) -> Material:
        """One rollout's material."""
        values = {item.name: float(getattr(self, item.name)[rollout]) for item in fields(Material)}
        material = Material(**values)
        return material if self.plastic else replace(material, yield_stress=None)

    def __len__(self) -> int:
        return len(self.nodes)

    def __getitem__(self, rollouts: np.ndarray) -> "Batch":
        return Batch(*(getattr(self, item.name)[rollouts] for item in fields(self)))

    @property
    def plastic(self) -> bool:
        """Whether the law is plasticine."""
        return bool(np.isfinite(self.yield_stress).any())

    @property
    def possible(self) -> np.ndarray:
        """(B,) bool: whether a drop's numbers describe a body."""
        parts = [getattr(self, item.name) for item in fields(self) if item.name != "yield_stress"]
        checks = [
            *(np.isfinite(part).reshape(len(self), -1).all(axis=1) for part in parts),
            *(part > 0 for part in (self.youngs_modulus, self.yield_stress, self.density)),
            (self.poisson_ratio > -1) & (self.poisson_ratio < 0.5) & (self.damping_time >= 0),
        ]
        return np.all(checks, axis=0)


@dataclass(frozen=True)
class Geometry:
    """The undeformed shapes of a batch. Masses are given as volumes.

    Attributes:
        gradients: (B, N, 3, 3) each particle's G, m.
        cell_volumes: (B, N) det G, m^3.
        volumes: (B, N) m^3.
        node_volumes: (B, n) m^3.
        centre: (B, 3) m.
        arms: (B, n, 3) from the centre to the nodes, m.
        skin_arms: (B, S, 3) from the centre to the surface vertices, m.
        lumped_moment: (B, 3, 3) second moment of the nodes' volumes, m^5.
        moment: (B, 3, 3) second moment of the body, m^5.
    """

    gradients: np.ndarray
    cell_volumes: np.ndarray
    volumes: np.ndarray
    node_volumes: np.ndarray
    centre: np.ndarray
    arms: np.ndarray
    skin_arms: np.ndarray
    lumped_moment: np.ndarray
    moment: np.ndarray


def carry(matrix: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    """Apply one of a body's (P, n) matrices to nodes (B, n, 3), giving (B, P, 3)."""
    flat = matrix @ nodes.transpose(1, 0, 2).reshape(nodes.shape[1], -1)
    return flat.reshape(-1, len(nodes), 3).transpose(1, 0, 2)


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
    columns = carry(body.to_gradients, nodes).reshape(len(nodes), -1, 3, 3)
    first, second, third = columns.transpose(2, 0, 1, 3)
    cell_volumes = np.einsum("bpa,bpa->bp", first, np.cross(second, third))
    volumes = np.abs(cell_volumes) * (body.solid.volumes / body.cell**3)
    node_volumes = volumes @ body.to_particles
    centre = (node_volumes[:, None] @ nodes)[:, 0] / node_volumes.sum(axis=1, keepdims=True)
    arms = nodes - centre[:, None]
    lumped = (arms * node_volumes[..., None]).swapaxes(1, 2) @ arms
    spread = (columns * np.sqrt(volumes)[..., None, None]).reshape(len(nodes), -1, 3)
    return Geometry(
        gradients=columns.swapaxes(2, 3),
        cell_volumes=cell_volumes,
        volumes=volumes,
        node_volumes=node_volumes,
        centre=centre,
        arms=arms,
        skin_arms=carry(body.to_vertices, arms),
        lumped_moment=lumped,
        moment=lumped - LUMPED_EXCESS * spread.swapaxes(1, 2) @ spread,
    )


@dataclass(frozen=True)
class State:
    """A batch between two MPM steps. The rows are named in `step`.

    Attributes:
        position: (B, n, 3) m.
        velocity: (B, n, 3) half a step before the clock, m/s.
        force: (B, n, 3) the nodes' own ends of their tethers, N.
        nodes: (B, n, NODE_ROWS).
        particles: (B, N, PARTICLE_ROWS).
        contacts: (B, S, CONTACT_ROWS).
        rollouts: (B, ROLLOUT_ROWS).
        least_step: The shortest step that any rollout can take, s.
        cell: The typical cell's width, m.
        plastic: Whether the law is plasticine.
    """

    position: np.ndarray
    velocity: np.ndarray
    force: np.ndarray
    nodes: np.ndarray
    particles: np.ndarray
    contacts: np.ndarray
    rollouts: np.ndarray
    least_step: float
    cell: float
    plastic: bool

    def __getitem__(self, rollouts: np.ndarray) -> "State":
        return self.holding([array[rollouts] for array in self.arrays])

    def holding(self, arrays: list[np.ndarray]) -> "State":
        """The same kind of batch with other `arrays`."""
        position, velocity, force, nodes, particles, contacts, rollouts = arrays
        grid = position, velocity, force, nodes
        return State(*grid, particles, contacts, rollouts, self.least_step, self.cell, self.plastic)

    @property
    def clock(self) -> float:
        """The latest time that any of the rollouts has reached, s."""
        return float(self.rollouts[:, mpm.CLOCK].max())

    @property
    def arrays(self) -> tuple[np.ndarray, ...]:
        """The arrays, in the order in which the schedules take them."""
        grid = self.position, self.velocity, self.force, self.nodes
        return (*grid, self.particles, self.contacts, self.rollouts)


def take_over(
    body: Body,
    batch: Batch,
    geometry: Geometry,
    flight: Flight,
    start: np.ndarray,
    caution: float,
) -> State:
    """The state at the end of free flight, at `start` (B,), s. `caution` divides the time step."""
    count, modulus, nu = len(batch), batch.youngs_modulus, batch.poisson_ratio
    mu = modulus / (2 * (1 + nu))
    lam = 2 * mu * nu / (1 - 2 * nu)
    wave = (lam + 2 * mu) / batch.density * caution**2
    volume = geometry.volumes.sum(axis=1)
    cell = body.cell * np.cbrt(volume / body.solid.volume)
    turn, spin = (value[:, 0] for value in flight.turns(start[:, None]))
    gradients = turn[:, None] @ geometry.gradients
    rest = cofactors(geometry.gradients).swapaxes(2, 3) / geometry.cell_volumes[..., None, None]
    affine = np.linalg.inv(geometry.moment) - np.linalg.inv(geometry.lumped_moment)

    rollouts = np.zeros((count, mpm.ROLLOUT_ROWS))
    rollouts[:, mpm.MU], rollouts[:, mpm.LAM] = mu, lam
    rollouts[:, mpm.YIELD_STRAIN] = np.minimum(batch.yield_stress / (2 * mu), 1e3)
    rollouts[:, mpm.DAMPING_TIME], rollouts[:, mpm.FRICTION] = batch.damping_time, batch.friction
    tether = 1 / (1 / (TETHER_SHARE * modulus) + 1 / (TETHER_CAP * batch.yield_stress))
    rollouts[:, mpm.TETHER] = tether / cell**2
    springs = CONTACT_RATE * modulus / batch.density * (caution / cell) ** 2
    rollouts[:, mpm.RATE] = springs + wave * volume * np.einsum("bii->b", affine)
    rollouts[:, mpm.RATE_GAIN] = wave * GRID_RATE
    rollouts[:, mpm.MAX_SQUEEZE] = MAX_SQUEEZE / cell**2
    rollouts[:, mpm.SHEAR_SHARE] = 2 * mu / (lam + 2 * mu)
    rollouts[:, mpm.CLOCK] = start
    rollouts[:, mpm.AFFINE :] = affine.reshape(count, 9) / batch.density[:, None]
    fastest = rollouts[:, mpm.RATE] + wave * GRID_RATE * MAX_SQUEEZE / cell**2
    least_step = 2 / (np.sqrt(fastest) + batch.damping_time * fastest)
    rollouts[:, mpm.STEP] = least_step

    particles = np.empty((count, len(body.stencils), mpm.PARTICLE_ROWS), np.float32)
    particles[..., mpm.PREVIOUS : mpm.REST] = gradients.reshape(count, -1, 9)
    particles[..., mpm.REST : mpm.VOLUME] = rest.reshape(count, -1, 9)
    particles[..., mpm.VOLUME] = geometry.volumes
    particles[..., mpm.REST_RATIO] = 1 / geometry.cell_volumes

    centre, back = flight.centres(start[:, None]), turn.swapaxes(1, 2)
    contacts = geometry.skin_arms @ back + centre
    contacts[..., mpm.STIFFNESS] = np.outer(CONTACT_STIFFNESS * modulus * cell, body.areas)
    arms = geometry.arms @ back
    drift = batch.velocity + DOWN * (start - least_step / 2)[:, None]
    masses = geometry.node_volumes * batch.density[:, None]
    tethers = geometry.node_volumes * rollouts[:, mpm.TETHER, None]
    return State(
        position=centre + arms,
        velocity=drift[:, None] + np.cross(spin[:, None], arms),
        force=-tethers[..., None] * (centre + arms),
        nodes=np.dstack([geometry.arms, 1 / masses, tethers]),
        particles=particles,
        contacts=contacts,
        rollouts=rollouts,
        least_step=float(least_step.min()),
        cell=float(np.median(cell)),
        plastic=batch.plastic,
    )
