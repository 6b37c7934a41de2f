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


def fitted_scenes(
    out: Path, seeds: tuple[int, int], preset: str, meshes: list[Path]
) -> list[tuple[Recipe, Path, Path]]:
    """Draw, fit and score what a folder lacks. Returns each recipe, scene and result."""
    found = []
    for seed in range(seeds[0], seeds[1] + 1):
        recipe = recipe_of(seed, meshes)
        scene = out / "scenes" / f"{seed}_{recipe.material}"
        if not (scene / VALUES).exists():
            make_scene(recipe, scene)
        found.append((recipe, scene, out / preset / scene.name))
    flags = "--out", out / preset, "--preset", preset
    monophysics(["evaluate", *map(str, (*(scene for _, scene, _ in found), *flags))])
    return found


def main() -> None:
    """Print the tables of `monophysics evaluate`."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--seeds", nargs=2, type=int, default=(0, 23), metavar=("FIRST", "LAST"))
    parser.add_argument("--preset", choices=("quick", "standard", "paper"), default="quick")
    parser.add_argument("--meshes", type=Path)
    options = parser.parse_args()
    meshes = sorted(options.meshes.glob("*.obj")) if options.meshes else []
    if options.meshes and not meshes:
        parser.error(f"{options.meshes} holds no OBJ file.")
    fitted_scenes(options.out, options.seeds, options.preset, meshes)


if __name__ == "__main__":
    main()
