"""An empty table in a room, as a camera sees it."""

import colorsys

import cv2
import numpy as np

from monophysics.evaluation.textures import waves
from monophysics.records.camera import Camera

GRAIN_STRETCH = 12.0  # how much longer than wide the table's grain is
MAX_POSTERS = 12
WALL_RANGE = 2.5  # distances from the camera to the origin


def table_and_wall(
    camera: Camera, distortion: tuple[float, ...], random: np.random.Generator
) -> np.ndarray:
    """(H, W, 3) uint8 RGB of a grained table top at z = 0, with a wall behind it."""
    draw, size = random.uniform, np.array([camera.width, camera.height])
    wall = np.full((camera.height, camera.width, 3), draw(90, 190), np.float32)
    for _ in range(random.integers(MAX_POSTERS)):
        left, top = (draw(0, [1, 0.4]) * size).astype(int)
        width, height = (draw(0.04, 0.2, 2) * size).astype(int)
        wall[top : top + height, left : left + width] = draw(60, 220, 3)

    pixels = np.mgrid[: camera.height, : camera.width][::-1].reshape(2, -1).T.astype(np.float32)
    tangents = cv2.undistortPoints(pixels[:, None], camera.matrix, np.array(distortion))[:, 0]
    rays = np.column_stack([tangents, np.ones(len(pixels))]) @ camera.rotation.T
    reach = camera.position[2] / np.maximum(-rays[:, 2:], 1e-6)
    turn, distance = draw(0, np.pi), np.linalg.norm(camera.position)
    axes = np.array([[np.cos(turn), np.sin(turn)], [-np.sin(turn), np.cos(turn)]])
    spots = (camera.position[:2] + reach * rays[:, :2]) @ axes / distance
    on_table = np.abs(spots).max(axis=1) < draw(1.2, 2.5)
    streaks = spots[on_table] / [GRAIN_STRETCH, 1]
    grain = 1 + draw(0.01, 0.06) * (waves(streaks, random, 0.06) + waves(streaks, random, 0.015))
    colour = colorsys.hsv_to_rgb(draw(), draw(0, 0.55), draw(100, 205))
    wall.reshape(-1, 3)[on_table] = grain[:, None] * colour
    return cv2.GaussianBlur(wall, (0, 0), 1.0).clip(0, 255).astype(np.uint8)


def seen_from(backdrop: np.ndarray, camera: Camera, other: Camera) -> np.ndarray:
    """An undistorted camera's (H, W, 3) backdrop from another pose, with its parallax."""
    pixels = np.mgrid[: other.height, : other.width][::-1].transpose(1, 2, 0).astype(float)
    rays = other.rays(pixels) @ other.rotation.T
    wall = WALL_RANGE * np.linalg.norm(camera.position)
    depths = np.minimum(other.position[2] / np.maximum(-rays[..., 2:], 1e-6), wall)
    sources = camera.project(other.position + depths * rays).astype(np.float32)
    return cv2.remap(
        backdrop, sources[..., 0], sources[..., 1], cv2.INTER_LINEAR, None, cv2.BORDER_REFLECT
    )
