"""A surface of unknown depth: smooth changes along the camera's rays, which keep its outline."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy.linalg import cho_factor, cho_solve, eigh
from scipy.spatial.distance import cdist

from monophysics.shape.sampling import enclosed_volume

# The numbers in this file are tuned, on simulated drops.

# The prior on the change of nearness is a Gaussian process. These are its standard deviations: of
# the relative thickness, of the slope, and of bumps in half thicknesses.
THICKNESS_STD = 0.26
SLOPE_STD = 0.42
BUMP_STD = 0.25
BUMP_WIDTH = 1.5  # in the surface's own standard deviations
# A long or flat body may also bend in depth, by this share of its excess of length over thickness.
BEND_STD = 0.5
ANCHORS = 250
MAX_MODES = 64
MAX_VOLUME_CHANGE = 6.0


@dataclass(frozen=True)
class ShapeSpace:
    """A first surface and the ways it may differ, each with a standard normal coefficient.

    Attributes:
        vertices: (S, 3) in the optical frame, near depth 1.
        faces: (F, 3).
        modes: (MAX_MODES, S) change of each vertex's inverse distance, largest first.
        sheared: Whether it is as a rolling shutter saw it in the reference frame.
        rarity: Minus ln of its probability over the likeliest shape's, by all frames' outlines.
    """

    vertices: np.ndarray
    faces: np.ndarray
    modes: np.ndarray
    sheared: bool = field(default=True, kw_only=True)
    rarity: float = field(default=0.0, kw_only=True)

    @property
    def size(self) -> int:
        """How many coefficients have an effect."""
        return len(self.modes)

    def carry(
        self, points: np.ndarray, modes: np.ndarray, anchor: np.ndarray, coefficients: np.ndarray
    ) -> np.ndarray:
        """(B, P, 3) where points (P, 3) of the shape `anchor` are in the shapes `coefficients`.

        The `modes` are `modes_at` those points, and the coefficients are (B, MAX_MODES).
        """
        return slide(points, (coefficients - anchor) @ modes)

    def moved(self, moves: np.ndarray, anchor: np.ndarray) -> "ShapeSpace":
        """The space in which the shape `anchor` has its vertices changed by `moves` (S, 3)."""
        return replace(self, vertices=self.vertices + moves)

    def surface(self, coefficients: np.ndarray) -> np.ndarray:
        """(S, 3) vertices for the first modes' `coefficients`."""
        return slide(self.vertices, coefficients @ self.modes[: len(coefficients)])

    def is_valid(self, coefficients: np.ndarray) -> np.ndarray:
        """(B,) whether each of `coefficients` (B, M) leaves a body: not flat, inverted or huge."""
        first = enclosed_volume(self.vertices, self.faces)
        ratios = (
            np.array([enclosed_volume(self.surface(c), self.faces) for c in coefficients]) / first
        )
        return (ratios > 1 / MAX_VOLUME_CHANGE) & (ratios < MAX_VOLUME_CHANGE)

    def modes_at(self, points: np.ndarray, vertices: np.ndarray) -> np.ndarray:
        """(M, P, ...) the modes at points (P, 3) around the surface, now at `vertices`."""
        chosen = _anchors(len(vertices))
        anchors, targets = _whitened(vertices[chosen], vertices), _whitened(points, vertices)

        def kernel(a: np.ndarray) -> np.ndarray:
            return 1 + a @ anchors.T + _bumps(a, anchors)

        gram = kernel(anchors) + 1e-3 * np.eye(len(anchors))
        known = np.moveaxis(self.modes[:, chosen], 1, 0)
        weights = cho_solve(cho_factor(gram), known.reshape(len(anchors), -1))
        return np.moveaxis((kernel(targets) @ weights).reshape(-1, *known.shape[1:]), 0, 1)


def slide(points: np.ndarray, change: np.ndarray) -> np.ndarray:
    """Points (P, 3) moved along their rays, by a `change` (..., P) of their inverse distance."""
    return points / np.maximum(1 + change * np.linalg.norm(points, axis=1), 0.2)[..., None]


def shape_space(vertices: np.ndarray, faces: np.ndarray, prior_scale: float) -> ShapeSpace:
    """The space around a surface in the optical frame. `prior_scale` scales the prior's spread."""
    centre = vertices.mean(axis=0)
    distance = np.linalg.norm(centre)
    axis = centre / distance
    along = vertices @ axis
    aside = vertices / along[:, None] - axis
    aside -= aside.mean(axis=0)
    nearness = 1 / along - np.mean(1 / along)
    thickness = nearness - aside @ np.linalg.lstsq(aside, nearness, rcond=1e-6)[0]
    linear = np.column_stack([THICKNESS_STD * thickness, SLOPE_STD * aside / distance])
    bump = BUMP_STD * np.sqrt(3) * thickness.std()
    white, chosen = _whitened(vertices, vertices), _anchors(len(vertices))

    # Nystrom's method; the mean is left out, because the scale already moves the whole body.
    kernel = linear @ linear[chosen].T + bump**2 * _bumps(white, white[chosen])
    length = np.sqrt(np.linalg.eigvalsh(np.cov(aside.T))[-1])
    bend = BEND_STD * max(length / distance - thickness.std(), 0)
    kernel += bend**2 * _bumps(aside / length, aside[chosen] / length)
    kernel -= kernel[chosen].mean(axis=0)
    kernel -= kernel.mean(axis=1, keepdims=True)
    values, vectors = eigh(kernel[chosen])
    values, vectors = values[::-1][:MAX_MODES], vectors[:, ::-1][:, :MAX_MODES]
    modes = (kernel @ vectors / np.sqrt(np.maximum(values, 1e-9 * values[0]))).T
    return ShapeSpace(vertices, faces, prior_scale * modes)


def _anchors(count: int) -> np.ndarray:
    return np.random.default_rng(0).permutation(count)[:ANCHORS]


def _whitened(points: np.ndarray, vertices: np.ndarray) -> np.ndarray:
    values, vectors = np.linalg.eigh(np.cov(vertices.T))
    return (points - vertices.mean(axis=0)) @ vectors / np.sqrt(values)


def _bumps(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The Matern 5/2 kernel."""
    gap = np.sqrt(5) * cdist(a, b) / BUMP_WIDTH
    return (1 + gap + gap**2 / 3) * np.exp(-gap)
