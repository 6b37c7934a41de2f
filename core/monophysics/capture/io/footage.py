"""A plain video or a folder of frames, as the messages that a camera would have sent."""

import warnings
from collections.abc import Generator, Iterator
from pathlib import Path
from types import SimpleNamespace

import cv2
import numpy as np
from PIL import Image

from monophysics.capture.io.bags import natural_order
from monophysics.capture.io.decoding import MAX_PIXELS, FrameTooLargeError, check_size
from monophysics.capture.io.replay import BagMessage
from monophysics.capture.io.transports import bgr_message
from monophysics.errors import InputError
from monophysics.settings.capture import CaptureSettings

_COMPRESSED = (".png", ".jpg", ".jpeg")
_IMAGES = (*_COMPRESSED, ".bmp", ".tif", ".tiff", ".pgm", ".ppm", ".webp")
_INPUTS = "Give a bag, a saved clip, a video, or a folder of numbered frames."
_MAX_FILE = 9 * MAX_PIXELS  # bytes: four channels of 16 bits, and a header
START = 1.0
"""Stamp of the first frame, s. To ROS, a stamp of 0 means none."""

_Frames = Iterator[tuple[float, float, np.ndarray | None]]
"""Times, s; shares of the input; and images (H, W, 3), or files' bytes (N,), or None if damaged."""


def read_footage(path: Path, settings: CaptureSettings) -> Generator[BagMessage, None, None]:
    """Stream the frames, stamped from `START`.

    Raises:
        InputError: It is neither a video nor a folder of frames, or a setting is missing.
    """
    if settings.mask_topic:
        raise InputError(f"{path} has no topics. Leave out --mask-topic.")
    frames = _folder(path, settings) if path.is_dir() else _video(path, settings)
    for time, share, content in frames:
        seconds, nanoseconds = divmod(round((START + time) * 1e9), 10**9)
        stamp = SimpleNamespace(sec=seconds, nanosec=nanoseconds)
        header, message = SimpleNamespace(stamp=stamp, frame_id=""), None
        if content is not None and content.ndim == 1:
            message = SimpleNamespace(header=header, format="", data=content)
        elif content is not None:
            message = bgr_message(header, content)
        yield BagMessage("image", path.name, message, START + time, share)


def _folder(path: Path, settings: CaptureSettings) -> _Frames:
    files = [file for file in path.iterdir() if file.suffix.lower() in _IMAGES]
    files = sorted((f for f in files if f.name[0] != "."), key=lambda f: natural_order(f.name))
    if not files:
        inner = sorted(entry.name for entry in path.iterdir() if entry.is_dir())[:5]
        hint = f" It has the folders {', '.join(inner)}." if inner else ""
        raise InputError(f"{path} holds no bag, clip or frames.{hint} {_INPUTS}")
    if not settings.frame_rate:
        raise InputError(f"The frames in {path} have no stamps. Give --frame-rate HZ.")
    for index, file in enumerate(files):
        yield index / settings.frame_rate, (index + 1) / len(files), _picture(file)


def _picture(file: Path) -> np.ndarray | None:
    try:
        if file.stat().st_size > _MAX_FILE:
            raise Image.DecompressionBombError
        data = np.frombuffer(file.read_bytes(), np.uint8)
        if file.suffix.lower() in _COMPRESSED:
            return data
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", Image.DecompressionBombWarning)
            with Image.open(file) as header:
                check_size(*header.size)
        return cv2.imdecode(data, cv2.IMREAD_COLOR)
    except (FrameTooLargeError, Image.DecompressionBombError) as error:
        raise InputError(
            f"{file} is over the limit of {MAX_PIXELS // 10**6} megapixels. Scale the frames down."
        ) from error
    except (OSError, ValueError, cv2.error):
        return None


def _video(path: Path, settings: CaptureSettings) -> _Frames:
    from monophysics.capture.io.video import video_frames

    index = -1
    if path.suffix.lower() not in (*_IMAGES, ".txt"):
        for index, (time, share, fields, image) in enumerate(video_frames(path)):
            rate = settings.frame_rate * fields
            yield index / rate if rate else time, share, image
    if index < 0:
        raise InputError(
            f"{path} is not a bag, and cannot be read as a video of up to "
            f"{MAX_PIXELS // 10**6} megapixels. {_INPUTS}"
        )
