"""A surface and the ways in which it may be off: it may turn, stretch and bend a little."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.spatial.distance import cdist
from scipy.spatial.transform import Rotation

from monophysics.shape.sampling import enclosed_volume

MAX_MODES = 64
MAX_VOLUME_CHANGE = 6.0
TURN_STD = 0.14  # rad
# The modes are carried off the surface by a Gaussian process on so many of its vertices,
ANCHORS = 250
KERNEL_WIDTH = 1.5  # with this width, in the surface's own standard deviations.


@dataclass(frozen=True)
class ShapeSpace:
    """Each of MAX_MODES coefficients is standard normal. The first three turn the surface about
    its centre, and the others move it.

    Attributes:
        vertices: (S, 3) in the optical frame, near depth 1.
        faces: (F, 3).
        modes: (M, S, 3) each vertex's move before the turn, the largest first.
        axes: (3, 3) as rows, those of the body's trunk.
        rarity: Minus ln of its probability over the likeliest shape's, by all frames' outlines.
        shell: Whether a cavity was taken out of it.
        given: Whether it came from the user or from SAM 3D, so that its parts are known.
        exact: Whether it is known but for its size.
    """

    vertices: np.ndarray
    faces: np.ndarray
    modes: np.ndarray
    axes: np.ndarray
    rarity: float = 0.0
    shell: bool = False
    given: bool = False
    exact: bool = False

    @property
    def size(self) -> int:
        """How many coefficients have an effect."""
        return 3 + len(self.modes)

    def surface(self, coefficients: np.ndarray) -> np.ndarray:
        """(S, 3) vertices for the `coefficients` (MAX_MODES,)."""
        return self.carry(self.vertices, self.modes, 0 * coefficients, coefficients[None])[0]

    def carry(
        self, points: np.ndarray, modes: np.ndarray, anchor: np.ndarray, coefficients: np.ndarray
    ) -> np.ndarray:
        """(B, P, 3) where points (P, 3) of the shape `anchor` are in the shapes `coefficients`.

        The `modes` are `modes_at` those points, and the coefficients are (B, MAX_MODES).
        """
        centre, turns = self.vertices.mean(axis=0), turn_of(coefficients)
        moves = np.tensordot((coefficients - anchor)[:, 3 : self.size], modes, 1)
        return ((points - centre) @ turn_of(anchor) + moves) @ turns.swapaxes(1, 2) + centre

    def moved(self, moves: np.ndarray, anchor: np.ndarray) -> "ShapeSpace":
        """The space in which the shape `anchor` has its vertices changed by `moves` (S, 3)."""
        shift = moves.mean(axis=0)
        return replace(self, vertices=self.vertices + (moves - shift) @ turn_of(anchor) + shift)

    def is_valid(self, coefficients: np.ndarray) -> bool:
        """Whether `coefficients` (MAX_MODES,) leave a body: not flat, inverted or huge."""
        volume = enclosed_volume(self.surface(coefficients), self.faces)
        ratio = volume / enclosed_volume(self.vertices, self.faces)
        return 1 / MAX_VOLUME_CHANGE < ratio < MAX_VOLUME_CHANGE

    def modes_at(self, points: np.ndarray, vertices: np.ndarray) -> np.ndarray:
        """(M, P, 3) the modes at points (P, 3) around the surface, now at `vertices`."""
        chosen = np.random.default_rng(0).permutation(len(vertices))[:ANCHORS]
        variances, axes = np.linalg.eigh(np.cov(vertices.T))
        anchors, targets = (
            (part - vertices.mean(axis=0)) @ axes / np.sqrt(variances)
            for part in (vertices[chosen], points)
        )

        def kernel(places: np.ndarray) -> np.ndarray:
            gap = np.sqrt(5) * cdist(places, anchors) / KERNEL_WIDTH
            return 1 + places @ anchors.T + (1 + gap + gap**2 / 3) * np.exp(-gap)  # Matern 5/2

        gram = kernel(anchors) + 1e-3 * np.eye(len(anchors))
        known = np.moveaxis(self.modes[:, chosen], 1, 0)
        weights = cho_solve(cho_factor(gram), known.reshape(len(anchors), -1))
        return np.moveaxis((kernel(targets) @ weights).reshape(-1, *known.shape[1:]), 0, 1)


def turn_of(coefficients: np.ndarray) -> np.ndarray:
    """(..., 3, 3) the turn that a space's coefficients (..., MAX_MODES) give."""
    return Rotation.from_rotvec(TURN_STD * coefficients[..., :3]).as_matrix()
