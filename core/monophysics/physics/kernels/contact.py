"""Penalty contact with Coulomb friction, between surface points and colliders.

A contact is worked out in its collider's own frame, where the friction's anchors stay put.
"""

from collections.abc import Callable
from functools import reduce
from typing import no_type_check

from monophysics.machine.compiler import ti
from monophysics.physics.kernels.algebra import Matrix, Value, accumulate, dot, keep, total
from monophysics.physics.kernels.lanes import Static, constant, load, load_rows, store_rows

DistanceField = Callable[[list[Value], list[Value]], tuple[Value, list[Value]]]
"""From a point and three sizes, m, to the signed distance, m, and the outward unit normal."""

# Rows of a collider: its friction and its sizes.
FRICTION, SIZES, COLLIDER_ROWS = 0, 1, 4
# A key of the colliders' motion is its time, and then the rotation and the position of each.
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


class Colliders:
    """A rollout's colliders, where they are in one step.

    Args:
        fields: Their shapes.
        rows: The array of their rows, in which `block` is the rollout's.
        block: See `rows`.
        keys: Of their motion, which is linear between two.
        clock: s.
        lane: As in `lanes`.

    Attributes:
        forces: On each, from the points that this thread has pushed, N.
    """

    _data_oriented = True  # Taichi passes such objects on as they are

    def __init__(
        self,
        fields: tuple[DistanceField, ...],
        rows: Value,
        block: Value,
        keys: Value,
        clock: Value,
        lane: Value,
    ) -> None:
        count, self._fields, self._lane = len(fields), fields, lane
        self._poses = [_pose(keys, k, count, clock) for k in range(count)]
        self._rows = [
            load_rows(rows, (block * count + k) * COLLIDER_ROWS, COLLIDER_ROWS, lane)
            for k in range(count)
        ]
        self.forces = [keep([constant(0.0, lane)] * 3) for _ in fields]

    def clearance(self, point: list[Value]) -> Value:
        """A point's distance to the nearest of them, m."""
        return keep(reduce(ti.min, (self._locate(point, k)[2] for k in range(len(self._fields)))))

    def push(self, point: list[Value], contacts: Value, own: Value) -> list[Value]:
        """Their force on the surface point whose first row is `own`, N. Each gets its reaction."""
        stiffness, forces = load(contacts, own + STIFFNESS, self._lane), []
        for k, rows in enumerate(self._rows):
            rotation, local, distance, normal = self._locate(point, k)
            anchor = load_rows(contacts, own + ANCHORS + 3 * k, 3, self._lane)
            force, anchor = penalty_contact(
                local, anchor, distance, normal, stiffness, rows[FRICTION]
            )
            store_rows(contacts, own + ANCHORS + 3 * k, anchor, self._lane)
            forces.append([dot(axis, force) for axis in rotation.rows])
            accumulate(self.forces[k], (part * -1 for part in forces[-1]))
        return [total(parts) for parts in zip(*forces, strict=True)]

    def _locate(self, point: list[Value], k: int) -> tuple[Matrix, list[Value], Value, list[Value]]:
        """A collider's rotation, and in its frame the point, its distance and the normal."""
        rotation, position = Matrix(self._poses[k][:9]), self._poses[k][9:]
        offset = [keep(x - c) for x, c in zip(point, position, strict=True)]
        local = [dot(axis, offset) for axis in rotation.columns]
        return rotation, local, *self._fields[k](local, self._rows[k][SIZES:])


@ti.func
@no_type_check
def _pose(keys: Static, collider: Static, count: Static, clock: Static):
    size, start = ti.static(1 + POSE_SIZE * count, 1 + POSE_SIZE * collider)
    pose = [clock * 0 + load(keys, start + j, None) for j in ti.static(range(POSE_SIZE))]
    for key in range(1, keys.shape[0] // size):
        now, then = key * size, (key - 1) * size
        began, ends = load(keys, then, None), load(keys, now, None)
        share = ti.min(ti.max((clock - began) / (ends - began), 0), 1)
        for j in ti.static(range(POSE_SIZE)):
            change = load(keys, now + start + j, None) - load(keys, then + start + j, None)
            pose[j] = pose[j] + share * change
    return pose
