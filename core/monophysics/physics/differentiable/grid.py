"""`body` and `batch.measure` for one drop, in torch. Lengths are in cells."""

from dataclasses import dataclass

import numpy as np
import torch
from scipy.spatial import cKDTree
from torch import Tensor

from monophysics.machine.cores import usable_cores
from monophysics.physics import batch
from monophysics.physics.body import MAX_AREA, STENCIL

MIN_NODE_MASS = 1e-12  # of a node, in particles
SIDE = 2**20  # cells along each axis, by which nodes are numbered


@dataclass(frozen=True)
class Grid:
    """A body on its grid. Which nodes and particles belong together is constant.

    Attributes:
        stencils: (N, 27) each particle's nodes.
        fractions: (N, 3) each particle's offset from its first node.
        volumes: (N,).
        node_volumes: (n,).
        centre: (3,).
        arms: (n, 3) from the centre to the nodes.
        particle_arms: (N, 3) from the centre to the particles.
        moment: (3, 3) second moment of the body.
        affine: (3, 3) how much its inverse exceeds that of the nodes' second moment.
        owners: (S,) the particle that carries each surface vertex.
        offsets: (S, 3) from that particle to the vertex.
        areas: (S,) each vertex's share of the surface.
    """

    stencils: Tensor
    fractions: Tensor
    volumes: Tensor
    node_volumes: Tensor
    centre: Tensor
    arms: Tensor
    particle_arms: Tensor
    moment: Tensor
    affine: Tensor
    owners: Tensor
    offsets: Tensor
    areas: Tensor

    @property
    def surface_arms(self) -> Tensor:
        """(S, 3) from the centre to the surface vertices."""
        return rows_of(self.particle_arms, self.owners) + self.offsets

    @property
    def inverse_masses(self) -> Tensor:
        """(n,) finite even where a particle on a cell's edge gives a node no weight."""
        return 1 / (self.node_volumes + MIN_NODE_MASS * self.volumes.detach().mean())

    @torch.no_grad()
    def tables(self) -> Tensor:
        """(2, N, TABLE_SIZE) the tables that `stencil` describes."""
        offsets, weights = _splines(self.fractions)
        slopes = torch.where(offsets.abs() < 0.5, 2 * offsets, 1.5 * offsets.sign() - offsets)
        halves = (weights, 4 * offsets * weights), (4 * offsets, slopes)
        return torch.stack([torch.cat(half, dim=1).flatten(1) for half in halves])


def on_host(tensor: Tensor) -> np.ndarray:
    """The values of a tensor on any device."""
    return tensor.detach().cpu().numpy()


def rows_of(table: Tensor, rows: Tensor) -> Tensor:
    """`table[rows]`, whose own gradient would sort the rows first."""
    return table.index_select(0, rows.flatten()).unflatten(0, rows.shape)


def spline_weights(points: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """`body.find_stencils` for points (N, 3), and their weights (N, 27) on those nodes."""
    corner = (points.detach() - 0.5).floor().long()
    low, strides = corner.amin(dim=0), corner.new_tensor([SIDE**2, SIDE, 1])
    steps = corner.new_tensor(STENCIL @ [SIDE**2, SIDE, 1])
    flat = ((corner - low) * strides).sum(dim=1, keepdim=True) + steps
    used, stencils = flat.unique(return_inverse=True)
    x, y, z = _splines(points - corner)[1].unbind(dim=1)
    weights = ((x[:, :, None] * y[:, None]).flatten(1)[:, :, None] * z[:, None]).flatten(1)
    return used[:, None] // strides % SIDE + low, stencils, weights


def nearest(points: Tensor, places: Tensor, count: int = 1) -> Tensor:
    """(P, count) the points (N, 3) nearest to each of the places (P, 3). It waits for the host."""
    tree, ranks = cKDTree(on_host(points)), range(1, count + 1)
    found = tree.query(on_host(places), ranks, workers=usable_cores())[1]
    return torch.as_tensor(found, device=points.device)


def lay_grid(
    points: Tensor, volumes: Tensor, vertices: Tensor, faces: Tensor, owners: Tensor
) -> Grid:
    """Put particles (N, 3) with volumes (N,) and a surface (S, 3), (F, 3) on the unit grid."""
    nodes, stencils, weights = spline_weights(points)
    fractions, shares = points - nodes[stencils[:, 0]], (volumes[:, None] * weights).flatten()
    node_volumes = points.new_zeros(len(nodes)).index_add(0, stencils.flatten(), shares)
    centre = volumes @ points / volumes.sum()
    arms = nodes - centre
    lumped = (arms * node_volumes[:, None]).T @ arms
    moment = lumped - (batch.LUMPED_EXCESS * volumes.sum()).expand(3).diag()

    a, b, c = rows_of(vertices, faces).unbind(dim=1)
    thirds = torch.linalg.vector_norm(torch.linalg.cross(b - a, c - a), dim=1) / 6
    areas = points.new_zeros(len(vertices))
    return Grid(
        stencils=stencils,
        fractions=fractions,
        volumes=volumes,
        node_volumes=node_volumes,
        centre=centre,
        arms=arms,
        particle_arms=points - centre,
        moment=moment,
        affine=torch.linalg.inv_ex(moment)[0] - torch.linalg.inv_ex(lumped)[0],
        owners=owners,
        offsets=vertices - rows_of(points, owners),
        areas=areas.index_add(0, faces.flatten(), thirds.repeat_interleave(3)).clamp(max=MAX_AREA),
    )


def _splines(fractions: Tensor) -> tuple[Tensor, Tensor]:
    """Each axis's three nodes: their offsets (N, 3, 3) from the particle, and their weights."""
    offsets = torch.arange(3, device=fractions.device) - fractions[..., None]
    weights = (
        0.5 * (1.5 - fractions) ** 2,
        0.75 - (fractions - 1) ** 2,
        0.5 * (fractions - 0.5) ** 2,
    )
    return offsets, torch.stack(weights, dim=-1)
