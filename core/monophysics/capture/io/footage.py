"""A video, a folder of frames or a TIFF's pages, as the messages that a camera would have sent."""

from collections import Counter
from collections.abc import Generator, Iterable, Iterator
from pathlib import Path
from types import SimpleNamespace

import numpy as np

from monophysics.capture.io import image_files
from monophysics.capture.io.decoding import MAX_PIXELS
from monophysics.capture.io.replay import BagMessage
from monophysics.capture.io.transports import image_message
from monophysics.errors import InputError
from monophysics.settings.capture import CaptureSettings

_INPUTS = "Give a bag, a saved clip, a video, or a folder of numbered frames."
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
    frames = _folder(path, settings) if path.is_dir() else _file(path, settings)
    for time, share, content in frames:
        seconds, nanoseconds = divmod(round((START + time) * 1e9), 10**9)
        stamp = SimpleNamespace(sec=seconds, nanosec=nanoseconds)
        header, message = SimpleNamespace(stamp=stamp, frame_id=""), None
        if content is not None and content.ndim == 1:
            message = SimpleNamespace(header=header, format="", data=content)
        elif content is not None:
            message = image_message(header, content)
        yield BagMessage("image", path.name, message, START + time, share)


def _folder(path: Path, settings: CaptureSettings) -> _Frames:
    files = image_files.frame_files(path)
    if not files:
        inner = sorted(entry.name for entry in path.iterdir() if entry.is_dir())[:5]
        hint = f" It has the folders {', '.join(inner)}." if inner else ""
        suffixes = Counter(entry.suffix for entry in path.iterdir() if entry.is_file())
        for suffix, count in suffixes.most_common(1):
            read = ", ".join(image_files.IMAGES)
            hint += f" Of its files, {count} end in '{suffix}'. Frames must end in one of {read}."
        raise InputError(f"{path} holds no bag, clip or frames.{hint} {_INPUTS}")
    return _at_stated_rate(path, map(image_files.read_picture, files), len(files), settings)


def _at_stated_rate(
    path: Path, pictures: Iterable[np.ndarray | None], count: int, settings: CaptureSettings
) -> _Frames:
    if not settings.frame_rate:
        raise InputError(f"The frames in {path} have no stamps. Give --frame-rate HZ.")
    for index, picture in enumerate(pictures):
        yield index / settings.frame_rate, (index + 1) / count, picture


def _file(path: Path, settings: CaptureSettings) -> _Frames:
    from monophysics.capture.io.video import video_frames

    suffix = path.suffix.lower()
    frames: _Frames = iter(())
    if suffix in image_files.TIFF and (count := image_files.page_count(path)) > 1:
        frames = _at_stated_rate(path, image_files.pages(path, count), count, settings)
    elif suffix not in (*image_files.IMAGES, ".txt"):
        # A calibration describes the stored pixels, whatever their shape.
        frames = video_frames(path, settings.frame_rate, square=not settings.calibration)
    first = next(frames, None)
    if first is None:
        raise InputError(
            f"{path} is not a bag, and cannot be read as a video of up to "
            f"{MAX_PIXELS // 10**6} megapixels. {_INPUTS}"
        )
    yield first
    yield from frames
