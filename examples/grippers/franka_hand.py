#!/usr/bin/env python3
"""Grip with a Franka Hand under franka_ros2. Its actions end when the fingers have stopped.

GripperCommand will not do: whenever it closes, it grasps with force. Older releases call the node
panda_gripper.
"""

from driver_io import main, require_command, send
from franka_msgs.action import Grasp, Move
from franka_msgs.msg import GraspEpsilon
from rclpy.node import Node

from monophysics_ros.msg import ObjectPick

SPEED = 0.05  # m/s; a goal's default is 0
STROKE = 0.08  # m
EMPTY_GAP = 0.001  # m; fingers that close further hold nothing


def grip(node: Node, pick: ObjectPick) -> None:
    require_command(pick)
    if pick.mode == ObjectPick.MODE_POSITION:
        send(node, Move, "franka_gripper/move", Move.Goal(width=pick.width, speed=SPEED))
        return
    # The width is no stop, and the hand lets go if the gap ends up further from it than epsilon.
    epsilon = GraspEpsilon(inner=max(pick.width - EMPTY_GAP, 0.0), outer=STROKE)
    goal = Grasp.Goal(width=pick.width, epsilon=epsilon, speed=SPEED, force=pick.effort)
    send(node, Grasp, "franka_gripper/grasp", goal)


if __name__ == "__main__":
    main(grip, "franka_hand")
