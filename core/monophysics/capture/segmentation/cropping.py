"""Turn masked frames into a clip: undistorted, cropped to the object's path, and not too large."""

from collections.abc import Mapping
from dataclasses import dataclass

import cv2
import numpy as np

from monophysics.capture.camera.calibration import Lens
from monophysics.capture.segmentation.cuts import Cut
from monophysics.capture.segmentation.stack import FINE_WIDTH, Stack
from monophysics.records.camera import Camera

PATH_MARGIN = 0.25
"""Room around the object's path, in object sizes."""


@dataclass(frozen=True)
class FrameMapping:
    """One frame's way from the stack to the clip.

    Attributes:
        maps: As `cv2.remap` takes them.
        off_sensor: (H, W) bool, where the clip reaches past the image.
    """

    maps: tuple[np.ndarray, np.ndarray]
    off_sensor: np.ndarray

    def __call__(self, fine: np.ndarray) -> np.ndarray:
        """A uint8 image or mask of the stack's size, as the clip's camera sees it."""
        seen = cv2.remap(fine, *self.maps, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)
        if self.off_sensor.any():
            seen[self.off_sensor] = 0
        return seen


class Crop:
    """A pinhole view of a track, with the `warps` (T, 3, 3) that held the stack still undone.

    Attributes:
        camera: Its camera.
        pitch: Sensor pixels along the side of one of its own.
        sensor_top: Its row that the sensor's first one falls on.
    """

    def __init__(
        self,
        stack: Stack,
        track: Mapping[int, Cut],
        lens: Lens,
        pose: np.ndarray,
        warps: np.ndarray | None,
    ) -> None:
        size = np.median([cut.extent for cut in track.values()])
        # Beyond the sensor, the outline is a guess and the lens has no model.
        rims = {k: cut.hull.clip(0, stack.sensor - 1)[:, None] for k, cut in track.items()}
        if warps is not None:
            rims = {
                k: cv2.perspectiveTransform(rim, np.linalg.inv(warps[k])) for k, rim in rims.items()
            }
        ideal = lens.undistort(np.concatenate(list(rims.values())))
        pitch = float(stack.shrink)
        if size / pitch > 1.2 * FINE_WIDTH:
            pitch = float(size / FINE_WIDTH)
        margin = PATH_MARGIN * size + 4 * stack.shrink
        # On the stack's own grid, an undistorted image is copied and not blurred.
        first = stack.origin + (stack.shrink - 1) / 2
        low = first + pitch * np.floor((ideal.min(axis=0) - margin - first) / pitch)
        width, height = np.ceil((ideal.max(axis=0) + margin - low) / pitch).astype(int).tolist()
        matrix = lens.matrix.copy()
        matrix[:2, 2] -= low
        matrix[:2] /= pitch
        self.pitch, self.sensor_top = pitch, float(-low[1] / pitch)
        self.camera = Camera(matrix, width, height, pose)
        self._stack, self._first, self._warps = stack, first, warps
        self._sources = lens.source_pixels(matrix, width, height)
        self._still = self._view(self._sources)

    def view(self, frame: int) -> FrameMapping:
        """Of one of the stack's frames."""
        if self._warps is None:
            return self._still
        view = self._view(cv2.perspectiveTransform(self._sources, self._warps[frame]))
        return FrameMapping(
            view.maps, view.off_sensor | _outside(self._sources, *self._stack.sensor)
        )

    def _view(self, sources: np.ndarray) -> FrameMapping:
        to_stack = np.column_stack([np.eye(2), -self._first]) / self._stack.shrink
        where = cv2.transform(sources, to_stack).astype(np.float32, copy=False)
        maps = cv2.convertMaps(*cv2.split(where), cv2.CV_16SC2)  # type: ignore[call-overload]
        return FrameMapping((maps[0], maps[1]), _outside(where, *self._stack.shape[::-1]))


def _outside(pixels: np.ndarray, width: int, height: int) -> np.ndarray:
    """(H, W) bool, where pixels (H, W, 2) lie off an image of this size."""
    return cv2.inRange(pixels, np.full(2, -0.5), np.array([width, height]) - 0.5) == 0
