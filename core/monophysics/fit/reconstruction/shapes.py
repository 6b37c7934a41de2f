"""Families of shapes for the reconstruction, each with its prior."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from monophysics.shape import superquadric as sq

ASPECT_STD = 0.55  # of ln length and ln flatness, over household objects
# Scales of Cauchy's distribution: most things are just round or square, and straight.
ROUNDNESS_SCALE, TAPER_SCALE, BEND_SCALE = 0.15, 0.05, 0.05
ROUND_FLATNESS_SCALE = 0.15
MAX_CURVATURE = 0.35  # of the axis, times the radius; at 1 the surface would fold
_STEP = 1e-4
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
        vertices = sq.superquadric(nudged, sq.cube_mesh(self.cuts)[0])
        slopes = np.moveaxis(vertices[:, 1:] - vertices[:, :1], 1, 3) / _STEP
        return vertices[:, 0], np.ascontiguousarray(slopes)

    def prior(self, coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        offsets, scales = coefficients.copy(), np.ones_like(coefficients)
        exponents = coefficients[:, sq.ROUNDNESS]
        is_round = exponents > (sq.ROUND + sq.SQUARE) / 2
        offsets[:, sq.ROUNDNESS] -= np.where(is_round, sq.ROUND, sq.SQUARE)
        offsets[:, sq.SIZE] -= np.log(0.5)
        scales[:, sq.ASPECTS], scales[:, sq.ROUNDNESS] = np.sqrt(2) * ASPECT_STD, ROUNDNESS_SCALE
        scales[:, sq.TAPER], scales[:, sq.BEND] = TAPER_SCALE, BEND_SCALE
        scales[is_round[:, 0], sq.FLATNESS] = ROUND_FLATNESS_SCALE
        costs = np.log(scales + offsets**2 / scales).sum(axis=1)
        return costs, offsets, 2 / (scales**2 + offsets**2)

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
