"""A coarse tetrahedral mesh of a solid, with no thin elements, for explicit finite elements."""

from itertools import permutations

import numpy as np
from scipy import ndimage
from scipy.spatial import cKDTree

from monophysics.results.pose import box_axes
from monophysics.shape.sampling import voxelise
from monophysics.solid import Solid

CELLS = 120  # lattice cells that fill the body, of six tetrahedra each
MIN_CELLS_ACROSS = 2  # cells along any axis, so that a flat body can bend
SUBCELLS = 4  # voxels along a cell's side, to measure how full it is
MIN_FILL = 0.4  # share of a cell that must lie inside the body
MIN_HEIGHT = 0.55  # share of its height on the lattice that a tetrahedron keeps
ROUNDS = 20  # of drawing the lattice's boundary onto the surface
PULL = 0.3  # share of the way that a node moves in a round

# A cube's six tetrahedra, each a path along its edges from one corner to the opposite one.
_PATHS = np.array(
    [np.cumsum([[0, 0, 0], *np.eye(3, dtype=int)[list(p)]], axis=0) for p in permutations(range(3))]
)
_SIDES = [[1, 2, 3], [0, 2, 3], [0, 1, 3], [0, 1, 2]]


def tetrahedralise(solid: Solid) -> tuple[np.ndarray, np.ndarray]:
    """Nodes (V, 3) in m, and tetrahedra (E, 4) of positive volume that sum to the solid's."""
    axes = box_axes(solid.vertices - solid.centre)
    local = (solid.vertices - solid.centre) @ axes
    extent = np.ptp(local, axis=0)
    counts = np.maximum(np.round(extent / np.cbrt(solid.volume / CELLS)), MIN_CELLS_ACROSS).astype(
        int
    )
    corner, cell = local.min(axis=0), extent / counts

    # One empty cell pads each side.
    shares = voxelise(
        (local - corner) / cell,
        solid.faces,
        np.full(3, -1.0),
        1 / SUBCELLS,
        (counts + 2) * SUBCELLS,
    )
    fill = shares.reshape(np.stack([counts + 2, [SUBCELLS] * 3], 1).ravel()).mean(axis=(1, 3, 5))
    parts = ndimage.label(fill >= min(MIN_FILL, fill.max()))[0]
    cells = np.argwhere(parts == np.bincount(parts[parts > 0]).argmax()) - 1
    # Mirroring every other cell keeps the faces matched and favours no diagonal.
    corners = cells[:, None, None] + (_PATHS ^ (cells % 2)[:, None, None])
    lattice, elements = np.unique(corners.reshape(-1, 3), axis=0, return_inverse=True)
    nodes, elements = corner + lattice * cell, elements.reshape(-1, 4)
    inverted = volumes(nodes, elements) < 0
    elements[inverted] = elements[inverted][:, [1, 0, 2, 3]]

    nodes = _fit_to_surface(nodes, elements, local[solid.faces])
    sizes = volumes(nodes, elements)
    nodes -= sizes @ nodes[elements].mean(axis=1) / sizes.sum()
    return solid.centre + np.cbrt(solid.volume / sizes.sum()) * nodes @ axes.T, elements


def volumes(nodes: np.ndarray, elements: np.ndarray) -> np.ndarray:
    """(E,) each tetrahedron's signed volume, m^3."""
    return np.linalg.det(nodes[elements[:, 1:]] - nodes[elements[:, :1]]) / 6


def heights(nodes: np.ndarray, elements: np.ndarray) -> np.ndarray:
    """(E,) each tetrahedron's least height, m; negative where it is inverted."""
    a, b, c = np.moveaxis(nodes[elements[:, _SIDES]], 2, 0)
    return 6 * volumes(nodes, elements) / np.linalg.norm(np.cross(b - a, c - a), axis=2).max(axis=1)


def _fit_to_surface(nodes: np.ndarray, elements: np.ndarray, triangles: np.ndarray) -> np.ndarray:
    sides, uses = np.unique(np.sort(elements[:, _SIDES].reshape(-1, 3)), axis=0, return_counts=True)
    outer = np.unique(sides[uses == 1])
    n = int(np.clip(np.sqrt(1e5 / len(triangles)), 1, 64))
    weights = np.array([(i, j, n - i - j) for i in range(n + 1) for j in range(n + 1 - i)]) / n
    surface = cKDTree((weights @ triangles).reshape(-1, 3))
    least = MIN_HEIGHT * heights(nodes, elements)
    for _ in range(ROUNDS):
        step = np.zeros_like(nodes)
        step[outer] = PULL * (surface.data[surface.query(nodes[outer])[1]] - nodes[outer])
        while (thin := heights(nodes + step, elements) < least).any():
            step[elements[thin]] = 0
        nodes = nodes + step
    return nodes
