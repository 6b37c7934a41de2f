"""From one topic's messages to shots with times that can be believed."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import cv2

from monophysics.capture.camera.clock import StampWatch
from monophysics.capture.detection.timeline import Shot, Timeline, thumbnail_shrink
from monophysics.capture.io.decoding import Frame, FrameError, read_frame, shrunk, stamp_of
from monophysics.capture.io.special_cameras import DOTS, has_dots
from monophysics.capture.io.transports import Unpacker

DOT_PERIOD = 256
"""Frames between two looks for a projector's dots."""


class Intake:
    """That of the images, or of the masks.

    Args:
        line: Where the caller keeps the shots.
        is_mask: Whether they are masks.
        warn: Takes a key and a warning.
        forget: Is called with the line and the topic if the shots so far are on another clock.
    """

    def __init__(
        self,
        line: Timeline,
        is_mask: bool,
        warn: Callable[[str, str], None],
        forget: Callable[[Timeline, str], None],
    ) -> None:
        self._line, self._is_mask, self._warn, self._forget = line, is_mask, warn, forget
        self._unpacker, self._stamps = Unpacker(), StampWatch()
        self._retimed = False
        self._white = 255

    def shots(self, message: Any, received: float, topic: str) -> Iterator[Shot]:
        """Those of a message that arrived at `received`, s.

        Raises:
            FrameError: A frame cannot be used.
        """
        if message is None:
            raise FrameError("the message is damaged")
        for image, arrived in self._unpacker.images(message, received):
            time = self._time(stamp_of(image), arrived, topic)
            yield self._shoot(read_frame(image, time, is_mask=self._is_mask))

    def _time(self, stamp: float, arrived: float, topic: str) -> float:
        if fault := self._stamps.fault(stamp, arrived):
            if self._line.shots and not self._retimed:
                self._forget(self._line, topic)
            self._warn(f"stamps {topic}", f"{topic} has {fault}; receive times are used.")
            self._retimed = True
            return arrived
        if self._stamps.is_wild:
            raise FrameError(f"its stamp, {stamp:.0f} s, is hours from the one before")
        return stamp

    def _shoot(self, frame: Frame) -> Shot:
        shrink = thumbnail_shrink(frame.width, frame.height)
        if self._is_mask:
            return Shot(frame, cv2.cvtColor(shrunk(frame.coverage(), shrink), cv2.COLOR_GRAY2BGR))
        # Many 16-bit cameras fill only the low 10 or 12 bits.
        self._white = max(self._white, 2 ** frame.brightest().bit_length() - 1)
        frame = replace(frame, white=self._white)
        # A projector may be lit only in every second frame.
        if self._line.taken % DOT_PERIOD < 2 and has_dots(frame.decode()):
            self._warn("dots", DOTS)
        return Shot(frame, frame.thumbnail(shrink))
