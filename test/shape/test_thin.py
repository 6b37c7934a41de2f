"""Surfaces with thin walls and limbs: meshing, joining, hollowing and changing them."""

import numpy as np
import pytest
import trimesh
from hypothesis import given, settings
from hypothesis import strategies as st

from monophysics.evaluation.shapes import built_in
from monophysics.evaluation.thin_shapes import THIN
from monophysics.shape.changes import NO_SYMMETRY, smooth_changes
from monophysics.shape.hollow import hollow
from monophysics.shape.remesh import remesh, union
from monophysics.shape.sampling import enclosed_volume, thickness
from monophysics.shape.space import MAX_MODES, ShapeSpace
from monophysics.shape.voxels import read_shape

UP = np.array([0.0, 0.0, 1.0])
CENTRE = np.array([0.04, -0.02, 1.0])


@pytest.mark.parametrize("name", THIN)
def test_a_thin_mesh_keeps_its_walls_and_its_cavity(tmp_path, name):
    shape = built_in(name, seed=3)
    trimesh.Trimesh(shape.vertices, shape.faces).export(tmp_path / "a.ply")
    surface = remesh(read_shape(tmp_path / "a.ply"), 600)
    assert enclosed_volume(*surface) == pytest.approx(shape.volume, rel=0.08)
    assert thickness(*surface) == pytest.approx(thickness(shape.vertices, shape.faces), rel=0.15)
    assert thickness(*surface) < 0.22


@pytest.mark.parametrize(("openings", "area"), [([UP], 5 * np.pi), ([UP, -UP], 4 * np.pi)])
def test_a_hollowed_can_is_a_cup_or_a_tube(openings, area):
    can = trimesh.creation.cylinder(1.0, 2.0, sections=48)
    shell = hollow((np.array(can.vertices), np.array(can.faces)), np.array(openings), 0.1 * area)
    assert shell.values.sum() * shell.spacing**3 == pytest.approx(0.1 * area, rel=0.06)
    middle = np.rint(-shell.origin / shell.spacing).astype(int)
    floor = shell.values[middle[0], middle[1]].sum() * shell.spacing
    assert floor == pytest.approx(0.1 * (len(openings) == 1), abs=0.03)


def test_overlapping_surfaces_are_joined_without_counting_their_overlap_twice():
    cube = trimesh.creation.box([1.0, 1, 1])
    vertices = np.vstack([cube.vertices, cube.vertices + np.array([0.5, 0.5, 0])])
    joined = union(vertices, np.vstack([cube.faces, cube.faces + 8]), 400)
    assert enclosed_volume(*joined) == pytest.approx(1.75, rel=0.03)


def test_the_likeliest_change_keeps_a_symmetry():
    symmetry = np.array([np.eye(3), np.diag([1, 1, -1.0])])
    ball = np.array(trimesh.creation.icosphere(3).vertices)
    change = smooth_changes(ball, symmetry, 1)[0]
    image = np.linalg.norm(ball[:, None] - ball @ symmetry[1].T, axis=2).argmin(axis=0)
    assert np.linalg.norm(change[image] - change @ symmetry[1].T) < 0.3 * np.linalg.norm(change)


@settings(max_examples=5, deadline=None, derandomize=True)
@given(st.integers(0, 2**16))
def test_a_grid_follows_the_surface_from_any_anchor(seed):
    ball = trimesh.creation.icosphere(3, radius=0.1)
    flat = np.array(ball.vertices) * (1, 0.6, 0.3) + CENTRE
    space = ShapeSpace(flat, ball.faces, smooth_changes(flat, NO_SYMMETRY, 40), np.eye(3))
    anchor, other = np.random.default_rng(seed).normal(size=(2, MAX_MODES))
    vertices = space.surface(anchor)
    carried = space.carry(vertices, space.modes_at(vertices, vertices), anchor, other[None])[0]
    moved = np.linalg.norm(space.surface(other) - vertices)
    assert np.linalg.norm(carried - space.surface(other)) < 0.1 * moved
