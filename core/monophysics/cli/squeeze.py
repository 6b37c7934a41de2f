"""`monophysics squeeze`: the force between two plates, and what to tell a gripper."""

import argparse

from monophysics.cli.display import Display
from monophysics.cli.library import load_object
from monophysics.cli.output import check_unused
from monophysics.cli.status import Exit
from monophysics.grasping.planning import squeeze
from monophysics.library.store import Library
from monophysics.records.entry import Entry
from monophysics.results.squeeze_file import SQUEEZE, save_squeeze
from monophysics.results.summary import describe_squeeze

_PASSED_ON = (
    "travel axis hold pad point friction acceleration at_rest level gripper probability "
    "touches width mass max_squash max_force"
)


def run(options: argparse.Namespace, display: Display) -> Exit:
    """Write `squeeze.json`."""
    estimate, path = load_object(options), options.out / SQUEEZE
    check_unused(path, options.overwrite)
    found = squeeze(estimate, **{name: getattr(options, name) for name in _PASSED_ON.split()})
    options.out.mkdir(parents=True, exist_ok=True)
    save_squeeze(found, estimate, path)
    display.say(f"{describe_squeeze(found)}\nWrote {path}.")
    if found.readings and isinstance(estimate, Entry):
        Library(options.library).keep_touches(estimate, found)
        display.say(f"The entry {estimate.name!r} keeps what was touched.")
    for warning in found.warnings:
        display.warn(f"Warning: {warning}")
    return Exit.DONE
