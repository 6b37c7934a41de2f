"""Bodies that no inflated silhouette gives: vessels, limbs in a plane, and shells."""

from dataclasses import replace

import numpy as np

from monophysics.fit.initial.starts import VERTICES
from monophysics.fit.problem.candidate import Fit
from monophysics.fit.problem.families import DENSE
from monophysics.fit.problem.guess import LIKELY
from monophysics.fit.problem.model import build_model
from monophysics.fit.problem.observations import outline_of
from monophysics.fit.problem.problem import Problem
from monophysics.records.clip import Clip
from monophysics.shape.align import align_to_mask
from monophysics.shape.hollow import hollow, wall_area
from monophysics.shape.limbs import limbs_in_plane
from monophysics.shape.modes import ShapeSpace
from monophysics.shape.posed import NO_SYMMETRY, PosedSpace, mirror, posed_space, revolution
from monophysics.shape.remesh import remesh
from monophysics.shape.revolved import fit_revolved
from monophysics.shape.sampling import Surface, enclosed_volume
from monophysics.shape.view import head_on

# A moulded wall is about this share of the width that it encloses, and seldom under the second.
USUAL_WALL, MIN_WALL = 0.045, 0.012
MAX_SHELL_SHARE = 0.7  # of the solid's volume

# The other numbers in this file are tuned, on simulated drops.

VIEWS = 10
MAX_REVOLVED_ERROR = 0.012  # silhouette radii
MIN_MOUTH = 0.7  # an open end's radius over the largest
SHELL_LOOSENESS = 0.6
FLATNESSES = (0.8, 0.3)
POSES = 3
UP = np.array([0.0, 0.0, 1.0])


def vessels(clip: Clip, problem: Problem, solid: Fit) -> list[PosedSpace]:
    """A cup, bowl, plate or tube in each pose that fits, if the outlines are of revolution."""
    sharp = sharp_frames(clip)
    frames = [problem.fall.reference, *sharp[np.linspace(0, len(sharp) - 1, VIEWS).astype(int)]]
    camera = problem.camera_for(solid.vector)
    found = fit_revolved([camera.rays(outline_of(clip.masks[k])) for k in frames])
    expected = problem.guess.chance("vessel") > LIKELY  # a handle or a dent spoils the outlines
    if (found.error > MAX_REVOLVED_ERROR and not expected) or found.ends[1] < MIN_MOUTH:
        return []
    unit, spaces = found.poses[0].size * float(np.exp(solid["scale"])), []
    kinds = [(UP[None], found.poses), (np.array([UP, -UP]), found.poses[:2])]
    for openings, poses in kinds[: 1 + (found.ends[0] > MIN_MOUTH)]:
        if shell := _shell(problem, found.surface, openings, unit):
            for pose in poses:
                symmetry = revolution(pose.turn.apply(UP))
                spaces.append(
                    posed_space(pose.place(shell[0]), shell[1], SHELL_LOOSENESS, symmetry, True)
                )
    return spaces


def limbed_bodies(clip: Clip, problem: Problem, solid: Fit) -> list[list[PosedSpace]]:
    """Round and flat limbs: as the last frame shows them on the table, and as the fall does."""
    camera, first = problem.camera_for(solid.vector), clip.masks[problem.fall.reference]
    last, lying, falling = sharp_frames(clip)[-1], [], []
    across = principal_axes(solid.model.space.surface(solid["shape"]))[0]
    for flatness in FLATNESSES:
        up = camera.at(clip.times[last]).rotation[2]
        body, _ = limbs_in_plane(head_on(clip.masks[last], camera), up, flatness)
        vertices, faces = remesh(body, VERTICES)
        for pose in align_to_mask(body, first, camera, POSES):
            lying.append(posed_space(pose.place(vertices), faces, 1.0, mirror(pose.turn.apply(UP))))
        body, pose = limbs_in_plane(head_on(first, camera), across, flatness)
        vertices, faces = remesh(body, VERTICES)
        falling.append(posed_space(pose.place(vertices), faces, 1.0, mirror(pose.turn.apply(UP))))
    return [lying, falling]


def shells_of(problem: Problem, solid: Fit) -> list[Fit]:
    """A fit's body made hollow and open to each of its six sides, with that fit's motion."""
    surface, found = (solid.model.space.surface(solid["shape"]), solid.model.space.faces), []
    axes, unit = principal_axes(surface[0]), float(np.exp(solid["scale"]))
    for opening in (*axes, *-axes):
        if shell := _shell(problem, surface, opening[None], unit):
            found.append(with_space(solid, posed_space(*shell, SHELL_LOOSENESS, shell=True)))
    return found


def with_space(fit: Fit, space: ShapeSpace) -> Fit:
    """The same drop of the first shape of another space. Its cost is stale until it is scored."""
    fit, model = fit.with_values({"shape": 0.0}), fit.model
    return replace(
        fit, model=build_model(model.parameters, space, fit.vector, model.law, model.cells)
    )


def reshaped(fit: Fit, vertices: np.ndarray) -> Fit:
    """The same drop of a fit's body with its surface at `vertices` (S, 3)."""
    space = fit.model.space
    looseness = space.looseness if isinstance(space, PosedSpace) else 1.0
    posed = posed_space(vertices, space.faces, looseness, symmetry_of(fit), is_shell(fit))
    return with_space(fit, replace(posed, sheared=space.sheared))


def symmetry_of(fit: Fit) -> np.ndarray:
    """(G, 3, 3) the symmetry that a fit's body is likely to have."""
    space = fit.model.space
    return space.symmetry_at(fit["shape"]) if isinstance(space, PosedSpace) else NO_SYMMETRY


def is_shell(fit: Fit) -> bool:
    """Whether a fit's body was made by hollowing a solid."""
    return isinstance(fit.model.space, PosedSpace) and fit.model.space.shell


def is_vessel(fit: Fit) -> bool:
    """Whether it is a shell of revolution."""
    return is_shell(fit) and len(symmetry_of(fit)) > len(NO_SYMMETRY)


def is_given(fit: Fit) -> bool:
    """Whether a fit's body came from the user or from SAM 3D."""
    return isinstance(fit.model.space, PosedSpace) and fit.model.space.given


def is_exact(fit: Fit) -> bool:
    """Whether that shape is known, but for its size."""
    return isinstance(fit.model.space, PosedSpace) and not fit.model.space.looseness


def principal_axes(vertices: np.ndarray) -> np.ndarray:
    """(3, 3) a surface's axes as rows, the shortest first."""
    return np.linalg.eigh(np.cov(vertices.T))[1].T


def sharp_frames(clip: Clip) -> np.ndarray:
    """The frames that show the whole of their own outline, or else those that show any."""
    sharp = clip.whole & ~clip.is_borrowed
    return np.flatnonzero(sharp if sharp.any() else clip.whole)


def _shell(problem: Problem, outer: Surface, openings: np.ndarray, unit: float) -> Surface | None:
    """A wall that holds the mass in a dense material, or else a usual one. `unit` is in m."""
    solid, area = enclosed_volume(*outer), wall_area(outer, openings)
    width = np.sqrt(area / np.pi)
    volume = problem.mass / DENSE.density[0] / unit**3
    if volume < MIN_WALL * width * area:
        volume = min(USUAL_WALL * width * area, MAX_SHELL_SHARE * solid)
    if volume > MAX_SHELL_SHARE * solid:
        return None
    return remesh(hollow(outer, openings, volume), VERTICES)
