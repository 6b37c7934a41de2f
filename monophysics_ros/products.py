"""The library's tasks. They run in the worker that squeezes, which remembers what it has solved."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import monophysics
from monophysics import Entry, InputError, Library, Squeeze


@contextmanager
def _opened(folder: str) -> Iterator[Library]:
    try:
        yield Library(folder)
    except OSError as error:
        raise InputError(f"Cannot use the library: {error}. Check node.library.") from error


def add(folder: str, **arguments: Any) -> Entry:
    """`Library.add`."""
    with _opened(folder) as library:
        return library.add(**arguments)


def names(folder: str) -> tuple[list[str], str]:
    """`Library.names`, and its folder."""
    with _opened(folder) as library:
        return library.names(), str(library.folder)


def get(folder: str, name: str) -> Entry:
    """`Library.get`."""
    with _opened(folder) as library:
        return library.get(name)


def remove(folder: str, name: str) -> None:
    """`Library.remove`."""
    with _opened(folder) as library:
        library.remove(name)


def pick(folder: str, name: str, **arguments: Any) -> tuple[Entry, Squeeze]:
    """`monophysics.pick`. The entry keeps any touch."""
    with _opened(folder) as library:
        entry = library.get(name)
        found = monophysics.pick(entry, **arguments)
        if found.readings:
            library.keep_touches(entry, found)
        return entry, found
