"""`monophysics predict`: the identified object, released anew."""

import argparse
from dataclasses import replace

import numpy as np

from monophysics import api
from monophysics.cli.arguments import settings_from
from monophysics.cli.display import Display
from monophysics.cli.status import Exit
from monophysics.errors import InputError
from monophysics.records.pose import rest
from monophysics.records.units import point
from monophysics.results import files
from monophysics.results.summary import caveat


def run(options: argparse.Namespace, display: Display) -> Exit:
    """Write the new drop's `trajectory.npz`."""
    estimate, path = files.load_estimate(options.result), options.out / files.TRAJECTORY
    if (options.out / files.RESULT).exists():
        raise InputError(f"{options.out} holds an estimate's own trajectory. Use another --out.")
    if path.exists() and not options.overwrite:
        raise InputError(f"{path} exists. Choose another --out, or add --overwrite.")
    device = settings_from(options).fit.device
    display.progress("Simulating", 0.0)
    trajectory = api.predict(
        estimate,
        options.height,
        orientation=options.orientation,
        velocity=options.velocity,
        angular_velocity=options.angular_velocity,
        duration=options.duration,
        device=device,
    )
    options.out.mkdir(parents=True, exist_ok=True)
    files.save_trajectory(trajectory, path)
    assert estimate.twin is not None
    end = rest(replace(estimate.twin, trajectory=trajectory))
    state = "at rest" if end.settled else "still moving"
    display.say(
        f"{path}: {len(trajectory.times)} times, {trajectory.positions.shape[1]} particles.\n"
        f"After {np.ptp(trajectory.times):.3g} s the object is {state} at {point(end.position)}."
    )
    if caveat(estimate):
        display.warn(f"Warning: {caveat(estimate)}")
    return Exit.DONE
