"""A camera's ROS messages, made without ROS."""

from typing import Any

import numpy as np
from rosbags.typesys import Stores, get_typestore
from scipy.spatial.transform import Rotation

from monophysics.records.camera import Camera

TYPES = get_typestore(Stores.ROS2_HUMBLE)


def new(name: str, *fields: Any, **named: Any) -> Any:
    """A message of a type such as `sensor_msgs/Image`."""
    return TYPES.types[name.replace("/", "/msg/")](*fields, **named)


def header(stamp: float, frame: str) -> Any:
    """A Header; the stamp is in s."""
    time = new("builtin_interfaces/Time", *divmod(round(stamp * 1e9), 10**9))
    return new("std_msgs/Header", time, frame)


def transform(head: object, child: str, pose: np.ndarray) -> Any:
    """A TFMessage with the pose (4, 4), in m, of the frame `child` in that of the header `head`."""
    value = new(
        "geometry_msgs/Transform",
        new("geometry_msgs/Vector3", *pose[:3, 3]),
        new("geometry_msgs/Quaternion", *Rotation.from_matrix(pose[:3, :3]).as_quat()),
    )
    return new("tf2_msgs/TFMessage", [new("geometry_msgs/TransformStamped", head, child, value)])


def camera_info(head: object, camera: Camera, distortion: tuple[float, ...]) -> Any:
    """A CameraInfo with these five plumb_bob coefficients."""
    matrices = camera.matrix, np.eye(3), camera.matrix @ np.eye(3, 4)
    return new(
        "sensor_msgs/CameraInfo",
        *(head, camera.height, camera.width, "plumb_bob", np.array(distortion)),
        *(matrix.ravel() for matrix in matrices),
        binning_x=0,
        binning_y=0,
        roi=new("sensor_msgs/RegionOfInterest", 0, 0, 0, 0, do_rectify=False),
    )
