"""`batch.take_over` for one drop, in torch: from the end of free flight through the MPM steps."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from monophysics.device import Device
from monophysics.physics import batch
from monophysics.physics.adjoint import layout as at
from monophysics.physics.adjoint.grid import Grid
from monophysics.physics.adjoint.tape import Plan, roll_out
from monophysics.physics.lanes import LANES


@dataclass(frozen=True)
class Constants:
    """The material and gravity, in cells and seconds, at a density of 1.

    Attributes:
        modulus: Young's.
        poisson_ratio: No unit.
        yield_stress: None for the Neo-Hookean law.
        friction: Coulomb coefficient.
        damping_time: s.
        gravity: (3,).
    """

    modulus: Tensor
    poisson_ratio: Tensor
    yield_stress: Tensor | None
    friction: Tensor
    damping_time: Tensor
    gravity: Tensor

    @property
    def mu(self) -> Tensor:
        """The shear modulus."""
        return self.modulus / (2 * (1 + self.poisson_ratio))

    @property
    def lam(self) -> Tensor:
        """Lame's first parameter."""
        return 2 * self.mu * self.poisson_ratio / (1 - 2 * self.poisson_ratio)

    @property
    def tether(self) -> Tensor:
        """The tether's modulus."""
        tether = batch.TETHER_SHARE * self.modulus
        if self.yield_stress is None:
            return tether
        return 1 / (1 / tether + 1 / (batch.TETHER_CAP * self.yield_stress))


@dataclass(frozen=True)
class Landing:
    """The rigid body as MPM takes it over.

    Attributes:
        centre: (3,) above the table at z = 0, cells.
        turn: (3, 3) from the undeformed body.
        velocity: (3,) cells/s.
        spin: (3,) rad/s.
    """

    centre: Tensor
    turn: Tensor
    velocity: Tensor
    spin: Tensor


def land(
    grid: Grid,
    constants: Constants,
    landing: Landing,
    times: Tensor,
    device: Device,
    step: float | None,
    caution: float,
) -> Tensor:
    """(T, N, 3, 4) each particle's deformation gradient and position, `times` (T,) s after landing.

    `step` (s) fixes the time step; None lets it follow the deformation, divided by `caution`.
    """
    clock = _clock(grid, constants, step, caution)
    count = len(grid.volumes)
    # The padding repeats the last particle, without its volume.
    padded = torch.arange(-(-count // LANES) * LANES, device=times.device).clamp(max=count - 1)
    owners, by_owner = grid.owners.sort(stable=True)
    plan = Plan(
        runs=grid.stencils[padded, ::3].int(),
        tables=grid.tables()[:, padded].float(),
        owners=owners.int(),
        times=times.float(),
        clock=times.new_tensor(clock).float(),
        most_steps=int(1.01 * times[-1].item() / clock[at.LAST]) + 3,
        plastic=constants.yield_stress is not None,
        device=device,
    )
    frames = roll_out(
        _nodes(grid, constants, landing, clock[at.LAST]).float(),
        _particles(grid, constants, landing, padded).float(),
        _contacts(grid, constants, landing)[by_owner].flatten().float(),
        plan,
    )
    return frames.mT.reshape(len(times), -1, 3, 4)[:, :count]


def _clock(grid: Grid, constants: Constants, step: float | None, caution: float) -> list[float]:
    stiffest, damping_time = (
        (constants.lam + 2 * constants.mu).item(),
        constants.damping_time.item(),
    )
    if step is None:
        wave, springs = stiffest * caution**2, batch.CONTACT_RATE * constants.modulus * caution**2
        rate = (springs + wave * grid.volumes.sum() * grid.affine.trace()).item()
        limits = [
            rate,
            wave * batch.GRID_RATE,
            batch.MAX_SQUEEZE,
            2 * constants.mu.item() / stiffest,
        ]
        fastest = rate + wave * batch.GRID_RATE * batch.MAX_SQUEEZE
        step = 2 / (math.sqrt(fastest) + damping_time * fastest)
    else:
        limits = [(2 / step) ** 2, 0.0, 0.0, 0.0]
    clock = [0.0] * at.CLOCK_SIZE
    clock[at.LAST], clock[at.DAMPING_TIME], clock[at.LIMITS :] = step, damping_time, limits
    return clock


def _nodes(grid: Grid, constants: Constants, landing: Landing, last_step: float) -> Tensor:
    arms = grid.arms @ landing.turn.T
    drift = landing.velocity - constants.gravity * last_step / 2
    nodes = arms.new_zeros(at.NODE_FIELDS, len(arms), 4)
    nodes[at.POSITION, :, :3] = landing.centre + arms
    nodes[at.BEFORE] = nodes[at.POSITION].detach()
    nodes[at.VELOCITY, :, :3] = drift + torch.linalg.cross(landing.spin[None], arms)
    nodes[at.ARM] = torch.column_stack([grid.arms, grid.inverse_masses])
    tethers = grid.node_volumes * constants.tether
    nodes[at.LEVER] = torch.column_stack([grid.arms @ grid.affine.T, tethers])
    nodes[at.GRAVITY, :, :3] = constants.gravity
    return nodes.flatten(0, 1)


def _particles(grid: Grid, constants: Constants, landing: Landing, padded: Tensor) -> Tensor:
    mu, count = constants.mu, len(grid.volumes)
    yield_strain = 0 * mu if constants.yield_stress is None else constants.yield_stress / (2 * mu)
    material = mu, constants.lam, yield_strain, constants.damping_time, constants.tether
    positions = landing.centre + grid.particle_arms[padded] @ landing.turn.T
    columns = [
        grid.fractions[padded],
        torch.stack(material).expand(len(padded), -1),
        torch.nn.functional.pad(grid.volumes, (0, len(padded) - count)),
        torch.eye(3, device=mu.device).flatten().expand(len(padded), -1),
        torch.cat([landing.turn.expand(len(padded), 3, 3), positions[..., None]], 2).flatten(1),
        mu.new_zeros(len(padded), at.PARTICLE_ROWS - at.GATHERED),
    ]
    return torch.column_stack(columns).unflatten(0, (-1, LANES)).mT.flatten(0, 1)


def _contacts(grid: Grid, constants: Constants, landing: Landing) -> Tensor:
    stiffness = batch.CONTACT_STIFFNESS * constants.modulus * grid.areas
    anchors = (landing.centre + grid.skin_arms @ landing.turn.T)[:, :2]
    friction = constants.friction.expand(len(anchors))
    return torch.column_stack([grid.offsets, stiffness, friction, anchors])
