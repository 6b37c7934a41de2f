"""A trial of a back end: a small drop must come out as physics says."""

import numpy as np
from scipy.spatial import ConvexHull

from monophysics.machine.device import Device
from monophysics.physics.drop import simulate_drop
from monophysics.records.material import GRAVITY, Material
from monophysics.records.solid import Solid

RADIUS = 0.02  # m
MATERIAL = Material(youngs_modulus=5e4, poisson_ratio=0.3, damping_time=2e-4)


def try_device(device: Device) -> str | None:
    """Drop a soft ball on a frictionless table. Returns what went wrong, if anything did."""
    spacing, lattice = RADIUS / 2.5, np.mgrid[-2:3, -2:3, -2:3].reshape(3, -1).T
    points = lattice[np.linalg.norm(lattice, axis=1) < 2.5] * spacing
    directions = np.random.default_rng(0).normal(size=(300, 3))
    vertices = RADIUS * directions / np.linalg.norm(directions, axis=1, keepdims=True)
    ball = Solid(points, np.full(len(points), spacing**3), vertices, ConvexHull(vertices).simplices)
    ball = ball.mapped(lambda places: places + np.array([0, 0, RADIUS]))
    velocity, time = np.array([0.2, 0.0, -0.5]), 0.05
    drop = simulate_drop(ball, MATERIAL, velocity, np.zeros(3), np.array([time]), device)
    if drop is None:
        return "a trial simulation diverged"
    along, _, up = drop[0][0].mean(axis=0) - ball.centre
    highest = velocity[2] ** 2 / (2 * GRAVITY)
    if not (abs(along - velocity[0] * time) < RADIUS / 50 and 0 < up < highest):
        return "a trial simulation gave a wrong result"
    return None
