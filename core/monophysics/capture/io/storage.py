"""One file of a bag, whichever its format, as topics and serialised messages."""

import re
import sqlite3
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

from mcap.reader import SeekingReader
from mcap.records import Channel, Message, Schema
from rosbags.rosbag1 import Reader

from monophysics.capture.io.mcap_salvage import salvage

Row = tuple[str, int, bytes]
"""A message's topic, the time it was recorded in ns, and its bytes."""


@dataclass(frozen=True)
class Topic:
    """A topic's message type (`sensor_msgs/msg/Image`) and its number of messages."""

    type: str
    count: int


class Storage(Protocol):
    """An open file.

    Attributes:
        topics: By name.
        unfinished: Whether its recorder did not close it.
        ros1: Whether its messages are serialised as in ROS 1.
    """

    topics: dict[str, Topic]
    unfinished: bool
    ros1: bool

    def rows(self, topics: Collection[str]) -> Iterator[Row]:
        """The messages of these topics, in the order of recording."""


class McapStorage:
    """An MCAP file, read through its index where it has one."""

    def __init__(self, path: Path, stack: ExitStack) -> None:
        self._file = stack.enter_context(path.open("rb"))
        summary = None
        with suppress(Exception):  # Any bytes may stand where a cut-off file's footer would be.
            self._reader = SeekingReader(self._file)
            summary = self._reader.get_summary()
        self.unfinished = summary is None
        self._indexed = False
        if summary and summary.statistics and summary.chunk_indexes and summary.channels:
            self._indexed = True
            schemas, channels = summary.schemas, summary.channels
            counts = summary.statistics.channel_message_counts
        else:
            schemas, channels, counts = {}, {}, Counter()
            for record in salvage(self._file):
                if isinstance(record, Schema):
                    schemas[record.id] = record
                elif isinstance(record, Channel):
                    channels[record.id] = record
                else:
                    counts[record.channel_id] += 1
        self._names = {key: channel.topic for key, channel in channels.items()}
        self.topics: dict[str, Topic] = {}
        self.ros1 = any(channel.message_encoding == "ros1" for channel in channels.values())
        for key, channel in channels.items():
            if channel.schema_id in schemas:
                # ROS 1 names a type without `msg`.
                kind = re.sub(r"^(\w+)/(\w+)$", r"\1/msg/\2", schemas[channel.schema_id].name)
                add_topic(self.topics, channel.topic, kind, counts.get(key, 0))

    def rows(self, topics: Collection[str]) -> Iterator[Row]:
        if self._indexed:
            for _, channel, message in self._reader.iter_messages(topics=list(topics)):
                yield channel.topic, message.log_time, message.data
            return
        for record in salvage(self._file):
            if isinstance(record, Message) and self._names.get(record.channel_id) in topics:
                yield self._names[record.channel_id], record.log_time, record.data


class SqliteStorage:
    """A .db3 file of any schema version."""

    ros1 = False

    def __init__(self, path: Path, stack: ExitStack) -> None:
        # A killed recorder leaves its last messages in a log, which `immutable` would not read.
        self.unfinished = path.with_name(path.name + "-wal").exists()
        mode = "mode=ro" if self.unfinished else "immutable=1"
        self._database = stack.enter_context(
            closing(
                sqlite3.connect(
                    f"{path.resolve().as_uri()}?{mode}", uri=True, check_same_thread=False
                )
            )
        )
        # Lets SQLite open a file that is shorter than its header says. Nothing is written.
        self._database.execute("PRAGMA writable_schema = ON")
        listed = self._database.execute("SELECT id, name, type FROM topics").fetchall()
        self._names = {key: name for key, name, _ in listed}
        self._order = "timestamp"
        counts: Counter[int] = Counter()
        try:
            counts.update(key for (key,) in self._database.execute("SELECT topic_id FROM messages"))
        except sqlite3.DatabaseError:
            self.unfinished, self._order = True, "id"
        self.topics: dict[str, Topic] = {}
        for key, name, kind in listed:
            add_topic(self.topics, name, kind, counts[key])

    def rows(self, topics: Collection[str]) -> Iterator[Row]:
        keys = [key for key, name in self._names.items() if name in topics]
        query = (
            "SELECT topic_id, timestamp, data FROM messages "
            f"WHERE topic_id IN ({','.join('?' * len(keys))}) ORDER BY {self._order}"
        )
        for key, time, data in self._database.execute(query, keys):
            yield self._names[key], time, data


class Ros1Storage:
    """A ROS 1 .bag file."""

    unfinished, ros1 = False, True

    def __init__(self, path: Path, stack: ExitStack) -> None:
        self._reader = stack.enter_context(Reader(path))
        self.topics: dict[str, Topic] = {}
        for link in self._reader.connections:
            add_topic(self.topics, link.topic, link.msgtype, link.msgcount)

    def rows(self, topics: Collection[str]) -> Iterator[Row]:
        links = [link for link in self._reader.connections if link.topic in topics]
        for link, time, data in self._reader.messages(links) if links else ():
            yield link.topic, time, data


def add_topic(topics: dict[str, Topic], name: str, kind: str, count: int) -> None:
    """Count messages towards a topic, which several publishers or files may share."""
    topics[name] = Topic(kind, count + (topics[name].count if name in topics else 0))
