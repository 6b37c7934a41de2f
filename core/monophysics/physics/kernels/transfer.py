"""Between particles and the grid: weighted sums over a stencil's 27 nodes.

A point has `channels` weights for each node. The three nodes of a column along z are neighbours in
memory, so a stencil is nine runs of nine rows. Taichi takes annotations in its functions for its
own types, so `Static` and `int` here are read by it, not by Python.
"""

from typing import no_type_check

import taichi as ti

from monophysics.physics.kernels.algebra import Value, dot
from monophysics.physics.kernels.lanes import INDEX_MASK, Static, add_rows, constant, load_rows


@ti.func
@no_type_check
def gather(
    array: Static,
    first_node: int,
    stencils: Static,
    weights: Static,
    channels: Static,
    point: int,
    lane: Static,
):
    """Sums of a nodal vector under each channel's weights: x's channels, then y's, then z's."""
    sums = [constant(0.0, lane) for _ in ti.static(range(3 * channels))]
    for run in range(point * 9, point * 9 + 9):
        row = ((first_node + stencils[run * 3]) * 3) & INDEX_MASK
        start = (run * 3 * channels) & INDEX_MASK
        w = [weights[start + k] for k in ti.static(range(3 * channels))]
        parts = _gather_run(load_rows(array, row, 9, lane), w)
        for k in ti.static(range(3 * channels)):
            sums[k] = sums[k] + parts[k]
    return sums


@ti.func
@no_type_check
def scatter(
    array: Static,
    first_node: int,
    stencils: Static,
    weights: Static,
    values: Static,
    point: int,
    lane: Static,
):
    """The transpose of `gather`: add `values`, in its order, to the nodes."""
    channels = ti.static(len(values) // 3)
    for run in range(point * 9, point * 9 + 9):
        row = ((first_node + stencils[run * 3]) * 3) & INDEX_MASK
        start = (run * 3 * channels) & INDEX_MASK
        w = [weights[start + k] for k in ti.static(range(3 * channels))]
        add_rows(array, row, _scatter_run(values, w), lane)


def _gather_run(rows: list[Value], weights: list[Value]) -> list[Value]:
    channels = len(weights) // 3
    return [dot(rows[a::3], weights[c::channels]) for a in range(3) for c in range(channels)]


def _scatter_run(values: list[Value], weights: list[Value]) -> list[Value]:
    channels = len(weights) // 3
    spans = [slice(k * channels, (k + 1) * channels) for k in range(3)]
    return [dot(values[axis], weights[node]) for node in spans for axis in spans]
