"""The paper's ablations: each part of its gradient stage, on scenes with known values.

    scripts/benchmark ablations SCENE... --guesses DIR --out DIR [--only NAME...] [--iterations N]

`--guesses` holds a rough mesh of each scene's object, named like the scene. The search may only
turn and size it, and gives the motion and the material. That is the row `start`. Each other row
runs the gradient stage from there, with nothing after it. A stopped run goes on where it was.

The `posed` rows are a control. Their pose, motion and material come from a search that may also
deform the mesh, and the mesh is then put back as it was.
"""

import argparse
import json
import sys
import time
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits
from trimesh.registration import procrustes

from monophysics.capture.sources import read_drops
from monophysics.errors import InputError, UnusableDropError
from monophysics.evaluation import tables
from monophysics.evaluation.reference import BAG, Reference, load_references
from monophysics.evaluation.scoring import Score, score_scene
from monophysics.fit.budget import Budget
from monophysics.fit.handover import fitted_part, on_grid, to_drop_state, to_fit
from monophysics.fit.posterior.motion import simulated_motion
from monophysics.fit.posterior.twin import make_twin, trajectory_stamps
from monophysics.fit.problem.fall import from_first_sight
from monophysics.fit.problem.model import build_model
from monophysics.fit.reconstruction.calibration import GivenTable
from monophysics.fit.reconstruction.first_guess import settle_table
from monophysics.fit.reconstruction.starts import reconstructed
from monophysics.fit.refine.schedule import PAPER, PUBLISHED, Schedule
from monophysics.fit.refine.stages import Refinement
from monophysics.fit.search.presets import SearchResult, problem_of, quick_search
from monophysics.fit.shutter import global_shutter_clip
from monophysics.machine.progress import silent
from monophysics.records.clip import Clip
from monophysics.records.estimate import Estimate, Twin
from monophysics.results.files import RESULT, save_estimate
from monophysics.settings import Settings
from monophysics.settings.loading import with_values
from monophysics.settings.refine import RefineSettings
from monophysics.shape.given import VERTICES, given_shape
from monophysics.shape.remesh import remesh
from monophysics.shape.voxels import read_shape

COLUMNS = ("shape", "chamfer", "log_E", "volume", "distance", "seconds")
CELLS, RESOLUTION = 5.5, 32  # a little coarser than the preset, for half of its time
NEARER = 0.85  # of the distance that the search has found


@dataclass(frozen=True)
class Variant:
    """One row.

    Attributes:
        schedule: None for no steps.
        off: The switches that are off.
        distance: Multiplies the start's.
        posed: Whether it starts from the control.
    """

    schedule: Schedule | None = PAPER
    off: tuple[str, ...] = ()
    distance: float = 1.0
    posed: bool = False


VARIANTS = {
    "start": Variant(schedule=None),
    "full": Variant(),
    "published": Variant(replace(PUBLISHED, inner_steps=10)),
    "alpha": Variant(off=("distribution_loss", "flow_loss", "silhouette_loss")),
    "alpha+distr": Variant(off=("flow_loss", "silhouette_loss")),
    "alpha+distr+flow": Variant(off=("silhouette_loss",)),
    "alpha+distr+sil": Variant(off=("flow_loss",)),
    "no_geometry": Variant(off=("geometry",)),
    "nearer": Variant(distance=NEARER),
    "nearer_no_scale": Variant(off=("scale",), distance=NEARER),
    "posed_start": Variant(schedule=None, posed=True),
    "posed_full": Variant(posed=True),
}


def fit(reference: Reference, options: argparse.Namespace) -> None:
    """Fit and store those of a scene's variants that the output folder lacks."""
    drops = {
        name: drop
        for name in options.only
        if not ((drop := options.out / name / reference.name / "drop_000") / RESULT).exists()
    }
    guess = next(options.guesses.glob(f"{reference.name}.*"), None)
    if guess is None:
        raise InputError(f"{options.guesses} has no mesh named {reference.name}.")
    settings = with_values(Settings(), reference.settings | {"refine.shape": guess})
    found = read_drops(reference.folder / BAG, settings.capture) if drops else ()
    given = next((from_first_sight(clip) for clip in found if isinstance(clip, Clip)), None)
    if given is None:
        return
    clip = settle_table(given, settings.fit.mass, settings.fit.density)
    search = cache(partial(first_fit, clip, GivenTable.of(given, clip), settings))
    for name, drop in drops.items():
        print(f"{reference.name}: {name}", file=sys.stderr, flush=True)
        start, began = search(VARIANTS[name].posed), time.process_time()
        estimate = Estimate("ok", name, float(clip.times[0]), clip.frame_id, "refined")
        try:
            twin = refine(clip, start, VARIANTS[name], settings, options.iterations)
            estimate = replace(estimate, twin=twin, seconds=time.process_time() - began)
        except UnusableDropError as error:
            estimate = replace(estimate, status="failed", message=str(error))
        save_estimate(estimate, drop)


def first_fit(
    clip: Clip, table: GivenTable | None, settings: Settings, posed: bool
) -> SearchResult:
    """The search's result, with the guess at the shape unchanged but for its pose and size."""
    problem = problem_of(clip, settings)
    source = RefineSettings(rough_shape=settings.refine.shape) if posed else settings.refine
    given = given_shape(clip, problem.fall.reference, source)
    found = quick_search(reconstructed(problem, table, given), settings, Budget(silent))
    if not posed:
        return found
    guess = remesh(read_shape(Path(settings.refine.shape)), VERTICES)[0]
    fitted = found.best.model.space.surface(found.best["shape"])
    placed = procrustes(guess, fitted, reflection=False)[1]
    best, model = found.best.with_values({"shape": 0.0}), found.best.model
    space = replace(model.space, vertices=placed)
    model = build_model(model.parameters, space, best.vector, model.law, model.cells)
    return found.with_best(replace(best, model=model))


def refine(
    clip: Clip, start: SearchResult, variant: Variant, settings: Settings, iterations: int
) -> Twin:
    """One variant's twin, from its simulation alone."""
    problem = start.problem
    fit = start.best.with_values({"scale": start.best["scale"] + np.log(variant.distance)})
    if variant.schedule is not None:
        fit = on_grid(fit, CELLS)
        level = global_shutter_clip(clip, problem.camera_for(fit.vector))
        switches = dict.fromkeys(variant.off, False)
        refinement = Refinement(
            fitted_part(level, problem),
            to_drop_state(level, problem, fit),
            replace(variant.schedule, resolution=RESOLUTION),
            RefineSettings(iterations=iterations, **switches),
            problem.device,
        )
        fit = to_fit(level, problem, refinement.dynamics(), fit)
    stamps = trajectory_stamps(clip.times, settings.fit.horizon)
    nodes = simulated_motion(problem, fit, stamps - problem.epoch)
    return make_twin(clip, problem, fit, fit.material, fit.model.body, nodes, stamps)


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
    parser.add_argument("--guesses", type=Path, required=True, metavar="DIR")
    parser.add_argument("--out", type=Path, required=True, metavar="DIR")
    parser.add_argument("--only", nargs="+", choices=VARIANTS, default=list(VARIANTS))
    parser.add_argument("--iterations", type=int, default=100, help="default %(default)s")
    options = parser.parse_args()
    run = {"format_version": 1, "guesses": str(options.guesses), "iterations": options.iterations}
    try:
        references = load_references(options.scenes)
        options.out.mkdir(parents=True, exist_ok=True)
        record = options.out / "ablations.json"
        if record.exists() and json.loads(record.read_text()) != run:
            raise InputError(f"{options.out} holds a run with other settings. Use another --out.")
        record.write_text(json.dumps(run))
        with threadpool_limits(1, "blas"):
            for reference in references:
                fit(reference, options)
    except (InputError, UnusableDropError) as error:
        parser.error(str(error))
    scores = {
        name: [score_scene(scene, options.out / name / scene.name) for scene in references]
        for name in options.only
    }
    print(table(scores))


if __name__ == "__main__":
    main()
