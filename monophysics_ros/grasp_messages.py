"""Squeezes, and the object as a planner takes it, as ROS messages."""

import math
from array import array
from typing import Any

import numpy as np
from geometry_msgs.msg import Pose, Quaternion
from scipy.spatial.transform import Rotation
from shape_msgs.msg import Mesh, MeshTriangle

from monophysics.errors import InputError
from monophysics.records import pose
from monophysics.records.solid import Solid
from monophysics.records.squeeze import Squeeze
from monophysics_ros.drops import Answer, Pick
from monophysics_ros.messages import (
    about_drop,
    from_fields,
    to_interval,
    to_point,
    to_time,
    to_vector,
)
from monophysics_ros.msg import Grasp, Interval, ObjectGrasp, ObjectPick, ObjectState
from monophysics_ros.objects import NO_OBJECT
from monophysics_ros.table_object import TableObject


def to_frame(origin: np.ndarray, axes: np.ndarray) -> Pose:
    """The pose of a frame with these axes (3, 3) as columns."""
    turn = dict(zip("xyzw", Rotation.from_matrix(axes).as_quat().tolist(), strict=True))
    return Pose(position=to_point(origin), orientation=Quaternion(**turn))


def from_frame(given: Pose) -> np.ndarray:
    """(4, 4).

    Raises:
        InputError: Its quaternion is not of unit length.
    """
    fields, frame = from_fields(given), np.eye(4)
    if not abs(np.linalg.norm(fields["orientation"]) - 1) < 0.01:
        raise InputError(
            f"The pose's orientation is {fields['orientation']}; give a unit quaternion."
        )
    frame[:3] = np.column_stack(
        [Rotation.from_quat(fields["orientation"]).as_matrix(), fields["position"]]
    )
    return frame


def to_mesh(solid: Solid) -> Mesh:
    triangles = [MeshTriangle(vertex_indices=face) for face in solid.faces.astype(np.uint32)]
    return Mesh(triangles=triangles, vertices=[to_point(vertex) for vertex in solid.vertices])


def set_tool(message: Any, found: Squeeze | None) -> None:
    """Its `tool_frame` and `tool_pose`, if the squeeze has them."""
    if (plan := found and found.gripper) and plan.tool_pose is not None:
        message.tool_frame = plan.tool_frame
        message.tool_pose = to_frame(plan.tool_pose[:3, 3], plan.tool_pose[:3, :3])


def to_grasp(found: Squeeze) -> Grasp:
    high = np.full(len(found.travel), math.inf) if found.force_high is None else found.force_high
    least, most = found.damage_interval or (-math.inf, math.inf)
    pad_width, pad_height = found.pad or (0.0, 0.0)
    return Grasp(
        verdict=found.verdict,
        message=found.message,
        warnings=list(found.warnings),
        opening=float(found.opening),
        max_effort=found.max_effort,
        pose=to_frame(found.centre, found.axes),
        width=found.width,
        pad_width=pad_width,
        pad_height=pad_height,
        friction=found.friction,
        acceleration=found.acceleration,
        hold=found.hold,
        holding_force=found.holding_force,
        holding_opening=found.holding_opening or math.nan,
        damage=found.damage or Grasp.DAMAGE_NONE,
        damage_force=found.damage_force or math.inf,
        damage_interval=Interval(low=least, high=most, constrained=bool(found.damage_interval)),
        travel=array("d", found.travel),
        force=array("d", found.force),
        force_low=array("d", found.force_low),
        force_high=array("d", high),
    )


def to_object_grasp(answer: Answer) -> ObjectGrasp:
    estimate, twin = answer.estimate, answer.estimate.twin
    message = about_drop(
        ObjectGrasp,
        answer.drop_id,
        estimate,
        status=estimate.status,
        message=estimate.message,
    )
    if twin is None:
        return message
    if estimate.grasp is not None:
        message.grasp = to_grasp(estimate.grasp)
    solid, material = pose.resting_solid(twin), twin.material
    axes = pose.box_axes(solid.vertices - solid.centre)
    message.mesh = to_mesh(solid.mapped(lambda points: (points - solid.centre) @ axes))
    message.pose, message.settled = to_frame(solid.centre, axes), pose.rest(twin).settled
    level, under = pose.table_frame(twin)
    message.table, message.hollow = to_frame(under, level), bool(twin.hollow)
    unknown = {"slow_modulus": math.nan, "loss_factor": math.nan, "buckling_stress": math.inf}
    for name, otherwise in unknown.items():
        value = getattr(material, name)
        setattr(message, name, otherwise if value is None else float(value))
        setattr(message, f"{name}_interval", to_interval(twin, name))
    return message


def to_object_pick(pick: Pick) -> ObjectPick:
    estimate, found = pick.estimate, pick.squeeze
    message = about_drop(
        ObjectPick,
        pick.drop_id,
        estimate,
        gripper=pick.gripper,
        message=pick.problem,
        warnings=list((found or estimate).warnings),
        seen_at_rest=found is not None,
    )
    if found is None or (plan := found.gripper) is None:
        return message
    message.gripper, message.verdict, message.message = plan.name, plan.verdict, plan.message
    if (command := plan.command) is None or plan.pose is None:
        return message
    for name in ("mode", "width", "position", "effort", "hold_probability", "force", "squash"):
        setattr(message, name, getattr(command, name))
    low, high = command.force_interval
    message.force_interval = Interval(low=low, high=high, constrained=True)
    dent = command.dent_probability
    message.dent_probability = math.nan if dent is None else dent
    message.pose, message.object_width = to_frame(plan.pose[:3, 3], plan.pose[:3, :3]), found.width
    message.approach = to_vector(plan.pose[:3, 2])
    message.approach_distance = plan.approach_distance
    return message


def to_object_state(thing: TableObject | None) -> ObjectState:
    if thing is None:
        return ObjectState(state=ObjectState.STATE_UNSEEN, message=NO_OBJECT)
    message = ObjectState(state=thing.state.value, message=thing.reason)
    if thing.answer is not None and message.state != ObjectState.STATE_DROPPING:
        message.drop_id = thing.answer.drop_id
        message.header.frame_id = thing.answer.estimate.frame_id
    if thing.resting and (placed := thing.placed) and placed.twin:
        solid = pose.resting_solid(placed.twin)
        message.header.stamp = to_time(thing.resting.time)
        message.pose = to_frame(solid.centre, pose.box_axes(solid.vertices - solid.centre))
        set_tool(message, placed.pick)
    return message


def squeeze_arguments(request: Any) -> dict[str, Any]:
    """A `Squeeze` request as the keywords of `monophysics.squeeze`."""
    axis, point = (from_fields(request)[name] for name in ("axis", "point"))
    pad = [request.pad_width, request.pad_height]
    same = ("hold", "friction", "acceleration", "at_rest", "level")
    return {
        "travel": request.travel or None,
        "axis": axis if any(axis) else None,
        "pad": pad if any(pad) else None,
        "point": point if request.use_point else None,
        **{name: getattr(request, name) for name in same},
    }
