"""Two rigid plates that close along z: penalty contact with Coulomb friction."""

import numpy as np
from scipy import sparse


class Plates:
    """Their contact with points of a body's surface.

    Args:
        points: (P, 3) where the points are in the undeformed body.
        weights: (P, N) from the control points' displacements to theirs.
        springs: (P,) each point's stiffness against a plate, and along it until it slips.
        friction: Coulomb coefficient.

    Attributes:
        half_gap: The plates are at z = +-half_gap.
    """

    def __init__(
        self, points: np.ndarray, weights: sparse.csr_matrix, springs: np.ndarray, friction: float
    ) -> None:
        self._heights, self._weights, self._springs = points[:, 2], weights, springs
        self._spread, self._friction = weights.T.tocsr(), friction
        self._anchors = np.zeros((len(points), 2))
        self._limits = np.zeros(len(points))
        self.half_gap = np.inf

    def contact(self, displacements: np.ndarray) -> tuple[float, np.ndarray]:
        """The energy, and its gradient (N, 3) by the control points' displacements."""
        moved = self._weights @ displacements
        depths, (slips, lengths, held) = self._depths(moved), self._slips(moved)
        energy = self._springs @ (depths**2 + lengths**2 * held * (2 - held)) / 2
        pushes = np.column_stack([slips * held[:, None], depths]) * self._springs[:, None]
        return float(energy), self._spread @ pushes

    def stiffness(self, displacements: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The K control points in contact, and their stiffness (3, K, K) along each axis."""
        moved = self._weights @ displacements
        touching, held = self._depths(moved) != 0, self._slips(moved)[2]
        active = touching | (self._limits > 0)
        rows = self._weights[active]
        nodes = np.unique(rows.indices)
        dense = rows[:, nodes].toarray()
        along, across = (
            dense.T @ (dense * (self._springs * share)[active, None]) for share in (held, touching)
        )
        return nodes, np.stack([along, along, across])

    def force(self, displacements: np.ndarray) -> float:
        """On one plate."""
        return float(self._springs @ np.abs(self._depths(self._weights @ displacements)) / 2)

    def slid(self, displacements: np.ndarray) -> np.ndarray:
        """(2,) how far the points in contact have moved along x and y, on the worse plate."""
        moved = self._weights @ displacements
        pushes = self._springs * self._depths(moved)
        means = [
            part @ moved[:, :2] / (part.sum() + 1e-30)
            for part in (pushes.clip(0), (-pushes).clip(0))
        ]
        return np.abs(means).max(axis=0)

    def press(self, displacements: np.ndarray, total: float | None = None) -> None:
        """Set friction's limits from the pressure here, scaled down to at most `total` a plate."""
        normal = self._springs * np.abs(self._depths(self._weights @ displacements))
        if total is not None:
            normal *= min(1.0, 2 * total / (normal.sum() + 1e-30))
        self._limits = self._friction * normal

    def commit(self, displacements: np.ndarray) -> None:
        """End a step: the anchors follow the points that have slipped."""
        moved = self._weights @ displacements
        slips, _, held = self._slips(moved)
        self._anchors = moved[:, :2] - slips * held[:, None]

    def _depths(self, moved: np.ndarray) -> np.ndarray:
        heights = self._heights + moved[:, 2]
        return heights - heights.clip(-self.half_gap, self.half_gap)

    def _slips(self, moved: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each point's way from its anchor, its length, and the share that its spring bears."""
        slips = moved[:, :2] - self._anchors
        lengths = np.sqrt(slips[:, 0] ** 2 + slips[:, 1] ** 2) + 1e-30
        return slips, lengths, np.minimum(self._limits / (self._springs * lengths), 1)
