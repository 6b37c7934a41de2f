"""Shapes, their simulation and their pictures, against geometry and mechanics."""

import cv2
import numpy as np
import pytest
import trimesh
from PIL import Image
from scipy.spatial.transform import Rotation

from monophysics.errors import InputError
from monophysics.evaluation import cameras
from monophysics.evaluation.clips import make_clip
from monophysics.evaluation.drops import Drop
from monophysics.evaluation.filming import Film, Look
from monophysics.evaluation.materials import sold_material
from monophysics.evaluation.shapes import BUILT_IN, built_in, load_mesh
from monophysics.evaluation.triangles import rasterise
from monophysics.machine.device import start
from monophysics.physics.air import usual_drag
from monophysics.physics.laws import law_of
from monophysics.records.material import GRAVITY, Material
from monophysics.shape.embedding import Embedding

CAMERA = cameras.aimed(cameras.pinhole(160, 120), np.zeros(3), 0.4, azimuth=0.0, elevation=0.0)


@pytest.fixture(autouse=True)
def kernels():
    start("cpu")


def shoot(shape, look=None, at=(0, 0, 0), sweep=(0, 0, 0), camera=CAMERA):
    vertices = shape.vertices + at + np.multiply.outer([-0.5, 0, 0.5], sweep)[:, None]
    return Film(shape, camera, look or Look()).shoot(vertices)


def centroid(weights):
    return (np.indices(weights.shape)[::-1] * weights).sum(axis=(1, 2)) / weights.sum()


@pytest.mark.parametrize("name", BUILT_IN)
def test_a_built_in_shape_is_a_closed_body_of_its_size_around_the_origin(name):
    shape = built_in(name, size=0.2, seed=3)
    mesh = trimesh.Trimesh(shape.vertices, shape.faces, process=False)
    assert mesh.is_volume
    assert mesh.extents.max() == pytest.approx(0.2)
    assert mesh.center_mass == pytest.approx(0, abs=1e-9)
    assert shape.volume == pytest.approx(mesh.volume)


def test_a_mesh_that_is_open_and_inside_out_is_mended(tmp_path):
    box = trimesh.creation.box([4, 2, 1])
    trimesh.Trimesh(box.vertices + 50, box.faces[box.face_normals[:, 2] < 0.5, ::-1]).export(
        tmp_path / "tray.stl"
    )
    shape = load_mesh(tmp_path / "tray.stl", size=0.4)
    assert trimesh.Trimesh(shape.vertices, shape.faces).is_volume
    assert shape.volume == pytest.approx(0.4 * 0.2 * 0.1)


@pytest.mark.parametrize("suffix", [".obj", ".glb", ".ply"])
def test_a_mesh_keeps_its_colours_the_right_way_up(tmp_path, suffix):
    ball = trimesh.creation.icosphere(3)
    if suffix == ".ply":
        ball.visual.vertex_colors = np.where(ball.vertices[:, 2:] > 0, [255, 0, 0], [0, 0, 255])
    else:
        red_over_blue = np.uint8([[[255, 0, 0]] * 8] * 4 + [[[0, 0, 255]] * 8] * 4)
        uv = 0.5 + 0.4 * ball.vertices[:, 1:]
        ball.visual = trimesh.visual.TextureVisuals(uv, image=Image.fromarray(red_over_blue))
    ball.export(tmp_path / f"ball{suffix}")
    image = shoot(load_mesh(tmp_path / f"ball{suffix}"))[0]
    assert (image[50, 80].argmax(), image[70, 80].argmax()) == (0, 2)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (None, "not a file"),
        ("", "0 triangles"),
        ("v 0 0 0\nf 1 2 9\n", "Cannot read"),
        ("v 0 0 0\nv 1 0 0\nv 0 1 0\nv 1 1 0\nf 1 2 3\nf 2 4 3\nf 3 2 1\nf 3 4 2\n", "no volume"),
        ("v 0 0 0\nv 1 0 0\nv 0 1 0\nv 0 0 nan\nf 1 3 2\nf 1 2 4\nf 2 3 4\nf 3 1 4\n", "numbers"),
    ],
)
def test_an_unusable_mesh_is_refused_by_its_cause(tmp_path, text, cause):
    if text is not None:
        (tmp_path / "thing.obj").write_text(text)
    with pytest.raises(InputError, match=cause):
        load_mesh(tmp_path / "thing.obj")


def test_embedded_points_follow_an_affine_motion_exactly():
    random = np.random.default_rng(0)
    carriers, points = random.random((200, 3)), random.uniform(-0.1, 1.1, (50, 3))
    affine = random.normal(size=(3, 3))
    embedding, moved = Embedding(carriers, points), carriers @ affine.T + 2
    assert embedding.positions(moved) == pytest.approx(points @ affine.T + 2, abs=1e-3)
    assert embedding.gradients(moved) == pytest.approx(np.tile(affine, (50, 1, 1)), abs=1e-3)


@pytest.mark.parametrize("order", [[0, 1], [1, 0]])
def test_the_nearer_triangle_wins_and_is_interpolated_in_perspective(order):
    pixels = np.array([[0, 0], [20, 0], [0, 20.0]])
    near, far = [[1, 0, 0, 0], [0.25, 1, 0, 0], [1, 0, 0, 0]], [[0.1, 9, 0, 0]] * 3
    canvas = rasterise(pixels, np.array([[0, 1, 2]] * 2), np.array([near, far])[order], 16, 16)
    # Halfway in the image from depth 1 to depth 4 is a fifth of the way in space.
    assert canvas[0, 10, :2] == pytest.approx([0.625, 0.2])
    assert not canvas[15, 15].any()


def test_a_balls_mask_has_the_area_and_the_centre_of_its_cone():
    mask = shoot(built_in("ball", 0.1))[1] / 255
    radius = CAMERA.matrix[0, 0] * np.tan(np.arcsin(0.05 / 0.4))
    assert mask.sum() == pytest.approx(np.pi * radius**2, rel=0.01)
    assert centroid(mask) == pytest.approx(CAMERA.matrix[:2, 2], abs=0.02)


def test_the_lens_distorts_as_opencvs_model():
    distortion, at = (-0.3, 0.1, 0.02, -0.03, 0.05), np.array([0, 0.17, 0.11])
    mask = shoot(built_in("ball", 0.02), Look(distortion=distortion), at)[1]
    still = np.zeros(3)
    pixel = cv2.projectPoints(CAMERA.to_optical(at[None]), still, still, CAMERA.matrix, distortion)
    assert np.linalg.norm(pixel[0] - CAMERA.project(at)) > 3
    assert centroid(mask) == pytest.approx(pixel[0].ravel(), abs=0.15)


def test_blur_smears_the_image_along_the_motion_but_not_the_mask():
    ball = built_in("ball", 0.1, contrast=0)
    (sharp, mask), (blurred, same) = shoot(ball), shoot(ball, sweep=(0, 0, 0.03))
    grown = np.ptp(np.argwhere((blurred < 255).any(axis=2)), axis=0)
    grown -= np.ptp(np.argwhere((sharp < 255).any(axis=2)), axis=0)
    assert grown == pytest.approx([CAMERA.matrix[0, 0] * 0.03 / 0.4, 0], abs=3)
    assert (mask == same).all()


def test_the_shadow_lies_on_the_table_away_from_the_lamp():
    camera = cameras.aimed(cameras.pinhole(320, 240), np.zeros(3), 0.5, 0.0, 0.7)
    look = Look(light=(0, 1, 1), shadow=0.5)
    image, mask = shoot(built_in("ball", 0.05), look, (0, 0, 0.1), camera=camera)
    darkness = (255 - image[..., 0]) * (mask == 0)
    assert centroid(darkness) == pytest.approx(camera.project(np.array([0, -0.1, 0])), abs=1.5)
    assert darkness.max() == pytest.approx(127, abs=2)


def test_a_clip_shows_its_truth_which_falls_turns_and_bounces():
    shape, velocity, spin = built_in("ball", 0.08), np.array([0.1, -0.2, 0.3]), [0, 0, 3.0]
    drop = Drop(shape, Material(3e4, 0.3), height=0.1, velocity=velocity, spin=spin)
    clip, truth = make_clip(drop, rate=50, frames=14, future=2)
    assert (len(clip.times), len(truth.times)) == (14, 16)
    assert drop.mesh.node_volumes.sum() == pytest.approx(shape.volume, rel=0.01)
    assert truth.vertices[0, 1, :, 2].min() == pytest.approx(0.1, abs=1e-5)
    assert truth.velocity[5] == pytest.approx(velocity - [0, 0, GRAVITY * 0.1], abs=2e-3)
    turned = Rotation.from_rotvec([0, 0, 0.3]).apply(truth.points[0] - truth.centres[0])
    assert truth.points[5] - truth.centres[5] == pytest.approx(turned, abs=1e-4)
    assert truth.centres[:, 2].min() < 0.038 and truth.velocity[-1, 2] > 0
    for mask, centre in zip(clip.masks, truth.centres[:9], strict=False):
        assert centroid(mask) == pytest.approx(clip.camera.project(centre), abs=1.5)
    assert not (clip.masks[:, [0, -1]].any() or clip.masks[:, :, [0, -1]].any())


@pytest.mark.parametrize(
    ("kind", "law"),
    [
        ("rubber", "viscoelastic"),
        ("plush", "viscoelastic"),
        ("foam", "foam"),
        ("dough", "plasticine"),
    ],
)
def test_a_sold_material_follows_its_law_and_feels_the_air_by_its_weight(kind, law):
    material = sold_material(kind, built_in("ball", 0.1, 0), 2.0, np.random.default_rng(0))
    assert law_of(vars(material)).name == law
    assert (material.poisson_ratio > 0.4) == (material.density > 800)
    assert material.air_drag == pytest.approx(usual_drag(0.1, 0, material.density), rel=0.45)
