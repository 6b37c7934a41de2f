"""The frames of a video file: upright, progressive and with their own stamps."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import av
import numpy as np

from monophysics.capture.io.decoding import MAX_PIXELS


def video_frames(path: Path) -> Iterator[tuple[float, float, int, np.ndarray]]:
    """Each frame's time from the first, s; the share that has been read; how many frames the file
    gives for each that it stores; and the (H, W, 3) uint8 BGR image.

    A file that is no video gives none, and a damaged one those that can be decoded. An interlaced
    frame gives one for each of its fields.
    """
    try:
        # With no protocol allowed, a playlist cannot open another file or an address.
        with (
            path.open("rb") as file,
            av.open(file, "r", options={"protocol_whitelist": "none"}) as video,
        ):
            for stream in video.streams.video[:1]:
                stream.codec_context.options = {"max_pixels": str(MAX_PIXELS)}
                stream.thread_type = "AUTO"
                yield from _stamped(video, stream, lambda: file.tell() / path.stat().st_size)
    except (av.FFmpegError, OSError):
        return


def _stamped(video: Any, stream: Any, share: Any) -> Iterator[tuple[float, float, int, np.ndarray]]:
    interval, first, time = 1 / float(stream.guessed_rate or 30), None, -np.inf
    for frame, fields, rotation in _progressive(video, stream):
        stamp = frame.time
        first = (stamp or 0.0) if first is None else first
        # The frames that a decoder holds back until the end may have no stamps.
        own = stamp is not None and stamp - first > time
        time = stamp - first if own else max(time + interval / fields, 0.0)
        image = np.rot90(frame.to_ndarray(format="bgr24"), round(rotation / 90))
        yield time, min(share(), 1.0), fields, np.ascontiguousarray(image)


def _progressive(video: Any, stream: Any) -> Iterator[tuple[Any, int, float]]:
    graph, rotation = None, None
    for frame in _decoded(video, stream):
        if rotation is None:
            rotation = frame.rotation
            if frame.interlaced_frame:
                graph = av.filter.Graph()
                source = graph.add_buffer(template=stream)
                fields = graph.add("yadif", "mode=send_field")
                graph.link_nodes(source, fields, graph.add("buffersink")).configure()
        if graph is None:
            yield frame, 1, rotation
            continue
        graph.push(frame)
        try:
            while True:
                yield graph.pull(), 2, rotation
        except av.error.BlockingIOError:
            pass


def _decoded(video: Any, stream: Any) -> Iterator[Any]:
    for packet in video.demux(stream):
        try:
            yield from packet.decode()
        except av.error.InvalidDataError:
            continue
