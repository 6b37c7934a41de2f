"""Time the core on a CUDA GPU, or on Vulkan if there is none. The last line is JSON.

Each figure is from a process of its own, with the kernels cached; run this twice on a new machine.
The simulator runs the ball of `kernels.py`, and the same at other sizes. Vulkan may be a software
device, whose speed means nothing, so there only one batch's launches and transfers are counted.
"""

import argparse
import json
import math
import os
import subprocess
import sys
import tempfile
import time
import timeit
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
import torch
from kernels import Work, forward_batch, measure_job, output_of

import monophysics
from monophysics.capture.io.clip_file import load_clip
from monophysics.errors import InputError
from monophysics.fit.estimator import quick_estimate
from monophysics.machine.compiler import ti
from monophysics.machine.device import start
from monophysics.physics.kernels.gpu_schedule import GpuSchedule
from monophysics.settings.loading import with_values

SAMPLE = Path(__file__).parents[1] / "sample"
SMALL = 3.4  # the radius of a ball with a quick fit's 170 particles
BATCHES = {
    "a batch of 32 small bodies": Work(SMALL, 2000, rollouts=32),
    "a batch of 2,112 small bodies": Work(SMALL, 2000, rollouts=2112),
    "a batch of 264 balls": Work(steps=2000, rollouts=264),
}
LARGE = Work(28.8, 2000)  # the paper's preset takes about as many steps at this size
PAPER_PARTICLES = 100_000
REPEATS = 3


def apart(work: Callable[..., Any], *arguments: Any) -> Any:
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(work, *arguments).result()


def traffic(device_name: str) -> dict[str, int]:
    """Of one batch of 2,000 steps. An array of the host's counts twice at each launch."""
    call, _ = forward_batch(Work(SMALL, 2000, rollouts=8), start(device_name))
    kernel = ti.lang.kernel_impl.Kernel
    with patch.object(kernel, "__call__", autospec=True, side_effect=kernel.__call__) as launches:
        call()
    arrays = [x for each in launches.call_args_list for x in each.args if type(x) is np.ndarray]
    return {"launches": launches.call_count, "transfers": 2 * len(arrays)}


def estimate(scene: Path, out: Path, *flags: str) -> dict[str, Any]:
    """The whole command's time, and how far its modulus is off, in decades."""
    truth = json.loads((scene / "truth.json").read_text())
    command = sys.executable, "-m", "monophysics", "estimate", scene / "bag", "--out", out
    began = time.perf_counter()
    subprocess.run([*command, *truth["arguments"], *flags], stdout=subprocess.DEVNULL)
    seconds = time.perf_counter() - began
    if not (out / "drop_000" / "result.json").exists():
        raise InputError(f"The estimate of {scene} with {' '.join(flags)} gave no result.")
    found = monophysics.load_estimate(out / "drop_000")
    return {"seconds": round(seconds, 1), "warnings": found.warnings, **score(found, scene)}


def score(found: monophysics.Estimate, scene: Path) -> dict[str, Any]:
    true = json.loads((scene / "truth.json").read_text())["youngs_modulus"]
    error = found.twin and round(abs(math.log10(found.twin.material.youngs_modulus / true)), 3)
    return {"status": found.status, "log_E": error}


def material_fit(scene: Path, clip: Path, device_name: str) -> dict[str, Any]:
    """The quick estimate's stage that follows the reconstruction. The CPU gets two cores."""
    if device_name == "cpu":
        os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:2])
    settings = with_values(monophysics.Settings(), {"fit.device": start(device_name).name})
    stamps: dict[tuple[str, float], float] = {}
    for _ in range(2):  # the first loads the kernels
        found = quick_estimate(
            load_clip(clip),
            with_values(settings, {"fit.preset": "quick", "fit.density": 1000.0}),
            lambda *point: stamps.update({point: time.perf_counter()}),
        )
    seconds = stamps["quick fit", 1.0] - stamps["quick fit", 0.0]
    return {"seconds": round(seconds, 2), "whole": round(found.seconds, 2), **score(found, scene)}


def batch_rates(work: Work) -> dict[str, float]:
    """Particle-steps a second: of the launch with its transfers, and with NumPy's set-up too."""
    call, particle_steps = forward_batch(work, start("cuda"))
    run, launches = GpuSchedule.run, []

    def timed(*arguments: Any) -> None:
        launches.append(timeit.timeit(lambda: run(*arguments), number=1))

    with patch.object(GpuSchedule, "run", timed):
        whole = min(timeit.repeat(call, number=1, repeat=REPEATS))
    return {"rate": particle_steps / min(launches), "with_set_up": particle_steps / whole}


def gradient_rates(work: Work) -> dict[str, float]:
    """Particle-steps a second, of the whole call."""
    return {"rate": 1e9 / measure_job("gradient", work, "cuda", REPEATS)["ns"]}


def beside(rates: dict[str, float], baseline: Path | None, *parts: str) -> dict[str, float]:
    """The rates, and the first over that of the baseline's `parts` together."""
    if baseline is not None:
        output = output_of("env", "TI_ARCH=cuda", sys.executable, baseline)
        theirs = 1e9 / sum(json.loads(output.splitlines()[-1])[part] for part in parts)
        rates = rates | {"baseline": theirs, "speedup": rates["rate"] / theirs}
    return {name: float(f"{value:.3g}") for name, value in rates.items()}


def benchmark(options: argparse.Namespace, folder: Path) -> dict[str, Any]:
    report: dict[str, Any] = {}

    def row(label: str, value: Any) -> None:
        report[label] = value
        print(f"{label:44}{value}", flush=True)

    cuda, scene = torch.cuda.is_available(), options.scene
    row("device", torch.cuda.get_device_name() if cuda else "vulkan")
    for label, count in apart(traffic, "cuda" if cuda else "vulkan").items():
        row(label, count)
    if not cuda:
        return report
    paper = "--preset", "paper", "--device", "cuda"
    size = "--set", f"refine.particles={PAPER_PARTICLES}"
    row("paper, 100,000 Gaussians", estimate(scene, folder / "large", *paper, *size))
    row("paper, usual size", estimate(scene, folder / "usual", *paper))
    for label, work in BATCHES.items():
        baseline = options.baseline if work.radius > SMALL else None
        row(label, beside(apart(batch_rates, work), baseline, "forward_ns"))
    large = beside(
        apart(gradient_rates, LARGE), options.large_baseline, "forward_ns", "backward_ns"
    )
    row("100,000 particles with the gradient", large)
    clip = folder / "usual" / "drop_000" / "clip.npz"
    fits = [apart(material_fit, scene, clip, name) for name in ("cpu", "cuda")]
    row("material fit, two cores", fits[0])
    row(
        "material fit, GPU",
        fits[1] | {"speedup": round(fits[0]["seconds"] / fits[1]["seconds"], 1)},
    )
    return report


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scene", type=Path, default=SAMPLE, help="a bag and its truth.json")
    parser.add_argument("--baseline", type=Path, help="as for kernels.py; run with TI_ARCH=cuda")
    parser.add_argument("--large-baseline", type=Path, help="the same, with 100,000 particles")
    options = parser.parse_args()
    for path in (options.scene / "truth.json", options.baseline, options.large_baseline):
        if path and not path.is_file():
            parser.error(f"there is no file {path}")
    try:
        with tempfile.TemporaryDirectory() as folder:
            print(json.dumps(benchmark(options, Path(folder))))
    except InputError as error:
        sys.exit(str(error))


if __name__ == "__main__":
    main()
