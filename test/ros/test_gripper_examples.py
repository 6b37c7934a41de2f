"""The grippers' examples against stand-ins that behave as the drivers' source does.

control_msgs and franka_msgs have no wheels. Unless both are installed, their types are plain
namespaces and a service carries each action, so the types and their fields' names go unchecked.
"""

import importlib
import pickle
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path
from types import SimpleNamespace

import pytest
from action_msgs.msg import GoalStatus
from rcl_interfaces.msg import ParameterValue
from rcl_interfaces.srv import GetParameters
from rclpy.action import ActionServer
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.qos import DurabilityPolicy, QoSProfile, qos_profile_sensor_data
from rclpy.task import Future
from rclpy.time import Time
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray

from monophysics_ros.demo.rig import NodeRig
from monophysics_ros.msg import ObjectPick

EXAMPLES = Path(__file__).parents[2] / "examples" / "grippers"
PROFILES = ["franka_hand", "onrobot_rg2", "robotiq_2f_85", "robotiq_hand_e", "schunk_wsg_50"]
REAL_ACTIONS = all(find_spec(name) for name in ("control_msgs", "franka_msgs"))
TICK = 0.05  # s on the stand-ins' clock, however long it really takes


class Plain(SimpleNamespace):
    Goal = Result = SimpleNamespace


class ServiceAsAction:
    """In place of ActionClient."""

    def __init__(self, node, kind, name):
        self.client = node.create_client(GetParameters, name)
        self.server_is_ready = self.client.service_is_ready
        self.destroy = lambda: node.destroy_client(self.client)

    def send_goal_async(self, goal):
        call = self.client.call_async(GetParameters.Request(names=[pickle.dumps(goal).hex()]))
        ended = Plain(done=call.done, result=lambda: unpack(call.result().values[0].string_value))
        handle = Plain(accepted=True, get_result_async=lambda: ended)
        return Plain(done=lambda: True, result=lambda: handle)


def unpack(text):
    return pickle.loads(bytes.fromhex(text))


class Fingers:
    """A joint that sets off late, and goes to its target unless the object stops it first."""

    def __init__(self, node, opened, closed, stop=None, delay=1.0):
        self.node, self.position, self.target = node, opened, opened
        self.step, self.stop, self.delay = (closed - opened) / 40, stop, delay
        self.time, self.since_command = 0.0, 0.0
        self.sent, self.on_tick = [], []
        node.create_timer(0.002, self.tick)

    def command(self, message, target):
        self.sent.append(message)
        self.target = target

    @property
    def end(self):
        ends = [self.target] if self.stop is None else [self.target, self.stop]
        return min(ends, key=lambda position: position / self.step)

    def arrived(self):
        return self.position == self.end

    def tick(self):
        self.time += TICK
        self.since_command += TICK * bool(self.sent)
        if self.since_command > self.delay:
            near = abs(self.end - self.position) <= abs(self.step)
            self.position = self.end if near else self.position + self.step
        for callback in list(self.on_tick):
            callback()

    async def until(self, condition):
        future = Future(executor=self.node.executor)
        self.on_tick.append(lambda: future.done() or not condition() or future.set_result(True))
        await future

    def publish(self, topic, joint, read=None):
        publisher = self.node.create_publisher(JointState, topic, 10)

        def publish():
            for name, position in (joint, read() if read else self.position), ("elbow", self.time):
                state = JointState(name=[name], position=[position], velocity=[0.0])
                state.header.stamp = Time(seconds=self.time).to_msg()
                publisher.publish(state)

        self.on_tick.append(publish)

    def serve(self, kind, name, execute):
        """`execute` takes a goal, and gives whether it succeeded and the result's fields."""

        async def as_action(handle):
            succeeded, fields = await execute(handle.request)
            (handle.succeed if succeeded else handle.abort)()
            return kind.Result(**fields)

        async def as_service(request, response):
            succeeded, fields = await execute(unpack(request.names[0]))
            status = GoalStatus.STATUS_SUCCEEDED if succeeded else GoalStatus.STATUS_ABORTED
            answer = SimpleNamespace(status=status, result=kind.Result(**fields))
            response.values = [ParameterValue(string_value=pickle.dumps(answer).hex())]
            return response

        group = ReentrantCallbackGroup()
        if REAL_ACTIONS:
            ActionServer(self.node, kind, name, as_action, callback_group=group)
        else:
            self.node.create_service(GetParameters, name, as_service, callback_group=group)


def franka_hand(node, example, stop=None):
    fingers = Fingers(node, 0.08, 0.0, stop)

    async def move(goal):
        fingers.command(goal, goal.width)
        await fingers.until(fingers.arrived)
        return goal.speed > 0 and fingers.position == goal.width, {}

    async def grasp(goal):
        fingers.command(goal, 0.0)
        await fingers.until(fingers.arrived)
        within = -goal.epsilon.inner < fingers.position - goal.width < goal.epsilon.outer
        return goal.speed > 0 and within, {}

    fingers.serve(example.Move, "franka_gripper/move", move)
    fingers.serve(example.Grasp, "franka_gripper/grasp", grasp)
    return fingers


def robotiq_2f_85(node, example, stop=None):
    fingers = Fingers(node, 0.0, 0.7929, stop)

    async def execute(goal):
        fingers.command(goal.command, goal.command.position[0])
        await fingers.until(lambda: fingers.since_command >= 0.05)
        return True, {"stalled": True}

    def flickering():
        return fingers.position + 0.7929 / 227 * (round(fingers.time / TICK) % 2)

    fingers.serve(example.ParallelGripperCommand, "robotiq_gripper_controller/gripper_cmd", execute)
    fingers.publish("joint_states", "robotiq_85_left_knuckle_joint", flickering)
    return fingers


def robotiq_hand_e(node, example, stop=None):
    fingers = Fingers(node, 0.025, 0.0, stop, delay=0.2)

    def within_tolerance():
        return abs(fingers.position - fingers.target) < 0.01

    async def execute(goal):
        fingers.command(goal.command, goal.command.position)
        await fingers.until(lambda: within_tolerance() or fingers.since_command > 1.0)
        return within_tolerance(), {"stalled": not within_tolerance()}

    fingers.serve(example.action.GripperCommand, "gripper_action_controller/gripper_cmd", execute)
    fingers.publish("joint_states", "left_robotiq_hande_left_finger_joint")
    return fingers


def onrobot_rg2(node, example=None, stop=None):
    fingers = Fingers(node, 0.1, 0.0, stop)

    def on_command(message):
        fingers.command(list(message.data), message.data[0])

    def failing_at_first():
        return -1.0 if 0 < fingers.since_command < 0.8 else fingers.position

    topic = "onrobot/finger_width_controller/commands"
    node.create_subscription(Float64MultiArray, topic, on_command, qos_profile_sensor_data)
    fingers.publish("onrobot/joint_states", "finger_width", failing_at_first)
    return fingers


def schunk_wsg_50(node, example, stop=None):
    fingers = Fingers(node, 0.055, 0.0, stop)

    async def execute(goal):
        position, grasps = goal.command.position, goal.command.max_effort > 0
        fingers.command(goal.command, position - 0.0025 * grasps)  # the clamping travel
        await fingers.until(fingers.arrived if grasps else lambda: fingers.position == position)
        return not grasps or fingers.position == stop, {}

    fingers.serve(example.action.GripperCommand, "wsg50_gripper_driver/gripper_action", execute)
    return fingers


@pytest.fixture
def load(monkeypatch):
    monkeypatch.syspath_prepend(EXAMPLES)
    if not REAL_ACTIONS:
        names = ["Grasp", "GraspEpsilon", "GripperCommand", "Move", "ParallelGripperCommand"]
        types = Plain(**dict.fromkeys(names, Plain))
        for package in ("control_msgs", "franka_msgs"):
            monkeypatch.setitem(sys.modules, package, Plain(action=types, msg=types))
            monkeypatch.setitem(sys.modules, f"{package}.action", types)
            monkeypatch.setitem(sys.modules, f"{package}.msg", types)
        monkeypatch.setattr("driver_io.ActionClient", ServiceAsAction)
    return importlib.import_module


@pytest.fixture
def rig():
    with NodeRig() as rig:
        yield rig


@pytest.fixture
def grip(rig, load):
    """Grip with one profile's example and its stand-in, and give the fingers as they are then."""

    def grip(profile, stop=None, prepare=lambda fingers: None, **pick):
        example = load(profile)
        fingers = globals()[profile](rig.node, example, stop)
        prepare(fingers)
        example.grip(rig.node, ObjectPick(**pick))
        return fingers

    return grip


@pytest.fixture
def on_their_clock(monkeypatch, load):
    """Count the examples' time limit on the stand-in's clock."""
    return lambda fingers: monkeypatch.setattr("driver_io.monotonic", lambda: fingers.since_command)


@pytest.mark.parametrize("profile", PROFILES)
def test_an_empty_mode_is_refused_before_the_node_is_touched(load, profile):
    with pytest.raises(ValueError, match=r"no command.*Too wide"):
        load(profile).grip(None, ObjectPick(message="Too wide."))


def test_franka_moves_to_the_whole_width(grip):
    fingers = grip("franka_hand", mode="position", width=0.05, position=0.025, effort=30.0)
    assert [goal.width for goal in fingers.sent] == [0.05]
    assert fingers.position == 0.05


@pytest.mark.parametrize("stop", [0.075, 0.01])
def test_franka_keeps_a_grasp_that_ends_far_from_the_width(grip, stop):
    fingers = grip("franka_hand", stop, mode="force", width=0.04, position=0.02, effort=35.0)
    assert [(goal.width, goal.force) for goal in fingers.sent] == [(0.04, 35.0)]
    assert fingers.position == stop


@pytest.mark.parametrize(
    ("profile", "mode", "stop"),
    [
        ("franka_hand", "position", 0.06),
        ("franka_hand", "force", None),
        ("schunk_wsg_50", "force", None),
    ],
)
def test_a_blocked_move_or_an_empty_grasp_is_an_error(grip, profile, mode, stop):
    with pytest.raises(RuntimeError, match="failed"):
        grip(profile, stop, mode=mode, width=0.04, position=0.02, effort=35.0)


@pytest.mark.parametrize(
    ("mode", "effort", "sent", "stop"),
    [("position", 235.0, 235.0, None), ("force", 63.0, 47.0, 0.3), ("force", 19.0, 0.0, 0.3)],
)
def test_2f_85_outwaits_the_early_success(grip, mode, effort, sent, stop):
    fingers = grip("robotiq_2f_85", stop, mode=mode, position=0.5, effort=effort)
    (command,) = fingers.sent
    assert list(command.position) == [0.5]
    assert list(command.effort) == pytest.approx([sent])
    assert fingers.position == (stop or 0.5)


@pytest.mark.parametrize(
    ("mode", "position", "stop"), [("position", 0.012, None), ("force", 0.0, 0.003)]
)
def test_hand_e_outwaits_the_tolerance_and_the_aborted_stall(grip, mode, position, stop):
    fingers = grip("robotiq_hand_e", stop, mode=mode, position=position, effort=185.0)
    assert [command.position for command in fingers.sent] == [position]
    assert fingers.position == (stop or position)


def test_fingers_that_are_at_the_goal_need_not_move(grip):
    assert grip("robotiq_hand_e", mode="position", position=0.025).position == 0.025


@pytest.mark.parametrize(("mode", "stop"), [("position", None), ("force", 0.06)])
def test_rg2_is_watched_through_failed_readings(grip, mode, stop):
    fingers = grip("onrobot_rg2", stop, mode=mode, width=0.04, position=0.04, effort=20.0)
    assert all(data == [0.04] for data in fingers.sent)
    assert fingers.position == (stop or 0.04)


def test_fingers_that_never_move_are_an_error(grip, on_their_clock):
    with pytest.raises(TimeoutError, match="did not move"):
        grip("onrobot_rg2", 0.1, on_their_clock, mode="position", position=0.04)


@pytest.mark.parametrize(("mode", "sent", "stop"), [("position", 0.0, None), ("force", 12.0, 0.03)])
def test_wsg_grasps_with_both_fingers_force_and_moves_with_none(grip, mode, sent, stop):
    fingers = grip("schunk_wsg_50", stop, mode=mode, width=0.04, position=0.02, effort=6.0)
    assert [(command.position, command.max_effort) for command in fingers.sent] == [(0.02, sent)]
    assert fingers.position == (stop or 0.02)


def test_the_wsg_drivers_endless_retry_is_reported(grip, on_their_clock):
    with pytest.raises(TimeoutError, match="retries"):
        grip("schunk_wsg_50", 0.03, on_their_clock, mode="position", position=0.02)


@pytest.mark.parametrize(
    ("current", "error"),
    [
        (ObjectPick(gripper="onrobot_rg2", mode="position", position=0.04), ""),
        (ObjectPick(gripper="onrobot_rg2"), "withdrawn"),
        (ObjectPick(gripper="franka_hand", mode="position", position=0.04), "for franka_hand"),
    ],
)
def test_the_script_obeys_only_the_current_command_for_its_gripper(rig, current, error):
    fingers = onrobot_rg2(rig.node)
    latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    publisher = rig.node.create_publisher(ObjectPick, "object_pick", latched)
    publisher.publish(ObjectPick(gripper="onrobot_rg2", mode="position", position=0.01))
    publisher.publish(current)
    command = [sys.executable, EXAMPLES / "onrobot_rg2.py"]
    with subprocess.Popen(
        command, env=rig.environment, stderr=subprocess.PIPE, text=True
    ) as script:
        rig.wait(lambda: script.poll() is not None)
        assert error in script.stderr.read()
    assert script.returncode == bool(error)
    assert fingers.position == (0.1 if error else 0.04)
    assert bool(fingers.sent) != bool(error)
