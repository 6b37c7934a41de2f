"""The one decoder of sensor_msgs/Image and sensor_msgs/CompressedImage."""

import struct
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import cv2
import numpy as np

MAX_PIXELS = 36_000_000
"""Largest image, px: 8K video fits."""

_JPEG_START, _JPEG_END, _PNG_START = b"\xff\xd8", b"\xff\xd9", b"\x89PNG"
_REDUCED = {
    8: cv2.IMREAD_REDUCED_COLOR_8,
    4: cv2.IMREAD_REDUCED_COLOR_4,
    2: cv2.IMREAD_REDUCED_COLOR_2,
    1: cv2.IMREAD_COLOR,
}
# OpenCV names a Bayer pattern by its second row's second and third pixels; ROS by the corner.
_FAMILIES = {
    "rgb": (3, cv2.COLOR_RGB2BGR),
    "bgr": (3, None),
    "rgba": (4, cv2.COLOR_RGBA2BGR),
    "bgra": (4, cv2.COLOR_BGRA2BGR),
    "mono": (1, cv2.COLOR_GRAY2BGR),
    "bayer_rggb": (1, cv2.COLOR_BayerBG2BGR),
    "bayer_bggr": (1, cv2.COLOR_BayerRG2BGR),
    "bayer_gbrg": (1, cv2.COLOR_BayerGR2BGR),
    "bayer_grbg": (1, cv2.COLOR_BayerGB2BGR),
}
_LAYOUTS: dict[str, tuple[int, int, int | None]] = {
    **{
        f"{family}{8 * depth}": (depth, channels, conversion)
        for family, (channels, conversion) in _FAMILIES.items()
        for depth in (1, 2)
    },
    **dict.fromkeys(("yuv422", "uyvy"), (1, 2, cv2.COLOR_YUV2BGR_UYVY)),
    **dict.fromkeys(("yuv422_yuy2", "yuyv"), (1, 2, cv2.COLOR_YUV2BGR_YUY2)),
    "8uc1": (1, 1, cv2.COLOR_GRAY2BGR),
    "8uc3": (1, 3, None),
    "8uc4": (1, 4, cv2.COLOR_BGRA2BGR),
}
"""Bytes a channel, channels, and the conversion to BGR, by encoding."""
_LABELS = "32sc1"  # a segmenter's, and no picture
_SEMI_PLANAR = {"nv12": 2, "nv21": 2, "nv24": 1}
"""Luma pixels along each side of one of chroma."""


class FrameError(ValueError):
    """A frame cannot be decoded. The text says why."""


class FrameTooLargeError(FrameError):
    """A frame has more pixels than `MAX_PIXELS`."""


@dataclass(frozen=True)
class Frame:
    """A frame as it arrived, which is its most compact form.

    Attributes:
        time: Stamp, s.
        width: px.
        height: px.
        data: The rows of pixels as (H, W, channels), or the (N,) bytes of an image file.
        encoding: The ROS encoding of the rows; for a file, that of the image that was compressed.
        white: The value of a 16-bit channel that maps to 255.
    """

    time: float
    width: int
    height: int
    data: np.ndarray
    encoding: str
    white: int = 65535

    def decode(self) -> np.ndarray:
        """(H, W, 3) uint8 BGR.

        Raises:
            FrameError: The data is damaged.
        """
        pixels = self._pixels()
        if pixels.dtype != np.uint8:
            pixels = cv2.convertScaleAbs(pixels, alpha=255 / self.white)
        if self.data.ndim > 1 or (pixels.ndim == 2 and self._is_bayer):
            conversion = _LAYOUTS[self.encoding][2]
        else:
            conversion = cv2.COLOR_GRAY2BGR if pixels.ndim == 2 else None
        return pixels if conversion is None else cv2.cvtColor(pixels, conversion)

    def thumbnail(self, shrink: int) -> np.ndarray:
        """(H // shrink, W // shrink, 3) uint8 BGR, as cheaply as the format allows."""
        if self.data.ndim == 1 and bytes(self.data[:2]) == _JPEG_START and not self._is_bayer:
            done = next(factor for factor in _REDUCED if shrink % factor == 0)
            return shrunk(self._read(_REDUCED[done]), shrink // done)
        return shrunk(self.decode(), shrink)

    def coverage(self) -> np.ndarray:
        """(H, W) uint8, 255 on the object, of a mask that is soft, binary or labelled."""
        pixels = self._pixels().reshape(self.height, self.width, -1)
        plane = pixels[..., :3].max(axis=2) if pixels.shape[2] > 1 else pixels[..., 0]
        if plane.dtype == np.uint8 and plane.max() >= 128:
            return cv2.convertScaleAbs(plane, alpha=255 / float(plane.max()))
        return np.where(plane > 0, np.uint8(255), np.uint8(0))

    def brightest(self) -> int:
        """The highest value in a 16-bit frame; 0 for any other."""
        is_png = self.data.ndim == 1 and bytes(self.data[:4]) == _PNG_START
        deep = self.data[24] == 16 if is_png else self.data.dtype != np.uint8
        return int(self._pixels().max()) if deep else 0

    @property
    def _is_bayer(self) -> bool:
        return self.encoding.startswith("bayer") and self.encoding in _LAYOUTS

    def _pixels(self) -> np.ndarray:
        if self.data.ndim > 1:
            return self.data
        return self._read(cv2.IMREAD_ANYCOLOR | cv2.IMREAD_ANYDEPTH)

    def _read(self, flags: int) -> np.ndarray:
        try:
            # The calibration is of the sensor's rows, however the camera was held.
            pixels = cv2.imdecode(self.data, flags | cv2.IMREAD_IGNORE_ORIENTATION)
        except cv2.error:
            pixels = None
        if pixels is None:
            raise FrameError("the compressed data is damaged")
        return pixels


def read_frame(message: Any, time: float, is_mask: bool = False) -> Frame:
    """Check an image message and keep its data, without decoding it. A mask may hold labels.

    Raises:
        FrameError: It is short, empty, too large, or of an unknown encoding.
    """
    data = message.data
    data = np.asarray(data, np.uint8) if isinstance(data, list) else np.frombuffer(data, np.uint8)
    encoding = encoding_of(message)
    if hasattr(message, "format"):
        width, height = _file_size(data, str(message.format))
        check_size(width, height)
        return Frame(time, width, height, data, encoding)
    width, height = int(message.width), int(message.height)
    check_size(width, height)
    if encoding in _SEMI_PLANAR:
        image = _semi_planar(data, encoding, width, height, int(message.step))
        return Frame(time, width, height, image, "bgr8")
    labelled = is_mask and encoding == _LABELS
    if encoding not in _LAYOUTS and not labelled:
        raise FrameError(
            f"the encoding '{message.encoding}' is not a colour or mono one that can be read; "
            "publish rgb8, bgr8, mono8, mono16, Bayer, YUV 4:2:2, NV12, JPEG or PNG"
        )
    depth, channels = (4, 1) if labelled else _LAYOUTS[encoding][:2]
    row = width * channels * depth
    step = max(int(message.step), row)
    if len(data) < step * height:
        raise FrameError(f"it holds {len(data)} bytes where {step * height} are needed")
    if channels == 2 and width % 2:
        raise FrameError("YUV 4:2:2 needs an even width")
    pixels = np.ascontiguousarray(data[: step * height].reshape(height, step)[:, :row])
    if labelled:
        labels = pixels.view(">i4" if message.is_bigendian else "<i4")
        return Frame(time, width, height, (labels > 0).view(np.uint8)[..., None], "mono8")
    if depth == 2:
        pixels = pixels.view(">u2" if message.is_bigendian else "<u2").astype(np.uint16)
    return Frame(time, width, height, pixels.reshape(height, width, channels), encoding)


def encoding_of(message: Any) -> str:
    """An image's encoding in lower case; for `rgb8; jpeg compressed bgr8`, the first word."""
    label = message.format if hasattr(message, "format") else message.encoding
    return str(label).split(";")[0].strip().lower()


def header_of(message: Any) -> Any:
    """An image's or a packet's stamp and frame id."""
    if hasattr(message, "header"):
        return message.header
    return SimpleNamespace(stamp=message.timestamp, frame_id=message.frame_id)


def stamp_of(message: Any) -> float:
    """The stamp in a message's header, s."""
    stamp = header_of(message).stamp
    return stamp.sec + 1e-9 * stamp.nanosec


def shrunk(image: np.ndarray, factor: int) -> np.ndarray:
    """The means of `factor` by `factor` blocks; a remainder at the right or bottom is cut off."""
    # Halving is much the fastest of OpenCV's area filters.
    while factor > 1:
        part = 2 if factor % 2 == 0 else factor
        height, width = max(image.shape[0] // part, 1), max(image.shape[1] // part, 1)
        whole = image[: height * part, : width * part]
        image = cv2.resize(whole, (width, height), interpolation=cv2.INTER_AREA)
        factor //= part
    return image


def check_size(width: int, height: int) -> None:
    """Raise `FrameError` for an image of no pixels, or of more than `MAX_PIXELS`."""
    if width * height > MAX_PIXELS:
        raise FrameTooLargeError(
            f"{width}x{height} is over the limit of {MAX_PIXELS // 10**6} megapixels; "
            "lower the camera's resolution"
        )
    if width * height == 0:
        raise FrameError("it is empty")


def _semi_planar(data: np.ndarray, encoding: str, width: int, height: int, step: int) -> np.ndarray:
    """(H, W, 3) BGR from a plane of luma, which `step` describes, and one of chroma in pairs."""
    block, step = _SEMI_PLANAR[encoding], max(step, width)
    if width % block or height % block:
        raise FrameError(f"{encoding} needs an even width and height")
    planes = 1 + 2 / block**2
    if len(data) == step * height and step >= planes * width:
        step = round(step / planes)  # Some drivers count both planes in the step.
    if len(data) < planes * step * height:
        raise FrameError(
            f"it holds {len(data)} bytes where {planes * step * height:.0f} are needed"
        )
    luma = np.ascontiguousarray(data[: step * height].reshape(height, step)[:, :width])
    rows = data[step * height : round(planes * step * height)].reshape(height // block, -1)
    chroma = np.ascontiguousarray(rows[:, : 2 * width // block]).reshape(len(rows), -1, 2)
    if block == 2:
        order = cv2.COLOR_YUV2BGR_NV12 if encoding == "nv12" else cv2.COLOR_YUV2BGR_NV21
        return cv2.cvtColorTwoPlane(luma, chroma, order)
    # OpenCV has the limited range of video only for subsampled chroma, so each pixel is doubled.
    packed = np.dstack([luma, chroma[..., 0], luma, chroma[..., 1]]).reshape(height, -1, 2)
    return np.ascontiguousarray(cv2.cvtColor(packed, cv2.COLOR_YUV2BGR_YUY2)[:, ::2])


def _file_size(data: np.ndarray, label: str) -> tuple[int, int]:
    """Width and height from a JPEG's or PNG's header, so that a huge one is never decoded."""
    content = data.tobytes()
    try:
        if content.startswith(_PNG_START) and b"IEND" in content[-64:]:
            return struct.unpack_from(">II", content, 16)
        if content.startswith(_JPEG_START):
            return _jpeg_size(content)
    except struct.error:
        pass
    form = f"its format is '{label:.60}', and it begins with {content[:8]!r}"
    raise FrameError(f"it is not a whole JPEG or PNG image: {form}")


def _jpeg_size(content: bytes) -> tuple[int, int]:
    at = 2
    while True:
        marker, length = struct.unpack_from(">xBH", content, at)
        if 0xC0 <= marker <= 0xCF and marker not in (0xC4, 0xC8, 0xCC):
            break
        at += 1 if marker == 0xFF else 2 + length
    # A decoder would fill the missing rows with grey, which looks like motion.
    if content.rfind(_JPEG_END) < at:
        raise FrameError("the JPEG data is cut short")
    height, width = struct.unpack_from(">HH", content, at + 5)
    return width, height
