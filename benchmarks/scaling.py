"""How a whole fit's time and memory grow, and how long the first run compiles.

    scripts/benchmark scaling

Each case runs in a process of its own, on a simulated bouncing ball. Memory is that process's peak.
"""

import multiprocessing
import os
import resource
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor

from monophysics.evaluation.clips import make_clip
from monophysics.evaluation.drops import Drop
from monophysics.evaluation.shapes import built_in
from monophysics.fit.estimator import quick_estimate, refine_estimate, warm_up
from monophysics.records.material import Material
from monophysics.settings import Settings
from monophysics.settings.loading import with_values

RATE, FRAMES, PARTICLES, ITERATIONS = 60.0, 24, 600, 10
MATERIAL = Material(
    youngs_modulus=3e4, poisson_ratio=0.3, yield_stress=None, friction=0.5, damping_time=1e-3
)


def timed(work: Callable[[], object]) -> tuple[float, float]:
    """Seconds that the work takes, and the process's peak memory in MB."""
    began = time.perf_counter()
    work()
    return time.perf_counter() - began, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def compiling(preset: str) -> tuple[float, float]:
    return timed(lambda: warm_up(with_values(Settings(), {"fit.preset": preset})))


def fitting(frames: int, particles: int) -> tuple[float, float]:
    """The quick fit or, given particles, a few iterations of the paper's refinement after it."""
    values = {"particles": particles, "iterations": ITERATIONS, "appearance_iterations": ITERATIONS}
    settings = with_values(
        Settings(),
        {"fit.preset": "paper" if particles else "quick"}
        | {f"refine.{name}": value for name, value in values.items()},
    )
    warm_up(settings)
    drop = Drop(built_in("ball", size=0.08, seed=0), MATERIAL, 0.15)
    clip = make_clip(drop, RATE, frames, pixels=240)[0]
    if not particles:
        return timed(lambda: quick_estimate(clip, settings))
    quick = quick_estimate(clip, settings)
    return timed(lambda: refine_estimate(clip, quick, settings))


def report(name: str, case: Callable[..., tuple[float, float]], *arguments: object) -> None:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        seconds, megabytes = pool.submit(case, *arguments).result()
    print(f"{name:44}{seconds:7.1f} s{megabytes:7.0f} MB", flush=True)


def main() -> None:
    with tempfile.TemporaryDirectory() as empty:
        os.environ["TI_OFFLINE_CACHE_FILE_PATH"] = empty
        report("compiling everything, with an empty cache", compiling, "standard")
        for frames in (FRAMES, 10 * FRAMES):
            report(f"quick fit of {frames} frames", fitting, frames, 0)
        for particles in (PARTICLES, 10 * PARTICLES):
            report(f"{ITERATIONS} iterations on {particles} particles", fitting, FRAMES, particles)


if __name__ == "__main__":
    main()
