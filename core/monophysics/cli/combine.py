"""`monophysics combine`: one result from several drops of one object."""

import argparse

from monophysics.cli.arguments import settings_from
from monophysics.cli.display import Display
from monophysics.cli.status import Exit
from monophysics.errors import InputError
from monophysics.grasping.defaults import with_grasp
from monophysics.results import files
from monophysics.results.combination import combine
from monophysics.results.summary import summarise


def run(options: argparse.Namespace, display: Display) -> Exit:
    """Write `drop_000`."""
    sources, folder = (
        [files.find_result(path) for path in options.results],
        options.out / "drop_000",
    )
    if folder.resolve() in [source.resolve() for source in sources]:
        raise InputError(f"{folder} is one of the drops to combine. Choose another --out.")
    if (folder / files.RESULT).exists() and not options.overwrite:
        raise InputError(f"{folder} holds a result. Choose another --out, or add --overwrite.")
    settings = settings_from(options)
    estimates = [files.load_estimate(source) for source in sources]
    combined = with_grasp(combine(estimates, [str(source) for source in sources]), settings.grasp)
    files.save_estimate(combined, folder, overwrite=True)
    display.say(f"{summarise(combined, options.details)}\nWrote {folder}.")
    return Exit.DONE
