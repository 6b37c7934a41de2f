"""Surfaces with thin walls and limbs: meshing, hollowing, and shapes from silhouettes."""

import cv2
import numpy as np
import pytest
import trimesh
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from monophysics.evaluation.shapes import built_in
from monophysics.evaluation.thin_shapes import THIN
from monophysics.fit.problem.observations import outline_of
from monophysics.records.camera import Camera
from monophysics.shape.hollow import hollow
from monophysics.shape.limbs import limbs_in_plane
from monophysics.shape.modes import MAX_MODES
from monophysics.shape.posed import mirror, posed_space, revolution, smooth_changes
from monophysics.shape.remesh import remesh
from monophysics.shape.revolved import fit_revolved
from monophysics.shape.sampling import enclosed_volume, thickness
from monophysics.shape.view import head_on
from monophysics.shape.voxels import read_shape

CAMERA = Camera(np.array([[800.0, 0, 160], [0, 800, 120], [0, 0, 1]]), 320, 240, np.eye(4))
UP = np.array([0.0, 0.0, 1.0])
CENTRE = np.array([0.04, -0.02, 1.0])


def mask_of(vertices, faces):
    mask = np.zeros((240, 320), np.uint8)
    for triangle in np.rint(16 * CAMERA.project(vertices)[faces]).astype(np.int32):
        cv2.fillConvexPoly(mask, triangle, 255, shift=4)
    return mask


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


@pytest.mark.parametrize("name", ["cup", "bowl"])
def test_a_vessel_is_found_from_its_outlines_in_unknown_poses(name):
    shape, turns = built_in(name, 0.14, seed=1), Rotation.random(9, 4)
    masks = [mask_of(turn.apply(shape.vertices) + CENTRE, shape.faces) for turn in turns]
    found = fit_revolved([CAMERA.rays(outline_of(mask)) for mask in masks])
    assert found.error < 0.01
    hull = trimesh.Trimesh(shape.vertices, shape.faces).convex_hull.volume
    vertices, faces = found.surface
    assert enclosed_volume(found.poses[0].place(vertices), faces) == pytest.approx(hull, rel=0.15)
    assert max(pose.turn.apply(UP) @ turns[0].apply(UP) for pose in found.poses) > 0.98


def test_limbs_are_found_from_a_slanted_view():
    shape, turn = built_in("star", 0.18, seed=1), Rotation.from_rotvec([0.9, 0.2, 0.4])
    mask = mask_of(turn.apply(shape.vertices) + CENTRE, shape.faces)
    body, pose = limbs_in_plane(head_on(mask, CAMERA), turn.apply(UP), 0.8)
    vertices, faces = remesh(body, 600)
    drawn = mask_of(pose.place(vertices), faces)
    assert (drawn & mask).sum() / (drawn | mask).sum() > 0.85
    # The slant does not shorten it.
    spreads = [np.linalg.eigvalsh(np.cov(v.T)) ** 0.5 for v in (vertices, shape.vertices)]
    assert spreads[0][1] / spreads[0][2] == pytest.approx(spreads[1][1] / spreads[1][2], abs=0.15)


@pytest.mark.parametrize("symmetry", [mirror(UP), revolution(UP)])
def test_the_likeliest_change_keeps_a_symmetry(symmetry):
    ball = np.array(trimesh.creation.icosphere(3).vertices)
    change = smooth_changes(ball, symmetry, 1)[0]
    image = np.linalg.norm(ball[:, None] - ball @ symmetry[1].T, axis=2).argmin(axis=0)
    assert np.linalg.norm(change[image] - change @ symmetry[1].T) < 0.3 * np.linalg.norm(change)


@settings(max_examples=5, deadline=None, derandomize=True)
@given(st.integers(0, 2**16))
def test_a_grid_follows_the_surface_from_any_anchor(seed):
    ball = trimesh.creation.icosphere(3, radius=0.1)
    space = posed_space(np.array(ball.vertices) * (1, 0.6, 0.3) + CENTRE, ball.faces, 1.0)
    anchor, other = np.random.default_rng(seed).normal(size=(2, MAX_MODES))
    vertices = space.surface(anchor)
    carried = space.carry(vertices, space.modes_at(vertices, vertices), anchor, other[None])[0]
    moved = np.linalg.norm(space.surface(other) - vertices)
    assert np.linalg.norm(carried - space.surface(other)) < 0.1 * moved
