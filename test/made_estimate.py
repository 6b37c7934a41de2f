"""Estimates built by hand, for tests that need a result but no fit."""

from dataclasses import replace

import cv2
import numpy as np
import trimesh

from monophysics.records.camera import Camera
from monophysics.records.clip import Clip
from monophysics.records.estimate import Estimate, Trajectory, Twin
from monophysics.records.gaussians import Gaussians
from monophysics.records.material import GRAVITY, Material
from monophysics.records.pose_path import PosePath
from monophysics.records.solid import Solid

STAMP = 1780000000.25
RATE = 50
SEEN = 16  # frames; the rest of the trajectory is prediction
SIDES = np.array([0.10, 0.06, 0.04])
START = np.array([0.0, 0.0, 0.2])
DRIFT = np.array([0.2, 0.0, 0.0])


def made_solid(shape="box"):
    mesh = trimesh.creation.box().subdivide().subdivide()
    points = np.stack(np.meshgrid(*[(np.arange(8) - 3.5) / 8] * 3), -1).reshape(-1, 3)
    if shape == "ellipsoid":
        mesh = trimesh.creation.icosphere(3, radius=0.5)
        points = points[np.linalg.norm(points, axis=1) < 0.5]
    volumes = np.full(len(points), mesh.volume * SIDES.prod() / len(points))
    vertices = np.array(mesh.vertices) * SIDES + START
    return Solid(points * SIDES + START, volumes, vertices, np.array(mesh.faces))


def made_twin(shape="box", frames=40, **changes):
    """A body that falls without turning and sticks where it lands."""
    solid, elapsed = made_solid(shape), np.arange(frames) / RATE
    flight = np.minimum(elapsed, np.sqrt((2 * START[2] - SIDES[2]) / GRAVITY))[:, None, None]
    shift = DRIFT * flight - [0, 0, GRAVITY / 2] * flight**2
    moved = [(points + shift).astype(np.float32) for points in (solid.points, solid.vertices)]
    twin = Twin(
        material=Material(24100.0, 0.33, None, 0.5, 0.001, 800.0),
        intervals={
            "youngs_modulus": (15000.0, 41000.0),
            "poisson_ratio": (0.1, 0.45),
            "friction": (0.3, None),
            "damping_time": (0.0004, 0.002),
        },
        unconstrained=("poisson_ratio",),
        density_assumed=False,
        solid=solid,
        initial_velocity=DRIFT,
        angular_velocity=np.zeros(3),
        trajectory=Trajectory(STAMP + elapsed, *moved),
        last_seen=STAMP + elapsed[min(SEEN, frames) - 1],
        residual=0.012,
        convergence=(0.2, 0.08, 0.03, 0.014, 0.012),
    )
    return replace(twin, **changes)


def made_estimate(**changes):
    estimate = Estimate("ok", "The fit explains the video.", STAMP, "table", twin=made_twin())
    return replace(estimate, **{"seconds": 12.5, **changes})


def made_clip(twin, travel=None):
    """What a camera beside the table sees of a convex twin. It may `travel` (3,) meanwhile, m."""
    pose = np.array([[1, 0, 0, 0.02], [0, 0, 1, -0.5], [0, -1, 0, 0.11], [0, 0, 0, 1.0]])
    camera = Camera(np.array([[400, 0, 80], [0, 400, 120], [0, 0, 1.0]]), 160, 240, pose)
    times = twin.trajectory.times[:SEEN]
    if travel is not None:
        poses = np.array([pose, pose])
        poses[1, :3, 3] += travel
        camera = replace(camera, path=PosePath(times[[0, -1]], poses))
    masks = np.zeros((SEEN, camera.height, camera.width), np.uint8)
    for mask, time, vertices in zip(masks, times, twin.trajectory.surface, strict=False):
        pixels = camera.at(time).project(vertices).round().astype(np.int32)
        cv2.fillConvexPoly(mask, cv2.convexHull(pixels), 255)
    images = np.where(masks[..., None], [200, 60, 40], [120, 120, 120]).astype(np.uint8)
    hidden = np.zeros(masks.shape, bool)
    return Clip(times, images, masks, hidden, camera, "table")


def made_gaussians(solid):
    """A green splat with one Gaussian a particle."""
    rows = (np.full(3, 0.006), [1.0, 0, 0, 0], [0.1, 0.8, 0.2])
    scales, rotations, colours = (np.tile(row, (len(solid.points), 1)) for row in rows)
    return Gaussians(solid.points, scales, rotations, np.full(len(scales), 0.9), colours)
