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
        try:
            frames = self._decoder.decode(packet)
        except av.FFmpegError as error:
            raise FrameError("it is damaged or too large, or comes before a key frame") from error
        return [
            (bgr_message(header, frame.to_ndarray(format="bgr24")), arrived)
            for frame in frames
            if frame.pts in self._pending and not frame.is_corrupt
            for header, arrived in [self._pending.pop(frame.pts)]
        ]


def bgr_message(header: Any, image: np.ndarray) -> Any:
    """An (H, W, 3) uint8 BGR image, with the fields of sensor_msgs/Image."""
    height, width = image.shape[:2]
    size = dict(width=width, height=height, step=3 * width)
    return SimpleNamespace(header=header, encoding="bgr8", data=image.ravel(), **size)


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
