"""Penalty contact with Coulomb friction, between surface points and colliders.

A contact is worked out in its collider's own frame, where the friction's anchors stay put.
"""

from collections.abc import Callable
from typing import no_type_check

from monophysics.machine.compiler import ti
from monophysics.physics.kernels.algebra import Matrix, Value, dot, keep, total
from monophysics.physics.kernels.lanes import Static, add_rows, load, load_rows, store_rows

DistanceField = Callable[[list[Value], list[Value]], tuple[Value, list[Value]]]
"""From a point and three sizes, m, to the signed distance, m, and the outward unit normal."""

# Rows of a collider: its present rotation and position, the force on it, its friction and sizes.
ROTATION, POSITION, FORCE, FRICTION, SIZES, COLLIDER_ROWS = 0, 9, 12, 15, 16, 19
# A key of the colliders' motion is its time, and then ROTATION and POSITION of each.
POSE_SIZE = 12
# Rows of a surface point: its stiffness, and then its anchor on each collider.
STIFFNESS, ANCHORS = 0, 1


def contact_rows(colliders: int) -> int:
    """How many rows a surface point has."""
    return ANCHORS + 3 * colliders


def friction_grip(
    point: list[Value], anchor: list[Value], distance: Value, normal: list[Value], friction: Value
) -> tuple[Value, list[Value], Value, Value]:
    """A point's depth, its slide from its anchor and that slide's length, m; the share held."""
    depth = keep(ti.max(distance * -1, 0))
    offset = [keep(x - a) for x, a in zip(point, anchor, strict=True)]
    along = dot(offset, normal)
    slide = [keep(x - along * n) for x, n in zip(offset, normal, strict=True)]
    length = keep(ti.sqrt(dot(slide, slide) + 1e-20))
    return depth, slide, length, keep(ti.min(friction * depth / length, 1))


def penalty_contact(
    point: list[Value],
    anchor: list[Value],
    distance: Value,
    normal: list[Value],
    stiffness: Value,
    friction: Value,
) -> tuple[list[Value], list[Value]]:
    """The force on a surface point, N, and the point's new anchor, m.

    A spring holds the point to its anchor, which slips where that would exceed Coulomb's limit.
    """
    depth, slide, _, grip = friction_grip(point, anchor, distance, normal, friction)
    held = [keep(grip * part) for part in slide]
    force = [keep(stiffness * (depth * n - h)) for n, h in zip(normal, held, strict=True)]
    return force, [x - h for x, h in zip(point, held, strict=True)]


def clearance(
    point: list[Value],
    fields: tuple[DistanceField, ...],
    colliders: Value,
    first: Value,
    lane: Value,
) -> Value:
    """A point's distance to the nearest of the colliders whose rows start at `first`, m."""
    least = keep(point[0] * 0 + 1e30)
    for k, field in enumerate(fields):
        distance = _locate(point, field, colliders, first + k * COLLIDER_ROWS, lane)[2]
        least = keep(ti.min(least, distance))
    return least


def surface_force(
    point: list[Value],
    contacts: Value,
    own: Value,
    fields: tuple[DistanceField, ...],
    colliders: Value,
    first: Value,
    lane: Value,
) -> list[Value]:
    """The colliders' force on a surface point, N. Each is given its reaction.

    `own` is the point's first row, and `first` that of its rollout's colliders.
    """
    stiffness, forces = load(contacts, own + STIFFNESS, lane), []
    for k, field in enumerate(fields):
        row, anchored = first + k * COLLIDER_ROWS, own + ANCHORS + 3 * k
        rotation, local, distance, normal = _locate(point, field, colliders, row, lane)
        anchor = load_rows(contacts, anchored, 3, lane)
        friction = load(colliders, row + FRICTION, lane)
        force, anchor = penalty_contact(local, anchor, distance, normal, stiffness, friction)
        store_rows(contacts, anchored, anchor, lane)
        forces.append([dot(axis, force) for axis in rotation.rows])
        add_rows(colliders, row + FORCE, [part * -1 for part in forces[-1]], lane)
    return [total(parts) for parts in zip(*forces, strict=True)]


@ti.func
@no_type_check
def place_colliders(
    colliders: Static, first: int, count: Static, keys: Static, clock: Static, lane: Static
):
    """Move a rollout's colliders to the time `clock`, linearly between keys; clear their forces."""
    size = ti.static(1 + POSE_SIZE * count)
    for k in ti.static(range(count)):
        row, start = first + k * COLLIDER_ROWS, 1 + k * POSE_SIZE
        pose = [clock * 0 + keys[start + j] for j in ti.static(range(POSE_SIZE))]
        for key in range(1, keys.shape[0] // size):
            now, then = key * size, (key - 1) * size
            share = ti.min(ti.max((clock - keys[then]) / (keys[now] - keys[then]), 0), 1)
            for j in ti.static(range(POSE_SIZE)):
                pose[j] = pose[j] + share * (keys[now + start + j] - keys[then + start + j])
        store_rows(colliders, row + ROTATION, pose, lane)
        store_rows(colliders, row + FORCE, [clock * 0 for _ in ti.static(range(3))], lane)


def record_forces(
    colliders: Value, first: Value, count: int, forces: Value, slot: Value, due: Value, lane: Value
) -> None:
    """Write the forces on a rollout's colliders to a frame's `slot`, in the lanes that are due."""
    for k in range(count):
        force = load_rows(colliders, first + k * COLLIDER_ROWS + FORCE, 3, lane)
        add_rows(forces, (slot * count + k) * 3, [due * part for part in force], lane)


def _locate(
    point: list[Value], field: DistanceField, colliders: Value, row: Value, lane: Value
) -> tuple[Matrix, list[Value], Value, list[Value]]:
    """A collider's rotation, and in its frame the point, its distance and the normal."""
    rotation = Matrix(load_rows(colliders, row + ROTATION, 9, lane))
    position = load_rows(colliders, row + POSITION, 3, lane)
    offset = [keep(x - c) for x, c in zip(point, position, strict=True)]
    local = [dot(axis, offset) for axis in rotation.columns]
    return rotation, local, *field(local, load_rows(colliders, row + SIZES, 3, lane))
