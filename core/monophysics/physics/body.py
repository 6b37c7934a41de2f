"""A solid on its background grid.

The method is MLS-MPM in total Lagrangian form: the grid belongs to the undeformed body, so each
particle keeps its 27 nodes and weights for good.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_matrix, identity
from scipy.sparse.linalg import spsolve
from scipy.spatial import cKDTree

from monophysics.records.solid import Solid

STENCIL = np.mgrid[:3, :3, :3].reshape(3, -1).T
MIN_WEIGHT = 1e-8  # along one axis, so that every node of a stencil has mass
# Square cells. A vertex with more would have a contact spring too stiff for the time step.
MAX_AREA = 1.5
THIN_WALL = 0.75  # cells; tuned on the bending of plates and rings
WARP_SMOOTHING = 0.01  # the weight of a particle's strain, in cells, against a vertex's error


@dataclass(frozen=True)
class Body:
    """What all rollouts of one solid share.

    Attributes:
        solid: The shape that the grid was laid over.
        cell: Grid spacing, m.
        origin: (3,) one place on the grid's lattice, m.
        nodes: (n, 3) the grid nodes that carry mass, m.
        stencils: (N, 27) int32 each particle's nodes.
        weights: (N, 27) quadratic B-spline weights.
        gradients: (N, 27, 3) the weights' moving least squares gradients, per cell.
        splines: (N, 3, 2, 3) the factors of both along each axis: each node's weight, and its
            weight times four times its offset.
    """

    solid: Solid
    cell: float
    origin: np.ndarray
    nodes: np.ndarray
    stencils: np.ndarray
    weights: np.ndarray
    gradients: np.ndarray
    splines: np.ndarray

    def attach(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Nodes (P, 27) and weights (P, 27) that carry any points (P, 3) of the body, in m.

        A point follows its nearest particle's affine motion. Its own B-spline weights would reach
        nodes with next to no mass.
        """
        owners, offsets = self._carriers(points)
        weights = self.weights[owners] + np.einsum("pnc,pc->pn", self.gradients[owners], offsets)
        return self.stencils[owners], weights

    def _carriers(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        owners = cKDTree(self.solid.points).query(points)[1]
        return owners, (points - self.solid.points[owners]) / self.cell

    def shifted(self, shift: np.ndarray) -> "Body":
        """The body and its grid, both moved by `shift` (3,), m."""
        solid = self.solid.mapped(lambda points: points + shift)
        return replace(self, solid=solid, origin=self.origin + shift, nodes=self.nodes + shift)

    def warped(self, moves: np.ndarray) -> "Body":
        """The same particles on the smoothest image of the grid that gives the surface `moves`.

        `moves` (S, 3) are in m. The solid stays, as the body's place in the grid.
        """
        surface, strains = self.to_vertices, self.to_gradients
        normal = surface.T @ surface + WARP_SMOOTHING * strains.T @ strains
        # What is affine needs no smoothing, and nodes that hardly count follow it too.
        places = np.column_stack([self.nodes, np.ones(len(self.nodes))])
        affine = places @ np.linalg.lstsq(surface @ places, moves, rcond=None)[0]
        ridge = WARP_SMOOTHING**2 * identity(len(self.nodes))
        rest = spsolve((normal + ridge).tocsc(), surface.T @ (moves - surface @ affine))
        return replace(self, nodes=self.nodes + affine + rest)

    def sparse(self, stencils: np.ndarray, weights: np.ndarray) -> csr_matrix:
        """The (P, n) matrix of P stencils' weights."""
        rows = np.arange(0, weights.size + 1, len(STENCIL))
        return csr_matrix(
            (weights.ravel(), stencils.ravel(), rows), shape=(len(weights), len(self.nodes))
        )

    @cached_property
    def tables(self) -> tuple[np.ndarray, ...]:
        """The body as the kernels take it, in six flat arrays.

        They are the first node of each of a stencil's nine columns; the `splines`; for each
        particle and one more, the place in the next two of the first surface vertex that it
        carries; those vertices' numbers; their offsets from it, in cells; and its longest offset.
        """
        (owners, offsets), count = self._carriers(self.solid.vertices), len(self.stencils)
        order, reaches = np.argsort(owners, kind="stable"), np.zeros(count)
        np.maximum.at(reaches, owners, np.linalg.norm(offsets, axis=1))
        firsts = np.searchsorted(owners[order], np.arange(count + 1))
        parts = self.stencils[:, ::3], self.splines, firsts, order, offsets[order], reaches
        return tuple(
            x.astype(np.int32 if x.dtype.kind == "i" else np.float32).ravel() for x in parts
        )

    @cached_property
    def to_particles(self) -> csr_matrix:
        """(N, n) from node positions to particle positions."""
        return self.sparse(self.stencils, self.weights)

    @cached_property
    def to_vertices(self) -> csr_matrix:
        """(S, n) from node positions to surface vertices."""
        return self.sparse(*self.attach(self.solid.vertices))

    @cached_property
    def to_gradients(self) -> csr_matrix:
        """(3 N, n) from node positions to the columns of each particle's G."""
        columns = self.gradients.transpose(0, 2, 1).reshape(-1, len(STENCIL))
        return self.sparse(np.repeat(self.stencils, 3, axis=0), columns)

    @cached_property
    def areas(self) -> np.ndarray:
        """(S,) each vertex's share of the surface, in square cells, up to `MAX_AREA`."""
        a, b, c = self.solid.vertices[self.solid.faces].transpose(1, 0, 2) / self.cell
        thirds = np.repeat(np.linalg.norm(np.cross(b - a, c - a), axis=1) / 6, 3)
        areas = np.bincount(self.solid.faces.ravel(), thirds, len(self.solid.vertices))
        return np.minimum(areas, MAX_AREA)

    @cached_property
    def tether_share(self) -> float:
        """See `tether_share`."""
        return float(tether_share(self.solid.volumes / self.cell**3, self.areas))


def tether_share(volumes: Any, areas: Any) -> Any:
    """How much of the usual tether a body gets, from its particles' volumes and vertices' areas.

    Both are in cells, as arrays or tensors. The tether stands for each particle's own resistance to
    bending, and a wall that is thinner than a cell has less of that.
    """
    thickness = 2 * volumes.sum() / areas.sum()
    return (thickness / THIN_WALL).clip(max=1.0)


def find_stencils(scaled: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The nodes (n, 3) that points (N, 3) reach, both in cells, and each point's 27 (N, 27).

    A stencil's nodes are in the order of `STENCIL`; neighbours along z have consecutive numbers.
    """
    corner = np.floor(scaled - 0.5).astype(np.int64)
    low = corner.min(axis=0)
    extent = tuple(corner.max(axis=0) - low + 3)
    flat = np.ravel_multi_index(tuple((corner[:, None] - low + STENCIL).T), extent).T
    used, stencils = np.unique(flat, return_inverse=True)
    nodes = np.stack(np.unravel_index(used, extent), axis=1) + low
    return nodes, stencils.reshape(flat.shape).astype(np.int32)


def lay_grid(solid: Solid, cell: float) -> Body:
    """Put a grid of spacing `cell` (m), with a node at the origin, over a solid."""
    scaled = solid.points / cell
    nodes, stencils = find_stencils(scaled)
    offsets = np.arange(3) - (scaled - nodes[stencils[:, 0]])[..., None]
    distance = np.abs(offsets)
    splines = np.where(distance < 0.5, 0.75 - distance**2, 0.5 * (1.5 - distance) ** 2)
    splines = np.maximum(splines, MIN_WEIGHT)
    weights = splines[:, np.arange(3), STENCIL].prod(axis=2)
    return Body(
        solid=solid,
        cell=cell,
        origin=np.zeros(3),
        nodes=nodes * cell,
        stencils=stencils,
        weights=weights,
        gradients=4 * weights[..., None] * offsets[:, np.arange(3), STENCIL],
        splines=np.stack([splines, 4 * offsets * splines], axis=2),
    )
