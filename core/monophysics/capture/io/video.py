"""The frames of a video file as a player shows them, with the times at which they were filmed."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import av
import cv2
import numpy as np

from monophysics.capture.io.decoding import MAX_PIXELS
from monophysics.capture.io.h264 import LossWatch
from monophysics.capture.io.hdr import HLG, PQ, ToneMap
from monophysics.errors import InputError

ANDROID_RATE = "com.android.capture.fps"
SLOWED = 1.2  # a video whose rate is this many times below that tag's is played in slow motion
MAX_STRETCH = 3.0  # no camera's pixels are longer than that
DEFAULT_RATE = 25  # Hz, which FFmpeg and x264 put in where none is known


def video_frames(
    path: Path, frame_rate: float = 0.0, square: bool = True
) -> Iterator[tuple[float, float, np.ndarray | None]]:
    """Each frame's time from the first, s; the share that has been read; and the (H, W, 3) uint8
    BGR image, or None for a torn one.

    A file that is no video gives none, and a damaged one those that can be decoded. An interlaced
    frame gives one for each of its fields.

    Args:
        path: The file.
        frame_rate: The true one, Hz; 0 takes the file's word.
        square: Whether to stretch an image whose pixels are not square.

    Raises:
        InputError: Its codec is unknown, or it has no timing and no `frame_rate` is given.
    """
    # With no protocol allowed, a playlist cannot open another file or an address.
    options = {"protocol_whitelist": "none"}
    with (
        suppress(av.FFmpegError, OSError),
        path.open("rb") as file,
        av.open(file, "r", options=options, metadata_errors="replace") as video,
    ):
        for stream in video.streams.video[:1]:
            if stream.codec_context is None:
                raise InputError(f"The codec of {path} cannot be read. Convert it to H.264.")
            stream.codec_context.options = {"max_pixels": str(MAX_PIXELS)}
            stream.thread_type = "AUTO"
            show, speed = None, _speed(video, stream)
            for index, (time, frame, fields, torn) in enumerate(_stamped(video, stream)):
                if not (frame_rate or speed):
                    raise InputError(
                        f"{path} is a raw stream with no timing. Give --frame-rate HZ."
                    )
                show = show or _display(stream, frame, square)
                time = index / (frame_rate * fields) if frame_rate else time / speed
                share = min(file.tell() / path.stat().st_size, 1.0)
                yield time, share, None if torn else show(frame)


def _speed(video: Any, stream: Any) -> float:
    """How many times faster the scene was than the stamps say; 0 if they say nothing."""
    raw = video.format.flags & av.format.Flags.no_timestamps.value or "pipe" in video.format.name
    played = float(stream.guessed_rate or DEFAULT_RATE)
    with suppress(KeyError, ValueError):
        ratio = float({**video.metadata, **stream.metadata}[ANDROID_RATE]) / played
        return ratio if SLOWED < ratio < np.inf else 1.0
    return 0.0 if raw and played == DEFAULT_RATE else 1.0


def _display(stream: Any, first: Any, square: bool) -> Callable[[Any], np.ndarray]:
    """From a frame to its picture: in ordinary colours, with square pixels, upright, unmirrored."""
    transfer, aspect = stream.codec_context.color_trc, float(stream.sample_aspect_ratio or 1)
    tone_map = ToneMap(transfer) if transfer in (HLG, PQ) else None
    # A stored pixel (x, y) is shown at (a x + c y, b x + d y).
    matrix = first.side_data.get("DISPLAYMATRIX")
    a, b, _, c, d = np.frombuffer(matrix, np.int32)[:5].tolist() if matrix else (1, 0, 0, 0, 1)

    def show(frame: Any) -> np.ndarray:
        image = tone_map(frame) if tone_map else frame.to_ndarray(format="bgr24")
        if square and aspect != 1:
            stretch = np.clip([aspect, 1 / aspect], 1, MAX_STRETCH).tolist()
            image = cv2.resize(
                image, None, fx=stretch[0], fy=stretch[1], interpolation=cv2.INTER_CUBIC
            )
        down, right = (b, c) if abs(b) > abs(a) else (d, a)
        image = image.swapaxes(0, 1) if abs(b) > abs(a) else image
        return np.ascontiguousarray(image[:: -1 if down < 0 else 1, :: -1 if right < 0 else 1])

    return show


def _stamped(video: Any, stream: Any) -> Iterator[tuple[float, Any, int, bool]]:
    """Each frame's time, s; the frame; how many a stored one gives; and whether it is torn."""
    interval, first, time = 1 / float(stream.guessed_rate or 30), None, -np.inf
    for frame, fields, torn in _progressive(video, stream):
        stamp = frame.time
        first = (stamp or 0.0) if first is None else first
        # The frames that a decoder holds back until the end may have no stamps.
        own = stamp is not None and stamp - first > time
        time = stamp - first if own else max(time + interval / fields, 0.0)
        yield time, frame, fields, torn


def _progressive(video: Any, stream: Any) -> Iterator[tuple[Any, int, bool]]:
    graph = None
    for index, (frame, torn) in enumerate(_decoded(video, stream)):
        if index == 0 and frame.interlaced_frame:
            graph = av.filter.Graph()
            source = graph.add_buffer(template=stream)
            fields = graph.add("yadif", "mode=send_field")
            graph.link_nodes(source, fields, graph.add("buffersink")).configure()
        if graph is None:
            yield frame, 1, torn
            continue
        graph.push(frame)
        with suppress(av.error.BlockingIOError):
            while True:
                yield graph.pull(), 2, torn


def _decoded(video: Any, stream: Any) -> Iterator[tuple[Any, bool]]:
    is_h264 = stream.codec_context.name == "h264"
    losses = LossWatch(stream.codec_context.extradata if is_h264 else None)
    for packet in video.demux(stream):
        if is_h264 and packet.pts is not None:
            losses.take(bytes(packet), packet.pts)
        with suppress(av.error.InvalidDataError):
            yield from ((frame, losses.is_torn(frame)) for frame in packet.decode())
