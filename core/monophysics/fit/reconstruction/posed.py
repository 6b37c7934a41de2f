"""Bodies in their poses: where they are seen, how they move, and how they meet the table."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial.transform import Rotation
from scipy.special import expit, softmax

from monophysics.fit.reconstruction.scene import (
    DRAG,
    READOUT,
    TABLE,
    ZOOM,
    Bodies,
    Views,
)

# The numbers in this file are tuned, on simulated drops. Their units are those of `scene`.

CONTACT_TIME, RINGING_TIME = 0.15, 0.5  # over which a dent rises, and dies away
LASTING_SHARE = 0.4  # of the dent, if it stays
CONTACT_DEPTH = 0.04  # of the part of the body that bears on the table


@dataclass(frozen=True)
class Posed:
    """Bodies with their surfaces, in their own axes.

    Attributes:
        views: What they are to explain.
        bodies: N of them.
        vertices: (N, S, 3).
        areas: (N, S, 3) each vertex's share of the surface, along its outward normal.
        slopes: (N, S, 3, P) of the vertices by the shape's coefficients.
    """

    views: Views
    bodies: Bodies
    vertices: np.ndarray
    areas: np.ndarray
    slopes: np.ndarray

    @cached_property
    def normals(self) -> np.ndarray:
        """(N, S, 3) outward, of unit length."""
        return self.areas / (np.linalg.norm(self.areas, axis=2, keepdims=True) + 1e-30)

    @cached_property
    def cameras(self) -> np.ndarray:
        """(N, T, 3, 4) projection matrices."""
        return self.views.cameras(self.bodies.surroundings[:, ZOOM], self.bodies.frames)

    @cached_property
    def pixels(self) -> np.ndarray:
        """(N, T, S, 2) float32."""
        cameras, bodies = self.cameras, self.bodies
        matrices = (cameras[..., :3] @ bodies.turns).astype(np.float32)
        origins = cameras[..., :3] @ bodies.centres[..., None] + cameras[..., 3:]
        vertices = self.vertices.swapaxes(1, 2)[:, None].astype(np.float32)
        scaled = matrices @ vertices + origins.astype(np.float32)
        return (scaled[:, :, :2] / np.maximum(scaled[:, :, 2:], 1e-3)).swapaxes(2, 3)

    @cached_property
    def flights(self) -> tuple[np.ndarray, np.ndarray]:
        """The times (N, T - 1) from each frame to the next, and the velocities (N, T - 1, 3)."""
        views, frames = self.views, self.bodies.frames
        gaps = np.diff(views.times[frames])
        delays = self.bodies.surroundings[:, [READOUT]] * np.diff(views.rows[frames])
        spans = np.maximum(gaps + delays, gaps / 2)
        return spans, np.diff(self.bodies.centres, axis=1) / spans[..., None]

    @cached_property
    def slowing(self) -> np.ndarray:
        """(N, T - 2, 3) the velocity that a unit of drag takes away about each inner frame."""
        spans, velocities = self.flights
        each = velocities * (np.linalg.norm(velocities, axis=2) * spans)[..., None]
        return (each[:, 1:] + each[:, :-1]) / 2

    @cached_property
    def impulses(self) -> np.ndarray:
        """(N, T - 2, 3) the table's about each inner frame, for a unit of mass."""
        (spans, velocities), bodies = self.flights, self.bodies
        weight = self.views.gravity * (spans[:, 1:] + spans[:, :-1])[..., None] / 2
        air = bodies.surroundings[:, DRAG, None, None] * self.slowing
        return np.diff(velocities, axis=1) + weight * bodies.up[:, None] + air

    @cached_property
    def pushes(self) -> np.ndarray:
        """(N, T) their upward parts, where the body may touch the table."""
        pushes = np.pad(self.impulses[..., 2].clip(0), ((0, 0), (1, 1)), mode="edge")
        weight = self.views.gravity * np.median(self.flights[0])
        return np.maximum(pushes, weight / 2) * np.sqrt(self.touching)

    @cached_property
    def supported(self) -> np.ndarray:
        """(N, T) from 0 to 1, how surely the table bears the body about each frame."""
        return np.minimum(self.pushes / (self.views.gravity * np.median(self.flights[0])), 1) ** 2

    @cached_property
    def recent_impulses(self) -> np.ndarray:
        """(N, T) the impulses beyond the weight's that still deform the body."""
        times = self.views.times[self.bodies.frames]
        if len(times) < 3:
            return np.zeros(self.bodies.centres.shape[:2])
        weight = self.views.gravity * np.median(self.flights[0])
        since = times[:, None] - times
        left = np.exp(-np.abs(since) / np.where(since > 0, RINGING_TIME, CONTACT_TIME))
        left = np.maximum(left, LASTING_SHARE * self.views.dent_chance * (since > 0))
        return (self.pushes - weight).clip(0) @ left.T

    @cached_property
    def touching(self) -> np.ndarray:
        """(N, T) the probability that the body meets the table about each frame."""
        spans, velocities = self.flights
        travel = np.pad(np.abs(velocities[..., 2]) * spans, ((0, 0), (1, 1)), mode="edge")
        reach = np.maximum(travel[:, 1:], travel[:, :-1]) + 3 * CONTACT_DEPTH
        near = expit((reach - self.contacts[2]) / (CONTACT_DEPTH / 2))
        since = np.arange(self.bodies.frames.start, self.bodies.frames.stop) - self.views.last_free
        return np.where(since > 2, near, since > 0)

    @cached_property
    def heights(self) -> np.ndarray:
        """(N, T, S) of the vertices over the centre."""
        up = np.einsum("na,ntab->ntb", self.bodies.up, self.bodies.turns)
        return (up @ self.vertices.swapaxes(1, 2)).astype(np.float32)

    @cached_property
    def shares(self) -> np.ndarray:
        """(N, T, S) of the load that each vertex would bear."""
        return softmax(self.heights / -CONTACT_DEPTH, axis=2)

    @cached_property
    def contacts(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The lowest part's arm (N, T, 3), its variance (N, T), and its height (N, T)."""
        bodies, middles = self.bodies, self.shares @ self.vertices
        squares = (self.shares @ (self.vertices**2).sum(axis=2, keepdims=True))[..., 0]
        heights = ((bodies.centres - self.views.landing) @ bodies.up[..., None])[..., 0]
        gaps = heights + self.heights.min(axis=2) + self.views.sag - bodies.surroundings[:, [TABLE]]
        arms = (bodies.turns @ middles[..., None])[..., 0]
        return arms, (squares - (middles**2).sum(axis=2)).clip(0) / 4, gaps

    def project(self, arms: np.ndarray, frames: slice) -> tuple[np.ndarray, ...]:
        """Image points (N, T, K, 2) of `arms` (N, T, K, 3), and their slopes by place
        (N, T, K, 2, 3) and by zoom (N, T, K, 2)."""
        views, cameras = self.views, self.cameras[:, frames]
        places = arms + self.bodies.centres[:, frames, None]
        scaled = places @ cameras[..., :3].swapaxes(2, 3) + cameras[:, :, None, :, 3]
        depths = np.maximum(scaled[..., 2:], 1e-3)
        pixels = scaled[..., :2] / depths
        slopes = cameras[:, :, None, :2, :3] - pixels[..., None] * cameras[:, :, None, 2:, :3]
        kept = views.depth * np.exp(self.bodies.surroundings[:, ZOOM, None, None, None])
        off_axis = pixels - views.principal[self.bodies.frames][frames, None]
        return pixels, slopes / depths[..., None], off_axis * (1 - kept / depths)


def turns_between(turns: np.ndarray) -> np.ndarray:
    """(N, T - 1, 3) rotation vectors from each of `turns` (N, T, 3, 3) to the next."""
    steps = turns[:, 1:] @ turns[:, :-1].swapaxes(2, 3)
    sines = (steps - steps.swapaxes(2, 3))[..., [2, 0, 1], [1, 2, 0]] / 2
    sine = np.linalg.norm(sines, axis=-1, keepdims=True) + 1e-12
    return sines / sine * np.arctan2(sine, (np.einsum("ntii->nt", steps)[..., None] - 1) / 2)


def rotations(vectors: np.ndarray) -> np.ndarray:
    """(..., 3, 3) of rotation vectors (..., 3)."""
    return Rotation.from_rotvec(vectors.reshape(-1, 3)).as_matrix().reshape(*vectors.shape, 3)
