"""First shapes that the user supplies: a file, or SAM 3D Objects."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from monophysics.records.clip import Clip
from monophysics.settings.refine import RefineSettings
from monophysics.shape.align import Similarity, align_to_mask
from monophysics.shape.optional_parts import check_optional_parts
from monophysics.shape.remesh import remesh
from monophysics.shape.sam3d import run_sam3d
from monophysics.shape.voxels import read_shape, solid_of_gaussians

MAX_POSES, VERTICES = 24, 600


@dataclass(frozen=True)
class GivenShape:
    """A surface, and the poses in which it casts one frame's silhouette.

    Attributes:
        vertices: (S, 3) in its own frame and unit.
        faces: (F, 3).
        poses: Distinct ones, best first. Each puts it in the optical frame, at a depth of 1.
        exact: False for a guess, whose parts are right but whose proportions may be wrong.
    """

    vertices: np.ndarray
    faces: np.ndarray
    poses: list[Similarity]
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
        UnusableDropError: The frame's mask is empty.
    """
    if not settings.gives_shape:
        return None
    check_optional_parts(settings)
    if settings.sam3d_checkout:
        gaussians, hint = run_sam3d(clip.images[frame], clip.masks[frame] > 127, settings, waiting)
        solid = solid_of_gaussians(gaussians, "SAM 3D Objects' result")
    else:
        solid, hint = read_shape(Path(settings.shape or settings.rough_shape).expanduser()), None
    poses = align_to_mask(solid, clip.masks[frame], clip.camera, MAX_POSES, hint)
    return GivenShape(*remesh(solid, vertices), poses, exact=bool(settings.shape))
