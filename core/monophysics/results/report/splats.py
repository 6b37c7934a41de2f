"""Close-ups of the twin's Gaussians along its trajectory."""

from collections.abc import Iterator

import numpy as np

from monophysics.records.camera import Camera
from monophysics.records.estimate import Twin
from monophysics.results.splat_renderer import SplatRenderer

PICTURE_PIXELS = 96  # px of each square picture
PICTURE_SCALE = 1.2  # the picture's side over the object's
COLOURLESS_ALPHA = 1e-3  # alpha below which a pixel has no colour


def splat_frames(
    twin: Twin, cameras: list[Camera], steps: np.ndarray
) -> Iterator[tuple[list[float], np.ndarray]]:
    """For each of the trajectory's `steps` and its camera: left, top and side in px, and RGBA."""
    renderer = SplatRenderer(twin)
    for camera, step in zip(cameras, steps, strict=True):
        pixels = camera.project(twin.trajectory.surface[step])
        side = PICTURE_SCALE * np.ptp(pixels, axis=0).max()
        corner = (pixels.min(axis=0) + pixels.max(axis=0) - side) / 2
        matrix = camera.matrix.copy()
        matrix[:2, 2] -= corner + side / PICTURE_PIXELS / 2
        matrix[:2] *= PICTURE_PIXELS / side
        close = Camera(matrix, PICTURE_PIXELS, PICTURE_PIXELS, camera.pose)
        colour, alpha = renderer.draw(twin.trajectory.positions[step], close)
        image = np.dstack([colour / np.maximum(alpha, COLOURLESS_ALPHA), alpha])
        box = [round(float(value), 2) for value in (*corner, side)]
        yield box, (255 * image.clip(0, 1)).round().astype(np.uint8)
