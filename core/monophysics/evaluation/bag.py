"""Write one camera's frames as a ROS 2 bag."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import cv2
import numpy as np
from rosbags import interfaces
from rosbags.rosbag2 import StoragePlugin, Writer

from monophysics.evaluation.messages import TYPES, camera_info, header, new, transform
from monophysics.records.camera import Camera

GROUND_FRAME = "table"
BASE_FRAME = "base_link"
CAMERA_FRAME = "camera_color_optical_frame"
IMAGE_TOPIC = "/camera/image_raw/compressed"
MASK_TOPIC = "/camera/object_mask/compressed"
INFO_TOPIC = "/camera/camera_info"
JPEG_QUALITY = 90
TF_LEAD = 0.01  # s by which TF is ahead of the images, which take longer to arrive

_UNSET = interfaces.QosTime(0, 0)
_LATCHED = interfaces.Qos(
    interfaces.QosHistory.KEEP_LAST,
    1,
    interfaces.QosReliability.RELIABLE,
    interfaces.QosDurability.TRANSIENT_LOCAL,
    _UNSET,
    _UNSET,
    interfaces.QosLiveliness.AUTOMATIC,
    _UNSET,
    avoid_ros_namespace_conventions=False,
)


def jpeg(image: np.ndarray) -> np.ndarray:
    """The bytes of an (H, W, 3) uint8 RGB image as a JPEG file."""
    return cv2.imencode(".jpg", image[..., ::-1], [cv2.IMWRITE_JPEG_QUALITY, JPEG_QUALITY])[1]


def write_bag(
    path: Path,
    camera: Camera | None,
    distortion: tuple[float, ...],
    frames: Iterable[tuple[float, np.ndarray, np.ndarray | None]],
    root: str = GROUND_FRAME,
) -> None:
    """Write an MCAP bag into the new folder `path`.

    Each frame is its stamp in s, its (H, W, 3) uint8 RGB image, and its (H, W) bool mask or None.
    The camera gives the calibration, and TF from the frame `root`; without one, there is neither.
    """
    connections: dict[str, interfaces.Connection] = {}
    knots, sent = camera.path.times if camera and camera.path else np.empty(0), -np.inf
    with Writer(path, version=8, storage_plugin=StoragePlugin.MCAP) as writer:

        def write(topic: str, message: Any) -> None:
            if topic not in connections:
                connections[topic] = writer.add_connection(
                    topic,
                    message.__msgtype__,
                    typestore=TYPES,
                    offered_qos_profiles=[_LATCHED] if topic == "/tf_static" else [],
                )
            data = TYPES.serialize_cdr(message, message.__msgtype__)
            writer.write(connections[topic], nanoseconds, data)

        for stamp, image, mask in frames:
            nanoseconds = round(stamp * 1e9)
            head = header(stamp, CAMERA_FRAME)
            if camera is not None:
                for time in knots[(knots > sent) & (knots <= stamp + TF_LEAD)]:
                    write("/tf", transform(header(time, root), CAMERA_FRAME, camera.poses(time)))
                if camera.path is None and not connections:
                    write("/tf_static", transform(header(stamp, root), CAMERA_FRAME, camera.pose))
                sent = stamp + TF_LEAD
                write(INFO_TOPIC, camera_info(head, camera, distortion))
            kind = "sensor_msgs/CompressedImage"
            write(IMAGE_TOPIC, new(kind, head, "rgb8; jpeg compressed bgr8", jpeg(image)))
            if mask is not None:
                png = cv2.imencode(".png", mask.astype(np.uint8) * 255)[1]
                write(MASK_TOPIC, new(kind, head, "mono8; png compressed ", png))
