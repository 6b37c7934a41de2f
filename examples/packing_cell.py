#!/usr/bin/env python3
"""Drop once, name it, pick by name.

packing_cell.py teach tofu                         # after its drop
packing_cell.py pick tofu 0.45 0.1 0.0 30          # x, y and z in m, and its yaw in degrees
packing_cell.py pick tofu 0.45 0.1 0.0 30 0.052 3  # and the gripper then felt 3 N at 52 mm
"""

import math
import sys

import rclpy
from geometry_msgs.msg import PoseStamped
from rclpy.node import Node
from subscriber import call, checked, wait_for

from monophysics_ros.msg import ObjectPhysics
from monophysics_ros.srv import LibraryAdd, PickByName, Touch


def teach(node: Node, name: str) -> None:
    drop_id = wait_for(node, ObjectPhysics, "object_physics", final=True).drop_id
    added = checked(call(node, LibraryAdd, "library_add", name=name, drop_ids=[drop_id]))
    # Give this mesh to your perception: the pose of a pick is that of its frame.
    print(f"{added.message} Its mesh has {len(added.mesh.triangles)} triangles.")


def pick(node: Node, name: str, x: float, y: float, z: float, yaw: float, *felt: float) -> None:
    seen = PoseStamped()  # from your perception
    seen.header.frame_id = "base_link"
    place, turn = seen.pose.position, seen.pose.orientation
    place.x, place.y, place.z = x, y, z
    turn.z, turn.w = math.sin(math.radians(yaw) / 2), math.cos(math.radians(yaw) / 2)
    found = checked(call(node, PickByName, "pick_by_name", name=name, pose=seen)).pick
    # Open the gripper, go to found.pose along found.approach, and send the command: see grippers/.
    at = found.pose.position
    print(f"At ({at.x:.3f}, {at.y:.3f}, {at.z:.3f}) m: {found.message}")
    if felt:
        gap, force = felt
        touched = checked(call(node, Touch, "touch", name=name, pose=seen, gap=gap, force=force))
        print(f"{touched.message}\nNow: {touched.pick.message}")


if __name__ == "__main__":
    if len(sys.argv) not in {"teach": (3,), "pick": (7, 9)}.get("".join(sys.argv[1:2]), ()):
        raise SystemExit(__doc__)
    rclpy.init()
    action = teach if sys.argv[1] == "teach" else pick
    action(rclpy.create_node("example_cell"), sys.argv[2], *map(float, sys.argv[3:]))
    rclpy.shutdown()
