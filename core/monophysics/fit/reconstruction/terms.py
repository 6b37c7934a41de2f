"""A group of the reconstruction's residuals, with their slopes."""

from dataclasses import dataclass

import numpy as np

from monophysics.fit.reconstruction.scene import (
    SURROUNDINGS,
)


@dataclass(frozen=True)
class Term:
    """F groups of R residuals of each of N bodies. Group f ties together the poses from f on.

    Attributes:
        residuals: (N, F, R).
        weights: (N, F, R) their precisions.
        by_poses: (N, F, R, 6 * span) slopes by each pose's shift and turn, in ground axes.
        by_shared: (N, F, R, SURROUNDINGS + P) slopes by the surroundings and the shape.
        costs: (N, F) negative log likelihoods.
    """

    residuals: np.ndarray
    weights: np.ndarray
    by_poses: np.ndarray
    by_shared: np.ndarray
    costs: np.ndarray


def pose_slopes(arms: np.ndarray, by_place: np.ndarray) -> np.ndarray:
    """(..., 6) by a shift and a turn, from the slopes (..., 3) by the places of `arms` (..., 3)."""
    return np.concatenate([by_place, np.cross(arms, by_place)], axis=-1)


def shared_slopes(by_shape: np.ndarray) -> np.ndarray:
    """(..., SURROUNDINGS + P) from `by_shape` (..., P). Those by the surroundings are zero."""
    return np.concatenate([np.zeros((*by_shape.shape[:-1], SURROUNDINGS)), by_shape], axis=-1)
