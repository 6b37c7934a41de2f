"""Set the intervals' constants on generated drops, and check them on others.

    scripts/benchmark intervals --out DIR [--drops N] [--preset quick|standard] [--first SEED]

Each drop has its own seed, and the materials, shapes and rigs take turns. Its clip has true masks,
so no time goes to bags or segmentation. Each fit's doubts and errors are kept in DIR; a stopped run
goes on where it was. `--drops 0` only reports.

Even seeds set each quantity's `grid_error` and `shape_error`, by the least interval score (Gneiting
and Raftery). Odd seeds check them. All seeds check the intervals that the fits gave.

A drop's true force is the squeeze of its true shape and material, at 10% and 20% of the width. So
that row measures the fit and the interval, not the mechanics.
"""

import argparse
import json
from collections import Counter
from contextlib import suppress
from dataclasses import asdict, replace
from itertools import product
from pathlib import Path
from unittest.mock import patch

import numpy as np
from scipy.interpolate import PchipInterpolator

from monophysics.atomic import replacing
from monophysics.errors import InputError
from monophysics.evaluation.clips import scene_clip
from monophysics.evaluation.protocols import Recipe, draw_scene
from monophysics.fit.estimator import estimates
from monophysics.fit.posterior import intervals
from monophysics.fit.posterior.intervals import QUANTITIES, Doubt, Quantity
from monophysics.grasping.compression import compress
from monophysics.grasping.placement import narrowest, place
from monophysics.grasping.planning import held_material, squeeze
from monophysics.material import SLOW_TIME
from monophysics.settings.loading import load_settings

# Their counts share no factor with each other or with 2, so both halves see every pair.
MATERIALS = ("rubber", "plush", "dough", "rubber", "foam")
RIGS = ((), ("miscalibrated",), (), ("rolling_shutter",), ("no_table",), (), ("moving_wrist",))
CELLS = 9.0  # of the true simulation
MISS_RATE = 0.1
TRAVELS = np.array([0.1, 0.2])  # widths
FACTORS = np.geomspace(0.25, 4, 17)  # tried on each constant


def fit_drop(seed: int, preset: str) -> dict:
    """Draw, film and fit one drop. Returns its true and found values, and the fit's doubts."""
    kind, rig = MATERIALS[seed % len(MATERIALS)], RIGS[seed % len(RIGS)]
    record = {"seed": seed, "kind": kind, "rig": rig, "quantities": {}}
    try:
        scene = draw_scene(Recipe(seed, "table", kind, cells=CELLS, rig=rig))
    except InputError:
        return record | {"status": "not simulated"}
    true, calls = scene.drop.material, []
    mass = true.density * scene.drop.shape.volume
    settings = load_settings(overrides={"fit.preset": preset, "fit.mass": mass, "fit.horizon": 0.0})

    def kept(*arguments, volume_power, doubts=intervals.doubts):
        found = doubts(*arguments, volume_power=volume_power)
        calls.extend([found] * (volume_power == 1))
        return found

    with patch.object(intervals, "doubts", kept):
        *_, estimate = estimates(scene_clip(scene), settings)
    record |= {
        "shape": scene.drop.shape.name,
        "status": estimate.status,
        "seconds": estimate.seconds,
    }
    if estimate.status != "ok":
        return record | {"message": estimate.message}
    twin = estimate.twin
    record["model"] = twin.material.model == true.model
    record["foam"] = [material.buckling_stress is not None for material in (true, twin.material)]
    record["volume"] = twin.solid.volume / scene.drop.shape.volume
    for name, doubt in calls[-1].items():
        if getattr(true, name) is not None:
            record["quantities"][name] = {
                "true": getattr(true, name),
                "found": getattr(twin.material, name),
                "interval": twin.intervals[name],
                "doubt": asdict(doubt),
            }
    with suppress(InputError):
        record["force"] = force_errors(scene.drop, estimate)
    return record


def force_errors(drop, estimate) -> list[list[float]]:
    """The force and its interval's two ends at `TRAVELS`, in decades above the truth."""
    shape = drop.shape
    placement = place(shape.vertices, shape.faces, narrowest(shape.vertices), np.zeros(3))
    travel = TRAVELS * placement.width
    steps = compress(placement, held_material(drop.material, SLOW_TIME), travel[-1], 0.5)
    true = PchipInterpolator(steps.travel, steps.force)(travel)
    found = squeeze(estimate, travel=travel[-1])
    curves = found.force, found.force_low, found.force_high
    return [np.log10(np.interp(travel, found.travel, curve) / true).tolist() for curve in curves]


def judged(quantity: Quantity, rows: list[dict], anew: bool = True) -> tuple[int, float, float]:
    """How many intervals hold the truth, their median width and their mean interval score."""
    ends = [
        Doubt(**row["doubt"]).interval(quantity, row["found"]) if anew else row["interval"]
        for row in rows
    ]
    low, high = np.array([[quantity.scaled(end) for end in pair] for pair in ends]).T
    true = np.array([quantity.scaled(row["true"]) for row in rows])
    miss = np.maximum(low - true, 0) + np.maximum(true - high, 0)
    width = np.median(high - low) / (np.log(10) if quantity.logarithmic else 1)
    return int((miss == 0).sum()), float(width), float(np.mean(high - low + 2 / MISS_RATE * miss))


def coverage(quantity: Quantity, rows: list[dict], anew: bool) -> str:
    """`judged`, as a cell of the report."""
    held, width, _ = judged(quantity, rows, anew)
    return f"{held}/{len(rows)} {width:.2f}"


def best_constants(quantity: Quantity, rows: list[dict]) -> Quantity:
    """Those with the least interval score, among those that cover enough of the rows."""
    options = [
        replace(quantity, grid_error=quantity.grid_error * a, shape_error=quantity.shape_error * b)
        for a, b in product(FACTORS, FACTORS)
    ]

    def badness(option: Quantity) -> tuple[float, float]:
        held, _, score = judged(option, rows)
        return max((1 - MISS_RATE) * len(rows) - held, 0), score

    return min(options, key=badness)


def report(records: list[dict]) -> None:
    """Print the verdicts, and a row for each quantity. Logarithms are in decades."""
    fitted = [record for record in records if record["status"] == "ok"]
    print(f"{len(records)} drops: {dict(Counter(record['status'] for record in records))}")
    print(f"Elastic or plastic told rightly: {sum(r['model'] for r in fitted)} of {len(fitted)}")
    print(f"(Foam, called foam): {dict(Counter(tuple(record['foam']) for record in fitted))}")
    print(
        "quantity         median error | set: grid  shape | held, width: as set, as now, as fitted"
    )
    for name, quantity in QUANTITIES.items():
        setting, checking = (
            [
                r["quantities"][name]
                for r in fitted
                if r["seed"] % 2 == odd and name in r["quantities"]
            ]
            for odd in (0, 1)
        )
        if not (setting and checking):
            continue
        best = best_constants(quantity, setting)
        rows = setting + checking
        errors = [quantity.scaled(row["found"]) - quantity.scaled(row["true"]) for row in rows]
        error = np.median(np.abs(errors)) / (np.log(10) if quantity.logarithmic else 1)
        checks = (best, checking, True), (quantity, checking, True), (quantity, rows, False)
        cells = ", ".join(coverage(*check) for check in checks)
        print(f"{name:22} {error:6.3f} | {best.grid_error:9.3f} {best.shape_error:6.2f} | {cells}")
    if forces := [r["force"] for r in fitted if "force" in r]:
        error, low, high = np.swapaxes(forces, 0, 1)
        held, width = ((low <= 0) & (high >= 0)).sum(), np.median(high - low)
        print(
            f"{'force':22} {np.median(abs(error)):6.3f} | {held}/{error.size} {width:.2f} as fitted"
        )


def main() -> None:
    """Fit the drops that the folder lacks, and report on all that it has."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--drops", type=int, default=300)
    parser.add_argument("--preset", choices=("quick", "standard"), default="quick")
    parser.add_argument("--first", type=int, default=12, help="lower seeds set the model itself")
    options = parser.parse_args()
    folder = options.out / options.preset
    folder.mkdir(parents=True, exist_ok=True)
    for seed in range(options.first, options.first + options.drops):
        if not (path := folder / f"{seed:04d}.json").exists():
            record = fit_drop(seed, options.preset)
            with replacing(path) as draft:
                draft.write_text(json.dumps(record))
            print(seed, record["kind"], record.get("shape", ""), record["status"], flush=True)
    report([json.loads(path.read_text()) for path in sorted(folder.glob("[0-9]*.json"))])


if __name__ == "__main__":
    main()
