"""Where the plates meet the object."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import ConvexHull

from monophysics.errors import InputError
from monophysics.shape.least_width import narrowest_around

SAMPLES = 40  # points of the surface along its longest side, at least
PAD_SAMPLES = 12  # and along a pad's shorter one
UPRIGHT = 0.9  # an axis whose cosine with the table's normal is above this has no level side


@dataclass(frozen=True)
class Placement:
    """The object in the plates' frame, where they close along z from z = +-width / 2.

    Attributes:
        axes: (3, 3) that frame's axes, as columns, in the ground frame.
        centre: (3,) its origin, m.
        width: m.
        pad: A plate's sides along x and y, m; None if it has no edge.
        vertices: (S, 3) of the closed surface, m.
        faces: (F, 3).
        points: (P, 3) of the surface that a plate can touch, m.
        areas: (P,) theirs, m^2.
    """

    axes: np.ndarray
    centre: np.ndarray
    width: float
    pad: tuple[float, float] | None
    vertices: np.ndarray
    faces: np.ndarray
    points: np.ndarray
    areas: np.ndarray


def place(
    vertices: np.ndarray,
    faces: np.ndarray,
    axis: np.ndarray,
    point: np.ndarray,
    pad: tuple[float, float] | None = None,
    up: np.ndarray | None = None,
) -> Placement:
    """Plates across the unit `axis`, centred on the line through `point`.

    A `pad`'s first side is square to `up`, or along the object if the axis is upright.

    Raises:
        InputError: The pads miss the object.
    """
    axes = plate_axes(vertices, axis, None if pad is None else up)
    local = (vertices - point) @ axes
    triangles, spacing = local[faces], np.ptp(local, axis=0).max() / SAMPLES
    if pad is None:
        triangles = _subdivided(triangles, spacing)
        heights = local[:, 2]
    else:
        half = np.divide(pad, 2)
        triangles = _subdivided(triangles, min(spacing, min(pad) / PAD_SAMPLES), half)
        triangles = triangles[(np.abs(triangles[..., :2].mean(axis=1)) < half).all(axis=1)]
        heights = triangles[..., 2].ravel()
        if not len(heights) or np.ptp(heights) < spacing / 2:
            raise InputError(
                "The pads miss the object. Give a point inside it, in the ground frame, or leave "
                "the point out to grasp it at its centre of mass."
            )
    middle = np.array([0, 0, (heights.min() + heights.max()) / 2])
    a, b, c = (triangles - middle).transpose(1, 0, 2)
    areas = np.linalg.norm(np.cross(b - a, c - a), axis=1) / 2
    points, width = ((a + b + c) / 3)[areas > 0], float(np.ptp(heights))
    centre = point + axes @ middle
    return Placement(axes, centre, width, pad, local - middle, faces, points, areas[areas > 0])


def plate_axes(vertices: np.ndarray, axis: np.ndarray, up: np.ndarray | None) -> np.ndarray:
    """(3, 3) `Placement.axes`. The second points upwards, unless there is no level side."""
    if up is not None and abs(axis @ up) < UPRIGHT:
        side = np.cross(up, axis) / np.linalg.norm(np.cross(up, axis))
    else:
        side = np.cross(narrowest_around(vertices[ConvexHull(vertices).vertices], axis), axis)
    return np.stack([side, np.cross(axis, side), axis], axis=1)


def surface_points(
    vertices: np.ndarray, faces: np.ndarray, spacing: float
) -> tuple[np.ndarray, np.ndarray]:
    """Points (P, 3) of a surface, about `spacing` apart, m; and their areas as normals (P, 3)."""
    a, b, c = _subdivided(vertices[faces], 2 * spacing).transpose(1, 0, 2)
    return (a + b + c) / 3, np.cross(b - a, c - a) / 2


def _subdivided(triangles: np.ndarray, side: float, half: np.ndarray | None = None) -> np.ndarray:
    """Triangles (F, 3, 3), halved until no side is longer; only those within +-`half` of x, y."""
    done = [triangles[:0]]
    while len(triangles):
        if half is not None:
            low, high = triangles[..., :2].min(axis=1), triangles[..., :2].max(axis=1)
            triangles = triangles[((low < half) & (high > -half)).all(axis=1)]
        sides = np.linalg.norm(triangles - np.roll(triangles, -1, axis=1), axis=2)
        long = sides.max(axis=1) > side
        done.append(triangles[~long])
        order = (sides[long].argmax(axis=1)[:, None] + np.arange(3)) % 3
        a, b, c = np.take_along_axis(triangles[long], order[..., None], 1).transpose(1, 0, 2)
        middle = (a + b) / 2
        triangles = np.concatenate([np.stack([a, middle, c], 1), np.stack([middle, b, c], 1)])
    return np.concatenate(done)
