#!/usr/bin/env python3
"""Say how to grip the newest object, and ask where it would end up if let go from 10 cm."""

from contextlib import suppress
from typing import Any

import numpy as np
import rclpy
from rclpy.executors import ExternalShutdownException
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile

from monophysics_ros.msg import Grasp, ObjectGrasp, ObjectPhysics, ObjectState
from monophysics_ros.srv import Pick, Predict, Squeeze

# Transient-local also delivers what was published before we started.
LATCHED = QoSProfile(depth=10, durability=DurabilityPolicy.TRANSIENT_LOCAL)


def wait_for(node: Node, kind: Any, topic: str, **fields: Any) -> Any:
    """The first message on a topic that has these values."""
    heard: list[Any] = []
    subscription = node.create_subscription(kind, topic, heard.append, LATCHED)
    while not (heard and all(getattr(heard[-1], name) == x for name, x in fields.items())):
        rclpy.spin_once(node)
    node.destroy_subscription(subscription)
    return heard[-1]


def call(node: Node, kind: Any, name: str, /, **request: Any) -> Any:
    client = node.create_client(kind, f"monophysics/{name}")
    client.wait_for_service()
    future = client.call_async(kind.Request(**request))
    rclpy.spin_until_future_complete(node, future)
    return future.result()


def checked(response: Any) -> Any:
    if not response.success:
        raise SystemExit(response.message)
    return response


def show(title: str, grasp: Grasp) -> None:
    print(f"{title}: opening {grasp.opening:.4f} m, max_effort {grasp.max_effort:.2f} N")
    print(f"  {grasp.verdict}: {grasp.message}")


def main() -> None:
    rclpy.init()
    node = rclpy.create_node("example_planner")
    wait_for(node, ObjectPhysics, "object_physics")

    # With no drop_id, this is for the newest drop, and waits until its object is seen at rest.
    response = call(node, Pick, "pick", gripper="onrobot_rg2")
    pick = response.pick if response.pick.drop_id else checked(response)
    # Unless its mode is MODE_NONE, go to pick.pose along pick.approach. Then see grippers/.
    print(f"{pick.gripper}, {pick.verdict or 'no command'}: {pick.message}")
    drop = {"drop_id": pick.drop_id}
    physics = wait_for(node, ObjectPhysics, "object_physics", stage=pick.stage, **drop)
    modulus = physics.material.youngs_modulus_interval
    print(f"Drop {pick.drop_id}: Young's modulus {modulus.low:.0f} to {modulus.high:.0f} Pa")

    if pick.seen_at_rest:
        pose = wait_for(node, ObjectState, "object_state", state="at_rest", **drop).pose
        found = wait_for(node, ObjectGrasp, "object_grasp", pose=pose, **drop)
        # For MoveIt: CollisionObject(id=f"drop_{found.drop_id}", header=found.header,
        #     meshes=[found.mesh], mesh_poses=[found.pose], operation=CollisionObject.ADD)
        where, count = found.pose.position, len(found.mesh.triangles)
        print(f"A mesh of {count} triangles lies at x = {where.x:.3f} m, y = {where.y:.3f} m")

    show("Between wide plates", checked(call(node, Squeeze, "squeeze", **drop)).grasp)
    pads = {"pad_width": 0.03, "pad_height": 0.03, "friction": 0.8, "acceleration": 2.0}
    own = checked(call(node, Squeeze, "squeeze", level=True, **pads, **drop))
    show("With 30 mm pads, from above", own.grasp)

    trajectory = checked(call(node, Predict, "predict", height=0.1, **drop)).trajectory
    positions = np.reshape(trajectory.positions, (-1, trajectory.particle_count, 3))
    heights = positions[:, :, 2].mean(axis=1)
    print(f"Let go from 10 cm, its centre falls from {heights[0]:.3f} m to {heights[-1]:.3f} m")
    rclpy.shutdown()


if __name__ == "__main__":
    with suppress(KeyboardInterrupt, ExternalShutdownException):
        main()
