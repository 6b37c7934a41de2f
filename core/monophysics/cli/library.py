"""`monophysics library`: products by name, which the other commands take in place of a drop."""

import argparse
from pathlib import Path

from monophysics.cli.display import Display
from monophysics.cli.status import Exit
from monophysics.errors import InputError
from monophysics.library.store import Library
from monophysics.records.estimate import Estimate
from monophysics.results.files import load_estimate
from monophysics.results.summary import describe_entry


def run(options: argparse.Namespace, display: Display) -> Exit:
    """Add, list or remove."""
    library = Library(options.library)
    if options.action == "add":
        entry = library.add(
            options.name,
            [load_estimate(path) for path in options.results],
            max_squash=options.max_squash,
            max_force=options.max_force,
            forget_touches=options.forget_touches,
        )
        display.say(f"{describe_entry(entry)}\n{entry.message}\nIt is kept in {library.folder}.")
    elif options.action == "remove":
        library.remove(options.name)
        display.say(f"Removed {options.name}.")
    elif names := library.names():
        for name in names:
            try:
                display.say(describe_entry(library.get(name)))
            except InputError as error:
                display.warn(f"{name} cannot be read. Remove it, and add it again. {error}")
    else:
        display.warn(f"The library in {library.folder} is empty.")
    return Exit.DONE


def load_object(options: argparse.Namespace) -> Estimate:
    """The result or the entry that a command was given."""
    given, library = options.result, Library(options.library)
    if not given:
        raise InputError("The path or the name is empty.")
    path = Path(given).expanduser()
    is_name = options.library or (not path.exists() and given in library.names())
    return library.get(given) if is_name else load_estimate(path)
