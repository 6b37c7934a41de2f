"""`monophysics export`: the identified object, for another simulator."""

import argparse

from monophysics.atomic import replacing
from monophysics.cli.display import Display
from monophysics.cli.status import Exit
from monophysics.errors import InputError
from monophysics.results import files
from monophysics.results.mjcf import limits, mjcf
from monophysics.results.summary import caveat


def run(options: argparse.Namespace, display: Display) -> Exit:
    """Write the model, and say what it leaves out."""
    folder = files.find_result(options.result)
    estimate = files.load_estimate(folder)
    if estimate.twin is None:
        raise InputError(f"That fit failed, so there is no object to export. {estimate.message}")
    path = options.out or folder
    if path.is_dir() or not path.suffix:
        path /= files.MUJOCO
    if path.exists() and not options.overwrite:
        raise InputError(f"{path} exists. Choose another --out, or add --overwrite.")
    notes = [note for note in (caveat(estimate), *limits(estimate.twin)) if note]
    model = mjcf(estimate.twin, notes)
    path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path) as draft:
        draft.write_text(model, encoding="utf-8")
    display.say("\n".join([f"Wrote {path}.", *(f"Note: {note}" for note in notes)]))
    return Exit.DONE
