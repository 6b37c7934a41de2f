"""A product is dropped once and named. Another run of the node then picks it with no drop."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from geometry_msgs.msg import PoseStamped
from running_node import final, running
from scipy.spatial.transform import Rotation

from monophysics_ros.grasp_messages import from_frame, to_frame
from monophysics_ros.srv import LibraryAdd, LibraryList, LibraryRemove, PickByName, Place, Touch

ROOT = Path(__file__).parents[2]
NAME, GRIPPER = "tofu / 豆腐", {"gripper": "onrobot_rg2"}
TURN = Rotation.from_euler("xz", [180, 50], degrees=True).as_matrix()  # upside down


def example(rig, *words):
    command = [sys.executable, ROOT / "examples/packing_cell.py", *words]
    return subprocess.check_output(command, env=rig.environment, text=True, timeout=600)


@pytest.fixture(scope="module")
def rig(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cell")
    node = {"bag": ROOT / "sample/bag"}
    with running(folder, node=node, fit={"density": 1000.0}) as first:
        assert final(first, 1).status == "ok"
        assert "triangles" in example(first, "teach", NAME)
    with running(folder, grasp=GRIPPER) as second:
        second.wait(lambda: second.value("state") == "waiting")
        yield second


def seen(frame="base_link"):
    pose = PoseStamped(pose=to_frame(np.array([0.5, -0.2, 0.3]), TURN))
    pose.header.frame_id = frame
    return pose


def test_after_a_restart_it_gets_a_command_at_another_pose(rig):
    assert rig.call(LibraryList, "library_list").names == [NAME]
    response = rig.call(PickByName, "pick_by_name", name=NAME, pose=seen())
    pick = response.pick
    assert response.success and (pick.mode, pick.header.frame_id) == ("position", "base_link")
    pads, place = from_frame(pick.pose), from_frame(seen().pose)
    corners = np.array([(v.x, v.y, v.z, 1) for v in response.mesh.vertices]) @ place.T
    local = corners @ np.linalg.inv(pads).T
    assert pads[:3, 2] == pytest.approx([0, 0, -1], abs=1e-6)
    assert np.ptp(local[:, 1]) == pytest.approx(pick.object_width, rel=0.08)
    assert np.abs(local[:, :2].max(axis=0) + local[:, :2].min(axis=0)).max() < 0.015
    assert 0.6 < pick.width / pick.object_width < 0.95 and response.tool_frame == "gripper_tcp"
    assert "At (0.4" in example(rig, "pick", NAME, "0.45", "0.1", "0", "30")
    assert 0 < rig.call(Place, "place", name=NAME).height < 0.5


def test_a_touch_is_compared_and_kept_and_an_absurd_one_is_refused(rig):
    before = rig.call(PickByName, "pick_by_name", name=NAME, pose=seen())
    gap, force = before.grasp.width - before.grasp.travel[10], before.grasp.force[10]
    touch = {"name": NAME, "pose": seen(), "gap": gap}
    assert "No sample explains" in rig.call(Touch, "touch", **touch, force=300 * force).message
    touched = rig.call(Touch, "touch", **touch, force=force)
    assert touched.predicted_gap[0] < gap < touched.predicted_gap[2]
    after = rig.call(PickByName, "pick_by_name", name=NAME, pose=seen())
    assert before.pick.width < after.pick.width and before.pick.width < touched.pick.width


@pytest.mark.parametrize(
    ("fields", "named"),
    [
        ({"name": "tofu / 豆"}, "Did you mean"),
        ({"pose": seen("camera_optical_frame")}, "against gravity"),
        ({"mass": 295.0}, "mass is 295"),
        ({"max_squash": 0.02}, "the limit is 2.0%"),
    ],
)
def test_what_cannot_be_picked_is_refused_by_name(rig, fields, named):
    response = rig.call(PickByName, "pick_by_name", **{"name": NAME, "pose": seen()} | fields)
    assert not (response.success or response.pick.mode) and named in response.message


def test_a_drop_from_before_the_restart_can_be_named_limited_and_removed(rig):
    assert not rig.call(LibraryAdd, "library_add", name="other", drop_ids=[0]).success
    added = rig.call(LibraryAdd, "library_add", name="other", drop_ids=[1], max_force=0.1)
    assert added.success and added.mesh.triangles
    assert "0.1 N" in rig.call(PickByName, "pick_by_name", name="other", pose=seen()).message
    assert [rig.call(LibraryRemove, "library_remove", name="other").success for _ in "12"] == [1, 0]
    assert "Traceback" not in rig.log.read_text()
