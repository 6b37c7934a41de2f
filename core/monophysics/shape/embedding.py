"""Points that follow a deforming body."""

import numpy as np
from scipy.sparse import csr_matrix
from scipy.spatial import cKDTree

NEIGHBOURS = 20
# Keeps the fit solvable where the neighbours lie in a plane; in squares of their reach.
RIDGE = 1e-7


class Embedding:
    """Moving least squares: each point follows the affine motion of the carriers around it."""

    def __init__(self, carriers: np.ndarray, points: np.ndarray) -> None:
        """Tie `points` (P, 3) to `carriers` (C, 3), both in the undeformed body, m."""
        count = min(NEIGHBOURS, len(carriers))
        distances, self._near = cKDTree(carriers).query(points, count)
        reach = 1.01 * distances[:, -1:]
        # The weights fade out at the last neighbour, so the motion is continuous.
        weights = (1 - (distances / reach) ** 2) ** 2
        offsets = (carriers[self._near] - points[:, None]) / reach[..., None]
        basis = np.dstack([np.ones_like(weights), offsets])
        weighted = (basis * weights[..., None]).swapaxes(1, 2)
        self._fit = np.linalg.solve(weighted @ basis + RIDGE * np.diag([0, 1, 1, 1]), weighted)
        self._fit[:, 1:] /= reach[..., None]
        self._matrix = csr_matrix(
            (self._fit[:, 0].ravel(), self._near.ravel(), np.arange(len(points) + 1) * count),
            shape=(len(points), len(carriers)),
        )

    def positions(self, carriers: np.ndarray) -> np.ndarray:
        """(P, 3) the points when the carriers are at `carriers` (C, 3), m."""
        return self._matrix @ carriers

    def gradients(self, carriers: np.ndarray) -> np.ndarray:
        """(P, 3, 3) the deformation gradient at each point."""
        return (self._fit[:, 1:] @ carriers[self._near]).swapaxes(1, 2)
