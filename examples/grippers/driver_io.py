"""What the grippers' examples share.

They spin the node while they wait. So call `grip` outside callbacks, with a node that no other
thread spins. Open the gripper and move the arm first. Remap the names if yours differ.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from time import monotonic
from typing import Any

import rclpy
from action_msgs.msg import GoalStatus
from rclpy.action import ActionClient
from rclpy.executors import ExternalShutdownException
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, qos_profile_sensor_data
from sensor_msgs.msg import JointState

from monophysics_ros.msg import ObjectPick

TIMEOUT = 20.0  # s
STILL_TIME = 0.5  # s; five readings of the slowest driver
FAILED_READING = -1.0  # the RG2 driver's


def require_command(pick: ObjectPick) -> None:
    """Without a command, `position` is 0, which would close most grippers fully."""
    if pick.mode not in (ObjectPick.MODE_POSITION, ObjectPick.MODE_FORCE):
        raise ValueError(f"There is no command, or it was withdrawn. {pick.message}".strip())


def wait(node: Node, condition: Callable[[], Any], failure: str) -> None:
    executor = node.executor or rclpy.get_global_executor()
    executor.add_node(node)
    end = monotonic() + TIMEOUT
    while not condition():
        if monotonic() > end:
            raise TimeoutError(failure)
        executor.spin_once(timeout_sec=0.05)


def send(node: Node, kind: Any, name: str, goal: Any, advice: str = "") -> None:
    """Run an action to its end. A stall is no failure: the fingers have met the object."""
    client = ActionClient(node, kind, name)
    try:
        wait(node, client.server_is_ready, f"Nothing serves {name}.")
        sent = client.send_goal_async(goal)
        wait(node, sent.done, f"{name} did not answer.")
        if not sent.result().accepted:
            raise RuntimeError(f"{name} rejected the goal.")
        ended = sent.result().get_result_async()
        wait(node, ended.done, f"{name} did not finish. {advice}".strip())
        status, result = ended.result().status, ended.result().result
        if status != GoalStatus.STATUS_SUCCEEDED and not getattr(result, "stalled", False):
            raise RuntimeError(f"{name} failed: {result}")
    finally:
        client.destroy()


@contextmanager
def until_still(node: Node, topic: str, joint: str, goal: float, noise: float) -> Iterator[None]:
    """After the block, wait until `joint` has moved or is at `goal`, and stays within `noise`.

    Only positions tell: these drivers report no velocity, or always 0.
    """
    readings: list[tuple[float, float]] = []

    def on_state(state: JointState) -> None:
        stamp = state.header.stamp.sec + 1e-9 * state.header.stamp.nanosec
        for name, position in zip(state.name, state.position, strict=False):
            if name.endswith(joint) and position != FAILED_READING:  # a URDF may add a prefix
                readings.append((stamp, position))

    def stopped() -> bool:
        now, position = readings[-1]
        if abs(position - readings[0][1]) <= noise < abs(position - goal):
            return False
        for stamp, earlier in reversed(readings):
            if abs(earlier - position) > noise:
                return False
            if now - stamp >= STILL_TIME:
                return True
        return False

    subscription = node.create_subscription(JointState, topic, on_state, qos_profile_sensor_data)
    try:
        wait(node, lambda: readings, f"{topic} does not give {joint}.")
        yield
        wait(node, stopped, f"{joint} did not move, or did not stop.")
    finally:
        node.destroy_subscription(subscription)


def main(grip: Callable[[Node, ObjectPick], None], profile: str) -> None:
    """Grip as the current message of `object_pick` says."""
    rclpy.init()
    node = rclpy.create_node(f"grip_{profile}")
    picks: list[ObjectPick] = []
    latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    node.create_subscription(ObjectPick, "object_pick", picks.append, latched)
    try:
        wait(node, lambda: picks, "Nothing came on object_pick.")
        pick = picks[-1]
        require_command(pick)
        if pick.gripper != profile:  # `position` would be in another driver's unit
            raise ValueError(f"The command is for {pick.gripper}, not {profile}.")
        print(pick.message)
        grip(node, pick)
    except (RuntimeError, TimeoutError, ValueError) as error:
        raise SystemExit(str(error)) from None
    except (KeyboardInterrupt, ExternalShutdownException):
        raise SystemExit("Interrupted. The fingers may still be moving.") from None
    finally:
        rclpy.try_shutdown()
