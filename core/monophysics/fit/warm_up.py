"""A tiny made-up clip. Fitting it compiles the kernels before a real drop has to wait for them."""

from collections.abc import Iterator
from dataclasses import replace
from importlib.util import find_spec

import numpy as np

from monophysics.fit.initial.materials import first_laws
from monophysics.fit.problem.candidate import Fit
from monophysics.fit.problem.problem import Problem, build_problem
from monophysics.fit.problem.solver import score
from monophysics.fit.reconstruction.starts import reconstructed
from monophysics.machine.device import start
from monophysics.machine.device.kernel_cache import has_kernels
from monophysics.machine.progress import Progress
from monophysics.records.camera import Camera
from monophysics.records.clip import Clip
from monophysics.records.material import GRAVITY, NEO_HOOKEAN
from monophysics.settings import Settings

COMPILING = "compiling the simulator, once on each machine"
WARM_UP_STEPS = 3  # a flight, and a landing under each of two laws
IMAGE_PIXELS = 96  # px
RADIUS, DISTANCE, HEIGHT = 0.04, 0.5, 0.12  # m


def load_kernels(settings: Settings, every_law: bool = False) -> Iterator[tuple[Problem, Fit]]:
    """Load the search's kernels, and yield a fit of `warm_up_clip` after each few.

    Without `every_law`, only those of the laws that every fit tries.
    """
    clip = warm_up_clip()
    found = reconstructed(build_problem(clip, start(), settings.fit.material), limbs=False)
    problem = found.problem
    flight = score(problem.until(0.0), found.flights[0])
    yield problem, flight
    for law in problem.laws if every_law else first_laws(problem):
        if law.name != NEO_HOOKEAN or len(problem.laws) == 1:
            yield problem, score(problem, replace(flight, model=replace(flight.model, law=law)))


def compile_if_new(settings: Settings, progress: Progress) -> None:
    """On a machine that has no kernels cached, compile the search's, and report how far that is."""
    if has_kernels():
        return
    progress(COMPILING, 0.0)
    for done, _ in enumerate(load_kernels(settings), 1):
        progress(COMPILING, done / WARM_UP_STEPS)


def can_refine() -> bool:
    """Whether the refinement's libraries are installed."""
    return all(find_spec(name) for name in ("torch", "geomloss"))


def warm_up_clip() -> Clip:
    """A disc that falls and stops on the table, seen from the side."""
    pose = np.array([[1, 0, 0, 0], [0, 0, 1, -DISTANCE], [0, -1, 0, HEIGHT], [0, 0, 0, 1.0]])
    matrix = np.array([[150, 0, IMAGE_PIXELS / 2], [0, 150, IMAGE_PIXELS / 2], [0, 0, 1.0]])
    camera, times = Camera(matrix, IMAGE_PIXELS, IMAGE_PIXELS, pose), np.arange(8) / 30
    heights = RADIUS + np.maximum(HEIGHT - GRAVITY * times**2 / 2, 0)
    centres = camera.project(np.outer(heights, [0, 0, 1]))
    pixels = np.mgrid[:IMAGE_PIXELS, :IMAGE_PIXELS].T
    inside = np.linalg.norm(pixels - centres[:, None, None], axis=-1) < 150 * RADIUS / DISTANCE
    masks = 255 * inside.astype(np.uint8)
    images = np.repeat(masks[..., None], 3, axis=-1)
    return Clip(times, images, masks, np.zeros_like(inside), camera, "table")
