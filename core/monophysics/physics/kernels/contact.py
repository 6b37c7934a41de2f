"""Penalty contact with Coulomb friction, between a surface point and the table at z = 0."""

from monophysics.machine.compiler import ti
from monophysics.physics.kernels.algebra import Value, dot, keep
from monophysics.physics.kernels.lanes import load_rows, store_rows

# Rows of a surface point: its stiffness, and its anchor's x and y.
ANCHOR, CONTACT_ROWS = 1, 3


def friction_grip(
    point: list[Value], anchor: list[Value], friction: Value
) -> tuple[Value, list[Value], Value, Value]:
    """A point's depth, its slide from its anchor and that slide's length, m; the share held."""
    depth = keep(ti.max(point[2] * -1, 0))
    slide = [keep(x - a) for x, a in zip(point, anchor, strict=False)]
    length = keep(ti.sqrt(dot(slide, slide) + 1e-20))
    return depth, slide, length, keep(ti.min(friction * depth / length, 1))


def table_contact(
    point: list[Value], anchor: list[Value], stiffness: Value, friction: Value
) -> tuple[list[Value], list[Value]]:
    """The force on a surface point, N, and the point's new anchor, m.

    A spring holds the point to its anchor, which slips where that would exceed Coulomb's limit.
    """
    depth, slide, _, grip = friction_grip(point, anchor, friction)
    held = [keep(grip * part) for part in slide]
    force = [keep(stiffness * part) for part in (held[0] * -1, held[1] * -1, depth)]
    return force, [x - h for x, h in zip(point, held, strict=False)]


def table_push(
    point: list[Value], contacts: Value, own: Value, friction: Value, lane: Value
) -> list[Value]:
    """`table_contact` of the point whose first row is `own`. Its anchor is moved."""
    stiffness, *anchor = load_rows(contacts, own, CONTACT_ROWS, lane)
    force, anchor = table_contact(point, anchor, stiffness, friction)
    store_rows(contacts, own + ANCHOR, anchor, lane)
    return force
