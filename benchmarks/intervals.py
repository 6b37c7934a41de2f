"""Set the model's two errors on drops with known values, or check them on others.

    scripts/benchmark intervals SCENE... --out DIR [--preset quick|standard] [--search]

A scene is a folder with a recording and a `truth.json`, as `monophysics synth` writes it. One by
another simulator tells more, and may add a `squeeze` with a `travel` and a `force`, each a list.
Each fit is kept in DIR, so a stopped run goes on where it was, and the samples can be drawn anew.

`--search` tries other values of `LEAST_ERROR` and `MISFIT_ERROR`. Take those with the
least interval score (Gneiting and Raftery), which is the width plus 20 times any miss, in decades.
"""

import argparse
import json
import pickle
from contextlib import suppress
from itertools import product
from pathlib import Path
from unittest.mock import patch

import numpy as np

import monophysics
from monophysics.cli.arguments import make_parser, settings_from
from monophysics.fit import estimator
from monophysics.fit.posterior import model_error, verdict
from monophysics.fit.posterior.sampling import draw_samples
from monophysics.grasping.compression import compress
from monophysics.grasping.forces import sampled_forces
from monophysics.grasping.placement import place
from monophysics.grasping.planning import held_material
from monophysics.machine.atomic import replacing
from monophysics.records.material import SLOW_TIME
from monophysics.shape.least_width import narrowest

MISS_RATE = 0.1
FACTORS = (0.5, 0.7, 1.0, 1.4, 2.0)  # tried on each number
LOGARITHMIC = ("youngs_modulus", "yield_stress", "loss_factor", "volume", "force")
LINEAR = ("poisson_ratio", "friction")


def fit_scene(scene: Path, truth: dict, preset: str) -> tuple | None:
    """A scene's first twin, and the arguments of its `draw_samples`; None unless it is `ok`."""
    source = scene / truth.get("input", "bag")
    words = ["estimate", str(source), "--out", ".", "--preset", preset, *truth["arguments"]]
    settings = settings_from(make_parser().parse_args(words))
    clip = next(monophysics.read_drops(source, settings))
    if isinstance(clip, monophysics.Refusal):
        return None
    with patch.object(verdict, "draw_samples", wraps=draw_samples) as draw:
        *_, estimate = estimator.estimates(clip, settings)
    return (estimate.twin, draw.call_args.args) if estimate.status == "ok" else None


def solve_squeeze(twin, truth: dict) -> tuple | None:
    """The twin between the plates, and its steps to the truth's last travel."""
    solid = twin.solid
    placement = place(solid.vertices, solid.faces, narrowest(solid.vertices), solid.centre)
    with suppress(KeyError, monophysics.InputError):
        material = held_material(twin.material, SLOW_TIME)
        return placement, compress(placement, material, truth["squeeze"]["travel"][-1], 0.5)
    return None


def judged(truth: dict, twin, arguments: tuple, squeezed: tuple | None) -> list[tuple]:
    """Each known quantity's name, true value, estimate and interval, from samples drawn anew."""
    samples = draw_samples(*arguments)
    rows = [
        (name, truth[name], samples[name][0], *samples.quantiles(samples[name]))
        for name in (*LOGARITHMIC[:-1], *LINEAR)
        if truth.get(name) and np.isfinite(samples[name][0])
    ]
    if squeezed:
        travel = np.linspace(0, truth["squeeze"]["travel"][-1], 11)
        forces = sampled_forces(
            samples, twin.solid, *squeezed, travel, SLOW_TIME, twin.hollow
        ).forces
        curves = samples.quantiles(forces, (0.5, MISS_RATE / 2, 1 - MISS_RATE / 2))
        for at, force in zip(truth["squeeze"]["travel"], truth["squeeze"]["force"], strict=True):
            rows.append(("force", force, *(np.interp(at, travel, curve) for curve in curves)))
    return rows


def scores(rows: list[tuple], name: str) -> tuple[int, float, float, float, float]:
    """A quantity's count, mean error, share of intervals that hold it, mean width and score."""
    values = np.array([row[1:] for row in rows if row[0] == name]).reshape(-1, 4)
    true, found, low, high = (np.log10(values.clip(1e-9)) if name in LOGARITHMIC else values).T
    miss, width = (low - true).clip(0) + (true - high).clip(0), np.mean(high - low)
    error = np.abs(found - true).mean()
    return len(true), error, np.mean(miss == 0), width, width + 2 / MISS_RATE * miss.mean()


def main() -> None:
    """Fit the scenes that the folder lacks, and report on all of them."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("scenes", nargs="+", type=Path)
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--preset", choices=("quick", "standard"), default="quick")
    parser.add_argument("--search", action="store_true")
    options, drops = parser.parse_args(), []
    options.out.mkdir(parents=True, exist_ok=True)
    for scene in options.scenes:
        truth = json.loads((scene / "truth.json").read_text())
        if not (path := options.out / f"{scene.name}.{options.preset}.pickle").exists():
            fitted = fit_scene(scene, truth, options.preset)
            with replacing(path) as draft:
                draft.write_bytes(
                    pickle.dumps(fitted and (*fitted, solve_squeeze(fitted[0], truth)))
                )
        if fitted := pickle.loads(path.read_bytes()):
            drops.append((truth, *fitted))
    print(f"{len(drops)} of {len(options.scenes)} drops are `ok`. Logarithms are in decades.")
    rows = [row for drop in drops for row in judged(*drop)]
    print(f"{'quantity':16} count  error   held  width  score")
    for name in dict.fromkeys(row[0] for row in rows):
        count, *figures = scores(rows, name)
        print(f"{name:16} {count:5}" + "".join(f"{figure:7.3f}" for figure in figures))
    if not options.search:
        return
    names = [name for name in ("youngs_modulus", "force") if any(row[0] == name for row in rows)]
    print(" least misfit" + "".join(f" | {name}: held, width, score" for name in names))
    least, misfit = model_error.LEAST_ERROR, model_error.MISFIT_ERROR
    for a, b in product(FACTORS[1:-1], FACTORS):
        with patch.multiple(model_error, LEAST_ERROR=a * least, MISFIT_ERROR=b * misfit):
            rows = [row for drop in drops for row in judged(*drop)]
        cells = (scores(rows, name)[2:] for name in names)
        figures = " |".join("".join(f"{figure:7.3f}" for figure in cell) for cell in cells)
        print(f"{a * least:6.3f} {b * misfit:6.2f} |{figures}", flush=True)


if __name__ == "__main__":
    main()
