"""Frames in image files: one series in a folder, or the pages of a TIFF."""

import re
import warnings
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import cv2
import numpy as np
from PIL import Image

from monophysics.capture.io.bags import natural_order
from monophysics.capture.io.decoding import MAX_PIXELS, FrameTooLargeError, check_size
from monophysics.errors import InputError

TIFF, COMPRESSED = (".tif", ".tiff"), (".png", ".jpg", ".jpeg")
IMAGES = (*COMPRESSED, *TIFF, ".bmp", ".pgm", ".ppm", ".webp")
MIN_SERIES = 3  # files; fewer beside a series are strays, such as a preview
NOT_PICTURES = re.compile("depth|disp|mask|seg|label|normal|conf|flow")

_MAX_FILE = 9 * MAX_PIXELS  # bytes: four channels of 16 bits, and a header
_FULL_DEPTH = cv2.IMREAD_COLOR | cv2.IMREAD_ANYDEPTH


def frame_files(folder: Path) -> list[Path]:
    """The camera's own series in a folder, in order; empty if it has no image.

    A series is the files whose names differ only in their numbers.

    Raises:
        InputError: Several series could be the camera's.
    """
    files = [f for f in folder.iterdir() if f.suffix.lower() in IMAGES and f.name[0] != "."]
    files.sort(key=lambda file: natural_order(file.name))
    by_suffix = len({file.stem for file in files}) < len(files)
    named = defaultdict(list)
    for file in files:
        named[re.sub(r"\d+", "#", file.name if by_suffix else file.stem).lower()].append(file)
    if not any(len(series) >= MIN_SERIES for series in named.values()):
        return files
    found = {name: series for name, series in named.items() if len(series) >= MIN_SERIES}
    found = {name: x for name, x in found.items() if not NOT_PICTURES.search(name)} or found
    if len(found) > 1:
        found = {name: series for name, series in found.items() if _is_colour(series[0])} or found
    if len(found) > 1:
        firsts = " and ".join(series[0].name for series in found.values())
        raise InputError(
            f"{folder} holds several series of frames, which begin with {firsts}. "
            "Give a folder with one of them alone."
        )
    return next(iter(found.values()))


def read_picture(file: Path) -> np.ndarray | None:
    """The bytes (N,) of a JPEG or PNG, or else (H, W, 3) BGR of 8 or 16 bits; None if damaged.

    Raises:
        InputError: It is too large.
    """
    with suppress(OSError, ValueError, cv2.error):
        if file.stat().st_size > _MAX_FILE:
            raise _too_large(file)
        data = np.frombuffer(file.read_bytes(), np.uint8)
        if file.suffix.lower() in COMPRESSED:
            return data
        if page_count(file):
            return _whole_numbers(cv2.imdecode(data, _FULL_DEPTH), file)
    return None


def page_count(file: Path) -> int:
    """How many pictures a file holds; 0 if it cannot be read.

    Raises:
        InputError: They are too large.
    """
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            with Image.open(file) as header:
                count = getattr(header, "n_frames", 1)
                for page in range(count):
                    header.seek(page)
                    check_size(*header.size)
                return count
    except (FrameTooLargeError, Image.DecompressionBombError) as error:
        raise _too_large(file) from error
    except (OSError, ValueError, EOFError, TypeError):
        return 0


def pages(file: Path, count: int) -> Iterator[np.ndarray | None]:
    """The first this many pages of a TIFF, each as `read_picture` gives one."""
    for page in range(count):
        _, read = cv2.imreadmulti(str(file), page, 1, flags=_FULL_DEPTH)
        yield _whole_numbers(read[0], file) if read else None


def _whole_numbers(image: np.ndarray | None, file: Path) -> np.ndarray | None:
    if image is not None and image.dtype not in (np.uint8, np.uint16):
        raise InputError(f"{file} holds {image.dtype} values. Save frames of 8 or 16 bits.")
    return image


def _is_colour(file: Path) -> bool:
    with suppress(OSError, ValueError, Image.DecompressionBombError), Image.open(file) as header:
        return len(header.getbands()) >= 3
    return False


def _too_large(file: Path) -> InputError:
    return InputError(
        f"{file} is over the limit of {MAX_PIXELS // 10**6} megapixels. Scale the frames down."
    )
