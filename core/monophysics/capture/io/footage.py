"""A plain video or a folder of frames, as the messages that a camera would have sent."""

from collections.abc import Generator, Iterator
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import cv2
import numpy as np

from monophysics.capture.io.bags import natural_order
from monophysics.capture.io.replay import BagMessage
from monophysics.errors import InputError
from monophysics.settings.capture import CaptureSettings

_COMPRESSED = (".png", ".jpg", ".jpeg")
_IMAGES = (*_COMPRESSED, ".bmp", ".tif", ".tiff", ".pgm", ".ppm", ".webp")
_INPUTS = "Give a bag, a saved clip, a video, or a folder of numbered frames."
START = 1.0
"""Stamp of the first frame, s. To ROS, a stamp of 0 means none."""


def read_footage(path: Path, settings: CaptureSettings) -> Generator[BagMessage, None, None]:
    """Stream the frames, stamped from `START`.

    Raises:
        InputError: It is neither a video nor a folder of frames, or a setting is missing.
    """
    if settings.mask_topic:
        raise InputError(f"{path} has no topics. Leave out --mask-topic.")
    frames = _folder(path, settings) if path.is_dir() else _video(path, settings)
    for time, share, fields in frames:
        seconds, nanoseconds = divmod(round((START + time) * 1e9), 10**9)
        stamp = SimpleNamespace(sec=seconds, nanosec=nanoseconds)
        header = SimpleNamespace(stamp=stamp, frame_id="")
        message = SimpleNamespace(header=header, **fields) if fields else None
        yield BagMessage("image", path.name, message, START + time, share)


def _folder(path: Path, settings: CaptureSettings) -> Iterator[tuple[float, float, dict[str, Any]]]:
    files = [file for file in path.iterdir() if file.suffix.lower() in _IMAGES]
    files = sorted((f for f in files if f.name[0] != "."), key=lambda f: natural_order(f.name))
    if not files:
        inner = sorted(entry.name for entry in path.iterdir() if entry.is_dir())[:5]
        hint = f" It has the folders {', '.join(inner)}." if inner else ""
        raise InputError(f"{path} holds no bag, clip or frames.{hint} {_INPUTS}")
    if not settings.frame_rate:
        raise InputError(f"The frames in {path} have no stamps. Give --frame-rate HZ.")
    for index, file in enumerate(files):
        try:
            data = np.frombuffer(file.read_bytes(), np.uint8)
            if file.suffix.lower() in _COMPRESSED:
                fields = {"format": "", "data": data}
            else:
                fields = _raw(cv2.imdecode(data, cv2.IMREAD_COLOR))
        except (OSError, cv2.error):
            fields = {}
        yield index / settings.frame_rate, (index + 1) / len(files), fields


def _video(path: Path, settings: CaptureSettings) -> Iterator[tuple[float, float, dict[str, Any]]]:
    # An absolute path cannot be mistaken for a URL, and FFmpeg alone opens no cameras.
    video = cv2.VideoCapture(str(path.resolve()), cv2.CAP_FFMPEG)
    try:
        found, image = video.read()
        if not found or path.suffix.lower() in (*_IMAGES, ".txt"):
            raise InputError(f"{path} is not a bag, and cannot be read as a video. {_INPUTS}")
        count, index = max(video.get(cv2.CAP_PROP_FRAME_COUNT), 1), 0
        time, interval = -np.inf, 1 / max(video.get(cv2.CAP_PROP_FPS), 1)
        while found:
            if settings.frame_rate:
                time = index / settings.frame_rate
            else:
                # The frames that a decoder holds back until the end may have no stamps.
                stamp = video.get(cv2.CAP_PROP_POS_MSEC) / 1000
                time = stamp if stamp > time else time + interval
            index += 1
            yield time, min(index / count, 1.0), _raw(image)
            found, image = video.read()
    finally:
        video.release()


def _raw(image: np.ndarray | None) -> dict[str, Any]:
    if image is None:
        return {}
    height, width = image.shape[:2]
    return dict(encoding="bgr8", width=width, height=height, step=3 * width, data=image.ravel())
