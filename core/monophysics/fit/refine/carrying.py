"""The linear map by which the particles carry the surface along."""

import numpy as np
from scipy.spatial import cKDTree

CARRIERS = 16  # particles that carry one vertex
FLATNESS = 1e-2  # a direction in which the carriers spread less than this is not extrapolated


def carrier_weights(vertices: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Particles (S, K) and weights (S, K) that move each vertex with the affine motion near it."""
    carriers = cKDTree(points).query(vertices, k=min(CARRIERS, len(points)))[1]
    centres = points[carriers].mean(axis=1)
    arms = points[carriers] - centres[:, None]
    slopes = np.einsum("sa,sak->sk", vertices - centres, np.linalg.pinv(arms, FLATNESS))
    return carriers, 1 / carriers.shape[1] + slopes
