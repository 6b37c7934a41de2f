from dataclasses import replace
from xml.etree import ElementTree

import mujoco
import numpy as np
import pytest
import trimesh
from made_estimate import SIDES, made_estimate, made_twin
from scipy.spatial import cKDTree
from scipy.spatial.distance import pdist
from scipy.spatial.transform import Rotation

from monophysics.cli.main import main
from monophysics.machine.device import start
from monophysics.physics.drop import simulate_drop
from monophysics.records.material import GRAVITY, Material
from monophysics.results.export.mjcf import mjcf
from monophysics.results.export.soft_body import laid_down, soft_body
from monophysics.results.export.tetrahedra import tetrahedralise, volumes
from monophysics.results.files import save_estimate
from monophysics.shape.sampling import fill


def settle(model, seconds):
    data = mujoco.MjData(model)
    mujoco.mj_step(model, data, round(seconds / model.opt.timestep))
    assert not any(warning.number for warning in data.warning)
    return data


def test_mujoco_loads_the_export_and_it_settles_on_the_floor(tmp_path):
    twin = made_twin("ellipsoid")
    save_estimate(made_estimate(twin=twin), tmp_path)
    assert main(["export", str(tmp_path), "--format", "mujoco"]) == 0
    model = mujoco.MjModel.from_xml_path(str(tmp_path / "mujoco.xml"))
    assert model.body_mass.sum() == pytest.approx(800 * twin.solid.volume, rel=1e-5)
    data = settle(model, 1.0)
    assert np.abs(data.qvel).mean() < 0.01  # it lands at 0.3 m/s
    assert data.flexvert_xpos[:, 2].min() == pytest.approx(0, abs=5e-4)
    assert np.ptp(data.flexvert_xpos[:, 2]) == pytest.approx(SIDES[2], rel=0.06)
    assert pdist(data.flexvert_xpos).max() == pytest.approx(SIDES[0], rel=0.06)


@pytest.mark.parametrize(
    ("shape", "material"),
    [
        ("ellipsoid", Material(2.5e4, 0.48, None, 0.5, 0.001, 1000.0)),
        ("box", Material(1.5e4, 0.3, None, 0.5, 0.001, 1000.0)),
        ("ellipsoid", Material(5e3, 0.1, None, 0.5, 0.001, 100.0)),
    ],
)
def test_in_mujoco_a_hard_drop_goes_as_deep_as_ours_and_leaves_no_dent(shape, material):
    twin, speed = made_twin(shape, material=material), 2.0
    solid = laid_down(twin.solid)
    surface = trimesh.remesh.subdivide_to_size(solid.vertices, solid.faces, 0.008)
    solid = fill(*surface, np.cbrt(solid.volume / 1000))
    motion = np.array([0, 0, -speed]), np.zeros(3), np.arange(0, 0.04, 5e-4)
    heights = simulate_drop(solid, material, *motion, start("cpu"))[0][..., 2] @ solid.volumes
    ours = np.ptp(heights[: heights.argmin() + 1]) / solid.volume

    body = soft_body(twin)
    model = mujoco.MjModel.from_xml_string(mjcf(body))
    data, masses = mujoco.MjData(model), model.body_mass[model.flex_vertbodyid]
    data.qpos[2::3], data.qvel[2::3] = model.flex_radius[0] - body.nodes[:, 2].min(), -speed
    heights = []
    while data.time < 0.12:  # by when it is in the air again
        mujoco.mj_step(model, data)
        heights.append(masses @ data.flexvert_xpos[:, 2] / masses.sum())
    assert not any(warning.number for warning in data.warning)
    assert ours > 0.25 * solid.centre[2]
    assert heights[0] - min(heights) == pytest.approx(ours, rel=0.25)
    now, before = (nodes - nodes.mean(axis=0) for nodes in (data.flexvert_xpos, body.nodes))
    assert volumes(now, body.elements).min() > 0
    assert Rotation.align_vectors(now, before)[1] / np.sqrt(len(now)) < 0.01 * SIDES[0]


def exported(folder, kind, name, **changes):
    save_estimate(made_estimate(twin=made_twin("ellipsoid", **changes)), folder, overwrite=True)
    assert main(["export", str(folder), "--format", kind, "--out", str(folder / name)]) == 0
    return folder / name


def test_drakes_model_names_a_mesh_of_the_bodys_volume_and_carries_its_loss(tmp_path, capsys):
    material = Material(3e4, 0.49, None, 0.7, 1e-4, 900.0, loss_factor=0.2, relaxation_time=0.01)
    model = ElementTree.parse(exported(tmp_path, "drake", "toy.sdf", material=material))
    names = ("youngs_modulus", "poissons_ratio", "mass_density", "stiffness_damping", "mu_dynamic")
    values = [float(model.findtext(f".//{{http://drake.mit.edu}}{name}")) for name in names]
    assert values == [3e4, 0.35, 900, 0.002, 0.7]
    lines = (tmp_path / model.findtext(".//uri")).read_text().splitlines()
    count = int(lines[4].split()[1])
    cells = np.loadtxt(lines[6 + count :][: int(lines[5 + count].split()[1])], int)
    sizes = volumes(np.loadtxt(lines[5 : 5 + count]), cells[:, 1:])
    assert sizes.min() > 0 and sizes.sum() == pytest.approx(np.pi / 6 * SIDES.prod(), rel=0.02)
    assert "For a grasp, set 18.3 kPa" in capsys.readouterr().out


def test_usd_opens_the_layer_and_finds_a_closed_body_with_its_material(tmp_path):
    pytest.importorskip("pxr", reason="needs pip install usd-core")
    from pxr import Usd, UsdGeom, UsdShade

    stage = Usd.Stage.Open(str(exported(tmp_path, "usd", "toy.usda")))
    body = UsdGeom.TetMesh.Get(stage, "/Object/Body")
    points, faces = body.GetPointsAttr().Get(), body.GetSurfaceFaceVertexIndicesAttr().Get()
    surface = trimesh.Trimesh(np.array(points), np.array(faces))
    assert len(faces) == len(UsdGeom.TetMesh.ComputeSurfaceFaces(body, Usd.TimeCode.Default()))
    assert surface.volume == pytest.approx(np.pi / 6 * SIDES.prod(), rel=0.02)
    material = UsdShade.MaterialBindingAPI(body).ComputeBoundMaterial("physics")[0].GetPrim()
    for prefix in ("physics", "omniphysics"):
        assert material.GetAttribute(f"{prefix}:youngsModulus").Get() == 24100
    assert (UsdGeom.GetStageMetersPerUnit(stage), UsdGeom.GetStageUpAxis(stage)) == (1, "Z")


@pytest.mark.parametrize("name", ["toy.obj", "toy.stl", "toy.ply"])
def test_the_plain_mesh_is_closed_and_lies_on_the_floor(tmp_path, name):
    mesh = trimesh.load_mesh(exported(tmp_path, "mesh", name))
    assert mesh.is_volume and mesh.volume == pytest.approx(made_twin("ellipsoid").solid.volume)
    assert mesh.bounds[:, 2] == pytest.approx([0, SIDES[2]], abs=5e-4)
    assert main(["export", str(tmp_path), "--format", "usd", "--out", "toy.usdz"]) == 2


def test_a_block_sags_as_its_modulus_says():
    twin = made_twin(material=Material(2e4, 0.0, None, 0.0, 0.002, 800.0))
    body = soft_body(twin)
    data, rest = settle(mujoco.MjModel.from_xml_string(mjcf(body)), 0.6), body.nodes[:, 2]
    heights = [
        data.flexvert_xpos[abs(rest - end) < 0.002, 2].mean() for end in (min(rest), max(rest))
    ]
    expected = 800 * GRAVITY * SIDES[2] ** 2 / (2 * 2e4)
    assert SIDES[2] - np.ptp(heights) == pytest.approx(expected, rel=0.1)


def test_a_block_slides_as_its_friction_says():
    twin = made_twin(material=Material(5e4, 0.3, None, 0.3, 0.001, 800.0))
    model = mujoco.MjModel.from_xml_string(mjcf(soft_body(twin)))
    data = settle(model, 0.2)
    data.qvel[::3] = 0.5
    mujoco.mj_step(model, data, round(0.3 / model.opt.timestep))
    assert data.qpos[::3].mean() == pytest.approx(0.5**2 / (2 * 0.3 * GRAVITY), rel=0.15)


@pytest.mark.parametrize(
    "mesh",
    [
        trimesh.creation.torus(0.5, 0.2),
        trimesh.creation.cone(0.02, 0.05),
        trimesh.creation.box([0.3, 0.2, 0.01]),
    ],
    ids=["ring", "cone", "sheet"],
)
def test_tetrahedra_keep_the_shape_volume_and_centre(mesh):
    mesh = mesh.copy().apply_transform(trimesh.transformations.euler_matrix(0.3, 0.8, -0.5))
    solid = fill(np.array(mesh.vertices), np.array(mesh.faces), np.cbrt(mesh.volume / 1000))
    solid = laid_down(solid)
    nodes, elements = tetrahedralise(solid)
    sizes, middles = volumes(nodes, elements), nodes[elements].mean(axis=1)
    assert sizes.min() > 0
    assert sizes.sum() == pytest.approx(mesh.volume, rel=0.03)
    assert sizes @ middles / sizes.sum() == pytest.approx(solid.centre, abs=1e-9)
    for a, b in ((middles, solid.points), (solid.points, middles)):
        assert cKDTree(a).query(b)[0].max() < 0.12 * mesh.extents.max()


def test_a_wall_thinner_than_the_tetrahedra_keeps_its_size_and_its_mass():
    tube = trimesh.creation.annulus(0.038, 0.04, 0.08)
    solid = fill(np.array(tube.vertices), np.array(tube.faces), 0.002)
    body = soft_body(made_twin(solid=solid))
    mass = body.material.density * volumes(body.nodes, body.elements).sum()
    assert mass == pytest.approx(800 * solid.volume)
    assert np.ptp(body.nodes, axis=0) == pytest.approx(0.08, rel=0.1)
    assert any("times the object's volume" in note for note in body.notes)


def test_export_says_what_it_leaves_out_and_keeps_an_earlier_file(tmp_path, capsys):
    twin = made_twin()
    twin = replace(twin, material=replace(twin.material, yield_stress=2e3, damping_time=0.0))
    save_estimate(made_estimate(status="poor_fit", twin=twin), tmp_path)
    command = ["export", str(tmp_path), "--out", str(tmp_path / "models/toy.xml")]
    assert main(command) == 0
    for text in (capsys.readouterr().out, (tmp_path / "models/toy.xml").read_text()):
        for part in ("yield stress is left out", "did not explain", "damping time is raised"):
            assert part in text
    assert (main(command), main([*command, "--overwrite"])) == (2, 0)
