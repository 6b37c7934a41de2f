"""A tiny made-up clip. Fitting it compiles the kernels before a real drop has to wait for them."""

from collections.abc import Iterator
from dataclasses import replace
from importlib.util import find_spec

import numpy as np

from monophysics.fit.problem.candidate import Fit
from monophysics.fit.problem.model import build_model
from monophysics.fit.problem.problem import Problem, build_problem
from monophysics.fit.problem.solver import score
from monophysics.machine.device import start
from monophysics.machine.device.kernel_cache import has_kernels
from monophysics.machine.progress import Progress
from monophysics.physics.laws import LAWS
from monophysics.records.camera import Camera
from monophysics.records.clip import Clip
from monophysics.records.material import GRAVITY, NEO_HOOKEAN
from monophysics.settings import Settings
from monophysics.shape.space import ShapeSpace
from monophysics.shape.superquadric import cube_mesh

COMPILING = "compiling the simulator, once on each machine"
WARM_UP_STEPS = 4  # a flight, and a landing under each of three laws
CELLS = 3.0
IMAGE_PIXELS = 96  # px
RADIUS, DISTANCE, HEIGHT = 0.04, 0.5, 0.12  # m


def load_kernels(settings: Settings) -> Iterator[tuple[Problem, Fit]]:
    """Load the search's kernels, and yield a fit of `warm_up_clip` after each few."""
    problem = build_problem(warm_up_clip(), start(), settings.fit.material)
    fall, (cube, faces) = problem.fall, cube_mesh((5, 5, 5))
    ball = fall.ray + fall.size / 2 * cube / np.linalg.norm(cube, axis=1, keepdims=True)
    space, vector = (
        ShapeSpace(ball, faces, 0 * ball[None], np.eye(3)),
        problem.prior.mean,
    )
    model = build_model(problem.parameters, space, vector, LAWS[NEO_HOOKEAN], CELLS)
    flight = score(problem.until(0.0), Fit(model, vector))
    yield problem, flight
    for law in problem.laws:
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
