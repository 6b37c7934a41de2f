"""`monophysics export`: the identified object, for another simulator."""

import argparse
from pathlib import Path

from monophysics.cli.display import Display
from monophysics.cli.library import load_object
from monophysics.cli.output import check_unused
from monophysics.cli.status import Exit
from monophysics.errors import InputError
from monophysics.machine.atomic import replacing
from monophysics.records.entry import Entry
from monophysics.results import files
from monophysics.results.export import DEFAULT_NAMES
from monophysics.results.export.formats import export


def run(options: argparse.Namespace, display: Display) -> Exit:
    """Write the model, and say what it leaves out."""
    estimate = load_object(options)
    if estimate.twin is None:
        raise InputError(f"That fit failed, so there is no object to export. {estimate.message}")
    path = options.out or (
        Path()
        if isinstance(estimate, Entry)
        else files.find_result(Path(options.result).expanduser())
    )
    if path.is_dir() or not path.suffix:
        path /= DEFAULT_NAMES[options.format]
    contents, notes = export(
        estimate.twin, options.format, path, [*filter(None, [estimate.caveat])]
    )
    for name in contents:
        check_unused(name, options.overwrite)
    path.parent.mkdir(parents=True, exist_ok=True)
    for name, content in contents.items():
        with replacing(name) as draft:
            draft.write_bytes(content)
    written = " and ".join(map(str, contents))
    display.say("\n".join([f"Wrote {written}.", *(f"Note: {note}" for note in notes)]))
    return Exit.DONE
