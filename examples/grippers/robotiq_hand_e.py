#!/usr/bin/env python3
"""Grip with a Robotiq Hand-E under robotiq_hande_driver, with its hande_controller.yaml as it is.

That controller passes no effort on. The fingers stop at the position, or at the greatest force.
"""

from control_msgs import action, msg
from driver_io import main, require_command, send, until_still
from rclpy.node import Node

from monophysics_ros.msg import ObjectPick

JOINT = "robotiq_hande_left_finger_joint"
NOISE = 0.00015  # m; over one step of the encoder


def grip(node: Node, pick: ObjectPick) -> None:
    require_command(pick)
    goal = action.GripperCommand.Goal(command=msg.GripperCommand(position=pick.position))
    # The action succeeds 20 mm of gap early, or aborts with a stall while the fingers press on.
    with until_still(node, "joint_states", JOINT, pick.position, NOISE):
        send(node, action.GripperCommand, "gripper_action_controller/gripper_cmd", goal)


if __name__ == "__main__":
    main(grip, "robotiq_hand_e")
