"""Check the squeeze's force and its interval on generated drops.

    scripts/benchmark forces --out DIR [--drops N] [--preset quick|standard]

Drop k has the seed k. Its true force is the squeeze of its true shape and material, at 10% and 20%
of the width, so this measures the fit and the interval, not the mechanics. Each fit is kept in DIR
and squeezed anew; `--drops 0` only reports. Even seeds set the constants in `grasping/doubt.py`.
"""

import argparse
import json
from pathlib import Path

import numpy as np
from scipy.interpolate import PchipInterpolator

import monophysics
from monophysics.evaluation.clips import scene_clip
from monophysics.evaluation.protocols import Recipe, draw_scene
from monophysics.grasping.compression import compress
from monophysics.grasping.placement import narrowest, place
from monophysics.grasping.planning import held_material
from monophysics.material import SLOW_TIME

FIRST_SEED = 1000  # past those that set the material's intervals
MATERIALS = ("rubber", "plush", "dough", "rubber", "foam")
CELLS = 9.0  # of the true simulation
SHARES = np.array([0.1, 0.2])


def fit_drop(seed: int, preset: str, folder: Path) -> None:
    """Draw, film and fit one drop, and store the fit and `truth.json`."""
    kind = MATERIALS[seed % len(MATERIALS)]
    scene = draw_scene(Recipe(seed, "table", kind, cells=CELLS))
    shape, material = scene.drop.shape, scene.drop.material
    given = {"fit.preset": preset, "fit.mass": material.density * shape.volume, "fit.horizon": 0.0}
    estimate = monophysics.estimate(scene_clip(scene), monophysics.load_settings(overrides=given))
    monophysics.save_estimate(estimate, folder, overwrite=True)
    placement = place(shape.vertices, shape.faces, narrowest(shape.vertices), np.zeros(3))
    travel = SHARES * placement.width
    steps = compress(placement, held_material(material, SLOW_TIME), travel[-1], 0.5)
    truth = {
        "name": f"{kind} {shape.name}",
        "width": placement.width,
        "slow_modulus": material.slow_modulus,
        "travel": travel.tolist(),
        "force": PchipInterpolator(steps.travel, steps.force)(travel).tolist(),
    }
    (folder / "truth.json").write_text(json.dumps(truth))


def judged(folder: Path) -> np.ndarray | None:
    """The force's error, the share of its intervals that hold, their span, the width's error."""
    truth, estimate = (
        json.loads((folder / "truth.json").read_text()),
        monophysics.load_estimate(folder),
    )
    if estimate.status != "ok":
        print(f"{folder.name} {truth['name']:16} {estimate.status}")
        return None
    found = monophysics.squeeze(estimate, travel=truth["travel"][-1])
    error, low, high = (
        np.log10(np.interp(truth["travel"], found.travel, curve) / truth["force"])
        for curve in (found.force, found.force_low, found.force_high)
    )
    held, wider = (low <= 0) & (high >= 0), found.width / truth["width"] - 1
    print(f"{folder.name} {truth['name']:16} {error[0]:+.2f} {error[1]:+.2f} {held} {wider:+.0%}")
    return np.array([np.abs(error).mean(), held.mean(), (high - low).mean(), abs(wider)])


def main() -> None:
    """Fit the drops that the folder lacks, and report on all that it has."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--drops", type=int, default=40)
    parser.add_argument("--preset", choices=("quick", "standard"), default="quick")
    options = parser.parse_args()
    root = options.out / options.preset
    for seed in range(FIRST_SEED, FIRST_SEED + options.drops):
        if not (root / str(seed) / "truth.json").exists():
            try:
                fit_drop(seed, options.preset, root / str(seed))
            except monophysics.InputError as error:
                print(seed, error)
    rows = {
        int(path.parent.name): judged(path.parent) for path in sorted(root.glob("*/truth.json"))
    }
    for odd, name in enumerate(("even", "odd")):
        half = [row for seed, row in rows.items() if seed % 2 == odd and row is not None]
        error, held, width, wider = np.mean(half, axis=0)
        print(
            f"{len(half)} {name} seeds: the force is off by {error:.2f} decades; {held:.0%} of its "
            f"intervals hold, {width:.2f} decades wide; the width is off by {wider:.0%}"
        )


if __name__ == "__main__":
    main()
