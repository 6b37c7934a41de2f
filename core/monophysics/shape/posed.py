"""A whole surface of unknown pose: it may turn, and stretch and bend a little."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import eigh
from scipy.spatial.distance import cdist
from scipy.spatial.transform import Rotation

from monophysics.shape.modes import MAX_MODES, ShapeSpace

# The numbers in this file are tuned, on simulated drops.

TURN_STD = 0.14  # rad
SCALE_MODE_STD = 0.04
# The prior on a change of shape is a sum of Gaussian processes. These are the strain's standard
# deviation, and the others' widths and standard deviations in RMS radii.
STRAIN_STD = 0.08
WIDTHS, STDS = (1.2, 0.3), (0.08, 0.05)
ASYMMETRY = 0.3  # the spread of a change that breaks a symmetry, against one that keeps it
GUESS_LOOSENESS = 1.5  # of an image-to-3D model's result, whose proportions are often a fifth off
ANCHORS = 200
TURNS = 20  # that stand for all turns about an axis

NO_SYMMETRY = np.eye(3)[None]


def mirror(normal: np.ndarray) -> np.ndarray:
    """(2, 3, 3) the symmetry about a plane with this unit normal (3,)."""
    return np.array([np.eye(3), np.eye(3) - 2 * np.outer(normal, normal)])


def revolution(axis: np.ndarray) -> np.ndarray:
    """(TURNS, 3, 3) the symmetry about a unit axis (3,)."""
    return Rotation.from_rotvec(np.outer(np.arange(TURNS) * 2 * np.pi / TURNS, axis)).as_matrix()


@dataclass(frozen=True)
class PosedSpace(ShapeSpace):
    """The first three coefficients turn the surface about its centre, and the others move it.

    Attributes:
        modes: (M, S, 3) each vertex's move before the turn. Both sides of a wall move alike.
        looseness: Scales the prior's spread. At 0 the shape is known, but for its size.
        symmetry: (G, 3, 3) the maps about its centre that leave the surface about the same.
        shell: Whether it was made by hollowing a solid.
        given: Whether it came from the user or from SAM 3D, so that its parts are known.
    """

    looseness: float
    symmetry: np.ndarray
    shell: bool
    given: bool = False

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
        """See `ShapeSpace.carry`."""
        centre, turns = self.vertices.mean(axis=0), _turn(coefficients)
        moves = np.tensordot((coefficients - anchor)[:, 3 : self.size], modes, 1)
        return ((points - centre) @ _turn(anchor) + moves) @ turns.swapaxes(1, 2) + centre

    def moved(self, moves: np.ndarray, anchor: np.ndarray) -> "PosedSpace":
        """See `ShapeSpace.moved`."""
        shift = moves.mean(axis=0)
        return replace(self, vertices=self.vertices + (moves - shift) @ _turn(anchor) + shift)

    def symmetry_at(self, coefficients: np.ndarray) -> np.ndarray:
        """(G, 3, 3) that of the shape with these `coefficients` (MAX_MODES,)."""
        turn = _turn(coefficients)
        return turn @ self.symmetry @ turn.T


def posed_space(
    vertices: np.ndarray,
    faces: np.ndarray,
    looseness: float,
    symmetry: np.ndarray = NO_SYMMETRY,
    shell: bool = False,
) -> PosedSpace:
    """The space around a surface in the optical frame."""
    modes = SCALE_MODE_STD * (vertices - vertices.mean(axis=0))[None]
    if looseness:
        modes = np.vstack([modes, looseness * smooth_changes(vertices, symmetry, MAX_MODES - 4)])
    return PosedSpace(vertices, faces, modes, looseness, symmetry, shell)


def smooth_changes(vertices: np.ndarray, symmetry: np.ndarray, count: int) -> np.ndarray:
    """(count, S, 3) the prior's largest changes of a surface (S, 3), without any rigid motion."""
    arms = vertices - vertices.mean(axis=0)
    radius = np.sqrt((arms**2).sum(axis=1).mean())
    arms, chosen = arms / radius, np.random.default_rng(0).permutation(len(arms))[:ANCHORS]
    images = arms[chosen] @ symmetry.swapaxes(1, 2)
    squares = cdist(arms, images.reshape(-1, 3), "sqeuclidean").astype(np.float32)
    scalar = STRAIN_STD**2 * (arms @ images.reshape(-1, 3).T).astype(np.float32)
    for width, spread in zip(WIDTHS, STDS, strict=True):
        scalar += spread**2 * np.exp(squares / (-2 * width**2))
    shares = np.full(len(symmetry), (1 - ASYMMETRY**2) * len(symmetry) ** -0.75)
    shares[0] += ASYMMETRY**2
    scalar = scalar.reshape(len(arms), len(symmetry), -1)
    kernel = np.tensordot(scalar, symmetry * shares[:, None, None], (1, 0)).transpose(0, 2, 1, 3)

    rigid = np.dstack(
        [np.broadcast_to(np.eye(3), (len(arms), 3, 3)), np.cross(arms[:, None], np.eye(3))]
    )
    own = rigid[chosen].reshape(-1, 6)
    kernel = kernel.reshape(3 * len(arms), -1)
    kernel = kernel - kernel @ own @ np.linalg.pinv(own)
    rows = (3 * chosen[:, None] + np.arange(3)).ravel()
    kernel -= rigid.reshape(-1, 6) @ (np.linalg.pinv(own) @ kernel[rows])
    values, vectors = eigh(kernel[rows])
    values, vectors = values[::-1][:count], vectors[:, ::-1][:, :count]
    changes = kernel @ vectors / np.sqrt(np.maximum(values, 1e-7 * values[0]))
    return radius * changes.T.reshape(count, -1, 3)


def _turn(coefficients: np.ndarray) -> np.ndarray:
    return Rotation.from_rotvec(TURN_STD * coefficients[..., :3]).as_matrix()
