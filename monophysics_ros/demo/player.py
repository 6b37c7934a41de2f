"""A small bag as a live camera. PyPI's ROS has no `ros2 bag play`."""

import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from ament_index_python.packages import get_package_share_directory
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.serialization import deserialize_message
from rosbags.rosbag2 import Reader
from sensor_msgs.msg import CameraInfo, CompressedImage, Image
from tf2_msgs.msg import TFMessage

SAMPLE = Path(get_package_share_directory("monophysics_ros"), "sample")
SAMPLE_IMAGE_TOPIC = "/camera/image_raw"

_TYPES = {kind.__name__: kind for kind in (CameraInfo, CompressedImage, Image, TFMessage)}


class TimedMessage(NamedTuple):
    """A message to publish, with its time in s."""

    time: float
    topic: str
    message: Any


def read_messages(bag: Path = SAMPLE / "bag") -> list[TimedMessage]:
    """All of a bag's camera messages and transforms, in memory."""
    with Reader(bag) as reader:
        return [
            TimedMessage(stamp / 1e9, connection.topic, deserialize_message(bytes(data), kind))
            for connection, stamp, data in reader.messages()
            if (kind := _TYPES.get(connection.msgtype.rpartition("/")[2]))
        ]


class Player:
    """A publisher for each topic of `timed`: with `qos`, and /tf_static transient-local."""

    def __init__(
        self, node: Node, timed: Sequence[TimedMessage], qos: QoSProfile | None = None
    ) -> None:
        self._node, self.timed = node, timed
        qos = qos or QoSProfile(depth=len(timed))
        latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        self._publishers = {
            topic: node.create_publisher(kind, topic, latched if topic == "/tf_static" else qos)
            for topic, kind in {item.topic: type(item.message) for item in timed}.items()
        }

    @property
    def heard(self) -> bool:
        """Whether every topic has a subscriber."""
        return all(publisher.get_subscription_count() for publisher in self._publishers.values())

    def play(
        self,
        timed: Iterable[TimedMessage] | None = None,
        pause: Callable[[float], None] = time.sleep,
    ) -> None:
        """Publish these timed, or the player's own, at their own pace."""
        offset = None
        for item in self.timed if timed is None else timed:
            offset = time.monotonic() - item.time if offset is None else offset
            pause(max(item.time + offset - time.monotonic(), 0.0))
            self._publishers[item.topic].publish(item.message)

    def close(self) -> None:
        for publisher in self._publishers.values():
            self._node.destroy_publisher(publisher)
