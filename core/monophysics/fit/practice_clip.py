"""A tiny made-up clip. Fitting it compiles the kernels before a real drop has to wait for them."""

import numpy as np

from monophysics.camera import Camera
from monophysics.clip import Clip
from monophysics.material import GRAVITY

SIDE = 96  # px
RADIUS, DISTANCE, HEIGHT = 0.04, 0.5, 0.12  # m


def practice_clip() -> Clip:
    """A disc that falls and stops on the table, seen from the side."""
    pose = np.array([[1, 0, 0, 0], [0, 0, 1, -DISTANCE], [0, -1, 0, HEIGHT], [0, 0, 0, 1.0]])
    matrix = np.array([[150, 0, SIDE / 2], [0, 150, SIDE / 2], [0, 0, 1.0]])
    camera, times = Camera(matrix, SIDE, SIDE, pose), np.arange(8) / 30
    heights = RADIUS + np.maximum(HEIGHT - GRAVITY * times**2 / 2, 0)
    centres = camera.project(np.outer(heights, [0, 0, 1]))
    pixels = np.mgrid[:SIDE, :SIDE].T
    inside = np.linalg.norm(pixels - centres[:, None, None], axis=-1) < 150 * RADIUS / DISTANCE
    masks = 255 * inside.astype(np.uint8)
    images = np.repeat(masks[..., None], 3, axis=-1)
    return Clip(times, images, masks, np.zeros_like(inside), camera, "table")
