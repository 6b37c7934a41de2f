"""A rigid pose over time."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation, Slerp


@dataclass(frozen=True)
class PosePath:
    """Timed poses. Between two, it moves and turns evenly; outside them all, it stands still.

    Attributes:
        times: (K,) float64, strictly increasing, s.
        poses: (K, 4, 4) rigid transforms, m.
    """

    times: np.ndarray
    poses: np.ndarray

    def __post_init__(self) -> None:
        if not len(self.times) or self.poses.shape != (len(self.times), 4, 4):
            raise ValueError("A path needs at least one time, and a 4 x 4 pose for each.")
        if not (np.diff(self.times) > 0).all():
            raise ValueError("A path's times must increase.")

    @staticmethod
    def still(pose: np.ndarray) -> "PosePath":
        """The pose (4, 4) at all times."""
        return PosePath(np.zeros(1), pose[None])

    def at(self, times: ArrayLike) -> np.ndarray:
        """(..., 4, 4) the poses at `times` (...), s."""
        wanted = np.asarray(times, float).clip(self.times[0], self.times[-1])
        poses = np.tile(self.poses[0].astype(float), (wanted.size, 1, 1))
        if len(self.times) > 1:
            poses[:, :3, :3] = Slerp(self.times, self._rotations())(wanted.ravel()).as_matrix()
            for axis in range(3):
                poses[:, axis, 3] = np.interp(wanted.ravel(), self.times, self.poses[:, axis, 3])
        return poses.reshape(*wanted.shape, 4, 4)

    def subdivided(self, max_turn: float) -> np.ndarray:
        """Its times and more, s, so that it turns by at most `max_turn` rad between two."""
        counts = np.floor(self._turns() / max_turn).astype(int) + 1
        spans = zip(self.times, self.times[1:], counts, strict=False)
        between = [np.linspace(*span, endpoint=False) for span in spans]
        return np.concatenate([*between, self.times[-1:]])

    def _rotations(self) -> Rotation:
        return Rotation.from_matrix(self.poses[:, :3, :3])

    def _turns(self) -> np.ndarray:
        """(K - 1,) the angles between neighbouring poses, rad."""
        if len(self.times) == 1:
            return np.zeros(0)
        rotations = self._rotations()
        return (rotations[:-1].inv() * rotations[1:]).magnitude()
