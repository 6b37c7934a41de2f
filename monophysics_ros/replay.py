"""A bag as the node's input. It is read at the node's own pace, so nothing is ever lost."""

import time
from collections.abc import Callable
from pathlib import Path

from monophysics.capture.io.replay import read_messages
from monophysics.capture.stream import DropStream, Event
from monophysics.settings import Settings

TIME_SLICE = 0.1  # s of reading, after which the node's other callbacks have their turn


class BagInput:
    """Feeds a stream from `settings.node.bag` whenever `has_room` for another drop."""

    def __init__(
        self,
        settings: Settings,
        stream: DropStream,
        deliver: Callable[[list[Event]], None],
        has_room: Callable[[], bool],
    ) -> None:
        self._stream, self._deliver, self._has_room = stream, deliver, has_room
        self._messages = read_messages(Path(settings.node.bag).expanduser(), settings.capture)
        self.finished = self.stopped = False

    def update(self) -> None:
        """Read on for a while.

        Raises:
            InputError: The bag cannot be read.
        """
        end = time.monotonic() + TIME_SLICE
        while not self.finished and self._has_room() and time.monotonic() < end:
            item = next(self._messages, None)
            self.finished = item is None
            self._deliver(self._stream.flush() if item is None else self._stream.feed(item))

    def catch_up(self) -> None:
        """Nothing: a bag has no present."""

    def silent(self) -> dict[str, str]:
        """Nothing: the reader and the stream name what a bag lacks."""
        return {}

    def close(self) -> None:
        self._messages.close()
