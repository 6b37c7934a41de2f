"""One drop, differentiable in its shape, motion and material. The physics is the batch's."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from monophysics.machine.device import Device
from monophysics.physics.ballistics import DOWN, fly
from monophysics.physics.batch import material_checks
from monophysics.physics.differentiable.grid import Grid, lay_grid, nearest, on_host
from monophysics.physics.differentiable.landing import Constants, Landing, land
from monophysics.physics.flight import Flight
from monophysics.physics.laws import law_of
from monophysics.physics.rollout import MAX_SPREAD
from monophysics.physics.tumbling import tumble
from monophysics.records.material import Material


class Frames(NamedTuple):
    """A drop at T times, in float32.

    Attributes:
        points: (T, N, 3) m.
        deformations: (T, N, 3, 3) from the body at time 0, the plastic part included.
        vertices: (T, S, 3) m.
    """

    points: Tensor
    deformations: Tensor
    vertices: Tensor


@dataclass(frozen=True)
class FixedSteps:
    """Steps that do not follow the inputs, so that the gradient is the exact derivative.

    Attributes:
        start: When MPM takes over from free flight, no later than the first contact, s.
        step: Short enough to be stable, s.
    """

    start: float
    step: float


def simulate(
    points: Tensor,
    volumes: Tensor,
    vertices: Tensor,
    faces: Tensor,
    velocity: Tensor,
    spin: Tensor,
    material: Mapping[str, Any],
    times: np.ndarray,
    cell: Tensor | float,
    device: Device,
    *,
    origin: Tensor | None = None,
    axes: np.ndarray | None = None,
    owners: Tensor | None = None,
    steps: FixedSteps | None = None,
    dt_divisor: float = 1.0,
) -> Frames:
    """Simulate a drop on the table z = 0. Gradients reach every floating-point tensor given.

    A rollout that diverges gives NaN throughout, and so do inputs that describe no body. The
    gradient takes the time steps as constants.

    Args:
        points: (N, 3) the undeformed particles at time 0, m.
        volumes: (N,) m^3.
        vertices: (S, 3) the surface, whose vertices touch the table, m.
        faces: (F, 3) integer; they give each vertex its area.
        velocity: (3,) of the centre of mass, m/s.
        spin: (3,) rad/s.
        material: Tensors or numbers under the names of `Material`'s fields, with its defaults.
        times: (T,) increasing, s. Negative ones are flown backwards.
        cell: Grid spacing, m.
        device: Where to compute. The tensors are on its `torch_device`.
        origin: (3,) a node of the grid, m; zero by default. When the whole body is moved or
            scaled, move this and scale `cell` with it. The body then keeps its place in the grid,
            and the gradient holds no trace of the cells that it would cross.
        axes: (3, 3) a rotation whose columns are the grid's axes; the ground frame's by default.
        owners: (S,) the particle that carries each vertex; the nearest by default.
        steps: For comparing with finite differences. By default the steps are the batch's.
        dt_divisor: Divides the batch's time step.
    """

    def exact(value: Any) -> Tensor:
        return torch.as_tensor(value, dtype=torch.float64, device=points.device)

    width, corner = exact(cell), exact(np.zeros(3) if origin is None else origin)
    basis = exact(np.eye(3) if axes is None else axes)
    given = {item.name: item.default for item in fields(Material)} | dict(material)
    values = {name: exact(value) for name, value in given.items() if value is not None}
    body = (exact(points) - corner) @ basis / width, exact(volumes) / width**3
    surface = (exact(vertices) - corner) @ basis / width
    velocity, spin = exact(velocity), exact(spin)
    inputs = *body, surface, velocity, spin, *values.values()
    if not _describes_a_body(inputs, body[1], values):
        return _undefined(inputs, len(times), len(points), len(vertices))

    owners = nearest(body[0], surface)[:, 0] if owners is None else owners
    grid = lay_grid(*body, surface, faces.long(), owners)
    centre = corner + basis @ grid.centre * width
    moment = basis @ grid.moment @ basis.T
    drag = values.get("air_drag")
    flight = Flight(
        *(on_host(part)[None] for part in (centre, velocity, spin, moment)),
        drag=0.0 if drag is None else drag.item(),
    )
    arms = on_host(grid.surface_arms @ basis.T * width)
    start = float(flight.landing(arms[None])[0]) if steps is None else steps.start
    flying = int(np.searchsorted(times, start, side="right"))
    moments = np.array([*times[:flying], start], float)
    (turns,), (spins,) = tumble(moment[None], spin[None], moments[None], exact)
    turns, early, down = turns @ basis, exact(moments), exact(DOWN)
    moves, velocities = fly(velocity, down, drag, early[:, None])
    centres = centre + moves

    positions = (centres[:-1, None] + (grid.particle_arms * width) @ turns[:-1].mT).float()
    deformations = turns[:-1, None].float().expand(-1, len(points), 3, 3)
    if flying < len(times):
        # Far from the origin, float32 would blur the strains.
        aside = centres[-1].detach() * exact([1, 1, 0])
        landing = Landing(
            (centres[-1] - aside) / width, turns[-1], velocities[-1] / width, spins[-1]
        )
        late, step = times[flying:] - start, None if steps is None else steps.step
        frames = land(
            grid, _constants(values, width, down), landing, late, device, step, dt_divisor
        )
        if _diverged(grid, frames[-1].detach()):
            return _undefined(inputs, len(times), len(points), len(vertices))
        strained, moved = frames.split([3, 1], dim=-1)
        positions = torch.cat([positions, moved[..., 0] * width.float() + aside.float()])
        deformations = torch.cat([deformations, strained])
    offsets = (grid.offsets * width).float()[:, None]
    carried = (deformations.index_select(1, grid.owners) * offsets).sum(dim=-1)
    surfaces = positions.index_select(1, grid.owners) + carried
    return Frames(
        positions, deformations if axes is None else deformations @ basis.T.float(), surfaces
    )


def _describes_a_body(
    inputs: tuple[Tensor, ...], volumes: Tensor, values: dict[str, Tensor]
) -> bool:
    checks = [
        *(part.isfinite().all() for part in inputs),
        *material_checks(values),
        (volumes.sum() > 0) & (volumes.min() >= 0) & (values["friction"] >= 0),
    ]
    return bool(torch.stack(checks).all())


def _undefined(inputs: tuple[Tensor, ...], frames: int, points: int, vertices: int) -> Frames:
    """NaN that still leads back to the inputs, so that a caller's `backward` does not raise."""
    nan = torch.stack([part.sum() for part in inputs]).sum().float() * torch.nan
    shapes = (points, 3), (points, 3, 3), (vertices, 3)
    return Frames(*(nan.expand(frames, *shape) for shape in shapes))


def _constants(values: dict[str, Tensor], cell: Tensor, gravity: Tensor) -> Constants:
    stress_unit = values["density"] * cell**2
    stresses = {
        name: values[name] / stress_unit for name in ("youngs_modulus", *law_of(values).stresses)
    }
    air = {"air_drag": values.get("air_drag", 0.0) * cell}
    return Constants(values | stresses | air, gravity / cell)


def _diverged(grid: Grid, last_frame: Tensor) -> bool:
    spread = last_frame[..., 3].var(dim=0, correction=0).sum()
    return not spread < MAX_SPREAD**2 * grid.arms.var(dim=0).sum()
