"""Bodies and drops for the physics tests."""

import itertools
import os
import subprocess
import sys
from dataclasses import fields, replace
from functools import cache

import numpy as np
import torch
import trimesh
from scipy.integrate import solve_ivp

from monophysics.physics.batch import Batch
from monophysics.physics.body import lay_grid
from monophysics.physics.differentiable import rollout as differentiable
from monophysics.physics.drop import cell_size
from monophysics.records.material import Material
from monophysics.records.solid import Solid
from monophysics.shape.sampling import fill

RUBBER = Material(5e4, 0.3, None, 0.4, 3e-4)
CLAY = Material(5e4, 0.3, 2500.0, 0.4, 3e-4)
PLUSH = Material(5e4, 0.1, None, 0.4, 3e-4, 1000, 0.4, 0.004, air_drag=2.0)
SPONGE = replace(PLUSH, buckling_stress=4e3)
# Between two ways to simulate one drop, m. The Jacobi sweep amplifies rounding.
TOLERANCE = {RUBBER: 5e-6, CLAY: 1e-4, PLUSH: 1e-5, SPONGE: 1e-5}
STILL = np.zeros(3)
VELOCITY, SPIN = np.array([0.4, -0.1, -1.2]), np.array([2.0, -5.0, 3.0])
TIMES = np.array([0.004, 0.011, 0.02, 0.03])


@cache
def block(counts, spacing):
    """A box of this many particles along each axis, standing on the table; a square to each."""
    points = (np.indices(counts).reshape(3, -1).T + 0.5) * spacing
    corners = np.indices(np.add(counts, 1)).reshape(3, -1).T
    corners = corners[((corners == 0) | (corners == counts)).any(axis=1)]
    number, faces = {tuple(corner): k for k, corner in enumerate(corners)}, []
    for corner, axis in itertools.product(corners, range(3)):
        u, v = np.eye(3, dtype=int)[[axis - 2, axis - 1]]
        a, b, c, d = (number.get(tuple(corner + step)) for step in (0, u, u + v, v))
        if corner[axis] in (0, counts[axis]) and None not in (a, b, c, d):
            faces += [(a, b, c), (a, c, d)] if corner[axis] else [(a, c, b), (a, d, c)]
    return Solid(points, np.full(len(points), spacing**3), corners * spacing, np.array(faces))


@cache
def ball(radius, spacing, subdivisions=4):
    """A ball that touches the table."""
    sphere = trimesh.creation.icosphere(subdivisions, radius)
    return fill(
        sphere.vertices + np.array([0.0013, 0.0013, radius]), np.array(sphere.faces), spacing
    )


@cache
def pebble(gap=-1e-5):
    """A small, lopsided body of irregular particles, `gap` above the table.

    By default it has just landed: at a gap of exactly 0 the contact force has a kink.
    """
    sphere, random = trimesh.creation.icosphere(2), np.random.default_rng(0)
    vertices = sphere.vertices @ np.array([[0.03, 0.0, 0.008], [0.0, 0.022, 0.004], [0, 0, 0.02]])
    vertices += [0.1, -0.2, gap - vertices[:, 2].min()]
    solid = fill(vertices, np.array(sphere.faces), 0.01)
    return replace(solid, points=solid.points + random.uniform(-1e-3, 1e-3, solid.points.shape))


def body_of(solid):
    return lay_grid(solid, cell_size(solid))


def drops(body, *cases):
    """A batch from cases of (material, velocity, spin)."""
    singles = [Batch.single(body.nodes, v, spin, material) for material, v, spin in cases]
    parts = (
        np.concatenate([getattr(one, name) for one in singles])
        for name in ("nodes", "velocity", "spin")
    )
    names = singles[0].materials
    return Batch(*parts, {n: np.concatenate([one.materials[n] for one in singles]) for n in names})


def eulers_turn(moment, spin, time):
    """(3, 3) a free body's rotation, by a fine integration of Euler's equations."""
    inertia = np.trace(moment) * np.eye(3) - moment

    def rates(_, state):
        turn, spin = state[:9].reshape(3, 3), state[9:]  # the spin is in the body's axes
        change = np.linalg.solve(inertia, np.cross(inertia @ spin, spin))
        return np.append(np.cross(turn, spin), change)

    solved = solve_ivp(rates, (0, time), np.append(np.eye(3), spin), rtol=1e-9, atol=1e-9)
    return solved.y[:9, -1].reshape(3, 3)


def centres(motion, rollout=0):
    """(T, 3) the centre of mass."""
    volumes = motion.geometry.node_volumes[rollout]
    return volumes @ motion.nodes(rollout) / volumes.sum()


def unknowns(solid, material, device="cpu"):
    """Everything that a drop is differentiable in, as leaf tensors."""
    shape = {name: getattr(solid, name) for name in ("points", "volumes", "vertices")}
    values = shape | {"velocity": VELOCITY, "spin": SPIN, "cell": cell_size(solid)} | vars(material)
    return {
        name: torch.tensor(value, dtype=torch.float64, device=device, requires_grad=True)
        for name, value in values.items()
        if value is not None
    }


def arguments(values, solid, times=TIMES):
    """`unknowns` as `differentiable.simulate` and the twin take them."""
    material = {f.name: values[f.name] for f in fields(Material) if f.name in values}
    shape = (values[name] for name in ("points", "volumes", "vertices"))
    faces = torch.tensor(solid.faces, device=values["points"].device)
    return *shape, faces, values["velocity"], values["spin"], material, times, values["cell"]


def probe(frames):
    """A loss that weighs every output, the same each time."""
    generator, loss = torch.Generator().manual_seed(1), 0
    for part, unit in zip(frames, (0.03, 1.0, 0.03), strict=True):
        common = torch.randn(len(part), 1, *part.shape[2:], generator=generator)
        weights = common + torch.randn(part.shape, generator=generator)
        loss = loss + (part.cpu().double() * weights).mean() / unit
    return loss


def gradients(loss, values):
    found = torch.autograd.grad(loss, list(values.values()))
    return {name: gradient.cpu() for name, gradient in zip(values, found, strict=True)}


def differentiate(solid, material, device, times=TIMES, **options):
    """The frames of a drop, and the gradients of their probe."""
    values = unknowns(solid, material, device.torch_device)
    frames = differentiable.simulate(*arguments(values, solid, times), device, **options)
    return frames, gradients(probe(frames), values)


def assert_same_gradients(found, expected, tolerance):
    for name, gradient in expected.items():
        assert gradient.norm() > 0, name
        error = (found[name] - gradient).norm() / gradient.norm()
        assert error < tolerance, f"{name} is off by {error:.2%}"


def assert_gradients_of(material, found, expected):
    """Between two ways to simulate one drop.

    The Jacobi sweep amplifies rounding, so a plastic body's contact may start to slip a step
    earlier. That changes the gradient by friction, which the elastic cases check closely.
    """
    plastic = material.yield_stress is not None
    for name, gradient in expected.items():
        tolerance = (0.3 if name == "friction" else 0.04) if plastic else 0.01
        assert_same_gradients(found, {name: gradient}, tolerance)


def run_python(code, **variables):
    """Taichi has one back end a process, so another one needs a process of its own."""
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)} | variables
    command = [sys.executable, "-c", code]
    return subprocess.run(command, env=environment, capture_output=True, text=True, timeout=600)
