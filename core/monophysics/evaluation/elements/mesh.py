"""A closed surface as cubic elements, of which those at the surface are partly filled."""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.spatial import ConvexHull, cKDTree

from monophysics.shape.sampling import enclosed_volume, face_areas, voxelise

VOXELS = 3  # along each side of an element's octant
MIN_FILL = 0.01  # of an element
MIN_OCTANT = 0.25  # of its element's mean fill; an emptier one would leave a node free to flutter
CONTACT_POINTS = 1500

CORNERS = np.array(list(product((0, 1), repeat=3)))
GAUSS_POINTS = 0.5 + (CORNERS - 0.5) / np.sqrt(3)


@dataclass(frozen=True)
class Embedded:
    """P points that the nodes carry.

    Attributes:
        nodes: (P, 8) of each one's element.
        weights: (P, 8).
    """

    nodes: np.ndarray
    weights: np.ndarray

    def at(self, positions: np.ndarray) -> np.ndarray:
        """(P, 3) where they are when the nodes are at `positions` (N, 3)."""
        return (self.weights[:, None] @ positions[self.nodes])[:, 0]


@dataclass(frozen=True)
class Mesh:
    """E trilinear elements on N nodes.

    Attributes:
        side: Of an element, m.
        nodes: (N, 3) undeformed, m.
        elements: (E, 8) their nodes, in the order of `CORNERS`.
        volumes: (E, 8) that each Gauss point stands for, m^3.
        skin: (P, 3) the points of the surface that can touch a plate, m.
        filled: (V, 3) the centres of the voxels inside, m.
    """

    side: float
    nodes: np.ndarray
    elements: np.ndarray
    volumes: np.ndarray
    skin: np.ndarray
    filled: np.ndarray

    @staticmethod
    def of(vertices: np.ndarray, faces: np.ndarray, side: float) -> "Mesh":
        """Of a closed surface, with elements of this `side`, m."""
        counts = (np.ptp(vertices, axis=0) / side + 1.01).astype(int)
        origin = (vertices.min(axis=0) + vertices.max(axis=0) - counts * side) / 2
        spacing = side / (2 * VOXELS)
        shares = voxelise(vertices, faces, origin, spacing, 2 * VOXELS * counts)
        split = shares.reshape([n for count in counts for n in (count, 2, VOXELS)])
        octants = split.mean(axis=(2, 5, 8)).transpose(0, 2, 4, 1, 3, 5).reshape(*counts, 8)
        kept = octants.mean(axis=3) > MIN_FILL
        fills = np.maximum(octants[kept], MIN_OCTANT * octants[kept].mean(axis=1, keepdims=True))
        corners = (np.argwhere(kept)[:, None] + CORNERS).reshape(-1, 3)
        lattice, elements = np.unique(corners, axis=0, return_inverse=True)
        return Mesh(
            side,
            origin + side * lattice,
            elements.reshape(-1, 8),
            fills * enclosed_volume(vertices, faces) / fills.sum(),
            _skin(vertices, faces),
            origin + spacing * (np.argwhere(shares > 0.5) + 0.5),
        )

    @property
    def node_volumes(self) -> np.ndarray:
        """(N,) lumped, m^3."""
        shares = self.volumes @ shape_functions(GAUSS_POINTS)
        return np.bincount(self.elements.ravel(), shares.ravel())

    @property
    def slopes(self) -> np.ndarray:
        """(8, 8, 3) at each Gauss point, of each shape function, 1/m."""
        # A trilinear function is linear along each axis.
        ends = [shape_functions(GAUSS_POINTS + way * np.eye(3)[:, None]) for way in (0.5, -0.5)]
        return np.moveaxis(ends[0] - ends[1], 0, 2) / self.side

    def embed(self, points: np.ndarray) -> Embedded:
        """Points (P, 3), m, each in the nearest element."""
        lowest = self.nodes[self.elements[:, 0]]
        nearest = cKDTree(lowest + self.side / 2).query(points, p=np.inf)[1]
        weights = shape_functions((points - lowest[nearest]) / self.side)
        return Embedded(self.elements[nearest], weights)


def shape_functions(places: np.ndarray) -> np.ndarray:
    """(..., 8) at `places` (..., 3) in the unit cube."""
    return np.where(CORNERS, places[..., None, :], 1 - places[..., None, :]).prod(axis=-1)


def _skin(vertices: np.ndarray, faces: np.ndarray) -> np.ndarray:
    """The corners that touch first, and points all over for when the body flattens."""
    random, areas = np.random.default_rng(0), face_areas(vertices, faces)
    chosen = vertices[faces[random.choice(len(faces), CONTACT_POINTS, p=areas / areas.sum())]]
    spread = np.einsum("pk,pka->pa", random.dirichlet(np.ones(3), CONTACT_POINTS), chosen)
    corners = random.permutation(vertices[ConvexHull(vertices).vertices])[:CONTACT_POINTS]
    return np.vstack([corners, spread])
