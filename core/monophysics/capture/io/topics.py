"""Choose a bag's camera, calibration and transform topics."""

from contextlib import closing, suppress
from itertools import takewhile
from typing import Any

from monophysics.capture.io.bags import (
    CAMERA_INFO_TYPE,
    IMAGE_TYPES,
    TF_TYPES,
    WRENCH_TYPE,
    Bag,
    absolute,
)
from monophysics.capture.io.decoding import FrameError, encoding_of, header_of
from monophysics.capture.io.transports import TRANSPORTS, Unpacker, base_topic
from monophysics.errors import InputError
from monophysics.settings.capture import CaptureSettings

_DEPTH_ENCODINGS = ("16uc1", "16sc1", "32fc1", "64fc1")
_COMPLETE = 0.99  # of the frames of a camera's fullest stream


def topics_of(bag: Bag, *types: str) -> list[str]:
    """The topics that have one of these types."""
    return sorted(name for name, topic in bag.topics.items() if topic.type in types)


def first_message(bag: Bag, topic: str) -> tuple[float, Any]:
    """The time of recording, s, and the content of a topic's first sound message, or None."""
    with closing(bag.messages([topic])) as messages:
        return next(((time, found) for _, time, found in messages if found), (0.0, None))


def image_kind(bag: Bag, topic: str) -> str:
    """Whether an image topic is a `camera`, `depth` or a `mask`."""
    _, message = first_message(bag, topic)
    encoding = encoding_of(message) if message else ""
    if encoding == "zstd":
        with suppress(FrameError):
            encoding = encoding_of(Unpacker().images(message, 0.0)[0][0])
    named_depth = "depth" in topic.lower() and encoding == "mono16"
    if encoding in _DEPTH_ENCODINGS or named_depth or topic.endswith("compressedDepth"):
        return "depth"
    words = topic.lower().replace("/", "_").split("_")
    named_mask = {"mask", "masks", "segmentation"} & set(words)
    return "mask" if named_mask or encoding == "32sc1" else "camera"


def cameras(bag: Bag, mask_topic: str = "") -> list[str]:
    """One colour or mono image topic for each camera: its best complete stream."""
    images = [name for name in topics_of(bag, *IMAGE_TYPES) if name != mask_topic]
    found = [name for name in images if image_kind(bag, name) == "camera"]
    return [_best_stream(bag, base, found) for base in dict.fromkeys(map(base_topic, found))]


def choose_mask(bag: Bag, settings: CaptureSettings) -> str:
    """The mask topic that the settings name; empty if they name none."""
    return settings.mask_topic and _named(bag, settings.mask_topic, "mask", *IMAGE_TYPES)


def choose_wrench(bag: Bag, settings: CaptureSettings) -> str:
    """Likewise for the wrist sensor."""
    return settings.wrench_topic and _named(bag, settings.wrench_topic, "wrench", WRENCH_TYPE)


def choose_image(bag: Bag, settings: CaptureSettings) -> str:
    """The image topic that the settings name, or else the only camera's."""
    if settings.image_topic:
        return _named(bag, settings.image_topic, "image", *IMAGE_TYPES)
    found = cameras(bag, choose_mask(bag, settings))
    if len(found) > 1:
        raise InputError(
            f"The bag has several cameras: {', '.join(found)}. Choose one with --image-topic."
        )
    if not found:
        listed = ", ".join(f"{name} ({_content(bag, name)})" for name in bag.topics)
        raise InputError(
            f"The bag has no colour or mono images. Its topics: {listed or 'none'}. "
            "Record the camera's image topic, or name it with --image-topic."
        )
    return found[0]


def choose_camera_info(bag: Bag, image_topic: str, settings: CaptureSettings) -> str:
    """The CameraInfo topic that the settings name, or else the images' own; empty if none."""
    if settings.camera_info_topic:
        return _named(bag, settings.camera_info_topic, "CameraInfo", CAMERA_INFO_TYPE)
    _, image = first_message(bag, image_topic)

    def kinship(topic: str) -> tuple[int, bool, int]:
        pairs = zip(topic.split("/"), image_topic.split("/"), strict=False)
        shared = len(list(takewhile(lambda pair: pair[0] == pair[1], pairs)))
        _, info = first_message(bag, topic)
        same_frame = bool(info and image and info.header.frame_id == header_of(image).frame_id)
        return shared, same_frame, -topic.count("/")

    def belongs_elsewhere(topic: str) -> bool:
        space = topic.rpartition("/")[0] + "/"
        others = any(name.startswith(space) for name in topics_of(bag, *IMAGE_TYPES))
        return others and not image_topic.startswith(space)

    candidates = [name for name in topics_of(bag, CAMERA_INFO_TYPE) if not belongs_elsewhere(name)]
    ranked = sorted(((kinship(name), name) for name in candidates), reverse=True)
    if len(ranked) > 1 and ranked[0][0] == ranked[1][0]:
        raise InputError(
            f"Several topics could hold the calibration of {image_topic}: "
            f"{', '.join(candidates)}. Choose one with --camera-info-topic."
        )
    return ranked[0][1] if ranked else ""


def transform_topics(bag: Bag) -> tuple[list[str], list[str]]:
    """The topics of static and of moving transforms, in any namespace."""
    found = topics_of(bag, *TF_TYPES)
    static = [name for name in found if name.endswith("tf_static")]
    return static, [name for name in found if name.endswith("/tf")]


def _content(bag: Bag, topic: str) -> str:
    """An image topic's encoding, or any other's type."""
    kind = bag.topics[topic].type
    message = first_message(bag, topic)[1] if kind in IMAGE_TYPES else None
    return f"{encoding_of(message)}, taken for {image_kind(bag, topic)}" if message else kind


def _best_stream(bag: Bag, base: str, topics: list[str]) -> str:
    """The least lossy of a camera's transports that lacks hardly any of the frames."""
    streams = [base + transport for transport in TRANSPORTS if base + transport in topics]
    most = max(bag.topics[name].count for name in streams)
    return next(name for name in streams if bag.topics[name].count >= _COMPLETE * most)


def _named(bag: Bag, name: str, what: str, *types: str) -> str:
    found = topics_of(bag, *types)
    if absolute(name) in found:
        return absolute(name)
    if absolute(name) in map(base_topic, found):
        return _best_stream(bag, absolute(name), found)
    raise InputError(
        f"The bag has no {what} topic {name}. Those of the right type: "
        f"{', '.join(found) or 'none'}."
    )
