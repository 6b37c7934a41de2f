"""Between particles and the grid: sums over a stencil's 27 nodes, one axis of the spline at a time.

With o a node's offset from the particle and w its weight, the four channels weigh the node by
4 o w along each axis, and by w. The three nodes of a column along z are neighbours in memory, so a
stencil is nine runs of nine rows. Taichi takes annotations in its functions for its own types, so
`Static` and `int` here are read by it, not by Python.
"""

from typing import no_type_check

from monophysics.machine.compiler import ti
from monophysics.physics.kernels.algebra import Value, accumulate, dot, keep
from monophysics.physics.kernels.lanes import (
    INDEX_MASK,
    Static,
    add_rows,
    constant,
    load,
    load_rows,
)

CHANNELS = 4
SPLINE_SIZE = 18  # a particle's numbers in `Body.splines`


@ti.func
@no_type_check
def gather(
    array: Static, first_node: int, runs: Static, splines: Static, particle: int, lane: Static
):
    """Sums of a nodal vector under each channel's weights: x's channels, then y's, then z's."""
    sums = [constant(0.0, lane) for _ in ti.static(range(3 * CHANNELS))]
    for plane in range(3):
        accumulate(sums, _gather_plane(array, first_node, runs, splines, particle, plane, lane))
    return sums


@ti.func
@no_type_check
def scatter(
    array: Static,
    first_node: int,
    runs: Static,
    splines: Static,
    values: Static,
    particle: int,
    lane: Static,
):
    """The transpose of `gather`: add `values`, in its order, to the nodes."""
    for plane in range(3):
        _scatter_plane(array, first_node, runs, splines, values, particle, plane, lane)


def carried(gathered: list[Value], offset: list[Value]) -> list[Value]:
    """Where a point is that follows a particle's `gather` of positions, `offset` cells from it."""
    return [keep(dot(gathered[k : k + 3], offset) + gathered[k + 3]) for k in (0, 4, 8)]


def spread(force: list[Value], offset: list[Value]) -> list[Value]:
    """The transpose of `carried`."""
    return [value for part in keep(force) for value in (*(part * o for o in offset), part)]


def _plane(
    first_node: Value, runs: Value, splines: Value, particle: Value, plane: Value
) -> tuple[list[Value], ...]:
    """A plane of constant x: its runs' first rows, its w and 4 o w, and those along y and z."""
    start, run = keep(particle * SPLINE_SIZE & INDEX_MASK), keep(particle * 9 + plane * 3)
    rows = [keep((first_node + load(runs, run + j, None)) * 3 & INDEX_MASK) for j in range(3)]
    along_x = [load(splines, start + plane + k, None) for k in (0, 3)]
    return rows, along_x, *(load_rows(splines, start + k, 6, None) for k in (6, 12))


def _gather_plane(
    array: Value,
    first_node: Value,
    runs: Value,
    splines: Value,
    particle: Value,
    plane: Value,
    lane: Value,
) -> list[Value]:
    rows, (wx, gx), y, z = _plane(first_node, runs, splines, particle, plane)
    parts = []
    for axis in range(3):
        columns = [[load(array, row + (3 * k + axis), lane) for k in range(3)] for row in rows]
        plain, along_z = ([dot(column, w) for column in columns] for w in (z[:3], z[3:]))
        middle = dot(plain, y[:3])
        parts += [middle * gx, dot(plain, y[3:]) * wx, dot(along_z, y[:3]) * wx, middle * wx]
    return parts


def _scatter_plane(
    array: Value,
    first_node: Value,
    runs: Value,
    splines: Value,
    values: list[Value],
    particle: Value,
    plane: Value,
    lane: Value,
) -> None:
    rows, (wx, gx), y, z = _plane(first_node, runs, splines, particle, plane)
    planes = [
        keep([plain * wx + by_x * gx, by_y * wx, by_z * wx])
        for by_x, by_y, by_z, plain in (values[k : k + CHANNELS] for k in (0, 4, 8))
    ]
    for j, row in enumerate(rows):
        lines = [
            keep([middle * y[j] + along_y * y[3 + j], along_z * y[j]])
            for middle, along_y, along_z in planes
        ]
        for k in range(3):
            parts = [line * z[k] + slope * z[3 + k] for line, slope in lines]
            add_rows(array, row + 3 * k, parts, lane)
