"""`monophysics place`: from how high to let an object go."""

import argparse

from monophysics import api
from monophysics.cli.arguments import settings_from
from monophysics.cli.display import Display
from monophysics.cli.library import load_object
from monophysics.cli.output import check_unused
from monophysics.cli.status import Exit
from monophysics.results import files


def run(options: argparse.Namespace, display: Display) -> Exit:
    """Write `place.json`."""
    estimate, path = load_object(options), options.out / files.PLACE
    check_unused(path, options.overwrite)
    display.progress("Simulating", 0.0)
    release = api.place(
        estimate,
        max_dent=options.max_dent,
        max_rebound=options.max_rebound,
        orientation=options.orientation,
        device=settings_from(options).fit.device,
    )
    options.out.mkdir(parents=True, exist_ok=True)
    files.save_record(vars(release), path)
    display.say(f"{release.message}\nWrote {path}.")
    for warning in release.warnings:
        display.warn(f"Warning: {warning}")
    return Exit.DONE
