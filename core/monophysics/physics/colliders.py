"""Rigid things that the body can touch, and the scene that they make."""

from dataclasses import dataclass, field

import numpy as np

from monophysics.physics.kernels import contact
from monophysics.physics.kernels.algebra import Value
from monophysics.records.material import GRAVITY
from monophysics.records.pose_path import PosePath

MAX_KEY_TURN = 0.05  # rad; the kernels blend rotation matrices linearly between two keys


def half_space(point: list[Value], sizes: list[Value]) -> tuple[Value, list[Value]]:
    """The distance field of all that lies below the plane z = 0."""
    return point[2], [0.0, 0.0, 1.0]


@dataclass(frozen=True, eq=False)
class Collider:
    """A rigid body that moves as it is told. `Rollouts.forces` reports the force on it.

    Attributes:
        distance: Its distance field, in its own frame. It is traced into the kernels, so it may use
            only what a law may: see `kernels.law`.
        path: From its frame to the ground frame, on the simulation's clock.
        friction: Coulomb coefficient; None takes the material's.
        sizes: Given to `distance`, m. Other sizes need no new kernel.
    """

    distance: contact.DistanceField
    path: PosePath = field(default_factory=lambda: PosePath.still(np.eye(4)))
    friction: float | None = None
    sizes: tuple[float, float, float] = (0.0, 0.0, 0.0)


@dataclass(frozen=True)
class Scene:
    """What acts on the body.

    Attributes:
        colliders: The forces on them are reported in this order.
        gravity: Along -z, m/s^2.
    """

    colliders: tuple[Collider, ...]
    gravity: float = GRAVITY

    @property
    def fields(self) -> tuple[contact.DistanceField, ...]:
        """The colliders' distance fields. A kernel is compiled for each such tuple."""
        return tuple(collider.distance for collider in self.colliders)

    def rows(self, friction: np.ndarray) -> np.ndarray:
        """(B, C, COLLIDER_ROWS) the kernels' rows, for materials with this `friction` (B,)."""
        rows = np.zeros((len(friction), len(self.colliders), contact.COLLIDER_ROWS))
        for own, collider in zip(rows.swapaxes(0, 1), self.colliders, strict=True):
            own[:, contact.FRICTION] = friction if collider.friction is None else collider.friction
            own[:, contact.SIZES :] = collider.sizes
        return rows

    def keys(self) -> np.ndarray:
        """(K, 1 + C * POSE_SIZE) float32: times, s, and each collider's rotation and position."""
        stamps = [collider.path.subdivided(MAX_KEY_TURN) for collider in self.colliders]
        times = np.unique(np.concatenate(stamps).astype(np.float32))
        poses = (collider.path.at(times) for collider in self.colliders)
        parts = [part for p in poses for part in (p[:, :3, :3].reshape(-1, 9), p[:, :3, 3])]
        return np.column_stack([times, *parts]).astype(np.float32)

    def to_local(self, points: np.ndarray, times: np.ndarray) -> np.ndarray:
        """(B, S, C * 3) points (B, S, 3) in each collider's frame at `times` (B,), m."""
        poses = (collider.path.at(times) for collider in self.colliders)
        return np.dstack([(points - p[:, None, :3, 3]) @ p[:, :3, :3] for p in poses])


TABLE = Collider(half_space)
DROP = Scene((TABLE,))
FREE_FALL = Scene(())
