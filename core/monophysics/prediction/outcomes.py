"""What comes of a fall: the rebound, the dent and the travel, with the model's own errors."""

import numpy as np

from monophysics.prediction.draws import scores
from monophysics.prediction.ensemble import Ensemble
from monophysics.prediction.forecast import rests
from monophysics.records.estimate import Twin
from monophysics.records.pose import rigid_poses
from monophysics.shape.superquadric import cube_mesh

# What the simulation misses of each of `OUTCOMES`: a share of it, and object sizes.
# `scripts/benchmark releases` checks the first two.
SHARE_STDS = np.array([0.08, 0.3, 0.4])
LEAST_STDS = np.array([0.01, 0.01, 0.1])
EXTRAPOLATION_STD = 0.5  # of their logarithms, for each unit of ln impact speed beyond the seen one
DRAWS = 25  # of those errors, for each simulation


def first_top(heights: np.ndarray) -> int:
    """The frame at the top of the first bounce, from the centre's `heights` (T,). Without a bounce,
    it is the last."""
    rising = np.diff(heights) > 0
    fallen = np.maximum.accumulate(~rising)
    bounced = np.maximum.accumulate(rising & fallen)
    return int(np.append(np.flatnonzero(bounced & ~rising), len(rising))[0])


def dent_depth(before: np.ndarray, after: np.ndarray) -> float:
    """The most by which a surface (S, 3) has become narrower in any direction, m."""
    (turn,), directions = rigid_poses(before, after[None])[1], cube_mesh((9, 9, 9))[0]
    directions = directions.T / np.linalg.norm(directions, axis=1)
    losses = np.ptp(before @ directions, axis=0) - np.ptp(after @ turn @ directions, axis=0)
    return float(losses.max(initial=0))


def outcomes(twin: Twin, ensemble: Ensemble, times: np.ndarray, faster: float) -> np.ndarray:
    """(N, 3) equally likely `OUTCOMES`, m, of a twin's simulations at `times` (T,), s, for an
    impact that is so many times `faster` than the one that was seen."""
    paths, count = ensemble.centres, len(ensemble.nodes)
    tops = ensemble.surfaces(np.array([first_top(path[:, 2]) for path in paths]))
    first, last = (ensemble.surfaces(np.full(count, frame)) for frame in (0, -1))
    dents = twin.material.yield_stress is not None
    found = np.column_stack(
        [
            tops[..., 2].min(axis=1).clip(0),
            [dents * dent_depth(*pair) for pair in zip(first, last, strict=True)],
            np.linalg.norm((rests(twin, times, paths)[0] - paths[:, 0])[:, :2], axis=1),
        ]
    )
    shares, least = scores(0, 2, DRAWS * count).T[..., None]
    stds = np.hypot(SHARE_STDS, EXTRAPOLATION_STD * np.log(max(faster, 1.0)))
    # A body that is only set down does nothing.
    size = twin.solid.size * min(faster, 1.0) * np.array([1, dents, 1])
    return (np.tile(found, (DRAWS, 1)) * np.exp(stds * shares) + size * LEAST_STDS * least).clip(0)
