"""From an occupancy grid to a surface, and from a surface to particles."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from monophysics.records.solid import Solid, ball_width

VOXELS_PER_PARTICLE = 3  # along each axis
# A lattice cell that is emptier than this gives its volume to the nearest particle.
MIN_FILL = 0.3
BALL_THICKNESS = 1 / 3  # see `thickness`

Surface = tuple[np.ndarray, np.ndarray]
"""Vertices (S, 3) and faces (F, 3), counter-clockwise seen from outside."""


@dataclass(frozen=True)
class Occupancy:
    """A shape as voxels.

    Attributes:
        values: (X, Y, Z) the share of each voxel that lies inside, 0 to 1.
        origin: (3,) centre of voxel (0, 0, 0).
        spacing: Width of a voxel, in the origin's unit.
    """

    values: np.ndarray
    origin: np.ndarray
    spacing: float


def vertex_normals(vertices: np.ndarray, faces: np.ndarray) -> np.ndarray:
    """(S, 3) outward unit normals of a surface."""
    a, b, c = vertices[faces].transpose(1, 0, 2)
    normals = np.zeros_like(vertices)
    np.add.at(normals, faces, np.cross(b - a, c - a)[:, None])
    return normals / (np.linalg.norm(normals, axis=1, keepdims=True) + 1e-30)


def face_areas(vertices: np.ndarray, faces: np.ndarray) -> np.ndarray:
    """(F,) in the square of the vertices' unit."""
    a, b, c = vertices[faces].transpose(1, 0, 2)
    return np.linalg.norm(np.cross(b - a, c - a), axis=1) / 2


def vertex_areas(vertices: np.ndarray, faces: np.ndarray) -> np.ndarray:
    """(S,) each vertex's third of its faces, likewise."""
    return np.bincount(faces.ravel(), np.repeat(face_areas(vertices, faces) / 3, 3), len(vertices))


def voxelise(
    vertices: np.ndarray, faces: np.ndarray, origin: np.ndarray, spacing: float, shape: np.ndarray
) -> np.ndarray:
    """The share of each voxel inside a closed surface, by counting crossings along z.

    `origin` (3,) is the first voxel's lowest corner; the `shape` (3,) must cover the surface.
    """
    # The irrational shift keeps the columns off the edges that two triangles share.
    column = np.array([0.5, 0.5, 0]) + 1e-6 * np.sqrt([2, 3, 0])
    corners = ((vertices - origin) / spacing - column)[faces]
    low = np.ceil(corners[..., :2].min(axis=1)).astype(int)
    sizes = np.floor(corners[..., :2].max(axis=1)).astype(int) - low + 1
    counts = sizes.prod(axis=1)
    face = np.repeat(np.arange(len(faces)), counts)
    within = np.arange(len(face)) - np.repeat(np.cumsum(counts) - counts, counts)
    columns = low[face] + np.stack(np.divmod(within, sizes[face, 1]), axis=1)
    x, y = np.moveaxis(corners[face, :, :2] - columns[:, None], 2, 0)
    areas = np.roll(x, -1, 1) * np.roll(y, -2, 1) - np.roll(y, -1, 1) * np.roll(x, -2, 1)
    hit = (areas > 0).all(axis=1) | (areas < 0).all(axis=1)
    areas, (i, j) = areas[hit], columns[hit].T
    z = (areas * corners[face[hit], :, 2]).sum(axis=1) / areas.sum(axis=1)
    entering, k = -np.sign(areas[:, 0]), np.floor(z).astype(int)
    steps = np.zeros((shape[0], shape[1], shape[2] + 1))
    np.add.at(steps, (i, j, k), entering * (k + 1 - z))
    np.add.at(steps, (i, j, k + 1), entering * (z - k))
    return np.clip(steps.cumsum(axis=2)[..., :-1], 0, 1)


def enclosed_volume(vertices: np.ndarray, faces: np.ndarray) -> float:
    """The volume inside a closed surface, in the cube of the vertices' unit."""
    x, y, z = (vertices - vertices.mean(axis=0)).T[:, faces.T]
    return float(sum(x[k] @ (y[k - 2] * z[k - 1] - y[k - 1] * z[k - 2]) for k in range(3)) / 6)


def centre_of_mass(vertices: np.ndarray, faces: np.ndarray) -> np.ndarray:
    """(3,) of the uniform solid inside a closed surface."""
    middle = vertices.mean(axis=0)
    a, b, c = (vertices - middle)[faces.T]
    return middle + np.average((a + b + c) / 4, axis=0, weights=(a * np.cross(b, c)).sum(axis=1))


def wall_thickness(vertices: np.ndarray, faces: np.ndarray) -> float:
    """Twice a closed surface's volume over its area: a shell's thickness, a third of a ball's."""
    return 2 * enclosed_volume(vertices, faces) / float(face_areas(vertices, faces).sum())


def thickness(vertices: np.ndarray, faces: np.ndarray) -> float:
    """`wall_thickness` in widths of the equal ball."""
    return wall_thickness(vertices, faces) / ball_width(enclosed_volume(vertices, faces))


def group_means(
    points: np.ndarray, groups: np.ndarray, weights: np.ndarray | float = 1.0
) -> np.ndarray:
    """(G, 3) the weighted mean of the `points` (P, 3) that have each number in `groups` (P,)."""
    *sums, total = (np.bincount(groups, weights * x) for x in (*points.T, np.ones(len(points))))
    return np.column_stack(sums) / total[:, None]


def fill(vertices: np.ndarray, faces: np.ndarray, spacing: float) -> Solid:
    """Fill a closed surface with a lattice of particles `spacing` apart, in m.

    A particle whose lattice cell the surface cuts sits at the centre of its inner part, and has
    that part's volume.
    """
    fine = VOXELS_PER_PARTICLE
    origin = np.floor(vertices.min(axis=0) / spacing) * spacing
    cells = np.floor((vertices.max(axis=0) - origin) / spacing).astype(int) + 1
    shares = voxelise(vertices, faces, origin, spacing / fine, cells * fine)
    voxels = np.argwhere(shares > 1e-6)
    volumes = shares[tuple(voxels.T)] * (spacing / fine) ** 3
    centres = origin + (voxels + 0.5) * spacing / fine

    def pool(groups: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return group_means(centres, groups, volumes), np.bincount(groups, volumes)

    flat = np.ravel_multi_index(tuple((voxels // fine).T), tuple(cells))
    groups = np.unique(flat, return_inverse=True)[1]
    points, totals = pool(groups)
    kept = totals >= min(MIN_FILL * spacing**3, totals.max())
    gaps = cKDTree(points[kept]).query(points)[0]
    # A thin part, far from any full cell, keeps its own particles.
    kept |= (gaps > spacing) & (totals > MIN_FILL * spacing**3 / 6)
    nearest = cKDTree(points[kept]).query(points)[1]
    return Solid(*pool(nearest[groups]), vertices, faces)
