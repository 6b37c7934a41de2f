"""The squeeze's mechanics, against closed forms and a finer grid."""

import numpy as np
import pytest
import trimesh

from monophysics.grasping.body import FiniteCellBody
from monophysics.grasping.compression import compress
from monophysics.grasping.grid import make_grid
from monophysics.grasping.laws import static_law_of
from monophysics.grasping.placement import place
from monophysics.records.material import BUCKLED_SHARE, Material
from monophysics.shape.least_width import narrowest

E = 5e4
SIDES = np.array([0.06, 0.05, 0.04])
AREA, HEIGHT = SIDES[0] * SIDES[1], SIDES[2]
BLOCK = trimesh.creation.box(SIDES)
BALL = trimesh.creation.icosphere(4, radius=0.04)
RUBBER, DOUGH = Material(E, 0.49), Material(E, 0.47, 1e3)
FOAM = Material(E, 0.0, buckling_stress=0.05 * E)


def squeezed(mesh, material, share, friction=0.0, axis=(0, 0, 1), pad=None, **grid):
    placement = place(np.array(mesh.vertices), mesh.faces, np.array(axis, float), np.zeros(3), pad)
    return compress(placement, material, share * placement.width, friction, **grid)


def block_stretches(material):
    steps = squeezed(BLOCK, material, 0.2)
    return 1 - steps.travel[1:] / HEIGHT, steps.force[1:] / AREA, steps.inelastic[1:] / HEIGHT


def test_a_rubber_block_follows_the_incompressible_law():
    stretch, stress, inelastic = block_stretches(RUBBER)
    assert stress == pytest.approx(E / 3 * (stretch**-2 - stretch), rel=0.04)
    assert not inelastic.any()


def test_friction_stiffens_a_rubber_block_as_gent_and_lindley_say():
    disc = trimesh.creation.cylinder(0.03, 0.03, sections=48)
    steps = squeezed(disc, RUBBER, 0.02, friction=2.0, steps=2)
    shape_factor = 0.03 / (2 * 0.03)
    modulus = steps.force[-1] / (np.pi * 0.03**2) / 0.02
    assert modulus == pytest.approx(E * (1 + 2 * shape_factor**2), rel=0.1)


def test_a_yielding_block_flows_at_its_yield_stress_and_keeps_the_rest_of_the_travel():
    stretch, stress, inelastic = block_stretches(DOUGH)
    uniaxial = np.sqrt(1.5) * DOUGH.yield_stress
    assert stress[2:] == pytest.approx(uniaxial / stretch[2:], rel=0.02)
    assert inelastic[2] == pytest.approx(1 - stretch[2] - uniaxial / E, abs=0.006)


def test_a_foam_block_has_its_plateau():
    stretch, stress, _ = block_stretches(FOAM)
    energy = E / 4 * (stretch**2 - 1 - 2 * np.log(stretch))
    kept = BUCKLED_SHARE + (1 - BUCKLED_SHARE) / np.sqrt(1 + 2 * E * energy / (0.05 * E) ** 2)
    assert stress == pytest.approx(kept * E / 2 * (1 / stretch - stretch), rel=0.03)
    assert kept[-1] < 0.4


@pytest.mark.parametrize("ratio", [0.0, 0.49])
def test_a_ball_follows_hertz_at_small_travel(ratio):
    steps = squeezed(BALL, Material(E, ratio), 0.04, steps=3)
    hertz = 4 / 3 * E / (1 - ratio**2) * np.sqrt(0.04) * (steps.travel / 2) ** 1.5
    assert steps.force[2:] == pytest.approx(hertz[2:], rel=0.12)


def test_a_tube_with_a_wall_thinner_than_a_cell_bends_as_a_ring():
    radius, wall, length = 0.04, 0.004, 0.03
    tube = trimesh.creation.annulus(radius - wall / 2, radius + wall / 2, length, sections=96)
    steps = squeezed(tube, Material(E, 0.0), 0.04, axis=(1, 0, 0), steps=2)
    stiffness = E * length * wall**3 / 12 / ((np.pi / 4 - 2 / np.pi) * radius**3)
    assert steps.force[-1] == pytest.approx(stiffness * steps.travel[-1], rel=0.2)


def test_small_pads_press_as_flat_punches():
    side, cube = 0.02, trimesh.creation.box([0.1] * 3)
    steps = squeezed(cube, Material(E, 0.3), 0.01, pad=(side, side), steps=2)
    half_space = 1.15 * side * E / (1 - 0.3**2) * steps.travel[-1] / 2
    assert 1 < steps.force[-1] / half_space < 1.35  # a finite body is the stiffer


@pytest.mark.parametrize("material", [RUBBER, DOUGH, FOAM], ids=["rubber", "dough", "foam"])
def test_a_finer_grid_and_shorter_steps_give_the_same_force(material):
    egg = BALL.copy().apply_scale([1.4, 1.0, 0.8])
    usual, fine = (
        squeezed(egg, material, 0.2, 0.5, **grid) for grid in ({}, {"nodes": 1200, "steps": 9})
    )
    assert usual.force[3:] == pytest.approx(
        np.interp(usual.travel, fine.travel, fine.force)[3:], 0.06
    )


@pytest.mark.parametrize("material", [RUBBER, DOUGH, FOAM], ids=["rubber", "dough", "foam"])
def test_forces_and_stiffness_are_the_energys_derivatives(material):
    vertices = np.array(BALL.vertices) / 0.08
    body = FiniteCellBody(make_grid(vertices, BALL.faces, vertices, 150), static_law_of(material))
    nodes = body.grid.nodes
    here, way = np.random.default_rng(0).normal(size=(2, len(body.grid.lattice), 3)) * 0.01
    state, ahead, behind = (body.strained(here + step * way) for step in (0, 1e-5, -1e-5))
    assert (ahead.energy - behind.energy) / 2e-5 == pytest.approx(np.vdot(state.forces, way), 1e-4)
    curvature = np.einsum("cai,caijb,cbj", way[nodes], body.stiffness(state, False), way[nodes])
    assert np.vdot(ahead.forces - behind.forces, way) / 2e-5 == pytest.approx(curvature, rel=0.02)


def test_the_narrowest_width_may_lie_between_two_edges():
    tetrahedron = np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1.0]])
    assert np.ptp(tetrahedron @ narrowest(tetrahedron)) == pytest.approx(2, rel=0.01)
