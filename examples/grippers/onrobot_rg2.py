#!/usr/bin/env python3
"""Grip with an OnRobot RG2 under OnRobot_ROS2_Driver, which has no action and needs no settings.

The fingers stop at the position, or at the driver's fixed 20 N.
"""

from driver_io import main, require_command, until_still
from rclpy.node import Node
from std_msgs.msg import Float64MultiArray

from monophysics_ros.msg import ObjectPick

NOISE = 0.0003  # m; three steps of the reading
REPEAT_TIME = 0.1  # s


def grip(node: Node, pick: ObjectPick) -> None:
    require_command(pick)
    command = Float64MultiArray(data=[pick.position])
    topic = "onrobot/finger_width_controller/commands"
    publisher = node.create_publisher(Float64MultiArray, topic, 1)
    # Nothing acknowledges a command, and one that is sent before discovery is lost.
    timer = node.create_timer(REPEAT_TIME, lambda: publisher.publish(command))
    timer.cancel()
    try:
        with until_still(node, "onrobot/joint_states", "finger_width", pick.position, NOISE):
            timer.reset()
    finally:
        node.destroy_timer(timer)
        node.destroy_publisher(publisher)


if __name__ == "__main__":
    main(grip, "onrobot_rg2")
