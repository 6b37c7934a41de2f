"""The command's entry point: whatever happens ends as a message and an exit status."""

import atexit
import gc
import signal
import sys
from collections.abc import Sequence
from importlib import import_module

from monophysics.cli.display import Terminal
from monophysics.cli.status import explain

COLLECTION_THRESHOLD = 50_000  # allocations
SIGNALLED = 128  # plus the signal's number, as shells report it


class _Stopped(KeyboardInterrupt):
    """Python kills itself at exit once a plain one has passed through `exec`, even if caught."""


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line and return its exit status."""
    # Collecting among the imports' objects, and again at the exit, would take tenths of a second.
    gc.set_threshold(COLLECTION_THRESHOLD)
    atexit.register(gc.freeze)
    terminal = Terminal()

    def stop(number: int, _frame: object) -> None:
        terminal.stopped_by = number
        sys.unraisablehook = lambda _: None  # it would print the interrupt's traceback
        signal.signal(number, signal.SIG_DFL)  # a second one does not wait for a kernel to return
        raise _Stopped

    earlier = {number: signal.signal(number, stop) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        with terminal:
            from monophysics.cli.arguments import make_parser

            options = make_parser().parse_args(arguments)
            return int(import_module(f"monophysics.cli.{options.command}").run(options, terminal))
    except (KeyboardInterrupt, Exception) as error:
        # An interrupt inside a library can come out as any other exception.
        if terminal.stopped_by or isinstance(error, KeyboardInterrupt):
            terminal.warn("Stopped. What was saved is kept; run the same command to go on.")
            return SIGNALLED + (terminal.stopped_by or signal.SIGINT)
        status, message = explain(error)
        terminal.warn(f"Error: {message}")
        return int(status)
    finally:
        if not terminal.stopped_by:
            for number, handler in earlier.items():
                signal.signal(number, handler)
