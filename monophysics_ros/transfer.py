"""Objects between the node and a worker, with their large arrays in shared memory.

Through the socket, a recording would take half a second, and the node's GIL for much of it.
"""

import mmap
import os
import pickle
from contextlib import ExitStack, suppress
from multiprocessing.connection import Connection
from multiprocessing.reduction import recv_handle, send_handle
from typing import IO, Any

MIN_SHARED_BYTES = 100_000
ALIGNMENT = 64  # bytes


def send(connection: Connection, content: Any) -> None:
    """Send what can be pickled."""
    large: list[memoryview] = []

    def keep_in_pickle(buffer: pickle.PickleBuffer) -> bool:
        small = buffer.raw().nbytes < MIN_SHARED_BYTES
        large.extend([] if small else [buffer.raw()])
        return small

    rest = pickle.dumps(content, protocol=5, buffer_callback=keep_in_pickle)
    file, places = _shared(large)
    if file is None:
        connection.send((pickle.dumps(content, protocol=5) if large else rest, []))
        return
    with file:
        connection.send((rest, places))
        send_handle(connection, file.fileno(), 0)


def receive(connection: Connection) -> Any:
    """What `send` sent. The memory is freed with the last of its arrays."""
    rest, places = connection.recv()
    if not places:
        return pickle.loads(rest)
    with open(recv_handle(connection), "rb") as file:
        shared = memoryview(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_COPY))
    return pickle.loads(rest, buffers=[shared[place] for place in places])


def _shared(arrays: list[memoryview]) -> tuple[IO[bytes] | None, list[slice]]:
    """A file in memory, and the arrays' places in it. None without any, or if none can be had."""
    if not (arrays and hasattr(os, "memfd_create")):
        return None, []
    with suppress(OSError), ExitStack() as unless_written:
        file, places = unless_written.enter_context(open(os.memfd_create("arrays"), "w+b")), []
        for array in arrays:
            start = file.seek(-file.tell() % ALIGNMENT, os.SEEK_CUR)
            places.append(slice(start, start + file.write(array)))
        file.flush()
        unless_written.pop_all()
        return file, places
    return None, []
