"""`monophysics predict`: the identified object, released anew."""

import argparse

from monophysics import api
from monophysics.cli.arguments import settings_from
from monophysics.cli.display import Display
from monophysics.cli.library import load_object
from monophysics.cli.output import check_unused
from monophysics.cli.status import Exit
from monophysics.errors import InputError
from monophysics.records.prediction import OUTCOMES
from monophysics.records.units import millimetres
from monophysics.results import files


def run(options: argparse.Namespace, display: Display) -> Exit:
    """Write the new drop's `trajectory.npz` and `prediction.json`."""
    estimate, path = load_object(options), options.out / files.TRAJECTORY
    if (options.out / files.RESULT).exists():
        raise InputError(f"{options.out} holds an estimate's own trajectory. Use another --out.")
    check_unused(path, options.overwrite)
    device = settings_from(options).fit.device
    display.progress("Simulating", 0.0)
    prediction = api.predict(
        estimate,
        options.height,
        orientation=options.orientation,
        velocity=options.velocity,
        angular_velocity=options.angular_velocity,
        duration=options.duration,
        device=device,
    )
    options.out.mkdir(parents=True, exist_ok=True)
    files.save_trajectory(prediction, path)
    spreads = {name: getattr(prediction, name) for name in OUTCOMES}
    record = {"height": options.height, **spreads, "warnings": prediction.warnings}
    files.save_record(record, options.out / files.PREDICTION)
    for name, spread in spreads.items():
        low, median, high = map(millimetres, spread)
        display.say(f"{name.capitalize()}: {median} (90%: {low} to {high}).")
    display.say(f"Wrote {path} and {files.PREDICTION}.")
    for warning in prediction.warnings:
        display.warn(f"Warning: {warning}")
    return Exit.DONE
