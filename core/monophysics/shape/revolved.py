"""The solid of revolution that casts the silhouettes of many frames: a cup's, bowl's or plate's.

Each frame has its own pose, so no motion is assumed. Frames that show a dent count for little.
"""

from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from monophysics.optimisation.levenberg_marquardt import levenberg_marquardt
from monophysics.optimisation.prior import Prior
from monophysics.shape.align import Similarity, facing
from monophysics.shape.sampling import Surface

# The numbers in this file are tuned, on simulated drops.

ANGLES = np.linspace(0, 2 * np.pi, 32, endpoint=False)
DIRECTIONS = np.column_stack([np.cos(ANGLES), np.sin(ANGLES)])
LEVELS = np.linspace(-1, 1, 6)  # of the profile's rings, in half heights
# First profiles: half heights and base radii in top radii, and bulges.
HEIGHTS, BASES, BULGES = np.geomspace(0.08, 2.5, 10), (0.4, 0.7, 1.0), (0.0, 0.4)
AXES = 400
STARTS = 3
ITERATIONS = 8
TANGENT_ERROR = 0.02  # silhouette radii; larger errors are a handle's or a dent's
SMOOTHNESS = 0.25  # standard deviation of the profile's second differences, top radii
DISTANCE_STD = 0.12  # of ln distance between frames
DIFFERENCE_STEP = 2e-3


@dataclass(frozen=True)
class Revolved:
    """A solid around the z axis, wider at the top.

    Attributes:
        surface: In a unit of its own.
        poses: Those that cast the first silhouette, to the optical frame at a depth of about 1.
        ends: The radii of its base and its top, over its largest.
        error: Median error of the tangents, in silhouette radii.
    """

    surface: Surface
    poses: list[Similarity]
    ends: tuple[float, float]
    error: float


class _Gaps(NamedTuple):
    costs: np.ndarray
    residuals: np.ndarray
    weights: np.ndarray


def fit_revolved(outlines: list[np.ndarray]) -> Revolved:
    """The best solid for outlines (N, 3), each as rays in the optical frame."""
    views = [facing(rays.mean(axis=0)) for rays in outlines]
    turned = [view.inv().apply(rays) for view, rays in zip(views, outlines, strict=True)]
    reaches = np.array([(rays[:, :2] / rays[:, 2:] @ DIRECTIONS.T).max(axis=0) for rays in turned])
    radius = reaches[0].mean()
    planes = np.dstack([np.broadcast_to(DIRECTIONS, (*reaches.shape, 2)), -reaches])
    rings = len(LEVELS)

    def tangent_gaps(points: np.ndarray) -> np.ndarray:
        own = points[..., rings + 1 :].reshape(*points.shape[:-1], len(planes), 5)
        support = _support(points[..., None, : rings + 1], _axes(own[..., :2]), planes)
        return support + own[..., 2:4] @ DIRECTIONS.T - reaches / radius * np.exp(own[..., 4:])

    def evaluate(points: np.ndarray, _: _Gaps | None) -> _Gaps:
        gaps = tangent_gaps(points).reshape(*points.shape[:-1], -1) / TANGENT_ERROR
        bends = np.diff(points[..., :rings], 2) / SMOOTHNESS
        weights = np.concatenate([1 / (1 + gaps**2), np.ones_like(bends)], axis=-1)[..., 0, :]
        costs = (np.log1p(gaps**2).sum(axis=-1) + (bends**2).sum(axis=-1)) / 2
        return _Gaps(costs, np.concatenate([gaps, bends], axis=-1), weights)

    starts = _starts(planes, reaches / radius)
    std, low = np.full(starts.shape[1], np.inf), np.full(starts.shape[1], -np.inf)
    std[rings + 5 :: 5], std[rings + 5], low[: rings + 1] = DISTANCE_STD, DIFFERENCE_STEP, 0.03
    *_, last = levenberg_marquardt(
        evaluate, starts, Prior.of(mean=0, std=std, step=DIFFERENCE_STEP, low=low), ITERATIONS
    )
    best = last.point[last.cost.argmin()]
    radii, height, own = best[:rings], best[rings], best[rings + 1 : rings + 6]
    axis = _axes(own[:2])
    if radii[0] > radii[-1]:
        radii, axis = radii[::-1], -axis
    outline = np.column_stack([[0, *radii, 0], height * np.array([-1, *LEVELS, 1])])
    import trimesh  # slow to import

    mesh = trimesh.creation.revolve(outline, sections=48)
    # An outline hardly tells towards from away, nor the ends of a straight cup apart.
    axes = [sign * axis * (1, 1, depth) for sign in (1, -1) for depth in (1, -1)]
    centre = views[0].apply([*own[2:4] * radius, 1.0])
    poses = [
        Similarity(views[0] * _upright(one), radius / centre[2], centre / centre[2]) for one in axes
    ]
    ends = float(radii[0] / radii.max()), float(radii[-1] / radii.max())
    error = float(np.median(np.abs(tangent_gaps(best))))
    return Revolved((np.array(mesh.vertices), np.array(mesh.faces)), poses, ends, error)


def _upright(axis: np.ndarray) -> Rotation:
    return Rotation.align_vectors([axis], [[0, 0, 1]])[0]


def _axes(angles: np.ndarray) -> np.ndarray:
    """(..., 3) from the azimuth in the image and the tilt out of it (..., 2), rad."""
    azimuth, tilt = np.moveaxis(angles, -1, 0)
    return np.stack(
        [np.cos(azimuth) * np.cos(tilt), np.sin(azimuth) * np.cos(tilt), np.sin(tilt)], -1
    )


def _support(profiles: np.ndarray, axes: np.ndarray, planes: np.ndarray) -> np.ndarray:
    """(..., K) how far solids reach along normals (..., K, 3). A profile is radii, half height."""
    along = (planes @ axes[..., None])[..., 0]
    across = np.sqrt(np.maximum((planes**2).sum(axis=-1) - along**2, 0))
    along = along * profiles[..., -1:]
    support = np.full(along.shape, -np.inf)
    for ring, level in enumerate(LEVELS):
        support = np.maximum(support, level * along + profiles[..., ring, None] * across)
    return support


def _starts(planes: np.ndarray, reaches: np.ndarray) -> np.ndarray:
    """(STARTS, P) the best of some typical profiles, with each frame's best axis."""
    steps = np.arange(AXES) + 0.5
    angles = np.column_stack([np.pi * (1 + 5**0.5) * steps, np.arcsin(1 - 2 * steps / AXES)])
    share, frames, found = (LEVELS + 1) / 2, np.arange(len(planes)), []
    for height, base, bulge in product(HEIGHTS, BASES, BULGES):
        profile = np.append(1 - (1 - base) * (1 - share) ** (1 + 4 * bulge), height)
        support = _support(profile, _axes(angles)[:, None], planes)
        sizes = reaches.mean(axis=-1) / support.mean(axis=-1)
        gaps = reaches - support * sizes[..., None]
        offsets = 2 * gaps @ DIRECTIONS / len(ANGLES)
        costs = np.log1p(((gaps - offsets @ DIRECTIONS.T) / (2 * TANGENT_ERROR)) ** 2).sum(axis=-1)
        size = sizes[costs[:, 0].argmin(), 0]
        costs += (np.log(sizes / size) / DISTANCE_STD) ** 2
        best = costs.argmin(axis=0)
        nearer = sizes[best, frames] / size
        own = [angles[best], offsets[best, frames] / nearer[:, None], -np.log(nearer)]
        found.append((costs.min(axis=0).sum(), np.append(profile * size, np.column_stack(own))))
    return np.array([start for _, start in sorted(found, key=lambda one: one[0])[:STARTS]])
