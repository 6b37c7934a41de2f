"""All that one particle does in a step, with the surface points that it carries."""

from typing import no_type_check

from monophysics.machine.compiler import ti
from monophysics.physics.kernels import contact
from monophysics.physics.kernels import step as mpm
from monophysics.physics.kernels.algebra import Value, dot, keep
from monophysics.physics.kernels.lanes import Static, least, load_rows
from monophysics.physics.kernels.transfer import CHANNELS, carried, gather, scatter, spread

# A surface point is tried for contact within this share of its particle's |G| of a collider: about
# a quarter of a cell. Its friction's anchor must follow it for a step before it touches.
MARGIN = 0.15


@ti.func
@no_type_check
def push_nodes(
    state: Static, tables: Static, block: int, p: int, law: Static, fields: Static, lane: Static
):
    """Add a particle's stress and contacts to the nodes' forces. Returns its compression.

    `state` holds the arrays of position, force, particles, contacts, colliders and rollouts, and
    `tables` those of `Body.tables`.
    """
    position, force, particles, contacts, colliders, rollouts = ti.static(state)
    runs, splines, firsts, points, offsets, reaches = ti.static(tables)
    blocks = ti.raw_div(rollouts.shape[0], mpm.ROLLOUT_ROWS)
    first = block * ti.raw_div(position.shape[0], 3 * blocks)
    gathered = gather(position, first, runs, splines, p, lane)
    own = (block * reaches.shape[0] + p) * mpm.particle_rows(law)
    stress, compression = mpm.particle_force(
        gathered, particles, own, rollouts, block * mpm.ROLLOUT_ROWS, law, lane
    )
    push = keep(stress)

    placed = block * ti.static(len(fields)) * contact.COLLIDER_ROWS
    if firsts[p] < firsts[p + 1]:
        size = _size(gathered)
        gap = contact.clearance(gathered[3::CHANNELS], fields, colliders, placed, lane)
        if least(gap - size * (reaches[p] + MARGIN), lane) < 0:
            for k in range(firsts[p], firsts[p + 1]):
                offset = load_rows(offsets, 3 * k, 3, None)
                point = carried(gathered, offset)
                height = contact.clearance(point, fields, colliders, placed, lane)
                if least(height - size * MARGIN, lane) < 0:
                    rows = contact.contact_rows(ti.static(len(fields)))
                    row = (block * points.shape[0] + points[k]) * rows
                    on_point = contact.surface_force(
                        point, contacts, row, fields, colliders, placed, lane
                    )
                    parts = spread(on_point, offset)
                    for j in ti.static(range(3 * CHANNELS)):
                        push[j] = push[j] + parts[j]
    scatter(force, first, runs, splines, push, p, lane)
    return compression


def _size(gathered: list[Value]) -> Value:
    """|G|, m: no cell's offset is stretched to more."""
    entries = mpm.split_gathered(gathered)[0].entries
    return keep(ti.sqrt(dot(entries, entries)))
