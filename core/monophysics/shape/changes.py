"""The smooth changes of shape that are likely beforehand."""

import numpy as np
from scipy.linalg import eigh
from scipy.spatial.distance import cdist

# The numbers in this file are tuned, on simulated drops.

# The prior on a change of shape is a sum of Gaussian processes. These are the strain's standard
# deviation, and the others' widths and standard deviations in RMS radii.
STRAIN_STD = 0.08
WIDTHS, STDS = (1.2, 0.3), (0.08, 0.05)
ASYMMETRY = 0.3  # the spread of a change that breaks a symmetry, against one that keeps it
GUESS_LOOSENESS = 1.5  # of an image-to-3D model's result, whose proportions are often a fifth off
ANCHORS = 200

NO_SYMMETRY = np.eye(3)[None]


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
    values, vectors = eigh(kernel[rows], subset_by_index=(len(rows) - count, len(rows) - 1))
    values, vectors = values[::-1], vectors[:, ::-1]
    changes = kernel @ vectors / np.sqrt(np.maximum(values, 1e-7 * values[0]))
    return radius * changes.T.reshape(count, -1, 3)
