"""Turn masked frames into a clip: undistorted, cropped to the object's path, and not too large."""

import cv2
import numpy as np

from monophysics.camera import Camera
from monophysics.capture.camera.calibration import Lens
from monophysics.capture.segmentation.patch import Track
from monophysics.capture.segmentation.stack import FINE_WIDTH, Stack

MARGIN = 0.25
"""Room around the object's path, in object sizes."""


class Crop:
    """A pinhole view of a track.

    Attributes:
        camera: Its camera.
        pitch: Sensor pixels along the side of one of its own.
        sensor_top: Its row that the sensor's first one falls on.
        off_sensor: (H, W) bool, where it reaches past the image.
    """

    def __init__(self, stack: Stack, track: Track, lens: Lens, pose: np.ndarray) -> None:
        unit = stack.shrink * stack.cell
        size = unit * np.median([np.diff(patch.box, axis=0).max() for patch in track.values()])
        rims = np.concatenate([cv2.convexHull(patch.points)[:, 0] for patch in track.values()])
        ideal = lens.undistort(stack.to_sensor(rims))
        pitch = float(stack.shrink)
        if size / pitch > 1.2 * FINE_WIDTH:
            pitch = float(size / FINE_WIDTH)
        margin = MARGIN * size + 2 * unit
        # On the fine frames' own grid, an undistorted image is copied and not blurred.
        first = stack.origin + (stack.shrink - 1) / 2
        low = first + pitch * np.floor((ideal.min(axis=0) - margin - first) / pitch)
        width, height = np.ceil((ideal.max(axis=0) + margin - low) / pitch).astype(int).tolist()
        matrix = lens.matrix.copy()
        matrix[:2, 2] -= low
        matrix[:2] /= pitch
        self.pitch, self.sensor_top = pitch, float(-low[1] / pitch)
        self.camera = Camera(matrix, width, height, pose)
        where = ((lens.source_pixels(matrix, width, height) - first) / stack.shrink).astype("f4")
        limits = np.array(stack.fine[0].shape[1::-1]) - 0.5
        self.off_sensor = ((where < -0.5) | (where > limits)).any(axis=2)
        self._maps = cv2.convertMaps(where[..., 0], where[..., 1], cv2.CV_16SC2)

    def __call__(self, fine: np.ndarray) -> np.ndarray:
        """A uint8 image or mask of the fine frames' size, as the camera sees it."""
        seen = cv2.remap(
            fine, self._maps[0], self._maps[1], cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE
        )
        seen[self.off_sensor] = 0
        return seen
