"""Transfers for one particle, on vectors of nodes, one axis of the B-spline at a time.

With o a node's offset from the particle and w its weight, the four channels weigh the node by
4 o w along each axis, and by w. A particle's first table holds w and 4 o w of each axis's three
nodes. Its second holds 4 o and the derivative of w by the particle's position.
"""

from functools import reduce
from operator import add
from typing import no_type_check

from monophysics.machine.compiler import impl, ti
from monophysics.physics.kernels.adjoint.layout import PAIR, TABLE_SIZE, Arrays, index, xyz
from monophysics.physics.kernels.algebra import Value, accumulate, dot, keep
from monophysics.physics.kernels.lanes import LANES, Static, add_rows, entries, load, load_rows

WARP = 32  # threads; the particles come in whole warps, sorted by their cell
STRIDES = (1, 2, 4, 8)


def gather(a: Arrays, array: Value, first: Value, particle: Value) -> list[Value]:
    """The four channels' sums over the vectors of `array`, whose node 0 is at `first`."""
    (wx, wy, wz), (gx, gy, gz) = _table(a, particle)
    planes = []
    for i in range(3):
        lines = []
        for j in range(3):
            run = load_rows(array, _run(a, first, particle, i, j), 3, None)
            lines.append((dot(run, wz), dot(run, gz)))
        plain, along_z = zip(*lines, strict=True)
        planes.append((dot(plain, wy), dot(plain, gy), dot(along_z, wy)))
    plain, along_y, along_z = zip(*planes, strict=True)
    return [dot(plain, gx), dot(along_y, wx), dot(along_z, wx), dot(plain, wx)]


def scatter(
    a: Arrays, array: Value, first: Value, particle: Value, channels: list[Value], atomic: bool
) -> None:
    """The transpose of `gather`: add four quads to the nodes."""
    (wx, wy, wz), (gx, gy, gz) = _table(a, particle)
    cell = _Cell(_run(a, 0, particle, 0, 0), particle) if atomic else None
    for i in range(3):
        plane = keep(channels[3] * wx[i] + channels[0] * gx[i])
        along_y, along_z = keep(channels[1] * wx[i]), keep(channels[2] * wx[i])
        for j in range(3):
            line, slope = keep(plane * wy[j] + along_y * gy[j]), keep(along_z * wy[j])
            run = [keep(line * wz[k] + slope * gz[k]) for k in range(3)]
            row = _run(a, first, particle, i, j)
            if cell:
                _add_if(cell.leads, array, row, [cell.total(x) for part in run for x in xyz(part)])
            else:
                add_rows(array, row, run, None)


class _Cell:
    """The particles of one cell in half a warp. They share their nodes, so the first adds for all.

    Atomic additions would otherwise take most of a step. Only CUDA lets threads pool them.
    """

    def __init__(self, cell: Value, particle: Value) -> None:
        self.leads, self._shares = 1, {}
        if impl.current_cfg().arch != ti.cuda:
            return
        self._all, half = impl.Expr(2**WARP - 1, dtype=ti.u32), WARP // 2
        place = keep(particle & (half - 1))
        self.leads = keep((ti.simt.warp.shfl_up_i32(self._all, cell, 1) != cell) | (place == 0))
        for stride in STRIDES:
            same = ti.simt.warp.shfl_down_i32(self._all, cell, stride) == cell
            self._shares[stride] = keep(ti.select(same & (place + stride < half), 1.0, 0.0))

    def total(self, value: Value) -> Value:
        for stride, share in self._shares.items():
            value = keep(value + share * ti.simt.warp.shfl_down_f32(self._all, value, stride))
        return value


@ti.func
@no_type_check
def _add_if(wanted: int, array: Static, row: int, vectors: Static):
    if wanted:
        for axis in ti.static(range(3)):
            add_rows(array, row, [vectors[3 * k + axis] for k in ti.static(range(3))], axis)


@ti.func
@no_type_check
def gather_slopes(
    a: Static, array: Static, first: int, particle: int, channels: Static, centre: Static
):
    """The derivative of `channels` . `gather` of pairs by the particle's place in the grid.

    `centre` is that gather's last channel. Subtracting it from each node gives the term in which
    the offsets change and the weights do not.
    """
    slopes = [ti.Vector([0.0] * PAIR) for _ in ti.static(range(3))]
    for i in range(3):  # unrolled, this would overflow a GPU's registers
        accumulate(slopes, _plane_slopes(a, array, first, particle, channels, centre, i))
    return [reduce(add, entries(slopes[k], PAIR)) for k in ti.static(range(3))]


def _plane_slopes(
    a: Arrays, array: Value, first: Value, p: Value, channels: list[Value], centre: Value, i: Value
) -> list[Value]:
    second = a.blocks * LANES + p
    (_, wy, wz), ((_, oy, oz), (_, dy, dz)) = _table(a, p)[0], _table(a, second)
    wx, ox, dx = (
        load(a.tables, index(table * TABLE_SIZE) + i + half, None)
        for table, half in ((p, 0), (second, 0), (second, 9))
    )
    plane, lines = keep(channels[3] + channels[0] * ox), []
    for j in range(3):
        line = keep(plane + channels[1] * oy[j])
        run = load_rows(array, _run(a, first, p, i, j), 3, None)
        terms = [keep((run[k] - centre) * (line + channels[2] * oz[k])) for k in range(3)]
        lines.append((dot(terms, wz), dot(terms, dz)))
    plain, along_z = zip(*lines, strict=True)
    return [dot(plain, wy) * dx, dot(plain, dy) * wx, dot(along_z, wy) * wx]


def _table(a: Arrays, table: Value) -> list[list[list[Value]]]:
    numbers = load_rows(a.tables, index(table * TABLE_SIZE), TABLE_SIZE, None)
    return [[numbers[k : k + 3] for k in range(half, half + 9, 3)] for half in (0, 9)]


def _run(a: Arrays, first: Value, particle: Value, i: Value, j: int) -> Value:
    return index(first + load(a.runs, index(particle * 9) + (3 * i + j), None))
