"""The pose in which a body lies on the table: its steadiest, or the one that an outline shows.

It rests on one of a few sides, turned about the table's normal. Outlines are compared by their
support functions: how far they reach in each direction.
"""

import numpy as np
from scipy.spatial import ConvexHull
from scipy.spatial.transform import Rotation

from monophysics.records.camera import Camera
from monophysics.records.solid import Solid
from monophysics.shape.least_width import narrowest

SIDES, SIDE_GAP = 12, np.radians(25)  # at most this many, this far apart
TURNS, FINE_TURNS = 36, 11
CORNERS = 150
TURNING_COST = 0.002  # object sizes for each radian from the predicted pose, which settles ties

_ANGLES = np.arange(24) * np.pi / 12
_DIRECTIONS = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])


def resting_pose(
    solid: Solid, table: np.ndarray, camera: Camera, hull: np.ndarray
) -> tuple[Solid, float]:
    """The `solid`, moved from its predicted pose to cast an outline (N, 2), px; and the RMS error
    of that, in the outline's sizes.

    `table` (4,) is the plane's upward unit normal, and minus its height along that, m.
    """
    up, convex = table[:3], ConvexHull(solid.vertices - solid.centre)
    corners = convex.points[convex.vertices[:: -(-len(convex.vertices) // CORNERS)]]
    tilts = [Rotation.align_vectors([-up], [side])[0] for side in (-up, *steady_sides(convex))]
    step = 2 * np.pi / TURNS
    spins = Rotation.from_rotvec(np.outer(step * np.arange(TURNS), up))
    turns = Rotation.concatenate([spins * tilt for tilt in tilts])
    for _ in range(2):
        centres, errors = _placed(corners @ turns.as_matrix().swapaxes(1, 2), table, camera, hull)
        best = int(np.argmin(errors + TURNING_COST * turns.magnitude()))
        turn = turns[best]
        turns = Rotation.from_rotvec(np.outer(np.linspace(-step, step, FINE_TURNS), up)) * turn
    moved = solid.mapped(lambda points: turn.apply(points - solid.centre) + centres[best])
    return moved, float(errors[best])


def laid_down(solid: Solid) -> Solid:
    """The solid `set_down` where its centre of mass rests lowest, with its narrowest level width
    along y. One that is set down already stays as it is."""
    if np.abs(set_down(solid).centre - solid.centre).max() < 1e-9:
        return solid
    facets = ConvexHull(solid.vertices - solid.centre).equations
    up = -facets[facets[:, 3].argmax(), :3]
    side = narrowest(solid.vertices, up)
    return set_down(
        solid.mapped(lambda points: points @ np.stack([np.cross(side, up), side, up], 1))
    )


def set_down(solid: Solid) -> Solid:
    """The solid on z = 0, with its centre of mass above the origin."""
    under = np.append(solid.centre[:2], solid.vertices[:, 2].min())
    return solid.mapped(lambda points: points - under)


def outline_gaps(solid: Solid, camera: Camera, hull: np.ndarray) -> np.ndarray:
    """(D,) by how much an outline (N, 2), px, reaches further than the solid's, in its sizes."""
    seen, cast = ((x @ _DIRECTIONS.T).max(axis=0) for x in (hull, camera.project(solid.vertices)))
    return (seen - cast) / (2 * seen.mean())


def steady_sides(convex: ConvexHull) -> list[np.ndarray]:
    """The outward normals of the facets that put the origin lower than any near them do,
    the lowest first."""
    normals, heights = convex.equations[:, :3], -convex.equations[:, 3]
    lowest = np.where(normals @ normals.T > np.cos(SIDE_GAP), heights, np.inf).min(axis=1)
    sides: list[np.ndarray] = []
    for k in np.argsort(heights):
        distinct = all(side @ normals[k] < np.cos(SIDE_GAP) for side in sides)
        if len(sides) < SIDES and heights[k] <= lowest[k] and distinct:
            sides.append(normals[k])
    return sides


def _placed(
    arms: np.ndarray, table: np.ndarray, camera: Camera, hull: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The centres (K, 3) at which turned bodies (K, C, 3) best cast it, and errors (K,)."""
    up, seen = table[:3], (hull @ _DIRECTIONS.T).max(axis=0)
    drops = table[3] + camera.position @ up + (arms @ up).min(axis=1)
    pixels = np.tile(2 * seen @ _DIRECTIONS / len(seen), (len(arms), 1))
    for _ in range(3):
        rays = camera.rays(pixels) @ camera.rotation.T
        centres = camera.position + rays * (drops / np.maximum(-rays @ up, 1e-3))[:, None]
        cast = camera.project((arms + centres[:, None]).reshape(-1, 3)).reshape(len(arms), -1, 2)
        gaps = seen - (cast @ _DIRECTIONS.T).max(axis=1)
        pixels += 2 * gaps @ _DIRECTIONS / len(seen)
    return centres, np.sqrt((gaps**2).mean(axis=1)) / (2 * seen.mean())
