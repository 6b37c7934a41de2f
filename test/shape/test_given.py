"""Shapes from a file or from SAM 3D Objects."""

import json
import os
import sys
from dataclasses import replace

import cv2
import numpy as np
import pytest
import trimesh
from scipy import ndimage
from scipy.spatial.transform import Rotation

from monophysics.errors import InputError
from monophysics.evaluation.shapes import built_in
from monophysics.records.camera import Camera
from monophysics.records.clip import Clip
from monophysics.records.gaussians import Gaussians
from monophysics.settings.refine import RefineSettings
from monophysics.shape.given import given_shape
from monophysics.shape.optional_parts import check_optional_parts
from monophysics.shape.ply import write_ply
from monophysics.shape.sam3d import turn_in_view
from monophysics.shape.voxels import read_shape

CAMERA = Camera(np.array([[400.0, 0, 160], [0, 400, 120], [0, 0, 1]]), 320, 240, np.eye(4))
TURN = Rotation.from_rotvec([0.9, -1.7, 0.5])
CENTRE = np.array([0.15, -0.08, 1.0])
SIZE = 0.0012


def lump():
    """A closed mesh without symmetry, in millimetres, centred on its centre of mass."""
    mesh = trimesh.creation.icosphere(3)
    x, y, z = mesh.vertices.T
    bent = [x, 0.5 * y * (1 + 0.5 * x) + 0.5 * x**2, 0.35 * z + 0.25 * x * y + 0.3 * x**3]
    mesh = trimesh.Trimesh(100 * np.column_stack(bent), mesh.faces)
    return mesh.apply_translation(-mesh.center_mass)


def splat_of(mesh, count=8000):
    """Small Gaussians on a surface, with a far floater and some haze."""
    means = trimesh.sample.sample_surface(mesh, count, seed=0)[0]
    means[0], means[1:200] = 900, 2 * means[1:200]
    opacities = np.full(count, 0.9)
    opacities[1:200] = 0.02
    rotations = np.tile([1.0, 0, 0, 0], (count, 1))
    return Gaussians(means, np.full((count, 3), 0.5), rotations, opacities, np.ones((count, 3)))


def clip_of(mesh):
    mask = np.zeros((240, 320), np.uint8)
    pixels = CAMERA.project(SIZE * TURN.apply(np.array(mesh.vertices)) + CENTRE)
    for triangle in np.rint(pixels[mesh.faces]).astype(np.int32):
        cv2.fillConvexPoly(mask, triangle, 255)
    images = np.dstack([mask, mask // 2, 0 * mask])[None]
    return Clip(np.zeros(1), images, mask[None], np.zeros((1, 240, 320), bool), CAMERA, "table")


def volume(solid):
    return solid.values.sum() * solid.spacing**3


@pytest.mark.parametrize("suffix", ["obj", "stl", "ply", "glb"])
def test_a_closed_mesh_keeps_its_volume(tmp_path, suffix):
    lump().export(tmp_path / f"a.{suffix}")
    assert volume(read_shape(tmp_path / f"a.{suffix}")) == pytest.approx(lump().volume, rel=0.01)


def test_a_mesh_that_is_inside_out_or_open_is_filled(tmp_path):
    box = trimesh.creation.box([3, 4, 5])
    trimesh.Trimesh(box.vertices, box.faces[:, ::-1]).export(tmp_path / "inverted.stl")
    trimesh.Trimesh(box.vertices, box.faces[box.face_normals[:, 2] > -1]).export(tmp_path / "o.stl")
    assert volume(read_shape(tmp_path / "inverted.stl")) == pytest.approx(60, rel=0.03)
    assert volume(read_shape(tmp_path / "o.stl")) == pytest.approx(60, rel=0.06)


def test_a_cup_with_a_flaw_keeps_its_cavity_and_its_wall(tmp_path):
    cup = built_in("cup", seed=2)
    trimesh.Trimesh(cup.vertices, np.delete(cup.faces, [900, 5000], axis=0)).export(
        tmp_path / "a.ply"
    )
    assert volume(read_shape(tmp_path / "a.ply")) == pytest.approx(cup.volume, rel=0.02)


def test_a_mesh_with_some_faces_missing_gives_the_same_solid(tmp_path):
    cup = built_in("cup", seed=2)
    kept = np.random.default_rng(0).random(len(cup.faces)) > 0.03
    solids = []
    for faces in (cup.faces, cup.faces[kept]):
        trimesh.Trimesh(cup.vertices, faces).export(tmp_path / "a.ply")
        solids.append(read_shape(tmp_path / "a.ply").values)
    assert np.abs(solids[0] - solids[1]).sum() < 0.01 * solids[0].sum()
    assert ndimage.label(solids[1] > 0.5)[1] == 1, "nothing floats beside it"


def test_a_hollow_splat_is_filled_without_its_floaters(tmp_path):
    write_ply(splat_of(lump()), tmp_path / "a.ply")
    assert volume(read_shape(tmp_path / "a.ply")) == pytest.approx(lump().volume, rel=0.12)


def test_there_are_no_candidates_unless_asked_for():
    assert given_shape(clip_of(lump()), 0, RefineSettings()) is None


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.obj", b"", "empty"),
        ("a.txt", b"v 0 0 0", "no shape file"),
        ("a.glb", b"not a mesh", "Cannot read"),
        ("a.obj", b"v 0 0 0\nv 1 0 0\nv 0 1 1\n", "neither triangles nor Gaussians"),
        ("a.obj", b"v 0 0 0\nv 1 0 0\nv 0 1 0\nf 1 2 3\n", "flat"),
    ],
)
def test_a_bad_shape_file_is_refused(tmp_path, name, content, message):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=message):
        given_shape(clip_of(lump()), 0, RefineSettings(shape=str(tmp_path / name)))


# The interface of SAM 3D Objects' notebook/inference.py, around a prepared answer.
INFERENCE = """
import json, os, shutil, sys, time
import numpy as np
os.environ["CUDA_HOME"] = os.environ["CONDA_PREFIX"]

class Splat:
    def save_ply(self, path):
        shutil.copy("answer.ply", path)

class Inference:
    def __init__(self, config_file, compile=False):
        self.answer = json.load(open(config_file))

    def __call__(self, image, mask, seed=None, pointmap=None):
        assert image.dtype == np.uint8 and mask.dtype == bool and "monophysics" not in sys.modules
        assert image[mask].mean(axis=0).tolist() == [255, 127, 0]
        open("pid", "w").write(str(os.getpid()))
        time.sleep(self.answer.get("sleep", 0))
        if "error" in self.answer:
            raise RuntimeError(self.answer["error"])
        return {"gs": Splat(), **{key: np.array([value]) for key, value in self.answer.items()}}
"""


def sam3d(folder, answer):
    (folder / "notebook").mkdir()
    (folder / "notebook/inference.py").write_text(INFERENCE)
    (folder / "checkpoints/hf").mkdir(parents=True)
    (folder / "checkpoints/hf/pipeline.yaml").write_text(json.dumps(answer))
    return RefineSettings(sam3d_checkout=str(folder), sam3d_python=sys.executable)


def test_sam3d_poses_are_pytorch3d_row_vector_transforms():
    # A quarter turn about z. As p @ R it takes x to -y, which is up there and so down for us.
    turn = turn_in_view(np.array([0.5**0.5, 0, 0, 0.5**0.5]), np.array([0.0, 0, 2]))
    assert turn.apply([1, 0, 0]) == pytest.approx([0, 1, 0])
    # An unturned object at its +x is on our left, and shows the side that faces our right.
    turn = turn_in_view(np.array([1.0, 0, 0, 0]), np.array([1.0, 0, 1]))
    assert turn.apply(np.array([-1, 0, -1]) / 2**0.5) == pytest.approx([0, 0, -1])


def test_sam3d_runs_in_its_own_process_and_its_pose_is_kept(tmp_path):
    flip = np.diag([-1.0, -1, 1])
    rotation = Rotation.from_matrix((flip @ TURN.as_matrix()).T).as_quat()[[3, 0, 1, 2]]
    answer = {
        "rotation": list(rotation),
        "scale": [7, 7, 7],
        "translation": list(3 * flip @ CENTRE),
    }
    write_ply(splat_of(lump()), tmp_path / "answer.ply")
    (turn,) = given_shape(clip_of(lump()), 0, sam3d(tmp_path, answer)).turns
    assert turn == pytest.approx(TURN.as_matrix(), abs=0.03)
    assert int((tmp_path / "pid").read_text()) != os.getpid()


def test_sam3d_and_a_rough_shapes_file_give_the_same_guess(tmp_path):
    path = str(tmp_path / "answer.ply")
    write_ply(splat_of(lump()), tmp_path / "answer.ply")
    learned = sam3d(
        tmp_path, {"rotation": [1, 0, 0, 0], "scale": [1] * 3, "translation": [0, 0, 1]}
    )
    guesses = [
        given_shape(clip_of(lump()), 0, x) for x in (RefineSettings(rough_shape=path), learned)
    ]
    assert [guess.exact for guess in guesses] == [False, False]
    assert guesses[0].vertices == pytest.approx(guesses[1].vertices)


def test_a_slow_sam3d_is_not_silent_and_can_be_cancelled(tmp_path):
    def cancel():
        if (tmp_path / "pid").exists():
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        given_shape(clip_of(lump()), 0, sam3d(tmp_path, {"sleep": 60}), waiting=cancel)
    with pytest.raises(ProcessLookupError):
        os.kill(int((tmp_path / "pid").read_text()), 0)


def test_a_failing_sam3d_is_quoted(tmp_path):
    with pytest.raises(InputError, match="RuntimeError: CUDA out of memory"):
        given_shape(clip_of(lump()), 0, sam3d(tmp_path, {"error": "CUDA out of memory"}))


def test_a_hanging_sam3d_is_given_up(tmp_path):
    settings = replace(sam3d(tmp_path, {"sleep": 60}), sam3d_timeout=1.0)
    with pytest.raises(InputError, match="sam3d_timeout"):
        given_shape(clip_of(lump()), 0, settings)


def test_missing_parts_are_named_before_any_fit(tmp_path):
    whole = sam3d(tmp_path, {})
    check_optional_parts(whole)
    check_optional_parts(RefineSettings())
    for settings, message in [
        (RefineSettings(shape=str(tmp_path / "none.obj")), "none.obj"),
        (RefineSettings(rough_shape=str(tmp_path / "none.obj")), "--rough-shape"),
        (replace(whole, shape="a.obj"), "only one"),
        (RefineSettings(shape="a.obj", rough_shape="a.obj"), "only one"),
        (replace(whole, sam3d_python=""), "needs both"),
        (replace(whole, sam3d_python=str(tmp_path / "python")), "not a program"),
        (replace(whole, sam3d_checkout=str(tmp_path / "notebook")), "inference.py"),
        (RefineSettings(sea_raft_weights="a.pth"), "needs both"),
        (RefineSettings(sea_raft_checkout=str(tmp_path), sea_raft_weights="a.pth"), "raft.py"),
    ]:
        with pytest.raises(InputError, match=message):
            check_optional_parts(settings)
    (tmp_path / "checkpoints/hf/pipeline.yaml").unlink()
    with pytest.raises(InputError, match="weights"):
        check_optional_parts(whole)


def test_a_mesh_that_needs_an_absent_decoder_names_it(tmp_path, monkeypatch):
    (packed := tmp_path / "a.gltf").write_text(
        '{"extensionsRequired": ["KHR_draco_mesh_compression"]}'
    )
    with pytest.raises(InputError, match=r"KHR_draco_mesh_compression.*export it as OBJ"):
        read_shape(packed)
    (collada := tmp_path / "a.dae").write_text("<COLLADA/>")
    monkeypatch.setitem(sys.modules, "collada", None)
    with pytest.raises(InputError, match=r"collada.*pip install"):
        read_shape(collada)
