#!/usr/bin/env python3
"""Grip with a Robotiq 2F-85 under the main branch of ros2_robotiq_gripper.

Its robotiq_controllers.yaml names interfaces that the hardware lacks. Change these:

    robotiq_gripper_controller:
      ros__parameters:
        max_effort_interface: robotiq_85_left_knuckle_joint/set_gripper_max_effort
        max_velocity_interface: robotiq_85_left_knuckle_joint/set_gripper_max_velocity
        max_velocity: 0.02  # of 0.15 at most

The humble branch takes GripperCommand, as in robotiq_hand_e.py, and always presses with about
127 N. It needs a profile with that force.
"""

from control_msgs.action import ParallelGripperCommand
from driver_io import main, require_command, send, until_still
from rclpy.node import Node
from sensor_msgs.msg import JointState

from monophysics_ros.msg import ObjectPick

JOINT = "robotiq_85_left_knuckle_joint"
NOISE = 0.005  # rad; over one step of the encoder
MIN_FORCE, MAX_FORCE = 20.0, 235.0  # N


def grip(node: Node, pick: ObjectPick) -> None:
    require_command(pick)
    # The driver takes 0 for the least force, and drops the sign.
    effort = MAX_FORCE * max(pick.effort - MIN_FORCE, 0.0) / (MAX_FORCE - MIN_FORCE)
    command = JointState(name=[JOINT], position=[pick.position], effort=[effort])
    goal = ParallelGripperCommand.Goal(command=command)
    # The driver reports no velocity, so the action succeeds with a stall as the fingers set off.
    with until_still(node, "joint_states", JOINT, pick.position, NOISE):
        send(node, ParallelGripperCommand, "robotiq_gripper_controller/gripper_cmd", goal)


if __name__ == "__main__":
    main(grip, "robotiq_2f_85")
