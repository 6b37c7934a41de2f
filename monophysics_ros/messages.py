"""Estimates and trajectories as ROS messages."""

import math
from array import array
from typing import Any

import numpy as np
from builtin_interfaces.msg import Time
from geometry_msgs.msg import Point, Pose, Quaternion, Vector3

from monophysics.records import pose
from monophysics.records.estimate import Estimate, Trajectory, Twin
from monophysics.records.prediction import Forecast
from monophysics.results.summary import QUANTITIES
from monophysics_ros.drops import Answer
from monophysics_ros.msg import (
    Interval,
    MaterialParameters,
    ObjectForecast,
    ObjectPhysics,
    ParticleTrajectory,
)

TRAJECTORY_POINTS = 38_000  # of 12 bytes each, which keeps a message under 0.5 MB
TRAJECTORY_TIMES = 300


def to_time(seconds: float) -> Time:
    whole = math.floor(seconds)
    return Time(sec=whole, nanosec=min(round((seconds - whole) * 1e9), 999_999_999))


def to_point(xyz: np.ndarray) -> Point:
    return Point(**dict(zip("xyz", map(float, xyz), strict=True)))


def to_vector(xyz: np.ndarray) -> Vector3:
    return Vector3(**dict(zip("xyz", map(float, xyz), strict=True)))


def to_pose(box: pose.Pose) -> Pose:
    turn = Quaternion(**dict(zip("xyzw", map(float, box.orientation), strict=True)))
    return Pose(position=to_point(box.position), orientation=turn)


def to_trajectory(trajectory: Trajectory) -> ParticleTrajectory:
    """Thinned evenly in time, keeping both ends, and then to the same particles at every time."""
    length, count, _ = trajectory.positions.shape
    times = np.linspace(0, length - 1, min(length, TRAJECTORY_TIMES)).round().astype(int)
    # Particles come in lattice order, where a stride would pick planes of the body.
    shuffled = np.random.default_rng(0).permutation(count)
    particles = np.sort(shuffled[: TRAJECTORY_POINTS // len(times)])
    positions = trajectory.positions[np.ix_(times, particles)]
    return ParticleTrajectory(
        times=array("d", trajectory.times[times]),
        particle_count=len(particles),
        positions=array("f", positions.astype(np.float32).tobytes()),
    )


def to_interval(twin: Twin, name: str) -> Interval:
    low, high = twin.intervals.get(name) or (None, None)
    return Interval(
        low=_or(low, -math.inf),
        high=_or(high, math.inf),
        constrained=(low, high) != (None, None) and name not in twin.unconstrained,
    )


def to_material(twin: Twin) -> MaterialParameters:
    material = twin.material
    message = MaterialParameters(
        model=material.model,
        density=float(material.density),
        density_assumed=bool(twin.density_assumed),
    )
    for name in QUANTITIES:
        setattr(message, name, _or(getattr(material, name), math.inf))
        setattr(message, f"{name}_interval", to_interval(twin, name))
    return message


def about_drop(kind: type, drop_id: int, estimate: Estimate, **fields: Any) -> Any:
    """A message of this `kind`, with the header and the fields that all of a drop's share."""
    message = kind(drop_id=drop_id, stage=estimate.stage, final=bool(estimate.final), **fields)
    message.header.stamp, message.header.frame_id = to_time(estimate.stamp), estimate.frame_id
    return message


def to_object_physics(answer: Answer) -> ObjectPhysics:
    estimate, twin = answer.estimate, answer.estimate.twin
    message = about_drop(
        ObjectPhysics,
        answer.drop_id,
        estimate,
        status=estimate.status,
        message=estimate.message,
        warnings=list(estimate.warnings),
        folder=str(answer.folder or ""),
        seconds=float(estimate.seconds),
    )
    if twin is None:
        return message
    box, rest = pose.last_seen_pose(twin), pose.rest(twin)
    message.material = to_material(twin)
    message.volume = twin.solid.volume
    message.mass = twin.solid.volume * float(twin.material.density)
    message.residual = float(twin.residual)
    message.position = to_point(twin.solid.centre)
    message.initial_velocity = to_vector(twin.initial_velocity)
    message.angular_velocity = to_vector(twin.angular_velocity)
    message.last_seen = to_time(box.stamp)
    message.last_seen_pose, message.extent = to_pose(box), to_vector(box.extent)
    message.rest_position, message.settled = to_point(rest.position), rest.settled
    message.trajectory = to_trajectory(twin.trajectory)
    return message


def to_object_forecast(answer: Answer, forecast: Forecast, corrected: bool) -> ObjectForecast:
    low, median, high = forecast.rest_time
    return about_drop(
        ObjectForecast,
        answer.drop_id,
        answer.estimate,
        corrected=corrected,
        times=array("d", forecast.times),
        centres=[to_point(centre) for centre in forecast.centres],
        radii=array("d", forecast.radii),
        rest_position=to_point(forecast.rest_position),
        rest_radius=forecast.rest_radius,
        rest_time=median,
        rest_time_interval=Interval(low=low, high=high, constrained=True),
    )


def from_fields(message: Any) -> dict[str, Any]:
    """A message's fields by their names, with each vector or quaternion as a list."""
    fields = {name: getattr(message, name) for name in message.get_fields_and_field_types()}
    return {
        name: list(from_fields(x).values()) if isinstance(x, Point | Vector3 | Quaternion) else x
        for name, x in fields.items()
    }


def _or(value: float | None, otherwise: float) -> float:
    return otherwise if value is None else float(value)
