"""Shells inside a solid's surface: what a cup, a tube or a moulded limb is, seen from outside."""

import numpy as np
from scipy.spatial import cKDTree
from skimage.measure import marching_cubes

from monophysics.shape.sampling import Occupancy, Surface, face_areas, vertex_normals, voxelise

LID_COSINE = 0.75  # the surface is left out where it faces an opening this squarely
VOXELS_PER_WALL, MIN_WALL = 2.5, 1.1  # a thinner wall would fall apart
MIN_VOXELS, MAX_VOXELS = 40, 96  # along the longest side


def wall_area(surface: Surface, openings: np.ndarray, cosine: float = LID_COSINE) -> float:
    """The area of a surface without its lids, for unit `openings` (K, 3)."""
    a, b, c = surface[0][surface[1]].transpose(1, 0, 2)
    areas = face_areas(*surface)
    normals = np.cross(b - a, c - a) / (2 * areas[:, None] + 1e-30)
    return float(areas[_is_wall(normals, openings, cosine)].sum())


def hollow(surface: Surface, openings: np.ndarray, volume: float) -> Occupancy:
    """The shell of even thickness that has this `volume`, open towards `openings` (K, 3)."""
    vertices, faces = surface
    extent = np.ptp(vertices, axis=0)
    wall = volume / wall_area(surface, openings)
    spacing = extent.max() / np.clip(VOXELS_PER_WALL * extent.max() / wall, MIN_VOXELS, MAX_VOXELS)
    origin, shape = vertices.min(axis=0) - 2 * spacing, (extent / spacing).astype(int) + 5
    values = voxelise(vertices, faces, origin, spacing, shape)
    points, triangles = marching_cubes(values, 0.5)[:2]
    walls = points[_is_wall(vertex_normals(points, triangles[:, ::-1]), openings)]
    inside = np.argwhere(values > 0)
    shares, depths = values[values > 0], cKDTree(walls).query(inside, eps=0.1)[0]

    def filled(thickness: float) -> np.ndarray:
        return np.minimum(shares, np.clip(0.5 + thickness - depths, 0, 1))

    tried = np.linspace(MIN_WALL, max(2 * wall / spacing, 2 * MIN_WALL), 16)
    values[values > 0] = filled(
        np.interp(volume / spacing**3, [filled(t).sum() for t in tried], tried)
    )
    return Occupancy(values, origin + spacing / 2, float(spacing))


def _is_wall(normals: np.ndarray, openings: np.ndarray, cosine: float = LID_COSINE) -> np.ndarray:
    return (normals @ openings.T < cosine).all(axis=1)
