"""Colliders that move, have other shapes, and report their forces."""

from dataclasses import replace

import numpy as np
import pytest
from mpm_scenes import RUBBER, STILL, block, body_of, centres, drops, plates
from scipy.spatial.transform import Rotation

from monophysics.machine.compiler import ti
from monophysics.machine.device import start
from monophysics.physics.colliders import Collider, Scene, half_space
from monophysics.physics.kernels.algebra import dot, keep
from monophysics.physics.rollout import simulate
from monophysics.records.material import GRAVITY, Material
from monophysics.records.pose_path import PosePath

CUBE = block((6, 6, 6), 0.008)
SIDE, MASS = 0.048, 1000 * CUBE.volume
DAMPED = Material(2e5, 0.0, None, 0.5, 2e-3)


def pose(position, turn=(0, 0, 0)):
    matrix = np.eye(4)
    matrix[:3, :3], matrix[:3, 3] = Rotation.from_rotvec(turn).as_matrix(), position
    return matrix


def run(material, times, velocity=STILL, device=None, **options):
    body = body_of(CUBE)
    batch = drops(body, (material, velocity, STILL))
    motion = simulate(body, batch, times, device or start("cpu"), **options)
    assert not motion.diverged[0]
    return motion


def test_the_table_reports_the_impacts_momentum():
    times = np.arange(1, 400) * 1e-4
    motion = run(RUBBER, times, velocity=[0.5, 0, -1.0])
    leaving = np.diff(centres(motion)[-11::10], axis=0)[0] / 1e-3
    gained = MASS * (leaving - [0.5, 0, -1.0] + [0, 0, GRAVITY * times[-6]])
    assert gained[0] < -0.01 and gained[2] > 0.15
    np.testing.assert_allclose(motion.forces(0)[:, 0].sum(axis=0) * 1e-4, -gained, atol=0.003)


@pytest.mark.parametrize("coast_from", [np.inf, 0.0], ids=["stepped", "coasting"])
def test_a_body_at_rest_presses_with_its_weight(coast_from):
    forces = run(DAMPED, np.array([0.8, 1.0]), coast_from=coast_from).forces(0)
    np.testing.assert_allclose(forces[:, 0], [[0, 0, -MASS * GRAVITY]] * 2, atol=0.01)


@pytest.mark.parametrize("parallel", [False, True], ids=["cpu_schedule", "gpu_schedule"])
def test_two_closing_plates_feel_hookes_law(parallel):
    device, strain = replace(start("cpu"), particle_parallel=parallel), 0.02
    scene = plates(SIDE, strain * SIDE, duration=0.02)
    forces = run(DAMPED, np.array([0.05]), device=device, scene=scene).forces(0)[0]
    expected = DAMPED.youngs_modulus * SIDE**2 * strain
    np.testing.assert_allclose(forces, [[-expected, 0, 0], [expected, 0, 0]], atol=0.08 * expected)


@pytest.mark.parametrize(("friction", "slides"), [(None, False), (0.2, True)])
def test_a_ramp_that_tilts_holds_a_block_only_within_its_friction_angle(friction, slides):
    tilt, foot = 0.3, [SIDE / 2, SIDE / 2, 0]
    ramp = PosePath(np.array([0, 0.1]), np.array([pose(foot), pose(foot, (0, tilt, 0))]))
    scene = Scene((Collider(half_space, ramp, friction),))
    path = centres(run(DAMPED, np.array([0.3, 0.35, 0.4]), scene=scene))
    acceleration = np.linalg.norm(np.diff(path, 2, axis=0)) / 0.05**2
    assert acceleration == pytest.approx(
        slides * GRAVITY * (np.sin(tilt) - 0.2 * np.cos(tilt)), abs=0.05
    )


def sphere(point, sizes):
    length = keep(ti.sqrt(dot(point, point) + 1e-20))
    return length - sizes[0], [keep(x / length) for x in point]


def test_a_collider_of_a_new_shape_pushes_along_its_normal():
    """A smooth ball runs into an edge of the cube, at 45 degrees."""
    radius, heading = 0.05, np.array([1, 0, 1]) / np.sqrt(2)
    first = np.array([0, SIDE / 2, 0]) - (radius + 0.01) * heading
    path = PosePath(np.array([0, 0.1]), np.array([pose(first), pose(first + 0.05 * heading)]))
    scene = Scene((Collider(sphere, path, 0.0, (radius, 0, 0)),), gravity=0.0)
    times = np.arange(1, 600) * 1e-4
    motion = run(RUBBER, times, scene=scene)
    forces = motion.forces(0)[:, 0]
    assert times[forces.any(axis=1).argmax()] == pytest.approx(0.02, abs=1e-3)
    leaving = np.diff(centres(motion)[-11::10], axis=0)[0] / 1e-3
    assert 0.5 < leaving @ heading < 1.0
    np.testing.assert_allclose(leaving, (leaving @ heading) * heading, atol=0.02)
    np.testing.assert_allclose(forces.sum(axis=0) * 1e-4, -MASS * leaving, atol=0.002)
