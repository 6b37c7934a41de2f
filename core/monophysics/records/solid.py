"""A body's shape, as the simulation and the results hold it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np


def ball_width(volume: float) -> float:
    """The diameter of the ball of this volume, in its unit."""
    return float(np.cbrt(6 / np.pi * volume))


@dataclass(frozen=True)
class Solid:
    """Particles that fill a body, and its closed surface.

    Attributes:
        points: (N, 3) particle centres, m.
        volumes: (N,) particle volumes, m^3.
        vertices: (S, 3) surface vertices, m.
        faces: (F, 3) vertex indices, counter-clockwise seen from outside.
    """

    points: np.ndarray
    volumes: np.ndarray
    vertices: np.ndarray
    faces: np.ndarray

    @property
    def volume(self) -> float:
        """The whole volume, m^3."""
        return float(self.volumes.sum())

    @property
    def size(self) -> float:
        """Its `ball_width`, m."""
        return ball_width(self.volume)

    @property
    def centre(self) -> np.ndarray:
        """(3,) centre of mass, m."""
        return self.volumes @ self.points / self.volume

    @property
    def length(self) -> float:
        """The diameter of the least ball about its centre that holds it, m."""
        return 2 * float(np.linalg.norm(self.vertices - self.centre, axis=1).max())

    def mapped(self, move: Callable[[np.ndarray], np.ndarray]) -> "Solid":
        """The solid after a rigid `move`, which takes and gives points (P, 3) in m."""
        return Solid(move(self.points), self.volumes, move(self.vertices), self.faces)
