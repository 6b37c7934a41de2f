"""Time the MPM kernels, beside a textbook baseline if one is given. The last line is JSON.

The work is the baseline's: an 8 cm Neo-Hookean ball of 4,139 particles on 8 mm cells, for 200 steps
of 0.15 ms. Our times are of whole calls, set-up included. The batch picks its own steps; here they
are held to 0.15 ms or less, and those beyond 200 are not credited to it. `core ns` is processor
time, summed over the cores, which other load on the machine changes little.
"""

import argparse
import json
import os
import platform
import re
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import torch
import trimesh

from monophysics.errors import InputError
from monophysics.machine.cores import usable_cores
from monophysics.machine.device import GPUS, Device, start
from monophysics.physics.batch import Batch, initial_state, measure
from monophysics.physics.body import lay_grid
from monophysics.physics.differentiable import rollout as differentiable
from monophysics.physics.differentiable.grid import nearest
from monophysics.physics.flight import Flight
from monophysics.physics.kernels import step as mpm
from monophysics.physics.kernels.lanes import LANES
from monophysics.physics.rollout import simulate
from monophysics.records.material import Material
from monophysics.records.solid import Solid

CELL, STEP, STEPS_PER_FRAME = 0.008, 1.5e-4, 50
ELASTIC = Material(youngs_modulus=1.04e5, poisson_ratio=0.3)  # mu = 40 kPa, lambda = 60 kPa
PLASTIC = replace(ELASTIC, yield_stress=4e3)
VELOCITY = np.array([0.0, 0.0, -1.0])
VERTICES_PER_AREA = 3  # a square cell


@dataclass(frozen=True)
class Work:
    """A ball that starts on the table. Its radius is in particle spacings, of half a cell.

    A batch has so many rollouts; by default, a block of them for each core.
    """

    radius: float = 10.0
    steps: int = 200
    material: Material = ELASTIC
    rollouts: int = LANES * usable_cores()

    @property
    def times(self) -> np.ndarray:
        return np.arange(STEPS_PER_FRAME, self.steps + 1, STEPS_PER_FRAME) * STEP

    def solid(self) -> Solid:
        reach = int(self.radius) + 1
        lattice = np.indices([2 * reach + 1] * 3).reshape(3, -1).T - reach
        points = lattice[np.linalg.norm(lattice, axis=1) < self.radius] * CELL / 2
        count = int(VERTICES_PER_AREA * np.pi * self.radius**2)
        z, angle = np.linspace(-1, 1, count), np.arange(count) * np.pi * (3 - np.sqrt(5))
        ring, radius = np.sqrt(1 - z**2), self.radius * CELL / 2
        hull = trimesh.convex.convex_hull(np.c_[ring * np.cos(angle), ring * np.sin(angle), z])
        volumes = np.full(len(points), (CELL / 2) ** 3)
        ball = Solid(points, volumes, np.array(hull.vertices) * radius, np.array(hull.faces))
        return ball.mapped(lambda places: places + np.array([0, 0, radius]))


Job = tuple[Callable[[], None], int]  # a call, and the particle-steps that it is credited with


def forward_batch(work: Work, device: Device) -> Job:
    """A batch of equal rollouts."""
    solid = work.solid()
    body = lay_grid(solid, CELL)
    one = Batch.single(body.nodes, VELOCITY, np.zeros(3), work.material)
    geometry = measure(body, one.nodes)
    flight = Flight(geometry.centre, one.velocity, one.spin, geometry.moment)
    rollout = initial_state(body, one, geometry, flight, np.zeros(1), 1.0).rollouts[0]
    longest = 2 / np.sqrt(rollout[mpm.RATE] + rollout[mpm.RATE_GAIN] / CELL**2)
    batch = one[np.zeros(work.rollouts, int)]

    def call() -> None:
        if simulate(body, batch, work.times, device, dt_divisor=longest / STEP).diverged.any():
            raise RuntimeError("The batch diverged.")

    return call, len(batch) * len(solid.points) * work.steps


def forward_and_backward(work: Work, device: Device) -> Job:
    """One rollout, and its gradient by every input."""
    solid = work.solid()

    def leaf(value: object) -> torch.Tensor:
        return torch.tensor(np.float32(value), device=device.torch_device, requires_grad=True)

    shape = [leaf(part) for part in (solid.points, solid.volumes, solid.vertices)]
    faces = torch.tensor(solid.faces, device=device.torch_device)
    material = {name: leaf(x) for name, x in vars(work.material).items() if x is not None}
    inputs = *shape, faces, leaf(VELOCITY), leaf(np.zeros(3)), material, work.times, CELL, device
    # The refinement also finds these once, not at each rollout.
    owners, steps = nearest(shape[0], shape[2])[:, 0], differentiable.FixedSteps(0.0, STEP)

    def call() -> None:
        frames = differentiable.simulate(*inputs, owners=owners, steps=steps)
        frames.points.square().sum().backward()
        if not shape[0].grad.isfinite().all():  # type: ignore[union-attr]
            raise RuntimeError("The rollout diverged.")

    return call, len(solid.points) * work.steps


JOBS = {"forward": forward_batch, "gradient": forward_and_backward}


def measure_job(name: str, work: Work, device_name: str, repeats: int) -> dict[str, float]:
    """The median time of a job, once its kernels are loaded, and the process's peak memory."""
    device = start(device_name)
    JOBS[name](Work(3.0, STEPS_PER_FRAME, work.material), device)[0]()
    idle = peak_megabytes()
    call, particle_steps = JOBS[name](work, device)
    runs = []
    for _ in range(repeats):
        began = time.perf_counter(), time.process_time()
        call()
        runs.append((time.perf_counter() - began[0], time.process_time() - began[1]))
    seconds, busy = map(statistics.median, zip(*runs, strict=True))
    return {
        "seconds": round(seconds, 3),
        "ns": round(seconds / particle_steps * 1e9, 4),
        "core_ns": round(busy / particle_steps * 1e9, 1),
        "added_mb": round(peak_megabytes() - idle),
    }


def peak_megabytes() -> float:
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6


def in_new_process(name: str, work: Work, device_name: str, repeats: int) -> dict[str, float]:
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(measure_job, name, work, device_name, repeats).result()


def output_of(*command: object) -> str:
    try:
        done = subprocess.run([str(word) for word in command], capture_output=True, text=True)
    except OSError as error:
        raise InputError(f"Cannot run {command[0]}: {error}") from error
    if done.returncode != 0:
        raise InputError(f"{' '.join(map(str, command))} failed:\n{done.stderr[-2000:]}")
    return done.stdout


def run_baseline(path: Path) -> dict[str, float]:
    print("Running the baseline. Its first run compiles for minutes.", flush=True)
    return json.loads(output_of(sys.executable, path).splitlines()[-1])


def run_limit(path: Path, repeats: int) -> float:
    """Nanoseconds a particle-step of the C program, on one core."""
    with tempfile.TemporaryDirectory() as folder:
        program = Path(folder, "limit")
        flags = "-O3", "-march=native", "-ffast-math", "-fopenmp-simd"
        output_of(os.environ.get("CC", "gcc"), *flags, path, "-lm", "-o", program)
        outputs = [output_of(program) for _ in range(repeats)]
    return statistics.median(float(re.findall(r"([\d.]+) ns", text)[0]) for text in outputs)


def benchmark(options: argparse.Namespace) -> dict[str, object]:
    works = {"elastic": Work(), "plastic": Work(material=PLASTIC)}
    if not options.no_scaling:
        works |= {"particles_x10": Work(radius=10 ** (4 / 3)), "duration_x10": Work(steps=2000)}
    device, cores = start(options.device), usable_cores()
    print(f"{platform.machine()}, {cores} cores, device {device.name}")
    print(f"{'':24}{'seconds':>9}{'ns a particle-step':>20}{'core ns':>9}{'added MB':>10}")
    report: dict[str, object] = {"device": device.name, "cores": cores}
    ns = {}
    for name in JOBS:
        for label, work in works.items():
            found = in_new_process(name, work, device.name, options.repeats)
            row = "{seconds:9.3f}{ns:20.1f}{core_ns:9.1f}{added_mb:10}".format(**found)
            print(f"{name:9}{label:15}{row}", flush=True)
            report[f"{name}_{label}"], ns[name, label] = found, found["ns"]
        report[f"{name}_plastic_ratio"] = round(ns[name, "plastic"] / ns[name, "elastic"], 2)

    forward, gradient = ns["forward", "elastic"], ns["gradient", "elastic"]
    if options.limit:
        limit = run_limit(options.limit, options.repeats)
        report |= {"limit_ns": limit, "forward_over_limit": round(forward * cores / limit, 2)}
    report |= {"forward_speedup": None, "gradient_speedup": None}
    if options.baseline:
        baseline = run_baseline(options.baseline)
        both = baseline["forward_ns"] + baseline["backward_ns"]
        report |= {
            "baseline": baseline,
            "forward_speedup": round(baseline["forward_ns"] / forward, 2),
            "gradient_speedup": round(both / gradient, 2),
        }
    return report


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--baseline", type=Path, help="script that prints the baseline's JSON")
    parser.add_argument("--limit", type=Path, help="C source that prints its ns a particle-step")
    parser.add_argument("--device", choices=("cpu", *GPUS), default="cpu")
    parser.add_argument("--repeats", type=int, default=5, help="runs of which the median counts")
    parser.add_argument("--no-scaling", action="store_true", help="skip the tenfold cases")
    options = parser.parse_args()
    for path in (options.baseline, options.limit):
        if path and not path.is_file():
            parser.error(f"there is no file {path}")
    if options.repeats < 1:
        parser.error("--repeats must be at least 1")
    try:
        print(json.dumps(benchmark(options)))
    except InputError as error:
        sys.exit(str(error))


if __name__ == "__main__":
    main()
