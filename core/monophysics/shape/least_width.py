"""The direction in which a body is narrowest."""

import numpy as np
from scipy.spatial import ConvexHull

DIRECTIONS = 1500  # tried for the least width, before the best is refined


def narrowest(vertices: np.ndarray, up: np.ndarray | None = None) -> np.ndarray:
    """(3,) the unit direction of a body's least width; with `up`, of those square to it."""
    hull = ConvexHull(vertices)
    corners = vertices[hull.vertices]
    if up is None:
        # The least width is across a facet or between two edges.
        around = np.random.default_rng(0).normal(size=(DIRECTIONS, 3))
        facets = hull.equations[:: len(hull.equations) // DIRECTIONS + 1, :3]
        best = _least(corners, np.concatenate([facets, around]))
        for reach in 0.3 / 2 ** np.arange(8):
            steps = reach * (np.indices((5, 5)).reshape(2, -1).T / 2 - 1)
            best = _least(corners, best + steps @ _plane(best))
    else:
        best = narrowest_around(corners, up)
    return best * np.sign(best[np.abs(best).argmax()])


def narrowest_around(corners: np.ndarray, normal: np.ndarray) -> np.ndarray:
    """(3,) the unit direction, square to `normal`, in which `corners` (N, 3) are narrowest."""
    plane = _plane(normal)
    return _least(corners, ConvexHull(corners @ plane.T).equations[:, :2] @ plane)


def _least(corners: np.ndarray, directions: np.ndarray) -> np.ndarray:
    directions = directions / np.linalg.norm(directions, axis=1, keepdims=True)
    return directions[np.ptp(directions @ corners.T, axis=1).argmin()]


def _plane(normal: np.ndarray) -> np.ndarray:
    return np.linalg.svd(normal[None])[2][1:]
