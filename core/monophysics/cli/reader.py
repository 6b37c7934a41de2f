"""Read an input on one core while another loads the estimator. Both take seconds, under the GIL."""

import multiprocessing
import os
import signal
import sys
import threading
import time
from collections.abc import Generator, Iterator
from contextlib import suppress
from importlib import import_module
from multiprocessing.connection import Connection
from pathlib import Path

from monophysics.capture.outcomes import Refusal
from monophysics.errors import InputError
from monophysics.machine.cores import usable_cores
from monophysics.machine.progress import Progress
from monophysics.records.clip import Clip
from monophysics.settings import Settings

REPORT_PERIOD = 0.1  # s between the reader's progress reports


def drops_of(
    path: Path, settings: Settings, progress: Progress
) -> Generator[Clip | Refusal, None, None]:
    """As `capture.sources.read_drops`."""
    # Only a process with no other threads can be forked safely.
    fresh = "monophysics.machine.compiler" not in sys.modules and threading.active_count() == 1
    if not (fresh and sys.platform == "linux" and usable_cores() > 1):
        yield from _read(path, settings, progress)
        return
    context = multiprocessing.get_context("fork")
    ours, theirs = context.Pipe(duplex=False)
    reader = context.Process(target=_serve, args=(path, settings, theirs), daemon=True)
    reader.start()
    theirs.close()
    try:
        yield from _received(ours, path, _loading(settings), progress)
    finally:
        reader.kill()
        reader.join()
        ours.close()


def _read(path: Path, settings: Settings, progress: Progress) -> Iterator[Clip | Refusal]:
    from monophysics.capture.sources import read_drops

    return read_drops(path, settings.capture, progress)


def _loading(settings: Settings) -> Iterator[bool]:
    """Short steps, so that a bad input is reported at once."""
    with suppress(Exception):  # the fit meets the same fault, and reports it
        from monophysics.fit.warm_up import load_kernels
        from monophysics.machine.device.kernel_cache import has_kernels

        yield True
        if has_kernels():  # compiling takes far longer, and shows its own progress
            yield from (True for _ in load_kernels(settings))
        for module in ("fit.estimator", "grasping.defaults", "results.report.page"):
            yield bool(import_module(f"monophysics.{module}"))


def _received(
    pipe: Connection, path: Path, loading: Iterator[bool], progress: Progress
) -> Iterator[Clip | Refusal]:
    while True:
        while not pipe.poll() and next(loading, False):
            pass
        try:
            kind, content = pipe.recv()
        except EOFError:
            raise InputError(
                f"Reading {path} crashed. The file may be damaged, or too large for the memory."
            ) from None
        if kind == "progress":
            progress(*content)
        elif kind == "found":
            yield content
        elif kind == "error":
            raise content
        else:
            return


def _serve(path: Path, settings: Settings, pipe: Connection) -> None:
    # Its parent's lock on the output, and its end of the pipe, must end with the parent.
    os.closerange(3, pipe.fileno())
    os.closerange(pipe.fileno() + 1, os.sysconf("SC_OPEN_MAX"))
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    due = 0.0

    def report(stage: str, share: float) -> None:
        nonlocal due
        if time.monotonic() >= due:
            due = time.monotonic() + REPORT_PERIOD
            pipe.send(("progress", (stage, share)))

    try:
        for found in _read(path, settings, report):
            pipe.send(("found", found))
        pipe.send(("end", None))
    except Exception as error:
        with suppress(Exception):
            pipe.send(("error", error))
    os._exit(0)
