"""`batch.initial_state` for one drop, in torch: from the landing through the MPM steps."""

import math
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from monophysics.machine.device import Device
from monophysics.physics import batch
from monophysics.physics.body import tether_share
from monophysics.physics.differentiable.grid import Grid, rows_of
from monophysics.physics.kernels.adjoint import layout as at
from monophysics.physics.kernels.adjoint.stencil import WARP
from monophysics.physics.kernels.adjoint.tape import Plan, roll_out
from monophysics.physics.kernels.lanes import LANES
from monophysics.physics.kernels.law import MAX_MEMORY, Law
from monophysics.physics.laws import law_of


@dataclass(frozen=True)
class Constants:
    """The material and gravity, in cells and seconds, at a density of 1.

    Attributes:
        material: The fields of `Material` that are not None.
        gravity: (3,).
    """

    material: dict[str, Tensor]
    gravity: Tensor

    @property
    def law(self) -> Law:
        """The material's."""
        return law_of(self.material)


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
    times: np.ndarray,
    device: Device,
    step: float | None,
    dt_divisor: float,
) -> Tensor:
    """(T, N, 3, 4) each particle's deformation gradient and position, `times` (T,) s after landing.

    `step` (s) fixes the time step; None lets it follow the deformation, divided by `dt_divisor`.
    """
    clock = _clock(grid, constants, step, dt_divisor)
    count = len(grid.volumes)
    order = grid.stencils[:, 0].argsort(stable=True)
    ranks = order.argsort()
    # The padding repeats the last particle, without its volume.
    padded = torch.cat([order, order[-1:].expand(-count % WARP)])
    owners, by_owner = ranks[grid.owners].sort(stable=True)
    plan = Plan(
        runs=grid.stencils[padded, ::3].int(),
        tables=grid.tables()[:, padded].float(),
        owners=owners.int(),
        times=grid.arms.new_tensor(times).float(),
        clock=np.array(clock, np.float32),
        max_steps=int(1.01 * times[-1] / clock[at.LAST]) + 3,
        law=constants.law,
        device=device,
    )
    frames = roll_out(
        _nodes(grid, constants, landing, clock[at.LAST]).float(),
        _particles(grid, constants, landing, padded),
        rows_of(_contacts(grid, constants, landing), by_owner).flatten().float(),
        plan,
    )
    return frames.mT.reshape(len(times), -1, 3, 4).index_select(1, ranks)


def _clock(grid: Grid, constants: Constants, step: float | None, dt_divisor: float) -> list[float]:
    law, material = constants.law, constants.material
    numbers = [
        *(law.constants(material)[0], law.wave_modulus(material), material["youngs_modulus"]),
        *(material["damping_time"], grid.volumes.sum() * grid.affine.trace()),
    ]
    mu, stiffest, modulus, damping_time, excess = torch.stack(numbers).tolist()
    if step is None:
        wave = stiffest * dt_divisor**2
        rate = batch.CONTACT_RATE * modulus * dt_divisor**2 + wave * excess
        limits = [rate, wave * batch.GRID_RATE, batch.MAX_COMPRESSION, 2 * mu / stiffest]
        fastest = rate + wave * batch.GRID_RATE * batch.MAX_COMPRESSION
        step = 2 / (math.sqrt(fastest) + damping_time * fastest)
    else:
        limits = [(2 / step) ** 2, 0.0, 0.0, 0.0]
    clock = [0.0] * at.CLOCK_SIZE
    clock[at.LAST], clock[at.DAMPING_TIME], clock[at.LIMITS :] = step, damping_time, limits
    return clock


def _tether(grid: Grid, constants: Constants) -> Tensor:
    return batch.tether_modulus(constants.material) * tether_share(grid.volumes, grid.areas)


def _nodes(grid: Grid, constants: Constants, landing: Landing, last_step: float) -> Tensor:
    arms = grid.arms @ landing.turn.T
    slowing = constants.material["air_drag"] * landing.velocity.norm() * landing.velocity
    drift = landing.velocity - (constants.gravity - slowing) * last_step / 2
    nodes = arms.new_zeros(at.NODE_FIELDS, len(arms), 4)
    nodes[at.POSITION, :, :3] = landing.centre + arms
    nodes[at.VELOCITY, :, :3] = drift + torch.linalg.cross(landing.spin[None], arms)
    nodes[at.BEFORE] = (nodes[at.POSITION] - nodes[at.VELOCITY] * last_step).detach()
    nodes[at.ARM] = torch.column_stack([grid.arms, grid.inverse_masses])
    tethers = grid.node_volumes * _tether(grid, constants)
    nodes[at.LEVER] = torch.column_stack([grid.arms @ grid.affine.T, tethers])
    nodes[at.GRAVITY, :, :3] = constants.gravity
    nodes[at.GRAVITY, :, 3] = constants.material["air_drag"]
    return nodes.flatten(0, 1)


def _particles(grid: Grid, constants: Constants, landing: Landing, padded: Tensor) -> Tensor:
    material, rows, count = constants.material, len(padded), len(grid.volumes)
    positions = landing.centre + rows_of(grid.particle_arms, padded) @ landing.turn.T
    law = constants.law
    rests = torch.eye(3, device=positions.device).flatten().repeat(MAX_MEMORY)
    rests[9 * (law.rest_count - law.histories) :] = 0
    columns = [
        rows_of(grid.fractions, padded),
        torch.cat([landing.turn.expand(rows, 3, 3), positions[..., None]], 2).flatten(1),
        positions.new_zeros(rows, at.MATERIAL - at.GATHERED),
        torch.stack([material["damping_time"], _tether(grid, constants)]).expand(rows, -1),
        torch.nn.functional.pad(rows_of(grid.volumes, padded[:count]), (0, rows - count)),
        torch.stack(law.constants(material)).expand(rows, -1),
        rests.expand(rows, -1),
    ]
    return (
        torch.column_stack([part.float() for part in columns])
        .unflatten(0, (-1, LANES))
        .mT.flatten(0, 1)
    )


def _contacts(grid: Grid, constants: Constants, landing: Landing) -> Tensor:
    stiffness = batch.CONTACT_STIFFNESS * constants.material["youngs_modulus"] * grid.areas
    anchors = (landing.centre + grid.surface_arms @ landing.turn.T)[:, :2]
    friction = constants.material["friction"].expand(len(anchors))
    return torch.column_stack([grid.offsets, stiffness, friction, anchors])
