"""The messages of a bag that a drop stream needs."""

from collections.abc import Generator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any, Literal

from monophysics.capture.io import topics
from monophysics.capture.io.bags import Bag
from monophysics.settings.capture import CaptureSettings

Role = Literal["image", "mask", "camera_info", "tf", "tf_static", "wrench", "warning"]

_STATIC_LEAD = 1000
"""Most static messages read ahead. Some publishers repeat theirs without end."""


@dataclass(frozen=True)
class BagMessage:
    """One message of a bag.

    Attributes:
        role: What it is to the stream. A `warning` carries a text about the bag.
        topic: Its topic.
        message: The message, with the fields of its ROS type; None for a damaged image or mask.
        received: When it was recorded, s.
        share: How much of the bag has been read, 0 to 1.
    """

    role: Role
    topic: str
    message: Any
    received: float
    share: float


def read_messages(path: Path, settings: CaptureSettings) -> Generator[BagMessage, None, None]:
    """Stream a bag's camera and transforms, for `DropStream.feed`.

    The static transforms and a first calibration lead, wherever in the bag they were recorded.

    Raises:
        InputError: The bag cannot be read, or its camera cannot be chosen.
    """
    with Bag(Path(path)) as bag:
        image = topics.choose_image(bag, settings)
        info = topics.choose_camera_info(bag, image, settings)
        static, moving = topics.transform_topics(bag)
        roles: dict[str, Role] = {image: "image", info: "camera_info"}
        roles[topics.choose_mask(bag, settings)] = "mask"
        roles[topics.choose_wrench(bag, settings)] = "wrench"
        roles.update(dict.fromkeys(static, "tf_static"))
        roles.update(dict.fromkeys(moving, "tf"))
        roles.pop("", None)

        yield from (
            BagMessage("warning", "", text, received=0.0, share=0.0) for text in bag.warnings
        )
        reported = len(bag.warnings)
        # Latest first, so that a transform that is sent again starts with its earliest value.
        for topic, time, message in reversed(list(islice(bag.messages(static), _STATIC_LEAD))):
            if message:
                yield BagMessage("tf_static", topic, message, time, 0.0)
        time, message = topics.first_message(bag, info)
        if message:
            yield BagMessage("camera_info", info, message, time, 0.0)

        total = sum(bag.topics[topic].count for topic in roles)
        for done, (topic, time, message) in enumerate(bag.messages(roles), 1):
            if message or roles[topic] in ("image", "mask"):
                yield BagMessage(roles[topic], topic, message, time, min(done / total, 1.0))
        yield from (BagMessage("warning", "", text, time, 1.0) for text in bag.warnings[reported:])
