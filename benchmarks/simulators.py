"""Drop each export in its real simulator, and compare it with our own simulation of that drop.

Drake and Newton are large, so they go in an environment of their own:

    python3 -m venv simulators
    simulators/bin/pip install drake newton newton-usd-schemas usd-core
    scripts/benchmark simulators results/drop_000 --python simulators/bin/python
"""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation
from simulator_drops import DURATION

from monophysics.machine.device import start
from monophysics.physics.drop import simulate_drop
from monophysics.records.estimate import Twin
from monophysics.records.material import GRAVITY
from monophysics.results.export import DEFAULT_NAMES
from monophysics.results.export.formats import export
from monophysics.results.export.soft_body import soft_body
from monophysics.results.export.tetrahedra import volumes
from monophysics.results.files import load_estimate
from monophysics.results.resting_pose import laid_down


def our_drop(twin: Twin, speed: float) -> tuple[np.ndarray, np.ndarray]:
    """The particles (T, N, 3) from the moment of impact, m, and their weights (N,)."""
    solid, times, velocity = laid_down(twin.solid), np.arange(0, DURATION, 1e-3), [0, 0, -speed]
    paths = simulate_drop(
        solid, twin.material, np.array(velocity), np.zeros(3), times, start("cpu")
    )
    return paths[0], solid.volumes


def their_drop(twin: Twin, speed: float, kind: str, python: str) -> tuple[np.ndarray, np.ndarray]:
    """Likewise the nodes of an export."""
    body, script = soft_body(twin), Path(__file__).with_name("simulator_drops.py")
    shares = np.repeat(volumes(body.nodes, body.elements), 4)
    with tempfile.TemporaryDirectory() as folder:
        model, out = Path(folder, DEFAULT_NAMES[kind]), Path(folder, "nodes.npy")
        for name, content in export(twin, kind, model, [])[0].items():
            name.write_bytes(content)
        command = [python, script, kind, model, str(speed), out]
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
        return np.load(out), np.bincount(body.elements.ravel(), shares)


def sinking(path: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """(T,) how far the centre is below where it began, m."""
    return (path[0, :, 2] - path[..., 2]) @ weights / weights.sum()


def left_deformed(path: np.ndarray) -> float:
    """The least RMS departure from the first shape in a drop's last third, in object sizes."""
    first, last = path[0] - path[0].mean(axis=0), path[-len(path) // 3 :].astype(float)
    left = min(
        Rotation.align_vectors(points - points.mean(axis=0), first)[1]
        for points in last[:: len(last) // 20 + 1]
    )
    return left / np.sqrt(len(first)) / np.ptp(first, axis=0).max()


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("results", nargs="+", type=Path, help="drop_NNN folders")
    parser.add_argument("--python", help="one that has drake, newton and usd-core")
    parser.add_argument("--height", type=float, default=0.2, help="of the drop, m")
    parser.add_argument("--formats", nargs="+", help="default: all that can be run")
    options = parser.parse_args()
    speed = np.sqrt(2 * GRAVITY * options.height)
    kinds = options.formats or ["mujoco", "drake", "usd"][: 3 if options.python else 1]
    for result in options.results:
        twin = load_estimate(result).twin
        print(f"{result}\n{'':9}deepest, mm  against ours  deformation left  sag at rest, mm")
        for kind in ("ours", *kinds):
            python = sys.executable if kind == "mujoco" else options.python
            dropped, placed = (
                our_drop(twin, landing)
                if kind == "ours"
                else their_drop(twin, landing, kind, python)
                for landing in (speed, 0.0)
            )
            depth, sag = sinking(*dropped).max(), sinking(*placed)
            if kind == "ours":
                ours = depth
            print(
                f"  {kind:7}{1e3 * depth:11.1f}{depth / ours - 1:+14.0%}"
                f"{left_deformed(dropped[0]):18.1%}{1e3 * sag[len(sag) // 2 :].mean():17.1f}",
                flush=True,
            )


if __name__ == "__main__":
    main()
