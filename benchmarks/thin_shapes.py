"""Fit generated drops of thin, hollow and limbed objects, with only their mass given.

    scripts/benchmark thin_shapes [--seeds FIRST LAST] [--preset P] [--no-geometry] [--known-shape]

The kinds of shape take turns. Limbed ones are plush for odd seeds; all others are rubber. The clips
have true masks. The columns are those of `monophysics evaluate`.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
import trimesh

from monophysics.errors import InputError
from monophysics.evaluation.clips import scene_clip
from monophysics.evaluation.protocols import Recipe, draw_scene
from monophysics.evaluation.thin_shapes import THIN
from monophysics.fit.estimator import estimates
from monophysics.settings.loading import load_settings

LIMBED = ("paddle", "star")
CELLS = 10.0  # of the true simulation
COLUMNS = ("log_E", "volume", "covered", "width", "seconds")


def fit_drop(seed: int, options: argparse.Namespace, folder: Path) -> tuple[str, list[float]]:
    """One drop's name and status, and its columns if it is `ok`."""
    name = THIN[seed % len(THIN)]
    kind = "plush" if name in LIMBED and seed % 2 else "rubber"
    try:
        scene = draw_scene(Recipe(seed, "table", kind, name, CELLS))
    except InputError:
        return f"{seed} {name} not simulated", []
    shape, true = scene.drop.shape, scene.drop.material
    given = {"fit.preset": options.preset, "fit.mass": true.density * shape.volume}
    given |= {"fit.horizon": 0.0, "refine.geometry": options.geometry}
    if options.known_shape:
        given["refine.shape"] = str(folder / "shape.ply")
        trimesh.Trimesh(shape.vertices, shape.faces).export(given["refine.shape"])
    *_, estimate = estimates(scene_clip(scene), load_settings(overrides=given))
    label = f"{seed} {kind} {name} {estimate.status}"
    if estimate.status != "ok":
        return label, []
    twin = estimate.twin
    low, high = twin.intervals["youngs_modulus"]
    return label, [
        abs(np.log10(twin.material.youngs_modulus / true.youngs_modulus)),
        abs(twin.solid.volume / shape.volume - 1),
        low <= true.youngs_modulus <= high,
        np.log10(high / low),
        estimate.seconds,
    ]


def main() -> None:
    """Print a row for each drop, and the means of those that are `ok`."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, nargs=2, default=(100, 113))
    parser.add_argument("--preset", choices=("quick", "standard"), default="quick")
    parser.add_argument("--no-geometry", dest="geometry", action="store_false")
    parser.add_argument("--known-shape", action="store_true")
    options, rows = parser.parse_args(), []

    def show(label: str, row: list[float]) -> None:
        print(f"{label:30}" + "".join(f"{value:9.2f}" for value in row), flush=True)

    print(" " * 30 + "".join(f"{column:>9}" for column in COLUMNS))
    with tempfile.TemporaryDirectory() as folder:
        for seed in range(options.seeds[0], options.seeds[1] + 1):
            label, row = fit_drop(seed, options, Path(folder))
            show(label, row)
            rows += [row] * bool(row)
    if rows:
        show(f"mean of {len(rows)}", np.mean(rows, axis=0))


if __name__ == "__main__":
    main()
