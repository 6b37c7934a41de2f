"""First shapes that the user supplies: a file, or SAM 3D Objects."""

from collections.abc import Callable
from pathlib import Path

from monophysics.clip import Clip
from monophysics.settings.refine import RefineSettings
from monophysics.shape.align import align_to_mask
from monophysics.shape.optional_parts import check_optional_parts
from monophysics.shape.remesh import remesh
from monophysics.shape.sam3d import run_sam3d
from monophysics.shape.sampling import Surface
from monophysics.shape.voxels import read_shape, solid_of_gaussians

MAX_POSES = 24


def candidate_shapes(
    clip: Clip,
    frame: int,
    settings: RefineSettings,
    vertices: int = 600,
    waiting: Callable[[], None] = lambda: None,
) -> list[Surface]:
    """The user's shape, or SAM 3D's, in the distinct poses that fit a frame's mask, best first.

    Each is in the optical frame with its centre at depth 1. The frame should show the whole,
    undeformed object. Without either source there are none. Each has at least so many
    `vertices`, and `waiting` is called every second while SAM 3D runs.

    Raises:
        InputError: The file or SAM 3D gave no usable shape.
        UnusableDropError: The frame's mask is empty.
    """
    if not (settings.shape or settings.sam3d_checkout):
        return []
    check_optional_parts(settings)
    if settings.shape:
        solid, hint = read_shape(Path(settings.shape).expanduser()), None
    else:
        gaussians, hint = run_sam3d(clip.images[frame], clip.masks[frame] > 127, settings, waiting)
        solid = solid_of_gaussians(gaussians, "SAM 3D Objects' result")
    points, faces = remesh(solid, vertices)
    poses = align_to_mask(solid, clip.masks[frame], clip.camera, MAX_POSES, hint)
    return [(pose.place(points), faces) for pose in poses]
