"""A drop and a wrench go in over DDS, and each shipped gripper gets a command."""

import numpy as np
import pytest
from geometry_msgs.msg import WrenchStamped
from rich.console import Console
from running_node import final, running
from scipy.spatial.transform import Rotation

from monophysics import Material
from monophysics.capture.camera.rig import level_pose
from monophysics.evaluation import bag
from monophysics.evaluation.backdrop import table_and_wall
from monophysics.evaluation.drops import Drop, simulate
from monophysics.evaluation.filming import Film, Look
from monophysics.evaluation.shapes import built_in
from monophysics.machine.device import start
from monophysics.records.camera import Camera
from monophysics.records.material import GRAVITY
from monophysics.settings.grippers import load_gripper, shipped_grippers
from monophysics_ros.demo.__main__ import command
from monophysics_ros.demo.player import Player, TimedMessage, read_messages
from monophysics_ros.messages import to_time
from monophysics_ros.srv import Pick

EPOCH, SIZE, RATE = 1000.0, 0.042, 120
GEL = Material(14000.0, 0.45, friction=0.6, damping_time=0.002, density=1000.0)
MASS = GEL.density * np.pi / 6 * SIZE**3
PLACE = np.array([0.3, 0.0, 0.0])
STOP = PLACE + np.array([0.0, 0.06, SIZE / 2])


def filmed(folder):
    """A ball of gel. After its bounces it slides on to `STOP`, which no simulation foresees."""
    start("cpu")
    shape, times = built_in("ball", SIZE), np.arange(0, 0.6, 1 / RATE)
    path = simulate(Drop(shape, GEL, 0.08), times).vertices[:, 1] + PLACE
    later = np.arange(0.6, 2.2, 1 / 30)
    lying = shape.vertices + STOP
    shares = np.minimum(later - 0.6, 1)[:, None, None]
    path = np.concatenate([path[:1].repeat(12, 0), path, path[-1] + shares * (lying - path[-1])])
    times = np.concatenate([np.arange(-12, 0) / RATE, times, later])
    matrix = np.array([[380.0, 0, 159.5], [0, 380, 119.5], [0, 0, 1]])
    camera = Camera(matrix, 320, 240, level_pose(0.17, 20))
    backdrop = table_and_wall(camera, (0.0,) * 5, np.random.default_rng(53))
    film = Film(shape, camera, Look(backdrop, shadow=0.2, noise=1.0))
    frames = [
        (EPOCH + t, film.shoot(np.array([x] * 3))[0], None)
        for t, x in zip(times, path, strict=True)
    ]
    bag.write_bag(folder, camera, (0.0,) * 5, frames)
    return read_messages(folder)


def wrenches():
    rng = np.random.default_rng(0)
    for time in np.arange(-0.8, 0.8, 0.004):
        held = np.exp(-max(time, 0) / 0.05) * np.cos(200 * max(time, 0))
        force = MASS * GRAVITY * held * np.array([0.6, 0, -0.8]) + 4 + rng.normal(0, 0.02, 3)
        message = WrenchStamped()
        message.header.stamp = to_time(EPOCH + time)
        message.wrench.force.x, message.wrench.force.y, message.wrench.force.z = force.tolist()
        yield TimedMessage(EPOCH + time, "/wrist", message)


@pytest.fixture(scope="module")
def rig(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pick")
    timed = sorted([*filmed(folder / "bag"), *wrenches()], key=lambda item: item.time)
    capture = {"wrench_topic": "/wrist", "ground_frame": "table", "clip_duration": 0.35}
    with running(folder, capture=capture, grasp={"gripper": "franka_hand"}) as rig:
        player = Player(rig.node, timed)
        rig.wait(lambda: player.heard and rig.value("state"))
        player.play(pause=rig.spin)
        rig.wait(lambda: rig.picks)
        yield rig


def test_the_wrench_gives_the_mass(rig):
    physics = final(rig, 1)
    assert physics.status == "ok" and not physics.material.density_assumed
    assert physics.mass == pytest.approx(MASS, rel=0.05)


def test_the_pick_is_from_above_where_the_object_was_seen_to_rest(rig):
    (pick,) = rig.picks
    assert (pick.drop_id, pick.final, pick.gripper) == (1, True, "franka_hand")
    assert (pick.verdict, pick.mode, pick.seen_at_rest) == ("holds", "position", True)
    place, turn = pick.pose.position, pick.pose.orientation
    assert [place.x, place.y, place.z] == pytest.approx(STOP, abs=0.012)
    assert abs(final(rig, 1).rest_position.y - STOP[1]) > 0.03
    axes = Rotation.from_quat([turn.x, turn.y, turn.z, turn.w]).as_matrix()
    assert axes[:, 2] == pytest.approx([pick.approach.x, pick.approach.y, pick.approach.z])
    assert pick.approach.z < -0.99 and SIZE / 2 < pick.approach_distance < SIZE
    console = Console(width=120, record=True)
    console.print(command(pick))
    assert f"{1e3 * pick.width:.3g} mm" in console.export_text()


@pytest.mark.parametrize("name", shipped_grippers())
def test_each_shipped_gripper_gets_a_command_within_its_range(rig, name):
    gripper, response = load_gripper(name), rig.call(Pick, "pick", gripper=name)
    pick = response.pick
    assert response.success and pick.mode and pick.seen_at_rest, response.message
    assert 0.5 * SIZE < pick.width < 0.95 * SIZE
    assert pick.position == pytest.approx(gripper.position(pick.width))
    assert gripper.min_force <= pick.effort <= gripper.max_force
    assert pick.pose.position.z > gripper.pad[1] / 2 - 0.003
    assert pick.force > MASS * GRAVITY and pick.hold_probability > 0.9


@pytest.mark.parametrize(
    ("request_", "named"),
    [({"gripper": "claw"}, "Unknown gripper"), ({"probability": 2.0}, "grasp.probability")],
)
def test_an_impossible_pick_is_refused(rig, request_, named):
    response = rig.call(Pick, "pick", **request_)
    assert not response.success and named in response.message
