"""`body` and `batch.measure` for one drop, in torch. Lengths are in cells."""

from dataclasses import dataclass

import numpy as np
import torch
from scipy.spatial import cKDTree
from torch import Tensor

from monophysics.physics import batch
from monophysics.physics.body import MAX_AREA, find_stencils

MIN_NODE_MASS = 1e-12  # of a node, in particles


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
        return self.particle_arms[self.owners] + self.offsets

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


def lay_grid(points: Tensor, volumes: Tensor, vertices: Tensor, faces: Tensor) -> Grid:
    """Put particles (N, 3) with volumes (N,) and a surface (S, 3), (F, 3) on the unit grid."""
    places = on_host(points)
    nodes, stencils, owners = (
        torch.as_tensor(part, dtype=torch.int64, device=points.device)
        for part in (*find_stencils(places), cKDTree(places).query(on_host(vertices))[1])
    )
    fractions = points - nodes[stencils[:, 0]]
    x, y, z = _splines(fractions)[1].unbind(dim=1)
    shares = ((volumes[:, None] * x)[:, :, None] * y[:, None]).flatten(1)[:, :, None] * z[:, None]
    node_volumes = points.new_zeros(len(nodes)).index_add(0, stencils.flatten(), shares.flatten())
    centre = volumes @ points / volumes.sum()
    arms = nodes - centre
    lumped = (arms * node_volumes[:, None]).T @ arms
    moment = lumped - (batch.LUMPED_EXCESS * volumes.sum()).expand(3).diag()

    a, b, c = vertices[faces].unbind(dim=1)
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
        affine=torch.linalg.inv(moment) - torch.linalg.inv(lumped),
        owners=owners,
        offsets=vertices - points[owners],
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
