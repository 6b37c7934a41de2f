"""The paper's ablations: each switch of the refinement, on scenes with known values.

    scripts/benchmark ablations SCENE... --out DIR [--only NAME...] [--set NAME=VALUE]

Every variant runs the paper's method alone, from a start like the paper's: one frame's shape, a
wrong distance and a guessed material. The search that the estimator runs first would leave the
switches nothing to mend. As in the paper, the law and the table are known. The row `start` is that
start, unrefined. A stopped run goes on where it was.
"""

import argparse
import json
import sys
import time
from dataclasses import replace
from functools import cache, partial
from pathlib import Path

import numpy as np

from monophysics import device
from monophysics.capture.io.clip_file import CLIP_NAME, save_clip
from monophysics.capture.sources import read_drops
from monophysics.clip import Clip
from monophysics.errors import InputError, UnusableDropError
from monophysics.evaluation import tables
from monophysics.evaluation.reference import BAG, Reference, load_references
from monophysics.evaluation.scoring import Score, score_scene
from monophysics.fit.budget import Budget
from monophysics.fit.initial.starts import first_shapes, fit_flights
from monophysics.fit.posterior.twin import make_twin
from monophysics.fit.problem.fall import from_first_sight
from monophysics.fit.problem.model import build_model
from monophysics.fit.problem.problem import build_problem
from monophysics.fit.problem.solver import Fit
from monophysics.fit.refine.schedule import PAPER, Schedule
from monophysics.fit.refine.stages import Refinement
from monophysics.fit.refine.state import DropState
from monophysics.physics.drop import cell_size, simulate_drop
from monophysics.physics.laws import law_of
from monophysics.progress import silent
from monophysics.results.estimate import Estimate, Trajectory, Twin
from monophysics.results.files import RESULT, save_estimate
from monophysics.settings import Settings
from monophysics.settings.loading import with_values

START = "start"
CELLS, PARTICLES = 6.0, 600  # across the body; in the refinement
# The paper's rates, iterations and windows, with less rendering: a minute a variant on one core.
SCHEDULE = replace(
    PAPER, inner_steps=10, resolution=32, appearance_iterations=100, appearance_resolution=64
)
# What each variant switches off. The first five are the paper's combinations of losses.
VARIANTS = {
    "alpha": ("distribution_loss", "flow_loss", "silhouette_loss"),
    "alpha+distr": ("flow_loss", "silhouette_loss"),
    "alpha+distr+flow": ("silhouette_loss",),
    "alpha+distr+sil": ("flow_loss",),
    "full": (),
    "no_geometry": ("geometry",),
    "no_scale": ("scale",),
    "none_of_three": ("scale", "geometry", "silhouette_loss"),
}
NUMBERS = ("distance_factor", "position_factor", "first_window")
COLUMNS = ("shape", "chamfer", "log_E", "nu", "log_yield", "v0", "distance", "psnr", "seconds")


def fit(reference: Reference, settings: Settings, options: argparse.Namespace) -> None:
    """Fit and store those of a scene's variants that the output folder lacks."""
    drops = {
        name: drop
        for name in (START, *options.only)
        if not ((drop := options.out / name / reference.name / "drop_000") / RESULT).exists()
    }
    found = read_drops(reference.folder / BAG, settings.capture) if drops else ()
    clip = next((from_first_sight(clip) for clip in found if isinstance(clip, Clip)), None)
    if clip is None:
        return
    rates = replace(SCHEDULE.rates, position=options.position_factor * SCHEDULE.rates.position)
    schedule = replace(SCHEDULE, rates=rates, first_window=options.first_window)
    guess = cache(partial(first_guess, clip, reference, settings, options.distance_factor))
    for name, drop in drops.items():
        print(f"{reference.name}: {name}", file=sys.stderr, flush=True)
        began = time.monotonic()
        estimate = Estimate("ok", name, float(clip.times[0]), clip.frame_id, "refined")
        try:
            twin = refine(clip, guess(), name, settings, schedule)
            estimate = replace(estimate, twin=twin, seconds=time.monotonic() - began)
        except UnusableDropError as error:
            estimate = replace(estimate, status="failed", message=str(error))
        save_clip(clip, drop / CLIP_NAME)
        save_estimate(estimate, drop)


def first_guess(clip: Clip, reference: Reference, settings: Settings, factor: float) -> Twin:
    """The inflated silhouette in its free flight, `factor` times as far away as that puts it."""
    truth, problem = reference.values, build_problem(clip, device.start(settings.fit.device))
    spaces = first_shapes(clip, problem.fall.reference, settings.refine)[:1]
    flight = fit_flights(problem, spaces, Budget(silent))[0]
    vector = flight.with_values({"scale": flight["scale"] + np.log(factor)}).vector
    model = build_model(problem.parameters, spaces[0], vector, law_of(truth), CELLS)
    fit = Fit(model, vector, covariance=flight.covariance)
    no_kicks = np.zeros((len(problem.all_observations), 6))
    twin = make_twin(clip, problem, fit, no_kicks, settings.fit)
    known = {name: truth[name] for name in ("friction", "damping_time")}
    return replace(twin, material=replace(twin.material, **known), residual=0.0)


def refine(clip: Clip, twin: Twin, variant: str, settings: Settings, schedule: Schedule) -> Twin:
    """One variant's twin, from a first guess."""
    started, solid, gaussians = device.start(settings.fit.device), twin.solid, None
    drop = DropState(
        solid, twin.material, twin.initial_velocity, twin.angular_velocity, cell_size(solid)
    )
    if variant == START:
        drop = drop.resampled(settings.refine.particles)
    else:
        off = {f"refine.{switch}": False for switch in VARIANTS[variant]}
        refinement = Refinement(clip, drop, schedule, with_values(settings, off).refine, started)
        drop, gaussians = refinement.dynamics(), refinement.appearance()
    times = twin.trajectory.times
    paths = simulate_drop(
        drop.solid, drop.material, drop.velocity, drop.spin, times - times[0], started
    )
    if paths is None:
        raise UnusableDropError("The result's simulation diverged.")
    return replace(
        twin,
        material=drop.material,
        solid=drop.solid,
        initial_velocity=drop.velocity,
        angular_velocity=drop.spin,
        trajectory=Trajectory(times, *paths),
        gaussians=gaussians,
    )


def table(scores: dict[str, list[Score]]) -> str:
    """Mean and standard deviation over the scenes, a row for each variant; then the problems."""
    rows, problems = [["variant", "scored", *COLUMNS]], []
    for variant, scenes in scores.items():
        columns = [[s.values[name] for s in scenes if name in s.values] for name in COLUMNS]
        cells = [f"{np.mean(c):.3g} ± {np.std(c):.2g}" if c else "-" for c in columns]
        rows.append([variant, f"{len(columns[0])}/{len(scenes)}", *cells])
        problems += [f"{variant}, {s.name}: {s.problem}" for s in scenes if s.problem]
    return "\n".join([tables.aligned(rows), *problems])


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("scenes", nargs="+", type=Path, metavar="SCENE")
    parser.add_argument("--out", type=Path, required=True, metavar="DIR")
    parser.add_argument("--only", nargs="+", choices=VARIANTS, default=list(VARIANTS))
    parser.add_argument("--set", action="append", default=[], metavar="NAME=VALUE")
    parser.add_argument(
        "--distance-factor",
        type=float,
        default=0.8,
        help="start this many times as far from the camera as the free flight says; default 0.8",
    )
    parser.add_argument(
        "--position-factor",
        type=float,
        default=1.0,
        help="multiplies the particles' learning rate; default 1",
    )
    parser.add_argument(
        "--first-window",
        type=int,
        default=SCHEDULE.first_window,
        help="frames in the first iteration; default %(default)s",
    )
    options = parser.parse_args()
    numbers = {name: getattr(options, name) for name in NUMBERS}
    values = dict(assignment.partition("=")[::2] for assignment in options.set)
    run = {"format_version": 1, "set": values, **numbers}
    try:
        references = load_references(options.scenes)
        settings = [
            with_values(Settings(), {"refine.particles": PARTICLES} | scene.settings | values)
            for scene in references
        ]
        if any(one.capture.ground_height for one in settings) or not all(
            0 < n < np.inf for n in numbers.values()
        ):
            raise InputError("The table must be at z = 0, and the factors and the window above 0.")
        options.out.mkdir(parents=True, exist_ok=True)
        record = options.out / "ablations.json"
        if record.exists() and json.loads(record.read_text()) != run:
            raise InputError(f"{options.out} holds a run with other settings. Use another --out.")
        record.write_text(json.dumps(run))
        for reference, one in zip(references, settings, strict=True):
            fit(reference, one, options)
    except InputError as error:
        parser.error(str(error))
    scores = {
        name: [score_scene(scene, options.out / name / scene.name) for scene in references]
        for name in (START, *options.only)
    }
    print(table(scores))


if __name__ == "__main__":
    main()
