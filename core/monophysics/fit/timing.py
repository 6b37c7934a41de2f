"""How fast the CPU and a GPU are at each part of a fit. It is kept beside the compiled kernels."""

import hashlib
import json
import os
import platform
import time
import timeit
from contextlib import suppress
from dataclasses import asdict, dataclass
from glob import glob
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from monophysics.fit.problem.candidate import Fit
from monophysics.fit.problem.cost import misfit_of
from monophysics.fit.problem.problem import Problem
from monophysics.fit.refine.schedule import PAPER
from monophysics.fit.warm_up import can_refine, load_kernels, warm_up_clip
from monophysics.machine.atomic import replacing
from monophysics.machine.cores import usable_cores
from monophysics.machine.device.kernel_cache import shared_folder
from monophysics.machine.progress import Progress
from monophysics.physics.gpu_process import release, run_on
from monophysics.settings import Settings
from monophysics.settings.refine import RefineSettings

FORMAT_VERSION = 1
STAGE = "timing the devices, once on each machine"
USUAL_PARTICLES, MORE_PARTICLES = 500, 4000
ROLLOUTS, ITERATIONS, APPEARANCE_STEPS = 32, 4, 10
GPU_FILES = ("/proc/driver/nvidia/version", "/proc/driver/nvidia/gpus/*/information")


@dataclass(frozen=True)
class Job:
    """The work in one stage of a fit: batches of rollouts, and the refinement's two stages."""

    batches: int
    iterations: int = 0
    particles: int = USUAL_PARTICLES
    appearance_steps: int = 0

    @property
    def size(self) -> float:
        """An iteration's particle-steps, over those at the usual size."""
        return (self.particles / USUAL_PARTICLES) ** (4 / 3)


@dataclass(frozen=True)
class Timing:
    """One device's times, s.

    Attributes:
        search_start: To start its process, and load the search's kernels.
        batch: Of rollouts, with their costs.
        refinement_start: To load torch and the refinement's kernels.
        iteration: Of the paper's first stage, at the usual size.
        iteration_growth: What each further `Job.size` adds to that.
        appearance_step: Of its second stage, at the usual size.
    """

    search_start: float
    batch: float
    refinement_start: float = 0.0
    iteration: float = 0.0
    iteration_growth: float = 0.0
    appearance_step: float = 0.0

    def start(self, job: Job) -> float:
        """Before it can begin a job."""
        return self.search_start + self.refinement_start * bool(job.appearance_steps)

    def seconds(self, job: Job) -> float:
        """For a job, once it has started."""
        iteration = self.iteration + self.iteration_growth * max(job.size - 1, 0)
        refining = job.iterations * iteration + job.appearance_steps * self.appearance_step
        return job.batches * self.batch + refining


def stored_timings() -> tuple[Timing, Timing] | None:
    """The CPU's and the GPU's, if they were taken on this machine as it is now."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        stored = json.loads(_file().read_text())
        return Timing(**stored["cpu"]), Timing(**stored["gpu"])
    return None


def time_devices(gpu: str, progress: Progress) -> tuple[Timing, Timing]:
    """Time the CPU and the named GPU on a made-up clip, and store that. It raises as `run_on`."""
    progress(STAGE, 0.0)
    run_on(gpu, _measure, time.monotonic(), progress=progress)  # compiles
    release()
    on_gpu = run_on(gpu, _measure, time.monotonic(), progress=progress)
    on_cpu = run_on("cpu", _measure, time.monotonic(), progress=progress)
    with suppress(OSError):
        _file().parent.mkdir(parents=True, exist_ok=True)
        stored = {"format_version": FORMAT_VERSION, "cpu": asdict(on_cpu), "gpu": asdict(on_gpu)}
        with replacing(_file()) as draft:
            draft.write_text(json.dumps(stored))
    progress(STAGE, 1.0)
    return on_cpu, on_gpu


def _file() -> Path:
    gpus = [Path(path).read_text() for pattern in GPU_FILES for path in sorted(glob(pattern))]
    software = FORMAT_VERSION, can_refine(), bool(find_spec("gsplat"))
    machine = platform.node(), usable_cores(), os.environ.get("CUDA_VISIBLE_DEVICES"), gpus
    key = hashlib.sha256(repr((software, machine)).encode()).hexdigest()[:16]
    return shared_folder() / f"timings-{key}.json"


def _measure(began: float, progress: Progress) -> Timing:
    *_, (problem, fit) = load_kernels(Settings())
    loaded, vectors = time.monotonic(), np.tile(fit.vector, (ROLLOUTS, 1))
    vectors[:, problem.parameters["wave"]] += np.linspace(0, 0.01, ROLLOUTS)
    batch = min(timeit.repeat(lambda: misfit_of(problem, fit.model, vectors), number=1))
    if not can_refine():
        return Timing(loaded - began, batch)
    searched = time.monotonic()
    iteration, appearance_step = _refinement_steps(problem, fit, USUAL_PARTICLES, progress)
    started = time.monotonic() - searched
    larger, _ = _refinement_steps(problem, fit, MORE_PARTICLES, progress)
    growth = max(larger - iteration, 0.0) / (Job(0, particles=MORE_PARTICLES).size - 1)
    return Timing(loaded - began, batch, started, iteration, growth, appearance_step)


def _refinement_steps(
    problem: Problem, fit: Fit, particles: int, progress: Progress
) -> list[float]:
    """The usual time of a step in each of the two stages, s."""
    from monophysics.fit.handover import to_drop_state
    from monophysics.fit.refine.stages import Refinement

    stamps: dict[str, list[float]] = {"refinement": [], "appearance": []}

    def note(stage: str, _: float) -> None:
        stamps[stage].append(time.monotonic())
        progress(STAGE, 0.5)

    brief = RefineSettings(
        particles=particles, iterations=ITERATIONS, appearance_iterations=APPEARANCE_STEPS
    )
    clip = warm_up_clip()
    both = Refinement(clip, to_drop_state(clip, problem, fit), PAPER, brief, problem.device, note)
    both.dynamics()
    both.appearance()
    return [float(np.median(np.diff(times[1:]))) for times in stamps.values()]
