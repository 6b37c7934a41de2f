"""What is believed of the camera and the table before a drop, and what the drop showed."""

from dataclasses import dataclass, replace

import numpy as np

from monophysics.records.camera import Camera


@dataclass(frozen=True)
class RigPrior:
    """How far a clip's camera may be off. The defaults suit an ordinary hand-eye calibration.

    Attributes:
        height: Standard deviation of the table's height, m; infinite if nothing is known of it.
        tilt: Of the angle between gravity and the ground frame, about each level axis, rad.
        focal: Of the logarithm of the focal length.
        clock: Of the offset between the images' clock and that of a moving camera's path, s.
        clock_offset: By how much the images are stamped late, s. The path already allows for it.
        rows: The sensor's height in the clip's pixels; 0 if it is not known.
        readout_known: Whether the camera's readout is to be taken as it is.
        anchored: False if the ground frame was made up from the fall, and may be corrected.
    """

    height: float = 0.01
    tilt: float = 0.02
    focal: float = 0.015
    clock: float = 0.02
    clock_offset: float = 0.0
    rows: float = 0.0
    readout_known: bool = False
    anchored: bool = True


@dataclass(frozen=True)
class RigEstimate:
    """The camera and the table as a drop showed them, in the result's ground frame.

    Attributes:
        table_point: (3,) on the table, under the impact, m.
        table_normal: (3,) unit vector against gravity.
        height_spread: Standard deviation of the table's height, m.
        camera_pose: (4, 4) from the optical frame at the estimate's stamp, m.
        focal_scale: The focal length, over the one given or assumed.
        readout: From the sensor's first row to its last, s.
        exposure: s.
        clock_offset: By how much the images are stamped later than TF has it, s.
    """

    table_point: np.ndarray
    table_normal: np.ndarray
    height_spread: float
    camera_pose: np.ndarray
    focal_scale: float = 1.0
    readout: float = 0.0
    exposure: float = 0.0
    clock_offset: float = 0.0

    @property
    def tilt(self) -> float:
        """Between gravity and the ground frame's -z, rad."""
        return float(np.arccos(np.clip(self.table_normal[2], -1, 1)))

    def corrected(self, camera: Camera, stamp: float) -> Camera:
        """A clip's camera as it was found, in the result's frame, given the estimate's stamp, s."""
        camera = camera.moved(self.camera_pose @ np.linalg.inv(camera.poses(stamp)))
        return replace(camera, matrix=camera.matrix @ np.diag([self.focal_scale] * 2 + [1]))


def sensor_rows(camera: Camera, prior: RigPrior) -> float:
    """The sensor's height in a clip's pixels. An ordinary lens has about that focal length."""
    return prior.rows or float(camera.matrix[1, 1])


def lift(height: float) -> np.ndarray:
    """(4, 4) the transform that raises points by `height`, m."""
    transform = np.eye(4)
    transform[2, 3] = height
    return transform


def turn_about(rotation: np.ndarray, pivot: np.ndarray) -> np.ndarray:
    """(4, 4) the transform that turns by `rotation` (3, 3) about a `pivot` (3,), m."""
    transform = np.eye(4)
    transform[:3, :3], transform[:3, 3] = rotation, pivot - rotation @ pivot
    return transform
