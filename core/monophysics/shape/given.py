"""First shapes that the user supplies: a file, or SAM 3D Objects."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from monophysics.records.clip import Clip, centroid
from monophysics.settings.refine import RefineSettings
from monophysics.shape.optional_parts import check_optional_parts
from monophysics.shape.remesh import remesh
from monophysics.shape.sam3d import facing, run_sam3d
from monophysics.shape.voxels import read_shape, solid_of_gaussians

VERTICES = 600


@dataclass(frozen=True)
class GivenShape:
    """A surface of any size.

    Attributes:
        vertices: (S, 3) in its own frame and unit.
        faces: (F, 3).
        turns: (K, 3, 3) likely ones from that frame to the camera's; none for a file.
        exact: False for a guess, whose parts are right but whose proportions may be wrong.
    """

    vertices: np.ndarray
    faces: np.ndarray
    turns: np.ndarray
    exact: bool


def given_shape(
    clip: Clip,
    frame: int,
    settings: RefineSettings,
    vertices: int = VERTICES,
    waiting: Callable[[], None] = lambda: None,
) -> GivenShape | None:
    """The user's shape, or SAM 3D's; None without either.

    The `frame` should show the whole, undeformed object. The surface has at least this many
    `vertices`, and `waiting` is called every second while SAM 3D runs.

    Raises:
        InputError: The file or SAM 3D gave no usable shape.
    """
    if not settings.gives_shape:
        return None
    check_optional_parts(settings)
    if settings.sam3d_checkout:
        gaussians, turn = run_sam3d(clip.images[frame], clip.masks[frame] > 127, settings, waiting)
        solid = solid_of_gaussians(gaussians, "SAM 3D Objects' result")
        turns = (facing(clip.camera.rays(centroid(clip.masks[frame]))) * turn).as_matrix()[None]
    else:
        solid = read_shape(Path(settings.shape or settings.rough_shape).expanduser())
        turns = np.zeros((0, 3, 3))
    return GivenShape(*remesh(solid, vertices), turns, exact=bool(settings.shape))
