"""Finite cells: quadratic B-splines on a grid that a body's surface cuts through.

The plates close along z, and lengths are in widths. The splines bend well, so a wall may be
thinner than a cell.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from monophysics.shape.sampling import (
    group_means,
    voxelise,
    wall_thickness,
)

VOXELS_PER_CELL = 6  # along a mean cell's side, to measure the part that lies inside
CONTACTS_PER_CELL = 3  # along a cell's side
SLICES = (0.004, 0.015, 0.035)  # widths from a plate
MIN_CELLS = 3  # along any axis
MIN_FILL = 0.002  # share of a cell that must lie inside the body
GRADING = (0.6, 0.6, 0.35)  # share of each axis's cells that goes to where the plates touch

_OFFSETS = np.indices((3, 3, 3)).reshape(3, -1).T
_GAUSS = np.indices((2, 2, 2)).reshape(3, -1).T * 2.0 - 1


@dataclass(frozen=True)
class CellGrid:
    """The cells that hold some of a body, each with eight quadrature points.

    Attributes:
        knots: The cells' edges along each axis.
        cells: (C, 3) each cell's place in the lattice.
        nodes: (C, 27) each cell's control points, numbered so that the stiffness is banded.
        lattice: (N, 3) each control point's place in the lattice.
        volumes: (C,) of the part of each cell that lies inside.
        centres: (C, 3) of that part.
        gradients: (C, 24, 27) of the splines: along three axes at each quadrature point.
    """

    knots: tuple[np.ndarray, ...]
    cells: np.ndarray
    nodes: np.ndarray
    lattice: np.ndarray
    volumes: np.ndarray
    centres: np.ndarray
    gradients: np.ndarray

    @property
    def cell_volume(self) -> float:
        """Of a mean cell."""
        return float(np.prod([np.diff(edges).mean() for edges in self.knots]))

    def weights(self, points: np.ndarray) -> sparse.csr_matrix:
        """(P, N) takes the control points' displacements to those of points (P, 3)."""
        table = np.full([len(edges) - 1 for edges in self.knots], -1)
        table[tuple(self.cells.T)] = np.arange(len(self.cells))
        owners = table[tuple(_cell_of(self.knots, points).T)]
        lost = np.flatnonzero(owners < 0)  # in a sliver: the nearest cell's splines reach there
        owners[lost] = ((points[lost, None] - self.centres) ** 2).sum(axis=2).argmin(axis=1)
        values = _splines(self.knots, self.cells[owners], points)[0]
        rows = np.arange(0, values.size + 1, 27)
        shape = (len(points), len(self.lattice))
        return sparse.csr_matrix((values.ravel(), self.nodes[owners].ravel(), rows), shape)

    def roughness(self) -> sparse.csr_matrix:
        """(R, N) the change of slope along each row of three control points; 0 if affine."""
        places = [(padded[1:-2] + padded[2:-1]) / 2 for padded in map(_padded, self.knots)]
        table = np.full(self.lattice.max(axis=0) + 3, -1)
        table[tuple(self.lattice.T)] = np.arange(len(self.lattice))
        parts = []
        for axis, step in enumerate(np.eye(3, dtype=int)):
            rows = np.stack([table[tuple((self.lattice + k * step).T)] for k in range(3)], axis=1)
            rows = rows[(rows >= 0).all(axis=1)]
            before, after = 1 / np.diff(places[axis][self.lattice[rows, axis]], axis=1).T
            values = np.stack([before, -before - after, after], axis=1).ravel()
            starts, shape = np.arange(0, values.size + 1, 3), (len(rows), len(self.lattice))
            parts.append(sparse.csr_matrix((values, rows.ravel(), starts), shape))
        return sparse.vstack(parts, format="csr")

    def pooled(self, points: np.ndarray, areas: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Points (P, 3) of a surface and their areas (P,), merged to a few for each cell."""
        bins = [
            np.interp(along, edges, CONTACTS_PER_CELL * np.arange(len(edges))).astype(int)
            for along, edges in zip(points.T, self.knots, strict=True)
        ]
        # Thin slices at both ends, or a rim's points would merge below it and touch late.
        depths = np.minimum(points[:, 2] - points[:, 2].min(), points[:, 2].max() - points[:, 2])
        bins.append(np.searchsorted(SLICES, depths))
        flat = np.ravel_multi_index(tuple(bins), tuple(np.max(bins, axis=1) + 1))
        groups = np.unique(flat, return_inverse=True)[1]
        return group_means(points, groups, areas), np.bincount(groups, areas)


def make_grid(vertices: np.ndarray, faces: np.ndarray, touched: np.ndarray, nodes: int) -> CellGrid:
    """A grid of about this many control points, finest around the `touched` points (P, 3)."""
    thickness = wall_thickness(vertices, faces)
    low, extent = vertices.min(axis=0), np.ptp(vertices, axis=0)
    side = np.cbrt(extent.prod() / nodes)
    for _ in range(3):
        counts = np.maximum(np.round(extent / side), MIN_CELLS).astype(int)
        shape = counts * VOXELS_PER_CELL
        scale = shape / extent
        shares = voxelise((vertices - low) * scale * (1 - 1e-9), faces, np.zeros(3), 1.0, shape)
        # A thin wall bends everywhere, and can spare no cells.
        grading = np.multiply(GRADING, min((thickness / side) ** 2, 1))
        edges = [
            _graded((touched[:, k] - low[k]) * scale[k], counts[k], grading[k]) for k in range(3)
        ]
        moments = _moments(shares, edges)
        sizes = np.einsum("i,j,k->ijk", *map(np.diff, edges))
        cells = np.argwhere(moments[..., 0, 0, 0] > MIN_FILL * sizes)
        lattice, numbers = _numbered(cells, counts)
        if 0.85 * nodes < len(lattice) < 1.1 * nodes:
            break
        side *= (len(lattice) / nodes) ** 0.45
    knots = tuple(low[k] + edges[k] / scale[k] for k in range(3))
    volumes, points = _quadrature(moments[tuple(cells.T)])
    points = low + points / scale
    gradients = _splines(knots, np.repeat(cells, 8, axis=0), points.reshape(-1, 3))[1]
    gradients = gradients.reshape(len(cells), 24, 27)
    return CellGrid(
        knots, cells, numbers, lattice, volumes / scale.prod(), points.mean(1), gradients
    )


def _graded(touched: np.ndarray, count: int, grading: float) -> np.ndarray:
    """(count + 1,) cell edges along one axis, in whole voxels, closer around `touched`."""
    middles = np.arange(count * VOXELS_PER_CELL) + 0.5
    held = middles[np.unique(touched.astype(int).clip(0, len(middles) - 1))]
    near = np.exp(-((np.abs(middles[:, None] - held).min(axis=1) / VOXELS_PER_CELL * 2) ** 2))
    density = np.minimum((1 - grading) / near.size + grading * near / near.sum(), 0.45 / count)
    total = np.concatenate([[0], density.cumsum()])
    edges = np.interp(np.linspace(0, total[-1], count + 1), total, np.arange(len(total)))
    return edges.round().astype(int)


def _moments(shares: np.ndarray, edges: list[np.ndarray]) -> np.ndarray:
    """(X, Y, Z, 3, 3, 3) each cell's sum of share * x^i y^j z^k over its voxels."""
    for along in edges:
        middles = np.arange(along[-1]) + 0.5
        within = (middles > along[:-1, None]) & (middles < along[1:, None])
        shares = np.tensordot(shares, within[:, None] * middles ** np.arange(3)[:, None], (0, 2))
    return shares.transpose(0, 2, 4, 1, 3, 5)


def _quadrature(moments: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Volumes (C,), and points (C, 8, 3) with the mean and the covariance of each cell's part.

    In a full cell they are Gauss's points. In a wall they lie either side of its middle.
    """
    unit, volumes = np.eye(3, dtype=int), moments[:, 0, 0, 0]
    means = moments[(slice(None), *unit.T)] / volumes[:, None]
    second = moments[(slice(None), *(unit[:, None] + unit).T)] / volumes[:, None, None]
    values, axes = np.linalg.eigh(second - means[:, None] * means[..., None])
    roots = (axes * np.sqrt(np.maximum(values, 1 / 48))[:, None]) @ axes.transpose(0, 2, 1)
    return volumes, means[:, None] + _GAUSS @ roots


def _numbered(cells: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The control points' places (N, 3), in slices across the longest axis, and each cell's."""
    order, places = np.argsort(-counts, kind="stable"), (cells[:, None] + _OFFSETS).reshape(-1, 3)
    flat = np.ravel_multi_index(tuple(places.T[order]), tuple(counts[order] + 2))
    _, first, numbers = np.unique(flat, return_index=True, return_inverse=True)
    return places[first], numbers.reshape(-1, 27)


def _cell_of(knots: tuple[np.ndarray, ...], points: np.ndarray) -> np.ndarray:
    return np.stack([np.searchsorted(knots[k][1:-1], points[:, k]) for k in range(3)], axis=1)


def _padded(edges: np.ndarray) -> np.ndarray:
    return np.pad(edges, 2, mode="edge")


def _splines(
    knots: tuple[np.ndarray, ...], cells: np.ndarray, points: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Values (P, 27) and gradients (P, 3, 27) at points (P, 3) of their `cells`' splines."""
    values, slopes = [], []
    for edges, cell, x in zip(knots, cells.T, points.T, strict=True):
        before, start, end, after = _padded(edges)[cell + np.arange(1, 5)[:, None]]
        left = (end - x) / ((end - before) * (end - start))
        right = (x - start) / ((after - start) * (end - start))
        first, last = left * (end - x), right * (x - start)
        values.append(np.stack([first, 1 - first - last, last], axis=1))
        slopes.append(2 * np.stack([-left, left - right, right], axis=1))

    def product(x: np.ndarray, y: np.ndarray, z: np.ndarray) -> np.ndarray:
        return (x[:, :, None, None] * y[:, None, :, None] * z[:, None, None]).reshape(-1, 27)

    (x, y, z), (dx, dy, dz) = values, slopes
    gradients = [product(dx, y, z), product(x, dy, z), product(x, y, dz)]
    return product(x, y, z), np.stack(gradients, axis=1)
