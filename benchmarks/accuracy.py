"""Draw random finite-element drops on a robot's table, fit them, and score them, forces included.

    scripts/benchmark accuracy --out DIR [--seeds FIRST LAST] [--preset P] [--meshes FOLDER]

Rubber, plush, foam and dough take turns. Each drop has its own shape, camera and faults of the rig,
and the fit is told only its mass. `--meshes` takes the shapes from a folder of OBJ files. The
scenes and their results are kept in DIR, so a stopped run goes on where it was.
"""

import argparse
from pathlib import Path

import numpy as np

from monophysics.cli.main import main as monophysics
from monophysics.evaluation.materials import SOLD
from monophysics.evaluation.protocols import FINE_CELLS, Recipe
from monophysics.evaluation.reference import VALUES
from monophysics.evaluation.synth import make_scene

FAULTS = {"miscalibrated": 0.7, "no_table": 0.4, "moving_wrist": 0.2, "rolling_shutter": 0.5}


def recipe_of(seed: int, meshes: list[Path]) -> Recipe:
    """The same for the same seed."""
    random = np.random.default_rng(seed)
    faults = tuple(fault for fault, chance in FAULTS.items() if random.random() < chance)
    shape = meshes[random.integers(len(meshes))] if meshes else None
    return Recipe(seed, "table", list(SOLD)[seed % len(SOLD)], shape, FINE_CELLS, faults)


def main() -> None:
    """Print the tables of `monophysics evaluate`."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--seeds", nargs=2, type=int, default=(0, 23), metavar=("FIRST", "LAST"))
    parser.add_argument("--preset", choices=("quick", "standard", "paper"), default="quick")
    parser.add_argument("--meshes", type=Path)
    options, scenes = parser.parse_args(), []
    meshes = sorted(options.meshes.glob("*.obj")) if options.meshes else []
    if options.meshes and not meshes:
        parser.error(f"{options.meshes} holds no OBJ file.")
    for seed in range(options.seeds[0], options.seeds[1] + 1):
        recipe = recipe_of(seed, meshes)
        scenes.append(options.out / "scenes" / f"{seed}_{recipe.material}")
        if not (scenes[-1] / VALUES).exists():
            make_scene(recipe, scenes[-1])
    flags = "--out", options.out / options.preset, "--preset", options.preset
    monophysics(["evaluate", *map(str, (*scenes, *flags))])


if __name__ == "__main__":
    main()
