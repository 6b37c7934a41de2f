"""`monophysics inspect`: what a bag holds and lacks, and what a drop showed of the rig."""

import argparse
from dataclasses import replace

from monophysics import api
from monophysics.capture.inspection import inspect_bag
from monophysics.cli.arguments import settings_from
from monophysics.cli.display import Display
from monophysics.cli.status import Exit
from monophysics.results.files import RESULT
from monophysics.results.summary import describe_rig


def run(options: argparse.Namespace, display: Display) -> Exit:
    """Show the report."""
    path, settings = options.bag, settings_from(options)
    if path.name == RESULT or (path / RESULT).exists() or any(path.glob(f"drop_*/{RESULT}")):
        display.say(describe_rig(api.load_estimate(path)))
        return Exit.DONE
    display.say(inspect_bag(path, settings.capture))
    if not options.measure:
        return Exit.DONE
    settings = replace(settings, fit=replace(settings.fit, preset="quick"))
    for found in api.read_drops(path, settings, progress=display.progress):
        if isinstance(found, api.Clip):
            display.say(describe_rig(api.estimate(found, settings, progress=display.progress)))
            return Exit.DONE
        display.warn(found.message)
    return Exit.NO_DROP
