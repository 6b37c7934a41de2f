"""Fit finite-element drops at one height, and check `predict` from half and from twice that.

    scripts/benchmark releases --out DIR [--seeds FIRST LAST]

The objects are those of `scripts/benchmark accuracy`, and DIR may be the same. Each is let go from
rest in the pose of its first fitted frame. The table gives how often the 90% intervals hold what
the finite elements do, and their mean widths and errors in object sizes.
"""

import argparse
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
from accuracy import fitted_scenes
from scipy.spatial.transform import Rotation

import monophysics
from monophysics.evaluation.drops import Drop, simulate
from monophysics.evaluation.protocols import Recipe, random_of, table_drop
from monophysics.evaluation.synth import RELEASE_TIME
from monophysics.machine.atomic import replacing
from monophysics.prediction.outcomes import dent_depth, first_top
from monophysics.records.material import GRAVITY
from monophysics.records.pose import rigid_poses

SHARES = (0.5, 2.0)  # of the height
NAMES = ("rebound", "dent")
RATE = 120  # Hz


def true_turn(drop: Drop, stamp: float) -> np.ndarray:
    """(3, 3) of a drop's shape at a time on the images' clock, s."""
    seen = simulate(drop, np.array([stamp - RELEASE_TIME])).vertices[0, 1:2].astype(float)
    return rigid_poses(drop.shape.vertices, seen)[1][0]


def true_releases(recipe: Recipe, stamp: float) -> list[dict]:
    """For each of `SHARES`, the `height`, the `rebound` and the `dent`, and the `size`, m."""
    drop, found = table_drop(recipe, random_of(recipe))[0], []
    turn = true_turn(drop, stamp)
    still = replace(
        drop, orientation=Rotation.from_matrix(turn).as_quat(), velocity=(0, 0, 0), spin=(0, 0, 0)
    )
    for height in np.multiply(SHARES, drop.height):
        end = 2.2 * np.sqrt(2 * height / GRAVITY) + 0.1
        truth = simulate(replace(still, height=height), np.arange(0, end, 1 / RATE))
        surface = truth.vertices[:, 1].astype(float)
        rebound = max(surface[first_top(truth.centres[:, 2]), :, 2].min(), 0.0)
        dent = dent_depth(surface[0], surface[-1]) if drop.material.yield_stress else 0.0
        found.append({"height": height, "rebound": rebound, "dent": dent, "size": drop.shape.size})
    return found


def main() -> None:
    """Print a row for each outcome and height."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--seeds", nargs=2, type=int, default=(0, 19), metavar=("FIRST", "LAST"))
    options = parser.parse_args()
    rows: dict[tuple[str, float], list] = {}
    for recipe, scene, result in fitted_scenes(options.out, options.seeds, "quick", []):
        estimate = monophysics.load_estimate(result) if any(result.glob("drop_*")) else None
        if estimate is None or estimate.status not in ("ok", "too_stiff"):
            print(f"{scene.name} was not answered.")
            continue
        if not (path := scene / "releases.json").exists():
            with replacing(path) as draft:
                draft.write_text(json.dumps(true_releases(recipe, estimate.stamp)))
        for share, truth in zip(SHARES, json.loads(path.read_text()), strict=True):
            prediction = monophysics.predict(estimate, truth["height"], duration=0.1)
            for name in NAMES:
                row = np.array([truth[name], *getattr(prediction, name)]) / truth["size"]
                rows.setdefault((name, share), []).append(row)
                if name == "dent" and row.any():
                    rows.setdefault(("dent, if any", share), []).append(row)
    print(f"{'':14} height  count   held  width  error   true")
    for (name, share), found in sorted(rows.items()):
        true, low, median, high = np.transpose(found)
        figures = (low <= true) & (true <= high), high - low, np.abs(median - true), true
        print(f"{name:14} {share:6} {len(true):6}", *(f"{x.mean():6.3f}" for x in figures))


if __name__ == "__main__":
    main()
