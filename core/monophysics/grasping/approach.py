"""Where a gripper's small pads take the object.

Each trial has a direction of closing and a place for the pads. The best is narrow, near the centre
of mass, and between surfaces that face the pads.
"""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from monophysics.grasping.placement import plate_axes, surface_points
from monophysics.records.solid import Solid
from monophysics.records.squeeze import GripperPlan, Squeeze
from monophysics.settings.grippers import Gripper
from monophysics.shape.least_width import narrowest

CLEARANCE = 0.003  # m, of the fingertips over the table and of the palm over the object
TURNS = 24  # about the table's normal, over half a turn
SHIFTS = (0.0, -0.08, 0.08, -0.16, 0.16, -0.3, 0.3)  # along a pad's side, in the object's extent
BEARING_DEPTH = 0.08  # widths from a pad within which the surface comes to bear
# Each of these costs as much as a grasp that is wider by the object's whole length.
OFF_CENTRE = 0.3  # of that length
SLOPE = 1.0  # of the surface under a pad, over the friction
TOO_WIDE = 0.05  # of the stroke beyond nine tenths of it


@dataclass(frozen=True)
class Site:
    """A place for the pads, in the ground frame.

    Attributes:
        axis: (3,) unit direction of closing.
        point: (3,) on the line through the pads' centres, m.
        passage: The gap that the open fingers need, on their way there too, m.
    """

    axis: np.ndarray
    point: np.ndarray
    passage: float


def free_site(
    solid: Solid, gripper: Gripper, up: np.ndarray, axis: np.ndarray, point: np.ndarray | None
) -> Site | None:
    """For fingers that may come from any side, across `axis` (3,), and at `point` (3,) if that is
    given. None if the pads meet nothing."""
    axes = plate_axes(solid.vertices, axis, up)
    sides = np.ptp(solid.vertices @ axes, axis=0)[:2]
    points = solid.centre + np.array([*product(SHIFTS, SHIFTS)]) * sides @ axes[:, :2].T
    trials = [(axes, one) for one in (points if point is None else [point])]
    return _best(solid, gripper, trials, from_above=False)


def site_from_above(solid: Solid, gripper: Gripper, up: np.ndarray, table: float) -> Site | None:
    """For level fingers that come down against `up` (3,), and stay clear of a table at the height
    `table` along it, m. None if they then meet nothing."""
    heights, half = solid.vertices @ up, gripper.pad[1] / 2
    first, trials = narrowest(solid.vertices, up), []
    for angle in np.arange(TURNS) * np.pi / TURNS:
        axis = np.cos(angle) * first + np.sin(angle) * np.cross(up, first)
        axes = plate_axes(solid.vertices, axis, up)
        reach = gripper.reach + gripper.advance_at(np.ptp(solid.vertices @ axis))
        lowest = max(table, heights.min(), heights.max() - reach) + CLEARANCE + half
        middle = solid.centre + up * max(lowest - solid.centre @ up, 0.0)
        side = np.ptp(solid.vertices @ axes[:, 0]) * axes[:, 0]
        trials += [(axes, middle + shift * side) for shift in SHIFTS]
    return _best(solid, gripper, trials, from_above=True)


def with_approach(
    plan: GripperPlan, gripper: Gripper, found: Squeeze, solid: Solid, up: np.ndarray
) -> GripperPlan:
    """The plan with where the open fingers go, so that closing brings the pads to the squeeze."""
    if (command := plan.command) is None:
        return plan
    stops = gripper.stops_at_width or command.mode == "position"
    centre = found.centre + up * gripper.advance_at(command.width if stops else 0.0)
    pose = np.eye(4)
    pose[:3] = np.column_stack([np.cross(found.axis, -up), found.axis, -up, centre])
    link = np.eye(4)  # the tool frame, in that of the open pads
    link[2, 3] = -gripper.tool_offset
    if gripper.closing_axis == "x":
        link[:2, :2] = [[0, -1], [1, 0]]
    depth = ((solid.vertices - centre) @ up).max() + gripper.pad[1] / 2 + CLEARANCE
    return replace(
        plan,
        approach=-up,
        approach_distance=max(float(depth), 0.0),
        pose=pose,
        tool_frame=gripper.tool_frame,
        tool_pose=pose @ link if gripper.tool_frame else None,
    )


def _best(
    solid: Solid, gripper: Gripper, trials: list[tuple[np.ndarray, np.ndarray]], from_above: bool
) -> Site | None:
    """Of trials, each with the plates' axes (3, 3) and a point (3,)."""
    length = solid.length
    points, normals = surface_points(solid.vertices, solid.faces, min(*gripper.pad, length / 4) / 5)
    half, best, least = np.divide(gripper.pad, 2), None, np.inf
    for axes, point in trials:
        x, y, z = ((points - point) @ axes).T
        under = (np.abs(x) < half[0]) & (np.abs(y) < half[1])
        if under.sum() < 4 or (width := float(np.ptp(z[under]))) < length / 100:
            continue
        swept = (np.abs(x) < half[0]) & (y > -half[1]) if from_above else under
        middle = (z[under].max() + z[under].min()) / 2
        passage = 2 * float(np.abs(z[swept] - middle).max())
        slopes = []
        for side in (-1, 1):
            bearing = (side * (z[under] - middle) / width - 0.5 + BEARING_DEPTH).clip(0)
            facing = bearing @ normals[under] @ axes
            slopes.append(np.hypot(*facing[:2]) / (abs(facing[2]) + 1e-30))
        aside = np.linalg.norm((solid.centre - point) @ axes[:, :2])
        cost = width / length + (aside / length / OFF_CENTRE) ** 2
        cost += (max(slopes) / gripper.friction / SLOPE) ** 2
        cost += max(passage / gripper.stroke - 0.9, 0) / TOO_WIDE
        if cost < least:
            best, least = Site(axes[:, 2], point, passage), cost
    return best
