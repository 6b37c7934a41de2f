"""One real drop over DDS, through the node and its workers, shared by all of these tests."""

import json
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import psutil
import pytest
import trimesh
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import Point, Vector3
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.serialization import serialize_message
from rich.console import Console
from running_node import final, number, ready_worker, running
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import Image, PointCloud2
from visualization_msgs.msg import MarkerArray

from monophysics import squeeze
from monophysics.capture.io.clip_file import load_clip
from monophysics.records.material import GRAVITY
from monophysics.results.files import load_estimate
from monophysics_ros.demo.__main__ import command, comparison
from monophysics_ros.demo.player import SAMPLE, Player, read_messages
from monophysics_ros.srv import Outcome, Place, Predict, Squeeze

TRUTH = json.loads((SAMPLE / "truth.json").read_text())
LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)


@pytest.fixture(scope="module")
def rig(tmp_path_factory):
    with running(
        tmp_path_factory.mktemp("round_trip"),
        capture={"ground_frame": "table"},
        fit={"preset": "paper", "density": 1000},
        refine={"iterations": 1, "appearance_iterations": 1},
    ) as rig:
        player = Player(rig.node, read_messages())
        rig.wait(lambda: player.heard and rig.value("state"))
        rig.shown = []
        rig.node.create_subscription(DiagnosticArray, "/diagnostics", rig.shown.append, 1000)
        player.play(pause=rig.spin)  # then silence, which must end the recording
        rig.wait(lambda: rig.results)
        yield rig


def xyz(point):
    return np.array([point.x, point.y, point.z])


def particles(trajectory):
    return np.reshape(trajectory.positions, (len(trajectory.times), trajectory.particle_count, 3))


def turn(pose):
    return Rotation.from_quat([*xyz(pose.orientation), pose.orientation.w])


def final_grasp(rig):
    return rig.wait(lambda: [found for found in rig.grasps if found.final])[0]


def listen(rig, kind, topic, qos):
    heard = []
    rig.node.create_subscription(kind, f"/monophysics/{topic}", heard.append, qos)
    return rig.wait(lambda: heard)[0]


def test_the_quick_estimate_is_near_the_truth(rig):
    physics = rig.results[0]
    material, interval = physics.material, physics.material.youngs_modulus_interval
    assert (physics.status, physics.stage, physics.final) == ("ok", "quick", False)
    assert (physics.header.frame_id, material.model) == ("table", "neo_hookean")
    assert abs(np.log10(material.youngs_modulus / TRUTH["youngs_modulus"])) < 0.3
    assert interval.constrained and interval.low < TRUTH["youngs_modulus"] < interval.high
    assert (material.density, material.density_assumed) == (1000, False)
    assert physics.volume == pytest.approx(TRUTH["volume"], rel=0.3)
    stamp = physics.header.stamp.sec + physics.header.stamp.nanosec / 1e9
    assert TRUTH["release_time"] - 0.02 < stamp < TRUTH["last_frame_time"]
    assert physics.initial_velocity.z < 0 < physics.position.z
    assert physics.extent.x == pytest.approx(TRUTH["size"], rel=0.25)
    assert 0 < physics.rest_position.z < TRUTH["size"]
    assert physics.trajectory.times[-1] > TRUTH["last_frame_time"] + 0.5
    assert len(serialize_message(physics)) < 500_000


def test_diagnostics_showed_the_fit_and_counted_every_frame(rig):
    rig.wait(lambda: any(re.search("estimating.*%", one.status[0].message) for one in rig.shown))
    rig.wait(lambda: rig.value("camera") != "recording" and number(rig, "drops"))
    assert number(rig, "frames") == 57
    assert float(rig.value("frame_rate")) == pytest.approx(TRUTH["fps"], rel=0.15)


def test_the_demos_table_sets_the_estimate_beside_the_truth(rig):
    console = Console(width=120, record=True)
    console.print(comparison(rig.results[0]))
    row = next(line for line in console.export_text().splitlines() if "modulus" in line)
    assert f"{rig.results[0].material.youngs_modulus / 1e3:.3g} kPa" in row and "24 kPa" in row
    found = squeeze(load_estimate(rig.results[0].folder), gripper="onrobot_rg2")
    console.print(command(found))
    assert f"{1e3 * found.command.width:.3g} mm" in console.export_text()


def test_the_grasp_comes_with_a_closed_mesh_that_lies_on_the_table(rig):
    physics, found = rig.results[0], rig.wait(lambda: rig.grasps)[0]
    for name in ("header", "drop_id", "stage", "final", "status", "message"):
        assert getattr(found, name) == getattr(physics, name)
    vertices = turn(found.pose).apply([xyz(v) for v in found.mesh.vertices])
    vertices += xyz(found.pose.position)
    faces = [triangle.vertex_indices for triangle in found.mesh.triangles]
    mesh = trimesh.Trimesh(vertices, faces, process=False)
    assert mesh.is_watertight and mesh.volume == pytest.approx(physics.volume, rel=0.05)
    assert mesh.center_mass[:2] == pytest.approx(xyz(physics.rest_position)[:2], abs=0.003)
    assert found.table.position.z == pytest.approx(0, abs=0.01)
    if found.settled:
        assert vertices[:, 2].min() == pytest.approx(found.table.position.z, abs=0.005)
    assert 0 < found.slow_modulus <= physics.material.youngs_modulus

    grasp = found.grasp
    across = turn(grasp.pose).inv().apply(vertices - xyz(grasp.pose.position))[:, 2]
    assert (across.min(), across.max()) == pytest.approx((-grasp.width / 2, grasp.width / 2))
    assert grasp.holding_force == pytest.approx(physics.mass * GRAVITY)
    assert grasp.verdict == "holds" and 0 < grasp.opening < grasp.holding_opening < grasp.width
    assert grasp.force_low[-1] < grasp.force[-1] < grasp.force_high[-1]
    assert len(serialize_message(found)) < 500_000


@pytest.mark.parametrize(
    ("request_fields", "named"),
    [({"drop_id": 7}, "Drop 7"), ({"travel": 1.0}, "travel"), ({"pad_width": 0.02}, "pad")],
)
def test_an_impossible_squeeze_is_refused_by_name(rig, request_fields, named):
    response = rig.call(Squeeze, "squeeze", **request_fields)
    assert not response.success and named in response.message


def test_a_prediction_starts_in_free_fall_from_the_height_asked_for(rig):
    request = Predict.Request(height=0.3, duration=0.2)
    request.velocity.x = 0.5
    response = rig.call(Predict, "predict", height=0.3, duration=0.2, velocity=request.velocity)
    assert (response.success, response.drop_id, response.settled) == (True, 1, False)
    positions = particles(response.trajectory)
    assert 0.295 < positions[0, :, 2].min() < 0.32  # the table is found within millimetres
    moved = positions[-1].mean(0) - positions[0].mean(0)
    assert moved == pytest.approx([0.1, 0, -GRAVITY * 0.2**2 / 2], abs=0.003)


def test_let_go_from_the_height_that_is_given_it_keeps_within_the_limit(rig):
    placed = rig.call(Place, "place", max_rebound=0.01)
    assert (placed.success, placed.drop_id, placed.limited_by) == (True, 1, "rebound")
    low, high = (rig.call(Outcome, "outcome", height=x * placed.height) for x in (0.7, 30.0))
    assert low.rebound[2] < 0.01 < high.rebound[1] and not any(high.dent)
    assert not low.message and "was seen only at" in high.message
    assert "max_dent" in rig.call(Place, "place", max_dent=-1.0).message


@pytest.mark.parametrize(
    ("request_fields", "named"), [({"drop_id": 7}, "Drop 7"), ({"height": -1.0}, "height")]
)
def test_an_impossible_prediction_is_refused_by_name(rig, request_fields, named):
    response = rig.call(Predict, "predict", **request_fields)
    assert not response.success and named in response.message
    assert rig.value("quick_restarts") == "0"


def test_the_example_joins_late_and_uses_the_message_and_the_service(rig):
    example = Path(__file__).parents[2] / "examples" / "subscriber.py"
    printed = subprocess.check_output(
        [sys.executable, example], env=rig.environment, text=True, timeout=600
    )
    # It has heard either stage, by when it joined.
    final(rig, 1), final_grasp(rig)
    lows = [physics.material.youngs_modulus_interval.low for physics in rig.results]
    assert any(f"{low:.0f} to" in printed for low in lows)
    commands = [(found.grasp.opening, found.grasp.max_effort) for found in rig.grasps]
    assert any(f"opening {a:.4f} m, max_effort {b:.2f} N" in printed for a, b in commands)
    # The sample ends in mid-bounce, so its pose is only predicted.
    assert printed.count("max_effort") == 2 and "onrobot_rg2, no command: " in printed
    start, end = (float(word) for word in printed.splitlines()[-1].split() if word[:2] == "0.")
    assert 0.1 < start < 0.1 + TRUTH["size"] and 0 < end < 0.1


def test_the_refined_estimate_follows_under_the_same_id_and_replaces_the_files(rig):
    refined = final(rig, 1)
    assert [(r.drop_id, r.stage) for r in rig.results] == [(1, "quick"), (1, "refined")]
    assert refined.status == "ok" and refined.folder == rig.results[0].folder
    assert abs(np.log10(refined.material.youngs_modulus / TRUTH["youngs_modulus"])) < 0.3
    stored = load_estimate(refined.folder)
    assert (stored.stage, stored.final) == ("refined", True)
    assert stored.twin.material.youngs_modulus == refined.material.youngs_modulus
    assert stored.stamp in load_clip(Path(refined.folder, "clip.npz")).times
    assert Path(refined.folder, "report.html").is_file()


def test_the_service_gives_the_default_grasp_or_any_other_and_rviz_shows_it(rig):
    found = final_grasp(rig)
    default = rig.call(Squeeze, "squeeze")
    assert (default.success, default.drop_id, default.frame_id) == (True, 1, "table")
    assert list(default.grasp.force) == pytest.approx(list(found.grasp.force), rel=0.01)

    point = xyz(found.pose.position) + np.array([0.005, 0, 0])
    plates = {"travel": 0.01, "hold": 2.0, "friction": 0.9, "acceleration": 3.0}
    places = {"axis": Vector3(y=2.0), "point": Point(**dict(zip("xyz", point, strict=True)))}
    pads = {"pad_width": 0.02, "pad_height": 0.03, "use_point": True}
    grasp = rig.call(Squeeze, "squeeze", **plates, **places, **pads).grasp
    stored = load_estimate(final(rig, 1).folder)
    expected = squeeze(
        stored, **plates, axis=(0, 1, 0), point=point, pad=(0.02, 0.03), at_rest=True
    )
    assert list(grasp.force) == pytest.approx(list(expected.force), rel=0.01)
    assert grasp.max_effort == pytest.approx(expected.max_effort)

    markers = listen(rig, MarkerArray, "grasp", LATCHED).markers
    first, second = (marker for marker in markers if marker.ns == "plates")
    gap = xyz(second.pose.position) - xyz(first.pose.position)
    assert gap == pytest.approx([0, grasp.width + first.scale.z, 0], abs=1e-6)
    assert (first.scale.x, first.scale.y) == (0.02, 0.03)
    assert len(next(m for m in markers if m.ns == "object").points) == 3 * len(found.mesh.triangles)
    assert f"{grasp.max_effort:.3g} N" in markers[-1].text


def test_rviz_gets_the_body_its_path_and_the_detectors_view(rig):
    physics = final(rig, 1)
    cloud = listen(rig, PointCloud2, "particles", LATCHED)
    points = np.frombuffer(cloud.data, "<f4").reshape(cloud.width, 3)
    assert cloud.header.frame_id == "table"
    assert points.mean(0) == pytest.approx(xyz(physics.last_seen_pose.position), abs=0.015)

    markers = {m.ns: m for m in listen(rig, MarkerArray, "path", LATCHED).markers}
    assert xyz(markers["seen"].points[0]) == pytest.approx(xyz(physics.position), abs=1e-4)
    assert xyz(markers["predicted"].points[-1]) == pytest.approx(xyz(physics.rest_position))

    forecast = rig.wait(lambda: [one for one in rig.forecasts if one.final])[-1]
    assert len(forecast.times) == len(forecast.centres) == len(forecast.radii) > 30
    assert forecast.rest_time_interval.low <= forecast.rest_time <= forecast.rest_time_interval.high
    *path, rest = listen(rig, MarkerArray, "spread", LATCHED).markers[1:]
    assert (rest.pose.position, rest.scale.x) == (forecast.rest_position, 2 * forecast.rest_radius)
    assert 0 < path[0].scale.x < path[-1].scale.x

    overlay = listen(rig, Image, "overlay", 1)
    assert overlay.encoding == "rgb8" and len(overlay.data) == overlay.height * overlay.width * 3
    assert overlay.width / overlay.height == pytest.approx(4 / 3, rel=0.02)
    assert np.std(overlay.data) > 10


def test_the_nodes_own_process_loads_neither_taichi_nor_torch(rig):
    def libraries(process):
        return " ".join(Path(region.path).name for region in process.memory_maps())

    final(rig, 1)
    assert "taichi_python" in libraries(ready_worker(rig))
    own = libraries(psutil.Process(rig.process.pid))
    assert "taichi_python" not in own and "libtorch" not in own
