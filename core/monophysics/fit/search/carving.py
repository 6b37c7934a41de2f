"""Carve a fit's body with the outlines of all frames.

The rollout says where each point of the body is in each frame. Each frame may then shift and turn
a little, so that a bounce which was not followed exactly still shows the body from its side.
"""

from dataclasses import dataclass

import cv2
import numpy as np
from scipy.linalg import solve
from scipy.spatial import cKDTree
from scipy.spatial.transform import Rotation

from monophysics.fit.problem.candidate import LOST_ERROR, Fit
from monophysics.fit.problem.observations import outline_of, unhidden
from monophysics.fit.problem.problem import Problem
from monophysics.fit.problem.simulation import simulate_drops
from monophysics.physics.batch import interpolate
from monophysics.records.clip import Clip
from monophysics.shape.posed import smooth_changes

# The numbers in this file are tuned, on simulated drops. Lengths are in object sizes.

REACHES = (0.4, 0.4, 0.25, 0.25, 0.12, 0.12, 0.12)  # of the probes, in each iteration
PROBES = 64
CHANGES = 240
OUTLINE_ERROR = 0.008
INDEPENDENT_PROBES = 16  # of one frame
DEFORMATION_ERROR = 0.3  # the share of a simulated deformation that may be wrong
# A frame's own turn, rad, and shift, for each object size by which its outline is off.
ROTATION_STD, TRANSLATION_STD = 3.0, 1.0


@dataclass(frozen=True)
class Carving:
    """A carved surface.

    Attributes:
        vertices: (S, 3) in the frame of the fit's shape space.
        errors: (T,) RMS error of each outline that is left, object sizes; NaN for frames not used.
    """

    vertices: np.ndarray
    errors: np.ndarray


def carve(clip: Clip, problem: Problem, fit: Fit, symmetry: np.ndarray) -> Carving:
    """A scored fit's surface, changed to cast the seen outlines.

    Changes that keep the `symmetry` (G, 3, 3) are the likelier.
    """
    seen, camera = problem.observations, problem.camera_for(fit.vector)
    surface = fit.model.space.surface(fit["shape"])
    usable = np.flatnonzero((fit.outline < LOST_ERROR) & ~clip.is_borrowed[seen.frames])
    errors = np.full(len(seen), np.nan)
    if not len(usable):
        return Carving(surface, errors)
    nodes = simulate_drops(problem, fit.model, fit.vector[None]).nodes(0).astype(float)
    moving = interpolate(fit.model.body.to_vertices, (nodes[::2] + nodes[1::2])[usable] / 2)
    size = problem.fall.size * float(np.exp(fit["scale"]))
    rest = (surface - surface.mean(axis=0)) / problem.fall.size
    centres = moving.mean(axis=1, keepdims=True)
    arms = (moving - centres) / size
    turns = np.array([Rotation.align_vectors(now, rest)[0].as_matrix() for now in arms])
    dents = np.sqrt(((arms - rest @ turns.swapaxes(1, 2)) ** 2).sum(axis=2).mean(axis=1))
    floors = OUTLINE_ERROR**2 + seen.errors[usable] ** 2 + (DEFORMATION_ERROR * dents) ** 2
    pose_stds = np.outer(fit.outline[usable] + 1e-3, np.repeat([ROTATION_STD, TRANSLATION_STD], 3))
    frames = seen.frames[usable]
    outlines = [outline_of(clip.masks[k]) for k in frames]
    probes = {
        reach: [
            _probes(outline, clip.hidden[k], reach * seen.size, seen.size)
            for outline, k in zip(outlines, frames, strict=True)
        ]
        for reach in set(REACHES)
    }

    basis = smooth_changes(rest, symmetry, CHANGES).transpose(1, 2, 0)
    change, poses = np.zeros(CHANGES), np.zeros((len(usable), 6))
    for reach in REACHES:
        shared, pull, solved = np.eye(change.size), -change, []
        for t, (points, distances) in enumerate(probes[reach]):
            view, nudge = camera.at(seen.stamps[usable[t]]), Rotation.from_rotvec(poses[t, :3])
            now = nudge.apply(arms[t] + basis @ change @ turns[t].T)
            places = centres[t] + size * (now + poses[t, 3:])
            pixels = view.project(places)
            found, nearest = cKDTree(pixels).query(points)
            gaps, towards = (found - distances) / seen.size, points - pixels[nearest]
            depths = view.to_optical(places[nearest])[:, 2:]
            towards *= size * view.matrix[0, 0] / seen.size / depths / (found[:, None] + 1e-9)
            along = towards @ view.rotation[:, :2].T
            by_change = np.einsum(
                "ka,kac->kc", along @ nudge.as_matrix() @ turns[t], basis[nearest]
            )
            by_pose = np.hstack([np.cross(now[nearest], along), along])
            typical = (gaps**2).sum() / max(len(gaps), 1)
            errors[usable[t]] = np.sqrt(typical)
            weights = INDEPENDENT_PROBES / PROBES / (floors[t] + typical + gaps**2 / 4)
            # The frame's pose is eliminated by its Schur complement.
            a, b = by_change, by_pose
            own = (b.T * weights) @ b + np.diag(pose_stds[t] ** -2)
            both = (b.T * weights) @ a
            own_pull = b.T @ (weights * gaps) - poses[t] / pose_stds[t] ** 2
            solved.append(np.linalg.solve(own, np.column_stack([own_pull, both])))
            shared += (a.T * weights) @ a - both.T @ solved[-1][:, 1:]
            pull += a.T @ (weights * gaps) - both.T @ solved[-1][:, 0]
        step = solve(shared, pull, assume_a="pos")
        change += step
        poses += np.array(solved) @ np.append(1, -step)
    return Carving(surface + basis @ change * problem.fall.size, errors)


def _probes(
    outline: np.ndarray, hidden: np.ndarray, reach: float, size: float
) -> tuple[np.ndarray, np.ndarray]:
    """Points (K, 2) at `reach` px from an outline, where it is whole, and their distances (K,)."""
    corner = np.floor(outline.min(axis=0) - reach - 3)
    picture = np.ones((np.ptp(outline, axis=0) + 2 * reach + 8).astype(int)[::-1], np.uint8)
    cv2.fillPoly(picture, [np.rint(outline - corner).astype(np.int32)], 0)
    near = cv2.distanceTransform(picture, cv2.DIST_L2, 5) < reach
    ring = cv2.findContours(near.view(np.uint8), cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_NONE)[0][0]
    points = ring[np.linspace(0, len(ring), PROBES, endpoint=False).astype(int), 0] + corner
    distances = cKDTree(outline).query(points)[0]
    valid = unhidden(points, distances, outline, hidden, size)
    return points[valid], distances[valid]
