"""A pinhole camera above the table, which may move."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from monophysics.records.pose_path import PosePath


@dataclass(frozen=True)
class Camera:
    """An undistorted camera. Pixel centres lie at integers, as in ROS and OpenCV.

    Attributes:
        matrix: (3, 3) intrinsics, px.
        width: Image width, px.
        height: Image height, px.
        pose: (4, 4) from the optical frame (x right, y down, z forward) to the ground frame, m.
            Everything here but `poses` and `at` uses it. For a camera that moves it is only a
            typical pose, so take `at` a time first.
        path: The poses over time, on the images' clock. None for a camera that stays at `pose`.
        exposure: How long each row gathers light, s, centred on the row's time.
        readout: How much later each row is exposed than the one above it, s a row of this image.
        stamp_row: The row that is exposed at the frame's stamp. It may lie outside a cropped image.
    """

    matrix: np.ndarray
    width: int
    height: int
    pose: np.ndarray
    path: PosePath | None = None
    exposure: float = 0.0
    readout: float = 0.0
    stamp_row: float = 0.0

    def poses(self, times: ArrayLike) -> np.ndarray:
        """(..., 4, 4) the poses at `times` (...) on the images' clock, s."""
        return (self.path or PosePath.still(self.pose)).at(times)

    def at(self, time: float) -> "Camera":
        """The camera held still where it is at `time` on the images' clock, s."""
        return self if self.path is None else replace(self, pose=self.path.at(time), path=None)

    def moved(self, transform: np.ndarray) -> "Camera":
        """The camera with every pose carried by a rigid `transform` (4, 4) of the ground frame."""
        path = self.path and PosePath(self.path.times, transform @ self.path.poses)
        return replace(self, pose=transform @ self.pose, path=path)

    def row_delays(self, rows: ArrayLike) -> np.ndarray:
        """(...) how long after a frame's stamp its `rows` (...) are exposed, s."""
        return (np.asarray(rows) - self.stamp_row) * self.readout

    @property
    def position(self) -> np.ndarray:
        """(3,) optical centre in the ground frame, m."""
        return self.pose[:3, 3]

    @property
    def rotation(self) -> np.ndarray:
        """(3, 3) from optical axes to ground axes."""
        return self.pose[:3, :3]

    def to_optical(self, points: np.ndarray) -> np.ndarray:
        """Ground-frame points (..., 3) in the optical frame, m."""
        return (points - self.position) @ self.rotation

    def to_ground(self, points: np.ndarray) -> np.ndarray:
        """Optical-frame points (..., 3) in the ground frame, m."""
        return points @ self.rotation.T + self.position

    def project(self, points: np.ndarray) -> np.ndarray:
        """Pixels (..., 2), as (column, row), of ground-frame points (..., 3) in m."""
        scaled = self.to_optical(points) @ self.matrix.T
        return scaled[..., :2] / scaled[..., 2:]

    def rays(self, pixels: np.ndarray) -> np.ndarray:
        """Optical-frame points (..., 3) at a depth of 1 m that project to `pixels` (..., 2)."""
        padded = np.concatenate([pixels, np.ones_like(pixels[..., :1])], axis=-1)
        return padded @ np.linalg.inv(self.matrix).T
