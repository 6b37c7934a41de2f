"""A rigid pose over time."""

from dataclasses import dataclass

import cv2
import numpy as np
from numpy.typing import ArrayLike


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
        places = np.interp(
            np.asarray(times, float), self.times, np.arange(len(self.times), dtype=float)
        )
        before = np.ravel(places).astype(int)
        poses = self.poses[before].astype(float)
        for pose, key, share in zip(poses, before, np.ravel(places) - before, strict=True):
            if share:
                pose[:3, :3] = pose[:3, :3] @ cv2.Rodrigues(share * self._turn(key))[0]
                pose[:3, 3] += share * (self.poses[key + 1, :3, 3] - pose[:3, 3])
        return poses.reshape(*np.shape(times), 4, 4)

    def _turn(self, key: int) -> np.ndarray:
        """(3, 1) the rotation vector from a pose to the next, in its own axes, rad."""
        # SciPy's Slerp takes a millisecond to set up, and a fit makes thousands of paths.
        return cv2.Rodrigues(self.poses[key, :3, :3].T @ self.poses[key + 1, :3, :3])[0]
