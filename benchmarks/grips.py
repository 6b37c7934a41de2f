"""Try the gripper's command on true force curves: alone, with a measured width, and with a touch.

    scripts/benchmark grips SCENE... --out DIR

A scene is a folder with a recording and a `truth.json` that has a `squeeze`, such as those of
`scripts/benchmark accuracy`. Each is fitted under `quick` into DIR, unless its result is there.
The fingers are wide, and press with at least 30 N. A width is off by 0.3 mm, and a touch, at a
tenth of the width, by that and by 5% of its force. The last rows need no physics: they close by a
fixed share of the estimated width.
"""

import argparse
import json
from pathlib import Path

import numpy as np

import monophysics
from monophysics.cli.main import main as command_line
from monophysics.grasping.answering import answer
from monophysics.grasping.measurements import Item
from monophysics.grasping.planning import prepare
from monophysics.records.material import GRAVITY

GRIPPER, LEAST_FORCE, FRICTION = Path(__file__).with_name("wide_fingers.yaml"), 30.0, 0.5
GAP_ERROR, FORCE_ERROR = 3e-4, 0.05
SHARES = (0.1, 0.14, 0.18, 0.22, 0.26, 0.3)


def tried(truth: dict, gap: float, effort: float = np.inf) -> tuple[bool, float]:
    """Whether closing to a gap, m, or until an effort, N, holds the true object; and its squash."""
    (near, far), (weak, strong) = truth["squeeze"]["travel"], truth["squeeze"]["force"]
    power = np.clip(np.log(strong / weak) / np.log(far / near), 0.5, 3)
    width, needed = truth["squeeze"]["width"], truth["density"] * truth["volume"] * GRAVITY
    least, stall = near * (np.array([needed / (2 * FRICTION), effort]) / weak) ** (1 / power)
    travel = min(max(width - gap, 0), stall)
    return travel >= least, travel / width


def trials(estimate: monophysics.Estimate, truth: dict, rng: np.random.Generator) -> dict:
    """By what was known: whether the command held and its squash, or None if there was none."""
    true, prepared, found = truth["squeeze"], prepare(estimate, gripper=GRIPPER), {}
    width = true["width"] + GAP_ERROR * rng.normal()
    gap = true["width"] - true["travel"][0] + GAP_ERROR * rng.normal()
    touch = [(gap, true["force"][0] * np.exp(FORCE_ERROR * rng.normal()))]
    known = {"video": ((), None), "width": ((), width), "touch": (touch, None)}
    for name, given in (known | {"width and touch": (touch, width)}).items():
        try:
            command = answer(prepared, Item.of(estimate, *given, None, None, None)).command
        except monophysics.InputError:
            command = None
        by_force = command and command.mode == "force"
        effort = max(command.effort, LEAST_FORCE) if by_force else np.inf
        found[name] = command and tried(truth, command.width, effort)
    seen = prepared.solved.placement.width
    return found | {f"close by {share:.0%}": tried(truth, seen * (1 - share)) for share in SHARES}


def main() -> None:
    """Print a row for each way."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("scenes", nargs="+", type=Path)
    parser.add_argument("--out", type=Path, required=True)
    options, rows = parser.parse_args(), []
    for number, scene in enumerate(options.scenes):
        truth, out = json.loads((scene / "truth.json").read_text()), options.out / scene.name
        if not out.exists():
            flags = "--out", str(out), "--preset", "quick", *truth["arguments"]
            command_line(["estimate", str(scene / truth.get("input", "bag")), *flags])
        if "squeeze" in truth and (out / "drop_000").exists():
            estimate = monophysics.load_estimate(out / "drop_000")
            if estimate.status == "ok":
                rows.append(trials(estimate, truth, np.random.default_rng(number)))
    print(f"{len(rows)} of {len(options.scenes)} drops are `ok`.")
    print(f"{'':16} refused  held  squash  median")
    for name in rows[0] if rows else ():
        held, squash = np.reshape([row[name] for row in rows if row[name]], (-1, 2)).T
        figures = f"{len(rows) - len(held):7} {held.sum():5.0f}"
        print(f"{name:16} {figures} {squash.mean():7.3f} {np.median(squash):7.3f}")


if __name__ == "__main__":
    main()
