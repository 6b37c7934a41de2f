"""Live input: subscriptions that take their type and QoS from whoever publishes."""

import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from importlib import import_module
from pathlib import PurePosixPath
from typing import Any

from geometry_msgs.msg import WrenchStamped
from rclpy.exceptions import InvalidTopicNameException
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.validate_topic_name import validate_topic_name
from sensor_msgs.msg import CameraInfo, CompressedImage, Image
from tf2_msgs.msg import TFMessage

from monophysics.capture.io.transports import TRANSPORTS, VIDEO_TYPES, base_topic
from monophysics.capture.stream import DropStream, Event
from monophysics.errors import InputError
from monophysics.settings import Settings

SILENCE = 3.0  # s without a message, after which a topic is called silent
TF_DEPTH = 100  # messages, as in tf2_ros
INFO_DEPTH = 5  # messages
WRENCH_DEPTH = 2000  # messages: two seconds of a fast sensor

_IMAGES = {"sensor_msgs/msg/Image": Image, "sensor_msgs/msg/CompressedImage": CompressedImage}
for _name in VIDEO_TYPES:
    # Only where their packages are installed.
    with suppress(ImportError):
        _package, _, _kind = _name.split("/")
        _IMAGES[_name] = getattr(import_module(f"{_package}.msg"), _kind)
_INFO = {"sensor_msgs/msg/CameraInfo": CameraInfo}
_WRENCH = {"geometry_msgs/msg/WrenchStamped": WrenchStamped}
_TF = {"tf2_msgs/msg/TFMessage": TFMessage}


@dataclass(frozen=True)
class _Offer:
    topic: str
    type_name: str
    reliable: bool = True
    latched: bool = False


class AdaptiveSubscription:
    """Subscribes to the first of `topics` that has a publisher of one of `types`.

    It is reliable when every publisher is, since best effort loses large frames, and best effort
    otherwise, since a reliable subscription would get nothing.

    Args:
        callback: Takes each message and its topic.
        latched: Whether to ask for old messages. None: if every publisher keeps them.
        drained: Whether each callback also takes all that wait. An executor takes one message a
            topic in turn, so a topic that is faster than the camera would fall ever further behind.
        eager: Whether to subscribe before there is a publisher, if there is only one type.
    """

    def __init__(
        self,
        node: Node,
        topics: Sequence[str],
        types: dict[str, type],
        callback: Callable[[Any, str], None],
        depth: int,
        latched: bool | None = False,
        drained: bool = False,
        eager: bool = True,
    ) -> None:
        self._node, self._types, self._callback = node, types, callback
        self._topics = [node.resolve_topic_name(topic) for topic in topics]
        self._depth, self._latched, self._drained = depth, latched, drained
        self._offer: _Offer | None = None
        self._subscription: Any = None
        self.heard = time.monotonic()
        self.update()
        if self._offer is None and len(types) == 1 and eager:
            # What is published only once may be gone before its publisher is noticed.
            self._subscribe(_Offer(self._topics[-1], next(iter(types)), latched=bool(latched)))

    @property
    def topic(self) -> str:
        return self._offer.topic if self._offer else self._topics[0]

    def update(self) -> None:
        """Follow the publishers that there are now."""
        for topic in self._topics:
            publishers = self._node.get_publishers_info_by_topic(topic)
            usable = [found for found in publishers if found.topic_type in self._types]
            if not usable:
                continue
            offered = [found.qos_profile for found in usable]
            reliable = all(qos.reliability == ReliabilityPolicy.RELIABLE for qos in offered)
            kept = all(qos.durability == DurabilityPolicy.TRANSIENT_LOCAL for qos in offered)
            latched = kept if self._latched is None else self._latched
            offer = _Offer(topic, usable[0].topic_type, reliable, latched)
            if offer != self._offer:
                self._subscribe(offer)
                manner = "reliable" if reliable else "best effort"
                self._node.get_logger().info(f"Reading {topic} ({offer.type_name}, {manner}).")
            return

    def complaint(self) -> str:
        """Why nothing may be arriving."""
        publishers = self._node.get_publishers_info_by_topic(self.topic)
        carried = {found.topic_type for found in publishers}
        if not carried:
            others = [
                topic
                for topic, types in self._node.get_topic_names_and_types()
                if not self._types.keys().isdisjoint(types)
                and self._node.count_publishers(topic)
                and not topic.startswith(f"{self._node.get_fully_qualified_name()}/")
            ]
            hint = (
                f"These are published: {', '.join(others)}." if others else "Is its node running?"
            )
            return f"{self.topic} is silent: nothing publishes it. {hint}"
        if carried.isdisjoint(self._types) and min(carried) in VIDEO_TYPES:
            return f"{self.topic} carries {min(carried)}. Install and source that package."
        if carried.isdisjoint(self._types):
            return f"{self.topic} carries {min(carried)}, not {' or '.join(self._types)}."
        return f"{self.topic} is silent, though it has a publisher. Check the driver and network."

    def close(self) -> None:
        if self._subscription is not None:
            self._node.destroy_subscription(self._subscription)
        self._subscription = self._offer = None

    def take_waiting(self) -> bool:
        """Hand on one message ahead of the executor. Returns whether one was waiting."""
        if self._subscription is None:
            return False
        with self._subscription.handle:
            taken = self._subscription.handle.take_message(self._subscription.msg_type, False)
        if taken is not None:
            self.heard = time.monotonic()
            self._callback(taken[0], self.topic)
        return taken is not None

    def _subscribe(self, offer: _Offer) -> None:
        def receive(message: Any) -> None:
            self.heard = time.monotonic()
            self._callback(message, offer.topic)
            for _ in range(self._depth if self._drained else 0):
                if not self.take_waiting():
                    break

        self.close()
        qos = QoSProfile(depth=self._depth)
        if not offer.reliable:
            qos.reliability = ReliabilityPolicy.BEST_EFFORT
        if offer.latched:
            qos.durability = DurabilityPolicy.TRANSIENT_LOCAL
        kind = self._types[offer.type_name]
        self._subscription = self._node.create_subscription(kind, offer.topic, receive, qos)
        self._offer = offer


def with_remappings(node: Node, settings: Settings) -> Settings:
    """`settings`, with the topics to which `image`, `camera_info`, `mask` and `wrench` go."""
    remapped = {
        f"{name}_topic": node.resolve_topic_name(name)
        for name in ("image", "camera_info", "mask", "wrench")
        if node.resolve_topic_name(name) != node.resolve_topic_name(name, only_expand=True)
    }
    return replace(settings, capture=replace(settings.capture, **remapped))


class LiveInput:
    """Feeds a stream from the camera's topics and TF, and hands on what the stream finds."""

    def __init__(
        self,
        node: Node,
        settings: Settings,
        stream: DropStream,
        deliver: Callable[[list[Event]], None],
    ) -> None:
        self._stream, self._deliver = stream, deliver
        self._flushed = time.monotonic()
        capture, depth = settings.capture, settings.node.frame_buffer
        self._depth = depth

        def frames(
            topic: str, take: Callable[[Any, float, str], list[Event]]
        ) -> AdaptiveSubscription:
            def receive(message: Any, source: str) -> None:
                deliver(take(message, node.get_clock().now().nanoseconds / 1e9, source))

            return AdaptiveSubscription(
                node, [topic + transport for transport in TRANSPORTS], _IMAGES, receive, depth
            )

        def transforms(topics: list[str], static: bool, eager: bool = True) -> AdaptiveSubscription:
            def receive(message: Any, source: str) -> None:
                deliver(stream.on_tf(message, static, source))

            return AdaptiveSubscription(node, topics, _TF, receive, TF_DEPTH, static, eager=eager)

        def receive_info(message: Any, source: str) -> None:
            deliver(stream.on_camera_info(message, source))

        def receive_wrench(message: Any, source: str) -> None:
            stream.on_wrench(message, node.get_clock().now().nanoseconds / 1e9)

        for topic in (x for name, x in vars(capture).items() if name.endswith("_topic") and x):
            try:
                validate_topic_name(topic)
            except InvalidTopicNameException as error:
                raise InputError(f"{topic!r} is not a valid topic name.") from error
        image = node.resolve_topic_name(capture.image_topic or "image")
        # By image_transport's convention, CameraInfo lies beside the raw image's topic.
        beside = base_topic(image).rpartition("/")[0] + "/camera_info"
        info = [capture.camera_info_topic] if capture.camera_info_topic else ["camera_info", beside]
        self._followers = {
            "tf": transforms(["/tf"], False),
            "tf_static": transforms(["/tf_static"], True),
            "camera_info": AdaptiveSubscription(
                node, info, _INFO, receive_info, INFO_DEPTH, latched=None
            ),
            "image": frames(image, stream.on_image),
        }
        # One of several robots often keeps its transforms in its own namespace.
        if namespaces := PurePosixPath(image).parents[:-1]:
            for name, static in (("tf", False), ("tf_static", True)):
                topics = [str(namespace / name) for namespace in namespaces]
                self._followers[f"own {name}"] = transforms(topics, static, eager=False)
        if capture.mask_topic:
            self._followers["mask"] = frames(capture.mask_topic, stream.on_mask)
        if capture.wrench_topic:
            self._followers["wrench"] = AdaptiveSubscription(
                node, [capture.wrench_topic], _WRENCH, receive_wrench, WRENCH_DEPTH, drained=True
            )

    @property
    def stopped(self) -> bool:
        """Whether the images, or their masks, are overdue."""
        watched = (self._followers.get(name) for name in ("image", "mask"))
        return any(one and time.monotonic() - one.heard > SILENCE for one in watched)

    def catch_up(self) -> None:
        """Take the messages that wait, which an executor would take after a later request."""
        for _ in range(self._depth):
            taken = {name: one.take_waiting() for name, one in self._followers.items()}
            if not taken["image"]:
                return

    def update(self) -> None:
        """Follow the publishers, and end a recording whose camera has stopped."""
        for follower in self._followers.values():
            follower.update()
        heard = self._followers["image"].heard
        if heard > self._flushed and time.monotonic() - heard > SILENCE:
            self._flushed = heard
            self._deliver(self._stream.flush())

    def silent(self) -> dict[str, str]:
        """For each input that is overdue, what is wrong with its topic."""
        now, status = time.monotonic(), self._stream.status()
        found = {}
        for name, follower in self._followers.items():
            needed = name in status.missing or name in ("image", "mask", "wrench")
            if needed and now - follower.heard > SILENCE:
                found[name] = follower.complaint()
        if "tf" in found:
            guessed = " Until then, it is taken from each fall." * ("tf" in status.assumed)
            found["tf"] = f"/tf and /tf_static are silent. Publish the camera's pose.{guessed}"
        return found

    def close(self) -> None:
        for follower in self._followers.values():
            follower.close()
