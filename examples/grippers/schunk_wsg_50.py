#!/usr/bin/env python3
"""Grip with a Schunk WSG 50 under wsg50_ros. Its action ends when the fingers have stopped.

On the gripper's web page, set the part width tolerance to its greatest, or a grasp fails on an
object that is wider than `width`. Keep the clamping travel short: a grasp goes that far past it.

Launch the driver with `grasp_force:=80`. A move cannot be given a force: it has that limit, or
the last grasp's if there was one. So restart the driver between a gentle grasp and a firmer move.
"""

from control_msgs import action, msg
from driver_io import main, require_command, send
from rclpy.node import Node

from monophysics_ros.msg import ObjectPick

BLOCKED = "The driver retries a blocked move for ever, even if it is cancelled: restart it."


def grip(node: Node, pick: ObjectPick) -> None:
    require_command(pick)
    # The driver counts both fingers' force, and takes 0 for a move.
    effort = 2 * pick.effort if pick.mode == ObjectPick.MODE_FORCE else 0.0
    command = msg.GripperCommand(position=pick.position, max_effort=effort)
    goal = action.GripperCommand.Goal(command=command)
    send(node, action.GripperCommand, "wsg50_gripper_driver/gripper_action", goal, advice=BLOCKED)


if __name__ == "__main__":
    main(grip, "schunk_wsg_50")
