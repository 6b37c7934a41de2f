#!/usr/bin/env python3
"""Wait for an object, say how to grip it, and ask where it would end up if let go from 10 cm."""

from contextlib import suppress
from typing import Any

import numpy as np
import rclpy
from rclpy.executors import ExternalShutdownException
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile

from monophysics_ros.msg import Grasp, ObjectGrasp, ObjectPhysics
from monophysics_ros.srv import Pick, Predict, Squeeze


def call(node: Node, kind: Any, name: str, **request: Any) -> Any:
    client = node.create_client(kind, f"monophysics/{name}")
    client.wait_for_service()
    future = client.call_async(kind.Request(**request))
    rclpy.spin_until_future_complete(node, future)
    if not future.result().success:
        raise SystemExit(future.result().message)
    return future.result()


def show(title: str, grasp: Grasp) -> None:
    print(f"{title}: opening {grasp.opening:.4f} m, max_effort {grasp.max_effort:.2f} N")
    print(f"  {grasp.verdict}: {grasp.message}")


def main() -> None:
    rclpy.init()
    node = rclpy.create_node("example_planner")
    objects: list[ObjectGrasp] = []
    materials: dict[tuple[int, str], Any] = {}

    def on_grasp(found: ObjectGrasp) -> None:
        if found.grasp.verdict != Grasp.VERDICT_NONE:
            objects.append(found)
        else:
            print(f"Drop {found.drop_id} is {found.status}: {found.message}")

    def on_physics(physics: ObjectPhysics) -> None:
        materials.setdefault((physics.drop_id, physics.stage), physics.material)

    # Transient-local also delivers the estimates that were published before we started.
    qos = QoSProfile(depth=10, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    node.create_subscription(ObjectGrasp, "object_grasp", on_grasp, qos)
    node.create_subscription(ObjectPhysics, "object_physics", on_physics, qos)
    while not objects or (objects[0].drop_id, objects[0].stage) not in materials:
        rclpy.spin_once(node)

    found = objects[0]
    modulus = materials[found.drop_id, found.stage].youngs_modulus_interval
    print(f"Drop {found.drop_id}: Young's modulus {modulus.low:.0f} to {modulus.high:.0f} Pa")
    pick = call(node, Pick, "pick", drop_id=found.drop_id, gripper="onrobot_rg2").pick
    # Unless its mode is MODE_NONE, go to pick.pose along pick.approach, and send pick.position.
    print(f"{pick.gripper}, {pick.verdict}: {pick.message}")
    # For MoveIt: CollisionObject(id=f"drop_{found.drop_id}", header=found.header,
    #     meshes=[found.mesh], mesh_poses=[found.pose], operation=CollisionObject.ADD)
    where, count = found.pose.position, len(found.mesh.triangles)
    print(f"A mesh of {count} triangles lies at x = {where.x:.3f} m, y = {where.y:.3f} m")
    show("Between wide plates", found.grasp)

    pads = {"pad_width": 0.03, "pad_height": 0.03, "friction": 0.8, "acceleration": 2.0}
    own = call(node, Squeeze, "squeeze", drop_id=found.drop_id, level=True, **pads)
    show("With 30 mm pads, from above", own.grasp)

    trajectory = call(node, Predict, "predict", drop_id=found.drop_id, height=0.1).trajectory
    positions = np.reshape(trajectory.positions, (-1, trajectory.particle_count, 3))
    heights = positions[:, :, 2].mean(axis=1)
    print(f"Let go from 10 cm, its centre falls from {heights[0]:.3f} m to {heights[-1]:.3f} m")
    rclpy.shutdown()


if __name__ == "__main__":
    with suppress(KeyboardInterrupt, ExternalShutdownException):
        main()
