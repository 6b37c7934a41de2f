"""From image_transport's `zstd` and from H.264 or H.265 streams to plain image messages."""

import struct
import zlib
from types import SimpleNamespace
from typing import Any

import numpy as np
import zstandard

from monophysics.capture.io.decoding import (
    MAX_PIXELS,
    FrameError,
    check_size,
    encoding_of,
    header_of,
)
from monophysics.capture.io.h264 import LossWatch

VIDEO_TYPES = {
    "foxglove_msgs/msg/CompressedVideo": (
        "builtin_interfaces/Time timestamp\nstring frame_id\nuint8[] data\nstring format"
    ),
    "ffmpeg_image_transport_msgs/msg/FFMPEGPacket": (
        "std_msgs/Header header\nint32 width\nint32 height\nstring encoding\nuint64 pts\n"
        "uint8 flags\nbool is_bigendian\nuint8[] data"
    ),
}
"""Their definitions, by name."""
TRANSPORTS = ("", "/zstd", "/compressed", "/ffmpeg", "/foxglove", "/h264", "/h265", "/video")
"""What image_transport's plugins and the like add to a camera's topic, the least lossy first."""
ZSTD_START = b"\x28\xb5\x2f\xfd"

_CODECS = {"264": "h264", "avc": "h264", "265": "hevc", "hevc": "hevc"}
_NAL_STARTS = (b"\0\0\1", b"\0\0\0\1")
_ZSTD_HEADER = struct.Struct("<IIBII")  # height, width, is_bigendian, step, the encoding's length
_MAX_PIXEL_BYTES = 8
_MAX_PENDING = 64  # packets that a decoder may hold back


def base_topic(topic: str) -> str:
    """A camera's topic without its transport."""
    suffix = next((one for one in TRANSPORTS[1:] if topic.endswith(one)), "")
    return topic.removesuffix(suffix) or topic


class Unpacker:
    """One topic's messages as images that `read_frame` takes. Give it all of them, in order."""

    def __init__(self) -> None:
        self._decoder: Any = None
        self._pending: dict[int, tuple[Any, float]] = {}
        self._count = 0
        self._losses = LossWatch()

    def images(self, message: Any, received: float) -> list[tuple[Any, float]]:
        """The images that a message completes, each with the time at which it arrived, s.

        A video gives none before its first key frame, and may give a frame some packets late.

        Raises:
            FrameError: The message is damaged or too large, or its codec is unknown.
        """
        label, is_packet = encoding_of(message), not hasattr(message, "step")
        if is_packet and label == "zstd":
            return [(_unpacked(message), received)]
        if not is_packet:
            return [(message, received)]
        codec = next((name for word, name in _CODECS.items() if word in label), None)
        if hasattr(message, "header") and hasattr(message, "format"):
            # A CompressedImage's label is often wrong, so its data decides.
            if not bytes(message.data[:4]).startswith(_NAL_STARTS):
                return [(message, received)]
            codec = codec or "h264"
        if codec is None:
            raise FrameError(f"the codec '{label}' cannot be read; publish H.264 or H.265")
        return self._decoded(message, received, codec)

    def _decoded(self, message: Any, received: float, codec: str) -> list[tuple[Any, float]]:
        import av

        if self._decoder is None or self._decoder.name != codec:
            self._decoder = av.CodecContext.create(codec, "r")
            # Threads that each take a frame would hold frames back.
            self._decoder.thread_type = "SLICE"
            self._decoder.options = {"max_pixels": str(MAX_PIXELS)}
        if not len(message.data):
            raise FrameError("it is empty")
        packet = av.Packet(bytes(message.data))
        packet.pts = self._count = self._count + 1
        self._pending[self._count] = header_of(message), received
        self._pending.pop(self._count - _MAX_PENDING, None)
        if codec == "h264":
            self._losses.take(bytes(packet), self._count)
        try:
            frames = self._decoder.decode(packet)
        except av.FFmpegError as error:
            raise FrameError("it is damaged or too large, or comes before a key frame") from error
        sound = [one for one in frames if not (self._losses.is_torn(one) or one.is_corrupt)]
        if not sound and (frames or self._losses.awaits_key_frame):
            raise FrameError("a packet was lost, and the next key frame has not come")
        mosaic = _mosaic_of(message)
        return [
            (_from_video(header, frame, mosaic), arrived)
            for frame in sound
            if frame.pts in self._pending
            for header, arrived in [self._pending.pop(frame.pts)]
        ]


def image_message(header: Any, image: np.ndarray, family: str = "bgr") -> Any:
    """An (H, W, 3) or (H, W) image of 8 or 16 bits, with the fields of sensor_msgs/Image."""
    image = np.ascontiguousarray(image, image.dtype.newbyteorder("<"))
    size = dict(width=image.shape[1], height=len(image), step=image[0].nbytes, is_bigendian=False)
    encoding = f"{family}{8 * image.itemsize}"
    return SimpleNamespace(header=header, encoding=encoding, data=image.ravel().view("u1"), **size)


def _mosaic_of(message: Any) -> str:
    """The Bayer pattern that an FFMPEGPacket holds in its luma, as `bayer_rggb`; else empty.

    Its label is the codec, the encoded pixel format, the encoding that the encoder was given, and
    the camera's own.
    """
    given = str(getattr(message, "encoding", "")).lower().split(";")[1:]
    first = next((word for word in given if word.startswith(("bayer", "bgr", "rgb", "mono"))), "")
    return first.rstrip("0123456789") if first.startswith("bayer") else ""


def _from_video(header: Any, frame: Any, mosaic: str) -> Any:
    if mosaic and frame.format.components[0].bits == 8:
        luma = frame.planes[0]
        rows = np.frombuffer(luma, np.uint8).reshape(-1, luma.line_size)
        return image_message(header, rows[: frame.height, : frame.width].copy(), mosaic)
    return image_message(header, frame.to_ndarray(format="bgr24"))


def _unpacked(message: Any) -> Any:
    """The plugin `zstd` packs with zstd, or in older releases with zlib or gzip."""
    content = bytes(message.data)
    try:
        height, width, is_bigendian, step, length = _ZSTD_HEADER.unpack_from(content)
        check_size(width, height)
        start = _ZSTD_HEADER.size + length
        encoding, packed = content[_ZSTD_HEADER.size : start].decode(), content[start:]
        most = _MAX_PIXEL_BYTES * width * height + 512 * height  # with padded rows
        if packed.startswith(ZSTD_START):
            data = zstandard.ZstdDecompressor().stream_reader(packed).read(most)
        else:
            data = zlib.decompressobj(zlib.MAX_WBITS | 32).decompress(packed, most)
    except (struct.error, UnicodeDecodeError, zlib.error, zstandard.ZstdError) as error:
        raise FrameError("the zstd data is damaged") from error
    size = dict(width=width, height=height, step=step, is_bigendian=is_bigendian)
    return SimpleNamespace(header=message.header, encoding=encoding, data=data, **size)
