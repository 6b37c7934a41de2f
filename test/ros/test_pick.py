"""A robot's cell over DDS. These tests are one story, in which the camera stops only at the end."""

import subprocess
import sys
from pathlib import Path

import cv2
import numpy as np
import pytest
from rclpy.qos import DurabilityPolicy, QoSProfile
from running_node import final, ready_worker, running, set_parameters
from scipy.spatial.transform import Rotation
from table_scene import AWAY, MASS, SIZE, TableCamera, lying

from monophysics.records.material import GRAVITY
from monophysics.settings.grippers import load_gripper, shipped_grippers
from monophysics_ros.msg import ObjectPick
from monophysics_ros.srv import Pick, Squeeze

LEFT, RIGHT = np.array([0.0, 0.06, 0.0]), np.array([0.0, -0.05, 0.0])
NUDGED = LEFT + np.array([0.0, -0.015, 0.0])
LARGE = 1.35 * SIZE


@pytest.fixture(scope="module")
def rig(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pick")
    groups = {
        "capture": {"wrench_topic": "/wrist", "ground_frame": "table", "clip_duration": 0.35},
        "fit": {"horizon": 0.3},
        "grasp": {"gripper": "franka_hand"},
        "node": {"early_answer": True, "frame_buffer": 3000},
    }
    with running(folder, **groups) as rig:
        rig.camera = TableCamera(rig, folder / "bag")
        rig.client = rig.node.create_client(Pick, "/monophysics/pick")
        try:
            ready_worker(rig)
            rig.wait(rig.client.service_is_ready)
            yield rig
        finally:
            rig.camera.stop()


def xyz(point):
    return np.array([point.x, point.y, point.z])


def is_at(message, aside, size=SIZE):
    return np.linalg.norm((xyz(message.pose.position) - lying(aside, size))[:2]) < 0.25 * size


def command(rig, drop_id, aside, size=SIZE):
    """The latched one, once it is for this drop and this place."""

    def latched():
        pick = rig.picks and rig.picks[-1]
        return pick and pick.mode and pick.drop_id == drop_id and is_at(pick, aside, size) and pick

    return rig.wait(latched)


def withdrawn(rig):
    return rig.wait(lambda: not rig.picks[-1].mode and rig.picks[-1])


def newest(rig):
    return max(result.drop_id for result in rig.results)


def drop(rig, aside=LEFT, **release):
    """Its final answer."""
    drop_id = newest(rig) + 1
    rig.camera.release(**release)
    rig.camera.slide(aside, 0.3)
    return final(rig, drop_id)


def test_a_rolling_object_gets_no_command_until_it_rests_whenever_that_is_asked_for(rig):
    rig.camera.release(weighed=MASS)
    rig.camera.slide(RIGHT, 1.0, stop=False)
    asked = None
    while not any(result.final for result in rig.results) or asked is None:
        asked = asked or (rig.states and rig.client.call_async(Pick.Request())) or None
        rig.camera.slide(LEFT, 1.0, stop=False)
        rig.camera.slide(RIGHT, 1.0, stop=False)
        rig.camera.wait(30)
    rig.camera.slide(LEFT, 2.0)
    rig.camera.wait(10)
    assert not asked.done() and not any(pick.mode for pick in rig.picks)
    rig.wait(asked.done)
    assert asked.result().success and is_at(asked.result().pick, LEFT)
    assert not is_at(command(rig, 1, LEFT), xyz(final(rig, 1).rest_position) - lying(0))


def test_the_forecast_followed_it_while_it_rolled_and_ends_where_it_rests(rig):
    own, *later = (one for one in rig.forecasts if one.final)
    assert not own.corrected and all(one.corrected for one in later)
    rolling = [one for one in later if len(one.times) > 1]
    assert rolling and all(one.rest_time > one.times[0] > own.times[0] for one in rolling)
    # Its last stretch is 11 cm in 2 s, towards +y. The very last look may fall just as it stops.
    assert max(one.rest_position.y - one.centres[0].y for one in rolling[-2:]) > 0.002
    last = later[-1]
    assert np.linalg.norm(xyz(last.rest_position) - lying(LEFT)) < last.rest_radius < SIZE


def test_the_wrench_gives_the_mass(rig):
    physics = final(rig, 1)
    assert physics.status == "ok" and not physics.material.density_assumed
    assert physics.mass == pytest.approx(MASS, rel=0.05)


def test_the_pick_is_from_above_and_the_mesh_and_the_tool_go_with_it(rig):
    pick = command(rig, 1, LEFT)
    assert (pick.final, pick.gripper) == (True, "franka_hand")
    assert (pick.verdict, pick.mode, pick.seen_at_rest) == ("holds", "position", True)
    assert xyz(pick.pose.position) == pytest.approx(lying(LEFT), abs=0.012)
    axes = Rotation.from_quat([*xyz(pick.pose.orientation), pick.pose.orientation.w]).as_matrix()
    assert axes[:, 2] == pytest.approx(xyz(pick.approach))
    assert pick.approach.z < -0.99 and SIZE / 2 < pick.approach_distance < SIZE
    state = rig.wait(lambda: rig.states[-1].state == "at_rest" and rig.states[-1])
    mesh = rig.wait(lambda: rig.grasps[-1].pose == state.pose and rig.grasps[-1])
    assert mesh.settled and is_at(mesh, LEFT) and is_at(mesh.grasp, LEFT)
    assert is_at(rig.call(Squeeze, "squeeze").grasp, LEFT)
    assert (state.drop_id, state.tool_frame) == (1, "fr3_hand_tcp")
    assert xyz(state.tool_pose.position) == pytest.approx(xyz(pick.pose.position), abs=0.001)


@pytest.mark.parametrize("name", shipped_grippers())
def test_each_shipped_gripper_gets_a_command_within_its_range(rig, name):
    gripper, response = load_gripper(name), rig.call(Pick, "pick", gripper=name)
    pick = response.pick
    assert response.success and pick.mode and pick.seen_at_rest, response.message
    assert 0.5 * SIZE < pick.width < 0.95 * SIZE
    assert pick.position == pytest.approx(gripper.position(pick.width))
    assert gripper.min_force <= pick.effort <= gripper.max_force
    assert pick.pose.position.z - gripper.advance_at(pick.width) > gripper.pad[1] / 2 - 0.003
    assert pick.force > MASS * GRAVITY and pick.hold_probability > 0.9


@pytest.mark.parametrize(
    ("request_", "named"),
    [({"gripper": "claw"}, "Unknown gripper"), ({"probability": 2.0}, "grasp.probability")],
)
def test_an_impossible_pick_is_refused(rig, request_, named):
    response = rig.call(Pick, "pick", **request_)
    assert not response.success and named in response.message


def test_a_nudged_object_loses_its_command_and_gets_one_at_its_new_place(rig):
    count = len(rig.picks)
    rig.camera.slide(NUDGED, 0.2)
    rig.camera.wait()
    assert is_at(rig.call(Pick, "pick").pick, NUDGED)
    command(rig, 1, NUDGED)
    assert not rig.picks[count].mode and "Withdrawn" in rig.picks[count].message
    rig.wait(lambda: is_at(rig.grasps[-1], NUDGED))


def test_a_hidden_object_gets_its_command_back(rig):
    rig.camera.slide(NUDGED, 0.1, lambda image: cv2.rectangle(image, (20, 60), (170, 240), 0, -1))
    withdrawn(rig)
    rig.camera.slide(NUDGED, 0.1)
    command(rig, 1, NUDGED)


def test_a_pick_just_after_a_release_is_for_the_new_drop_and_a_late_mass_is_not(rig):
    count = len(rig.picks)
    rig.camera.release()
    asked = rig.client.call_async(Pick.Request())
    rig.camera.slide(RIGHT, 0.3)
    rig.camera.wait()
    rig.wait(lambda: rig.states[-1].state == "dropping" or newest(rig) == 2)
    assert set_parameters(rig, {"fit.mass": MASS}).successful
    rig.wait(asked.done)
    assert asked.result().pick.drop_id == 2 and is_at(asked.result().pick, RIGHT)
    assert command(rig, 2, RIGHT).mode == "position" and final(rig, 2).material.density_assumed
    assert {(pick.drop_id, bool(pick.mode)) for pick in rig.picks[count:]} == {(1, 0), (2, 1)}
    assert "not the newest" in rig.call(Pick, "pick", drop_id=1).message
    assert set(final(rig, 2).warnings) < set(command(rig, 2, RIGHT).warnings)


def test_whoever_joins_late_gets_only_the_newest_drops_command(rig):
    heard, qos = [], QoSProfile(depth=10, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    rig.node.create_subscription(ObjectPick, "/object_pick", heard.append, qos)
    assert rig.wait(lambda: heard)[0] == rig.picks[-1]
    example = Path(__file__).parents[2] / "examples" / "subscriber.py"
    printed = subprocess.check_output([sys.executable, example], env=rig.environment, timeout=600)
    assert b"onrobot_rg2, holds: " in printed and b"Drop 2: " in printed
    assert f"y = {rig.grasps[-1].pose.position.y:.3f} m".encode() in printed


def test_an_object_that_is_taken_away_has_no_command(rig):
    rig.camera.slide(-AWAY, 0.5)
    rig.camera.wait()
    response = rig.call(Pick, "pick")
    assert not (response.success or response.pick.mode) and "has gone" in response.message
    assert not withdrawn(rig).seen_at_rest
    rig.wait(lambda: rig.states[-1].state == "unseen")


def test_an_older_drop_gets_no_command_and_its_mass_is_not_that_of_a_larger_object(rig):
    worker, count = ready_worker(rig), len(rig.picks)
    worker.suspend()  # so that the first is answered only after the second has landed
    for size, aside in ((SIZE, LEFT), (LARGE, RIGHT)):
        rig.camera.release(size)
        rig.camera.slide(aside, 0.3)
        rig.camera.slide(aside, 1.5)
    rig.wait(lambda: rig.value("drops") == "4")
    worker.resume()
    small, large = final(rig, 3), final(rig, 4)
    assert small.mass == pytest.approx(MASS) and not small.material.density_assumed
    assert large.material.density_assumed and "first used on another" in " ".join(large.warnings)
    command(rig, 4, RIGHT, LARGE)
    assert {pick.drop_id for pick in rig.picks[count:] if pick.mode} == {4}


def test_a_mass_that_the_wrist_sensor_contradicts_is_not_used(rig):
    assert set_parameters(rig, {"fit.mass": 3 * MASS}).successful
    physics = drop(rig, weighed=MASS)
    assert physics.material.density_assumed and "neither is used" in " ".join(physics.warnings)
    assert set_parameters(rig, {"fit.mass": 0.0}).successful


def test_slow_stamps_move_the_table_and_so_give_no_command(rig):
    count, physics = len(rig.picks), drop(rig, slowed=1.2)
    pick = rig.wait(lambda: rig.picks[-1].drop_id == physics.drop_id and rig.picks[-1])
    assert "puts the table at" in pick.message and set(physics.warnings) <= set(pick.warnings)
    assert not any(one.mode for one in rig.picks[count:] if one.drop_id == physics.drop_id)
    assert not rig.call(Pick, "pick").success


def test_a_camera_that_stops_withdraws_the_command(rig):
    command(rig, drop(rig).drop_id, LEFT)
    rig.camera.stop()
    assert "camera has stopped" in withdrawn(rig).message
    assert "Traceback" not in rig.log.read_text()
