"""Particle volumes that follow from the particles' positions: the paper's Eq. 3 and Algorithm 1."""

import torch
from torch import Tensor

from monophysics.physics.differentiable.grid import rows_of, spline_weights

VOLUME_ITERATIONS = 5


def partition_of_unity(nodes: Tensor, weights: Tensor, volumes: Tensor) -> Tensor:
    """Eq. 3's left side, the volume that a node gets, at each particle's nodes: (N, 27)."""
    totals = volumes.new_zeros(nodes.numel())
    totals = totals.index_add(0, nodes.flatten(), (weights * volumes[:, None]).flatten())
    return rows_of(totals, nodes)


def induced_volumes(points: Tensor, cell: float, iterations: int = VOLUME_ITERATIONS) -> Tensor:
    """Algorithm 1: (N,) volumes of points (N, 3), differentiable in them, in their unit cubed.

    Nodes outside the body are filled too, so particles at the surface get too much.
    """
    _, nodes, weights = spline_weights(points / cell)
    crowding = (weights * partition_of_unity(nodes, weights, torch.ones_like(points[:, 0]))).sum(1)
    volumes = 1 / crowding.clamp(min=1)
    for _ in range(iterations):
        corrections = 1 / partition_of_unity(nodes, weights, volumes).clamp(min=1)
        volumes = (volumes * (weights * corrections).sum(dim=1)).clamp(max=1)
    return volumes * cell**3


def surface_volume(vertices: Tensor, faces: Tensor) -> Tensor:
    """The volume inside a closed surface, differentiable in its vertices (S, 3)."""
    a, b, c = rows_of(vertices - vertices.mean(dim=0), faces).unbind(1)
    return (a * torch.linalg.cross(b, c)).sum() / 6
