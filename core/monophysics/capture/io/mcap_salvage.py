"""Read an MCAP file that has no index or no end, down to the last whole message."""

import io
import struct
from collections.abc import Iterator
from contextlib import suppress
from typing import BinaryIO

import lz4.frame
import zstandard
from mcap.data_stream import ReadDataStream
from mcap.opcode import Opcode
from mcap.records import Channel, Message, Schema
from mcap.stream_reader import MAGIC_SIZE

_LARGEST_RECORD = 2**30


def salvage(file: BinaryIO) -> Iterator[Schema | Channel | Message]:
    """The file's records in order. The mcap package would drop all of a chunk that is cut off."""
    file.seek(MAGIC_SIZE)
    return _records(file)


def _records(file: BinaryIO) -> Iterator[Schema | Channel | Message]:
    while len(head := file.read(9)) == 9:
        opcode, length = struct.unpack("<BQ", head)
        if opcode in (0, Opcode.DATA_END, Opcode.FOOTER) or length > _LARGEST_RECORD:
            return
        body = file.read(length)
        stream = ReadDataStream(io.BytesIO(body))
        if opcode == Opcode.CHUNK:
            yield from _records(io.BytesIO(_chunk_content(body)))
        elif len(body) < length:
            return
        elif opcode == Opcode.SCHEMA:
            yield Schema.read(stream)
        elif opcode == Opcode.CHANNEL:
            yield Channel.read(stream)
        elif opcode == Opcode.MESSAGE:
            yield Message.read(stream, length)


def _chunk_content(body: bytes) -> bytes:
    # A chunk: two times, a size and a checksum (28 bytes), the compression's name, the records.
    with suppress(struct.error, zstandard.ZstdError, RuntimeError):
        (name_length,) = struct.unpack_from("<I", body, 28)
        name, data = body[32 : 32 + name_length], body[40 + name_length :]
        if name == b"zstd":
            return zstandard.ZstdDecompressor().decompressobj().decompress(data)
        return lz4.frame.LZ4FrameDecompressor().decompress(data) if name == b"lz4" else data
    return b""
