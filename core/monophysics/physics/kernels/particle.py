"""All that one particle does in a step, with the surface points that it carries."""

from typing import no_type_check

from monophysics.machine.compiler import ti
from monophysics.physics.kernels import step as mpm
from monophysics.physics.kernels.algebra import Value, accumulate, dot, keep
from monophysics.physics.kernels.contact import CONTACT_ROWS, table_push
from monophysics.physics.kernels.lanes import Static, least, load, load_rows
from monophysics.physics.kernels.transfer import CHANNELS, carried, gather, spread

# A surface point is tried for contact within this share of its particle's |G| of the table: about
# a quarter of a cell. Its friction's anchor must follow it for a step before it touches.
MARGIN = 0.15


@ti.func
@no_type_check
def particle_forces(a: Static, p: int, law: Static):
    """What one of `Drops`' particles scatters, from its stress and contacts; its compression."""
    gathered = gather(a.position, a.first_node, a.runs, a.splines, p, a.lane)
    own = (a.block * a.reaches.shape[0] + p) * mpm.particle_rows(law)
    stress, compression = mpm.particle_force(gathered, a.particles, own, a.rollout, law, a.lane)
    push = keep(stress)

    first, end = load_rows(a.firsts, p, 2, None)
    if first < end:
        size, gap = _size(gathered), gathered[3 * CHANNELS - 1]
        if least(gap - size * (load(a.reaches, p, None) + MARGIN), a.lane) < 0:
            for k in range(first, end):
                offset = load_rows(a.offsets, 3 * k, 3, None)
                point = carried(gathered, offset)
                if least(point[2] - size * MARGIN, a.lane) < 0:
                    row = (a.block * a.points.shape[0] + load(a.points, k, None)) * CONTACT_ROWS
                    force = table_push(point, a.contacts, row, a.rollout[mpm.FRICTION], a.lane)
                    accumulate(push, spread(force, offset))
    return push, compression


def _size(gathered: list[Value]) -> Value:
    """|G|, m: no cell's offset is stretched to more."""
    entries = mpm.split_gathered(gathered)[0].entries
    return keep(ti.sqrt(dot(entries, entries)))
