"""Cameras aimed at a drop. Angles are in radians."""

from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from monophysics.records.camera import Camera

BORDER = 0.05  # share of the image's height that stays free around the object's path
PATH_POINTS = 10_000  # are enough to frame it
STEP_BACK = 1.03  # factor on the distance while the path does not fit


def pinhole(width: int, height: int, field_of_view: float = 0.85) -> Camera:
    """A camera with square pixels and this vertical field of view, not yet placed."""
    focal = height / 2 / np.tan(field_of_view / 2)
    matrix = np.array([[focal, 0, (width - 1) / 2], [0, focal, (height - 1) / 2], [0, 0, 1]])
    return Camera(matrix, width, height, np.eye(4))


def aimed(
    camera: Camera, target: np.ndarray, distance: float, azimuth: float, elevation: float
) -> Camera:
    """The camera, level, looking at `target` (3,) from `distance` m away."""
    pose: np.ndarray = np.eye(4)
    angles = [-np.pi / 2 - elevation, azimuth + np.pi / 2]
    pose[:3, :3] = Rotation.from_euler("xz", angles).as_matrix()
    pose[:3, 3] = target - distance * pose[:3, 2]
    return replace(camera, pose=pose)


def framing(
    camera: Camera, points: np.ndarray, azimuth: float = 0.0, elevation: float = 0.35
) -> Camera:
    """The camera, as near as it can be while it sees all of `points` (..., 3), in m."""
    path: np.ndarray = points.reshape(-1, 3)
    path = path[:: len(path) // PATH_POINTS + 1]
    target = (path.min(axis=0) + path.max(axis=0)) / 2
    distance, border = np.linalg.norm(path - target, axis=1).max(), BORDER * camera.height
    while True:
        distance *= STEP_BACK
        camera = aimed(camera, target, distance, azimuth, elevation)
        pixels = camera.project(path)
        if min(pixels.min(), ([camera.width, camera.height] - pixels).min()) > border:
            return camera


def beneath(
    camera: Camera, above: np.ndarray, azimuth: float, elevation: float, reach: float
) -> Camera:
    """The camera, placed so that the points `above` (P, 3), in m, lie just above its view.

    The ground frame's origin lies `reach` of the image's height below the top edge.
    """
    field = 2 * np.arctan(camera.height / 2 / camera.matrix[1, 1])
    distance = size = np.ptp(above, axis=0).max()
    while True:
        distance *= STEP_BACK
        placed = aimed(camera, np.zeros(3), distance, azimuth, elevation)
        seen = placed.to_optical(above)
        rise = np.arctan2(-seen[:, 1], seen[:, 2]).min() - BORDER / 2 * field
        if rise < reach * field and seen[:, 2].min() > 2 * size:
            break
    tilt = Rotation.from_euler("x", rise - np.arctan(camera.matrix[1, 2] / camera.matrix[1, 1]))
    pose = placed.pose.copy()
    pose[:3, :3] = placed.rotation @ tilt.as_matrix()
    return replace(camera, pose=pose)
