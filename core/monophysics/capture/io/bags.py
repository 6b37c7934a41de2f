"""A ROS 1 or ROS 2 bag as a stream of messages, without ROS."""

import re
import shutil
import tempfile
from collections.abc import Callable, Collection, Generator
from contextlib import ExitStack
from functools import cache
from pathlib import Path
from typing import Any

import zstandard
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

from monophysics.capture.io.storage import (
    McapStorage,
    Ros1Storage,
    SqliteStorage,
    Storage,
    Topic,
    add_topic,
)
from monophysics.capture.io.transports import VIDEO_TYPES, ZSTD_START
from monophysics.errors import InputError

IMAGE_TYPES = ("sensor_msgs/msg/Image", "sensor_msgs/msg/CompressedImage", *VIDEO_TYPES)
CAMERA_INFO_TYPE = "sensor_msgs/msg/CameraInfo"
WRENCH_TYPE = "geometry_msgs/msg/WrenchStamped"
TF_TYPES = ("tf2_msgs/msg/TFMessage", "tf/msg/tfMessage")

_FORMATS: dict[bytes, Callable[[Path, ExitStack], Storage]] = {
    b"\x89MCAP": McapStorage,
    b"SQLit": SqliteStorage,
    b"#ROSB": Ros1Storage,
}
_SUFFIXES = (".mcap", ".db3", ".bag", ".mcap.zstd", ".db3.zstd", ".bag.active")


def bag_files(path: Path) -> list[Path]:
    """The storage files that `path` stands for, in order; none if it is not a bag."""
    if path.name == "metadata.yaml":
        path = path.parent
    files = [file for file in path.iterdir() if file.is_file()] if path.is_dir() else [path]
    found = {file.name: file for file in files if file.name.lower().endswith(_SUFFIXES)}
    # Playing a compressed bag leaves each file's plain twin beside it.
    names = [name for name in found if f"{name}.zstd" not in found and not name.startswith("._")]
    return [found[name] for name in sorted(names, key=natural_order)]


def natural_order(name: str) -> list[tuple[int, str]]:
    """A key that sorts `bag_2` before `bag_10`."""
    return [
        (int(part), "") if part.isdecimal() else (-1, part) for part in re.split(r"(\d+)", name)
    ]


class Bag(ExitStack):
    """An open bag, to be used in a `with` statement.

    The storage files describe themselves, so metadata.yaml is not needed. The standard message
    definitions are used, so none need be stored.

    Attributes:
        topics: Those with messages, by absolute name.
        warnings: The damage found so far.

    Raises:
        InputError: It is missing, is no bag, or is damaged beyond reading.
    """

    def __init__(self, path: Path) -> None:
        super().__init__()
        self.topics: dict[str, Topic] = {}
        self.warnings: list[str] = []
        self._storages: list[tuple[Path, Storage]] = []
        try:
            self._open(path)
        except OSError as error:
            self.close()
            raise InputError(f"Cannot read {path}: {error.strerror or error}.") from error
        except InputError:
            self.close()
            raise

    def messages(self, topics: Collection[str]) -> Generator[tuple[str, float, Any], None, None]:
        """Each message's topic, time of recording in s, and content; None for a damaged one."""
        for file, storage in self._storages:
            names = [name for name in storage.topics if absolute(name) in topics]
            try:
                for name, time, data in storage.rows(names) if names else ():
                    kind = storage.topics[name].type
                    yield absolute(name), time * 1e-9, _deserialise(data, kind, storage.ros1)
            except Exception as error:  # Each format's reader fails in its own ways on damage.
                self._warn(f"{file.name} is damaged ({error}); it was read up to there.")

    def _open(self, path: Path) -> None:
        path.stat()
        files = bag_files(path)
        if not files:
            raise InputError(f"{path} is not a bag: give a bag's folder, .mcap, .db3 or .bag file.")
        if path.is_dir() and files[0].suffix != ".bag" and not (path / "metadata.yaml").exists():
            self._warn(f"{path} has no metadata.yaml; its files were read directly.")
        failures = []
        for file in files:
            try:
                storage = self._open_file(file)
            except Exception as error:  # As in `messages`.
                failures.append(f"{file} cannot be read as a bag: {str(error).rstrip('.')}.")
                continue
            if storage.unfinished:
                self._warn(f"{file.name} was cut off or never closed; what it holds was read.")
            self._storages.append((file, storage))
            for name, topic in storage.topics.items():
                if topic.count:
                    add_topic(self.topics, absolute(name), topic.type, topic.count)
        if not self._storages:
            raise InputError(f"{failures[0]} Copy it again, or repair it by reindexing.")
        self.warnings += failures

    def _open_file(self, file: Path) -> Storage:
        with file.open("rb") as source:
            start = source.read(5)
            if start.startswith(ZSTD_START):
                source.seek(0)
                plain = Path(self.enter_context(tempfile.TemporaryDirectory())) / file.stem
                reader = zstandard.ZstdDecompressor().stream_reader(source, read_across_frames=True)
                with plain.open("wb") as target:
                    shutil.copyfileobj(reader, target)
                return self._open_file(plain)
        if start not in _FORMATS:
            raise ValueError("it is neither MCAP, SQLite nor a ROS 1 bag")
        return _FORMATS[start](file, self)

    def _warn(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(text)


def absolute(topic: str) -> str:
    """A topic's name with its leading slash."""
    return "/" + topic.strip().strip("/")


def _deserialise(data: bytes, kind: str, ros1: bool) -> Any:
    try:
        if ros1:
            return _types(ros1).deserialize_ros1(data, TF_TYPES[0] if kind in TF_TYPES else kind)
        if data[:4] == ZSTD_START:
            data = zstandard.ZstdDecompressor().decompressobj().decompress(data)
        return _types(ros1).deserialize_cdr(data, kind)
    except Exception:  # The generated readers fail in many ways on damaged bytes.
        return None


@cache
def _types(ros1: bool) -> Typestore:
    store = get_typestore(Stores.ROS1_NOETIC if ros1 else Stores.ROS2_HUMBLE)
    if TF_TYPES[0] not in store.types:
        definition = "geometry_msgs/TransformStamped[] transforms"
        store.register(get_types_from_msg(definition, TF_TYPES[0]))
    for name, definition in VIDEO_TYPES.items():
        store.register(get_types_from_msg(definition, name))
    return store
