"""A coarse surface that keeps thin walls, limbs and cavities."""

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components, dijkstra
from skimage.measure import marching_cubes

from monophysics.shape.sampling import (
    Occupancy,
    enclosed_volume,
    face_areas,
    group_means,
    vertex_normals,
    voxelise,
)

RELAXATIONS = 4
UNION_VOXELS = 56  # along the longest side
# A thin body gets a vertex for each square of this many wall thicknesses, up to a limit.
WALL_SPACING = 1.5
MAX_VERTICES = 1400
MIN_PART = 0.05  # of the surface; smaller loose parts and bubbles are dropped


def remesh(occupancy: Occupancy, least: int) -> tuple[np.ndarray, np.ndarray]:
    """A closed surface of the same volume: `least` or more vertices (S, 3), and faces (F, 3).

    Each vertex stands for a Voronoi cell of the fine surface. Distances run along that surface, so
    the two sides of a wall stay apart, however far the vertices are from each other.
    """
    fine, triangles = marching_cubes(np.pad(occupancy.values.astype(np.float32), 1), 0.5)[:2]
    fine, triangles = fine.astype(float), triangles[:, ::-1]
    starts, ends = triangles.ravel(), np.roll(triangles, 1, axis=1).ravel()
    lengths = np.linalg.norm(fine[starts] - fine[ends], axis=1) + 1e-6
    graph = coo_matrix((lengths, (starts, ends)), shape=(len(fine),) * 2).tocsr()
    parts = connected_components(graph, directed=False)[1]
    large = np.flatnonzero(np.bincount(parts)[parts] > MIN_PART * len(fine))
    triangles = triangles[np.isin(triangles[:, 0], large)]
    area = face_areas(fine, triangles).sum()
    volume = float(occupancy.values.sum())
    count = max(least, min(int(area / (WALL_SPACING * 2 * volume / area) ** 2), MAX_VERTICES))

    seeds = np.random.default_rng(0).choice(large, min(count, len(large) // 3), replace=False)
    for _ in range(RELAXATIONS):
        cells = np.zeros(len(fine), int)
        seeds = np.sort(seeds)
        sources = dijkstra(graph, indices=seeds, min_only=True, return_predecessors=True)[2]
        cells[large] = np.searchsorted(seeds, sources[large])
        offsets = fine[large] - group_means(fine[large], cells[large])[cells[large]]
        seeds = large[_least((offsets**2).sum(axis=1), cells[large])]

    # Each vertex is its cell's outermost point near the middle, which keeps edges and tips.
    normals = group_means(vertex_normals(fine, triangles)[large], cells[large])[cells[large]]
    heights = (offsets * normals).sum(axis=1) / (np.linalg.norm(normals, axis=1) + 1e-9)
    aside = ((offsets**2).sum(axis=1) - heights**2) / np.sqrt(area / len(seeds))
    vertices = fine[large[_least(0.6 * aside - heights, cells[large])]]
    faces = cells[triangles]
    faces = faces[(faces != np.roll(faces, 1, axis=1)).all(axis=1)]
    used, faces = np.unique(faces, return_inverse=True)
    vertices, faces = vertices[used], faces.reshape(-1, 3)
    vertices = thickened(vertices, faces, volume)
    return occupancy.origin + (vertices - 1) * occupancy.spacing, faces.astype(np.int32)


def union(vertices: np.ndarray, faces: np.ndarray, least: int) -> tuple[np.ndarray, np.ndarray]:
    """As `remesh`, of overlapping closed surfaces. One that is inside out is taken away."""
    spacing = np.ptp(vertices, axis=0).max() / UNION_VOXELS
    corner = vertices.min(axis=0) - spacing
    shape = np.ceil(np.ptp(vertices, axis=0) / spacing).astype(int) + 2
    values = voxelise(vertices, faces, corner, spacing, shape)
    return remesh(Occupancy(values, corner + spacing / 2, spacing), least)


def thickened(vertices: np.ndarray, faces: np.ndarray, volume: float) -> np.ndarray:
    """(S, 3) a surface's vertices, moved alike along their normals until it holds `volume`."""
    for _ in range(2):
        lack = (volume - enclosed_volume(vertices, faces)) / face_areas(vertices, faces).sum()
        vertices = vertices + lack * vertex_normals(vertices, faces)
    return vertices


def _least(values: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """The index of each group's least value."""
    order = np.lexsort([values, groups])
    return order[np.unique(groups[order], return_index=True)[1]]
