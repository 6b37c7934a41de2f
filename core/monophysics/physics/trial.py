"""A trial of one back end, in a process of its own: `python -m monophysics.physics.trial NAME`.

It exits with 0 if a small drop comes out as physics says, and otherwise says why on stderr.
"""

import sys

import numpy as np
from scipy.spatial import ConvexHull

from monophysics.errors import InputError
from monophysics.machine.device import start_untried
from monophysics.physics.drop import simulate_drop
from monophysics.records.material import GRAVITY, Material
from monophysics.records.solid import Solid

RADIUS = 0.02  # m
MATERIAL = Material(youngs_modulus=5e4, poisson_ratio=0.3, damping_time=2e-4)


def try_device(name: str) -> str | None:
    """Drop a soft ball on a frictionless table. Returns what went wrong, if anything did."""
    try:
        device = start_untried(name)
    except InputError as error:
        return str(error)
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
    return None if device.torch_device == "cpu" else try_torch(device.torch_device)


def try_torch(name: str) -> str | None:
    """Launch torch's kernels, which it may lack for a GPU that it reports as available."""
    import torch

    try:
        ones = torch.ones(8, 8, device=name, requires_grad=True)
        (ones @ ones).sum().backward()
        right = ones.grad is not None and bool((ones.grad == 16).all())
    except (RuntimeError, AssertionError) as error:
        return f"torch cannot compute on it: {str(error).partition(chr(10))[0]}"
    return None if right else "torch gave a wrong result"


if __name__ == "__main__":
    sys.exit(try_device(sys.argv[1]))
