"""Families of shapes for the reconstruction, each with its prior."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from monophysics.shape import superquadric as sq
from monophysics.shape.changes import NO_SYMMETRY, smooth_changes
from monophysics.shape.sampling import centre_of_mass

ASPECT_STD = 0.55  # of ln length and ln flatness, over household objects
# Scales of Cauchy's distribution: most things are just round or square, and straight.
ROUNDNESS_SCALE, TAPER_SCALE, BEND_SCALE = 0.15, 0.05, 0.05
ROUND_FLATNESS_SCALE = 0.15
# Many things are balls. A drum or an egg casts that outline from few sides, but has more ways to
# fit the masks' errors, which count several times over. So does this scale of a ball's aspects.
BALL_SCALE, BALL_WEIGHT = 0.08, 4.0
MAX_CURVATURE = 0.35  # of the axis, times the radius; at 1 the surface would fold
_STEP = 2e-3
_LOW, _HIGH = np.full(sq.COEFFICIENTS, -2.0), np.full(sq.COEFFICIENTS, 2.0)
_LOW[sq.ROUNDNESS], _HIGH[sq.ROUNDNESS] = 0.1, 1.3
_LOW[sq.TAPER], _HIGH[sq.TAPER] = -0.7, 0.7
_LOW[sq.BEND], _HIGH[sq.BEND] = -1.2, 1.2


class Shapes(Protocol):
    """Closed surfaces about their centres of mass, by P coefficients."""

    @property
    def faces(self) -> np.ndarray:
        """(F, 3)."""

    def surfaces(self, coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Vertices (N, S, 3) for `coefficients` (N, P), and their slopes (N, S, 3, P)."""

    def prior(self, coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Its cost (N,); and the offsets (N, P) and precisions (N, P) of a normal one like it."""

    def bounded(self, coefficients: np.ndarray) -> np.ndarray:
        """The nearest coefficients (N, P) that describe bodies."""


@dataclass(frozen=True)
class Superquadrics:
    """Those of `shape.superquadric`, on a cube's mesh with this many `cuts`."""

    cuts: tuple[int, int, int]

    @property
    def faces(self) -> np.ndarray:
        return sq.cube_mesh(self.cuts)[1]

    def surfaces(self, coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        nudged = coefficients[:, None] + _STEP * np.eye(sq.COEFFICIENTS + 1, sq.COEFFICIENTS, -1)
        vertices = sq.superquadric(nudged.astype(np.float32), sq.cube_mesh(self.cuts)[0])
        slopes = np.moveaxis(vertices[:, 1:] - vertices[:, :1], 1, 3) / _STEP
        return vertices[:, 0].astype(float), np.ascontiguousarray(slopes, float)

    def prior(self, coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        offsets, scales = coefficients.copy(), np.ones_like(coefficients)
        rounded = coefficients[:, sq.ROUNDNESS] > (sq.ROUND + sq.SQUARE) / 2
        offsets[:, sq.ROUNDNESS] -= np.where(rounded, sq.ROUND, sq.SQUARE)
        offsets[:, sq.SIZE] -= np.log(0.5)
        scales[:, sq.ASPECTS], scales[:, sq.ROUNDNESS] = np.sqrt(2) * ASPECT_STD, ROUNDNESS_SCALE
        scales[:, sq.TAPER], scales[:, sq.BEND] = TAPER_SCALE, BEND_SCALE
        scales[rounded[:, 0], sq.FLATNESS] = ROUND_FLATNESS_SCALE
        balls = rounded.all(axis=1) & (np.abs(offsets[:, sq.ASPECTS]) < 2 * BALL_SCALE).all(axis=1)
        weights = np.ones_like(scales)
        scales[balls, sq.ASPECTS], weights[balls, sq.ASPECTS] = BALL_SCALE, BALL_WEIGHT
        costs = (weights * np.log(scales + offsets**2 / scales)).sum(axis=1)
        return costs, offsets, 2 * weights / (scales**2 + offsets**2)

    def bounded(self, coefficients: np.ndarray) -> np.ndarray:
        bounded = coefficients.clip(_LOW, _HIGH)
        halves = sq.half_axes(bounded)
        most = MAX_CURVATURE * halves[:, 2:] / halves[:, :2]
        bounded[:, sq.BEND] = bounded[:, sq.BEND].clip(-most, most)
        return bounded


@dataclass(frozen=True)
class HeldSuperquadrics(Superquadrics):
    """Those that keep the shape which they have, while their poses are sought."""

    def prior(self, coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return np.zeros(len(coefficients)), 0 * coefficients, np.full(coefficients.shape, 1e4)


@dataclass(frozen=True)
class BumpySuperquadrics:
    """`smooth` ones, and after their coefficients a standard normal one for each of `bumps`
    (M, S, 3)."""

    smooth: Superquadrics
    bumps: np.ndarray

    @property
    def faces(self) -> np.ndarray:
        return self.smooth.faces

    def surfaces(self, coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        own, heights = np.split(coefficients, [sq.COEFFICIENTS], axis=1)
        vertices, slopes = self.smooth.surfaces(own)
        bumps = np.broadcast_to(np.moveaxis(self.bumps, 0, 2), (*vertices.shape, len(self.bumps)))
        return vertices + np.tensordot(heights, self.bumps, 1), np.concatenate([slopes, bumps], -1)

    def prior(self, coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        own, heights = np.split(coefficients, [sq.COEFFICIENTS], axis=1)
        costs, offsets, precisions = self.smooth.prior(own)
        return (
            costs + (heights**2).sum(axis=1) / 2,
            np.hstack([offsets, heights]),
            np.hstack([precisions, np.ones_like(heights)]),
        )

    def bounded(self, coefficients: np.ndarray) -> np.ndarray:
        own, heights = np.split(coefficients, [sq.COEFFICIENTS], axis=1)
        return np.hstack([self.smooth.bounded(own), heights.clip(-4, 4)])


@dataclass(frozen=True)
class Deformations:
    """A surface (S, 3) about its centre of mass, by ln of its size and then a standard normal
    coefficient for each of `modes` (M, S, 3), which keep that centre."""

    vertices: np.ndarray
    faces: np.ndarray
    modes: np.ndarray

    @staticmethod
    def about(vertices: np.ndarray, faces: np.ndarray, scale: float, count: int) -> "Deformations":
        """With this many of `smooth_changes`, times `scale`."""
        modes = scale * smooth_changes(vertices, NO_SYMMETRY, max(count, 1))[:count]
        for mode in modes:
            mode -= centre_of_mass(vertices + _STEP * mode, faces) / _STEP
        return Deformations(vertices, faces, modes)

    def surfaces(self, coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        sizes = np.exp(coefficients[:, :1, None])
        vertices = sizes * (self.vertices + np.tensordot(coefficients[:, 1:], self.modes, 1))
        slopes = sizes[..., None] * np.moveaxis(self.modes, 0, 2)
        return vertices, np.concatenate([vertices[..., None], slopes], axis=-1)

    def prior(self, coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return (coefficients**2).sum(axis=1) / 2, coefficients, np.ones_like(coefficients)

    def bounded(self, coefficients: np.ndarray) -> np.ndarray:
        return coefficients.clip(-4, 4)


@dataclass(frozen=True)
class OneShape:
    """A known surface, with no coefficient."""

    vertices: np.ndarray
    faces: np.ndarray

    def surfaces(self, coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        vertices = np.tile(self.vertices, (len(coefficients), 1, 1))
        return vertices, np.zeros((*vertices.shape, 0))

    def prior(self, coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return np.zeros(len(coefficients)), coefficients, coefficients

    def bounded(self, coefficients: np.ndarray) -> np.ndarray:
        return coefficients
