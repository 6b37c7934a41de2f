"""Which device each stage of a fit runs on, and the CPU's answer if a GPU fails."""

import logging
import os
from collections.abc import Callable
from dataclasses import replace
from glob import glob
from typing import Any

from monophysics.fit.refine.schedule import PAPER, STANDARD
from monophysics.fit.timing import USUAL_PARTICLES, Job, stored_timings, time_devices
from monophysics.machine.progress import Progress, silent
from monophysics.physics.gpu_process import GpuError, UnusableGpuError, is_started, release, run_on
from monophysics.records.estimate import Estimate
from monophysics.settings import Settings

# Without one of these files there is no NVIDIA GPU: on a desktop, on a Jetson, and under WSL.
CUDA_FILES = ("/dev/nvidiactl", "/dev/nvmap", "/dev/dxg")
# What the searches simulate, in batches like the timed one: the least that most drops take.
QUICK_BATCHES, LONGER_BATCHES = 20, 40
# Gradient steps at the usual size that take a CPU minutes. Less is not worth timing the devices.
WORTH_TIMING = 3000.0
HANDOVER = 0.3  # s to send a clip to the GPU's process, and the estimate back
MARGIN = 1.2  # by which a GPU must be faster, since the timings are rough

QUICK = Job(batches=QUICK_BATCHES)


def refinement_job(settings: Settings) -> Job:
    """All that follows the quick estimate under these settings."""
    refine, paper = settings.refine, settings.fit.preset == "paper"
    schedule = PAPER if paper else STANDARD
    return Job(
        batches=0 if paper else LONGER_BATCHES,
        iterations=refine.iterations or paper * schedule.iterations,
        particles=refine.particles or USUAL_PARTICLES,
        appearance_steps=refine.appearance_iterations or schedule.appearance_iterations,
    )


def choose(asked: str, job: Job, progress: Progress = silent, lasting: bool = False) -> str:
    """The device that was `asked` for, or for `auto` the one that would finish the job sooner.

    Untimed, that is the CPU. The devices are timed once on each machine: for a long job, or by
    a `lasting` process, which also counts a GPU's start as free.
    """
    if asked != "auto":
        return asked
    hidden = os.environ.get("CUDA_VISIBLE_DEVICES") in ("", "-1")
    if hidden or not any(map(glob, CUDA_FILES)):
        return "cpu"
    timings = stored_timings()
    if timings is None and (lasting or job.iterations * job.size > WORTH_TIMING):
        try:
            timings = time_devices("cuda", progress)
        except GpuError as error:
            logging.getLogger(__name__).warning("Computing on the cpu: %s", error)
    if timings is None:
        return "cpu"
    on_cpu, on_gpu = timings
    starting = 0.0 if lasting or is_started("cuda") else on_gpu.start(job)
    whole = starting + HANDOVER + on_gpu.seconds(job)
    return "cuda" if MARGIN * whole < on_cpu.seconds(job) else "cpu"


def estimate_on(
    asked: str, job: Job, stage: Callable[..., Estimate], *arguments: Any, progress: Progress
) -> Estimate:
    """`stage(*arguments, progress)` on the device that `choose` gives, or else on the CPU.

    Raises:
        InputError: A device that was asked for by name cannot be started.
    """
    name = choose(asked, job, progress)
    try:
        return run_on(name, stage, *arguments, progress=progress)
    except GpuError as error:
        if isinstance(error, UnusableGpuError) and asked != "auto":
            raise
        warning = f"The GPU failed, so the CPU computed this: {str(error).rstrip('.')}."
    found = run_on("cpu", stage, *arguments, progress=progress)
    return replace(found, warnings=(*found.warnings, warning))


def describe(asked: str) -> str:
    """Start what a setting of `fit.device` stands for, and say in one line what will run where."""
    choose(asked, QUICK, lasting=True)
    run_on(asked, _nothing)
    usual = Settings()
    paper = replace(usual, fit=replace(usual.fit, preset="paper"))
    large = replace(paper, refine=replace(paper.refine, particles=100_000))
    jobs = {"quick": QUICK, "standard": refinement_job(usual), "paper": refinement_job(paper)}
    jobs["100,000 Gaussians"] = refinement_job(large)
    if asked == "auto":
        release()  # as for a new process
    names = {label: choose(asked, job) for label, job in jobs.items()}
    if len(set(names.values())) == 1:
        return names["quick"]
    return ", ".join(f"{name} for {label}" for label, name in names.items())


def _nothing(_: Progress) -> None:
    pass
