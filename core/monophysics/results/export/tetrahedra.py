"""A coarse tetrahedral mesh of a solid, with no thin elements, for explicit finite elements."""

from itertools import combinations, permutations

import numpy as np
from scipy import ndimage
from scipy.spatial import cKDTree

from monophysics.records.solid import Solid
from monophysics.shape.least_width import narrowest
from monophysics.shape.sampling import voxelise, wall_thickness

CELLS = 180  # lattice cells that fill the body, of six tetrahedra each
MAX_CELLS = 500  # for a body with thin walls
WALLS_PER_CELL = 1.5  # a cell is no wider than this many of them
MIN_CELLS_ACROSS = 2  # cells along any axis, so that a flat body can bend
SUBCELLS = 4  # voxels along a cell's side, to measure how full it is
# Share of a cell that must lie inside the body: the first with which thin parts hold together.
MIN_FILLS = (0.4, 0.25, 0.12, 0.03)
MIN_KEPT = 0.8  # share of the body that its largest connected part must hold
MIN_HEIGHT = 0.6  # share of its height on the lattice that a tetrahedron keeps
MAX_RESCALE = 0.06  # by which the mesh is shrunk or grown to the solid's volume
ROUNDS = 20  # of drawing the lattice's boundary onto the surface
PULL = 0.3  # share of the way that a node moves in a round

# A cube's six tetrahedra, each a path along its edges from one corner to the opposite one.
_PATHS = np.array(
    [np.cumsum([[0, 0, 0], *np.eye(3, dtype=int)[list(p)]], axis=0) for p in permutations(range(3))]
)
_UP = np.array([0.0, 0.0, 1.0])
_SIDES = [[1, 2, 3], [0, 3, 2], [0, 1, 3], [0, 2, 1]]  # each facing away from the corner it lacks


def tetrahedralise(solid: Solid) -> tuple[np.ndarray, np.ndarray]:
    """Nodes (V, 3) in m, and tetrahedra (E, 4) of positive volume, of a solid that lies on z = 0.

    They sum to the solid's volume, or to more where its walls are far thinner than a cell.
    """
    # The lattice is upright, or the body would stand on one of its corners and then roll off it.
    side = narrowest(solid.vertices, _UP)
    axes = np.stack([side, np.cross(_UP, side), _UP], axis=1)
    local = (solid.vertices - solid.centre) @ axes
    extent = np.ptp(local, axis=0)
    wall = wall_thickness(local, solid.faces)
    side = np.clip(WALLS_PER_CELL * wall, *np.cbrt(solid.volume / np.array([MAX_CELLS, CELLS])))
    counts = np.maximum(np.round(extent / side), MIN_CELLS_ACROSS).astype(int)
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
    for least in MIN_FILLS:
        parts = ndimage.label(fill >= min(least, fill.max()))[0]
        largest = parts == np.bincount(parts[parts > 0]).argmax()
        if fill[largest].sum() >= MIN_KEPT * fill.sum():
            break
    # A tip fills too little of its cells, so the lattice grows a cell towards what it has left out.
    around = np.ones((3, 3, 3), bool)
    missed = (fill >= MIN_FILLS[-1]) & ~ndimage.binary_dilation(largest, around)
    reaching = ndimage.binary_dilation(missed, around) & (fill >= MIN_FILLS[-1])
    largest = ndimage.binary_dilation(largest, mask=reaching)
    cells = np.argwhere(largest) - 1
    # Mirroring every other cell keeps the faces matched and favours no diagonal.
    corners = cells[:, None, None] + (_PATHS ^ (cells % 2)[:, None, None])
    lattice, elements = np.unique(corners.reshape(-1, 3), axis=0, return_inverse=True)
    nodes, elements = corner + lattice * cell, elements.reshape(-1, 4)
    inverted = volumes(nodes, elements) < 0
    elements[inverted] = elements[inverted][:, [1, 0, 2, 3]]

    nodes = _fit_to_surface(nodes, elements, local[solid.faces])
    sizes = volumes(nodes, elements)
    nodes -= sizes @ nodes[elements].mean(axis=1) / sizes.sum()
    scale = np.clip(np.cbrt(solid.volume / sizes.sum()), 1 - MAX_RESCALE, 1 + MAX_RESCALE)
    return solid.centre + scale * nodes @ axes.T, elements


def volumes(nodes: np.ndarray, elements: np.ndarray) -> np.ndarray:
    """(E,) each tetrahedron's signed volume, m^3."""
    return np.linalg.det(nodes[elements[:, 1:]] - nodes[elements[:, :1]]) / 6


def heights(nodes: np.ndarray, elements: np.ndarray) -> np.ndarray:
    """(E,) each tetrahedron's least height, m; negative where it is inverted."""
    a, b, c = np.moveaxis(nodes[elements[:, _SIDES]], 2, 0)
    return 6 * volumes(nodes, elements) / np.linalg.norm(np.cross(b - a, c - a), axis=2).max(axis=1)


def edges(elements: np.ndarray) -> np.ndarray:
    """(P, 2) the nodes at the ends of each edge."""
    return np.unique(np.sort(elements[:, list(combinations(range(4), 2))].reshape(-1, 2)), axis=0)


def boundary(elements: np.ndarray) -> np.ndarray:
    """(F, 3) the outer faces, counter-clockwise seen from outside."""
    return np.delete(elements[:, _SIDES].reshape(-1, 3), _shared_faces(elements).ravel(), axis=0)


def across_faces(elements: np.ndarray) -> np.ndarray:
    """(P, 2) the nodes that face each other across an inner face."""
    return np.unique(np.sort(elements.ravel()[_shared_faces(elements)]), axis=0)


def _shared_faces(elements: np.ndarray) -> np.ndarray:
    """(P, 2) each inner face's two places among all the tetrahedra's sides."""
    sides = np.sort(elements[:, _SIDES].reshape(-1, 3))
    order = np.lexsort(sides.T)
    first = np.flatnonzero((sides[order[1:]] == sides[order[:-1]]).all(axis=1))
    return np.stack([order[first], order[first + 1]], axis=1)


def _fit_to_surface(nodes: np.ndarray, elements: np.ndarray, triangles: np.ndarray) -> np.ndarray:
    outer = np.unique(boundary(elements))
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
