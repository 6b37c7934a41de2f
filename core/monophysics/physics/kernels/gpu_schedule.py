"""The GPU's schedule: a block of threads for each rollout, and one launch for the whole batch.

All that the kernel reads travels in one array, which starts with its parts' places and sizes. A
block keeps its nodes' positions and forces in shared memory, or in a room of its own on the device
if they are too many.
"""

from itertools import accumulate, pairwise
from typing import Any, no_type_check

import numpy as np

from monophysics.machine.compiler import ops, ti
from monophysics.physics.kernels import step as mpm
from monophysics.physics.kernels.algebra import Value, keep
from monophysics.physics.kernels.held import Held
from monophysics.physics.kernels.lanes import (
    LANES,
    Floats,
    Indices,
    Rows,
    Static,
    View,
    load,
    load_rows,
    place,
    store_rows,
)
from monophysics.physics.kernels.law import Law
from monophysics.physics.kernels.stepping import Drops, take_steps
from monophysics.physics.kernels.team import Limits, Team, scratch_words

OWN, PARTS = 7, 14  # how many of the packed arrays have a share for each rollout, and all of them
NODES, ROLLOUTS, INTEGERS = 3, 6, (8, 10, 11)  # places among them
NODE_WORDS = 7  # position, force and its unit
# Units of force in one that would move a node by about a cell in the shortest step.
FORCE_UNITS = 2.0**28


class GpuSchedule:
    """As `CpuSchedule`, within a back end's `limits`."""

    def __init__(
        self,
        own: list[np.ndarray],
        frames: Held,
        common: list[np.ndarray],
        law: Law,
        limits: Limits,
    ) -> None:
        (count, nodes, _), particles = own[0].shape, own[4].shape[1]
        starts = [*accumulate((array.size for array in (*own, *common)), initial=2 * PARTS)]
        sizes = [array[0].size for array in own] + [array.size for array in common]
        packed = np.empty(starts[-1], np.float32)
        packed.view(np.int32)[: 2 * PARTS] = starts[:-1] + sizes
        parts = [packed[first:end] for first, end in pairwise(starts)]
        for part, array in zip(parts, (*own, *common), strict=True):
            kind = np.int32 if array.dtype.kind == "i" else np.float32
            part.view(kind).reshape(array.shape)[:] = array
        self.arrays = [
            np.moveaxis(part.reshape(-1, LANES, *array.shape[1:]), 1, -1)
            for part, array in zip(parts, own, strict=False)
        ]
        shared = limits.shared_words - scratch_words(limits.threads)
        if nodes * NODE_WORDS > shared:
            shared = 0
        rooms = ti.ndarray(ti.i32, 1 if shared else count * nodes * NODE_WORDS)
        self._arguments = packed, frames.rows, rooms, count
        self._static = limits.threads, shared, law
        self._burst = limits.steps(particles, nodes)

    def run(self, steps: int) -> None:
        """Take this many steps, or stop past the last frame."""
        for done in range(0, steps, self._burst):
            _run_teams(*self._arguments, min(steps - done, self._burst), *self._static)


class _Part(View):
    """`count` numbers of an array from `start` on, whose bits may stand for another `kind`."""

    def __init__(self, array: Value, start: Value, count: Value, kind: Any, stored: Any) -> None:
        self._array, self._start, self._kind, self._stored = array, keep(start), kind, stored
        self.shape, self._lane = (count,), None

    def place(self, row: Value) -> Value:
        return place(self._array, self._start + row, self._lane)

    def load(self, row: Value) -> Value:
        value = keep(self.place(row))
        return value if self._kind == self._stored else ti.bit_cast(value, self._kind)

    def store(self, row: Value, values: list[Value]) -> None:
        for k, value in enumerate(values):
            bits = value if self._kind == self._stored else ti.bit_cast(value, self._stored)
            ops.assign(self.place(row + k), bits)


class _Lane(_Part):
    """One rollout's rows of an array in the layout of `lanes`."""

    def __init__(self, array: Value, rollout: Value, rollouts: Value) -> None:
        count = keep(ti.raw_div(array.shape[0] * LANES, rollouts))
        super().__init__(array, rollout // LANES * count, count, ti.f32, ti.f32)
        self._lane = keep(rollout % LANES)


class _Forces(View):
    """The nodes' forces, kept as whole units of acceleration. Rows come a node at a time.

    Integers add up alike in any order, so a fit can be repeated. GPUs also add them faster in
    shared memory, and Vulkan adds nothing else there.
    """

    def __init__(self, sums: _Part, scales: _Part, rollout: list[Value]) -> None:
        self._sums, self._scales, self.shape = sums, scales, sums.shape
        crushed = rollout[mpm.MAX_COMPRESSION]
        fastest = rollout[mpm.RATE] + rollout[mpm.RATE_GAIN] * crushed
        self._units = keep(FORCE_UNITS * ti.sqrt(crushed) / fastest)

    def weigh(self, node: Value, inverse_mass: Value) -> None:
        """Set a node's units, before its force is stored."""
        self._scales.store(node, [inverse_mass * self._units])

    def load(self, row: Value) -> Value:
        # The bound keeps the compiler from multiplying by 1 / mass first, which may overflow.
        return ti.min(self._sums.load(row) / self._scales.load(ti.raw_div(row, 3)), 1e30)

    def store(self, row: Value, values: list[Value]) -> None:
        self._sums.store(row, self._whole(row, values))

    def add(self, row: Value, values: list[Value]) -> None:
        for k, whole in enumerate(self._whole(row, values)):
            ops.atomic_add(self._sums.place(row + k), whole)

    def _whole(self, row: Value, values: list[Value]) -> list[Value]:
        scale = keep(self._scales.load(ti.raw_div(row, 3)))
        return [keep(ti.floor(x * scale + 0.5, ti.i32)) for x in values]


class _Staged(Drops):
    """One rollout's share of a launch, with its nodes' positions and forces in its room."""

    def __init__(
        self, arrays: tuple[Value, ...], rollout: Value, count: Value, shared: int
    ) -> None:
        (packed, frames, rooms), parts = arrays, []
        header = load_rows(_Part(packed, 0, 2 * PARTS, ti.i32, ti.f32), 0, 2 * PARTS, 0)
        for k, size in enumerate(header[PARTS:]):
            first = header[k] + rollout * size if k < OWN else header[k]
            parts.append(_Part(packed, first, size, ti.i32 if k in INTEGERS else ti.f32, ti.f32))
        rows = parts[0].shape[0]
        room, first = rooms, rollout * ti.raw_div(rows, 3) * NODE_WORDS
        if shared:
            room, first = ti.simt.block.SharedArray((shared,), ti.i32), 0
        position, sums, scales = (
            _Part(room, first + k * rows, rows, kind, ti.i32)
            for k, kind in enumerate((ti.f32, ti.i32, ti.f32))
        )
        constants = load_rows(parts[ROLLOUTS], 0, mpm.ROLLOUT_ROWS, 0)
        grid = position, parts[1], _Forces(sums, scales, constants)
        super().__init__(
            (*grid, *parts[NODES:OWN], _Lane(frames, rollout, count), *parts[OWN:]), 0, 0
        )
        self._pairs = (parts[0], self.position), (parts[2], self.force)

    def enter(self, node: Value) -> None:
        """Bring a node into the room."""
        self.force.weigh(node, load(self.nodes, node * mpm.NODE_ROWS + mpm.INVERSE_MASS, 0))
        for outside, inside in self._pairs:
            store_rows(inside, node * 3, load_rows(outside, node * 3, 3, 0), 0)

    def leave(self, node: Value) -> None:
        """Put it back."""
        for outside, inside in self._pairs:
            store_rows(outside, node * 3, load_rows(inside, node * 3, 3, 0), 0)


@ti.kernel
@no_type_check
def _run_teams(
    packed: Floats,
    frames: Rows,
    rooms: Indices,
    count: int,
    max_steps: int,
    threads: Static,
    shared: Static,
    law: Static,
):
    ti.loop_config(block_dim=threads)
    for thread in range(count * threads):
        team = Team(thread, threads)
        arrays = ti.static(packed, frames, rooms)
        drop = _Staged(arrays, thread // threads, count, shared)
        for trip in range(team.trips(drop.node_count)):
            drop.enter(team.item(trip))
        team.meet()
        take_steps(drop, team, max_steps, law)
        for trip in range(team.trips(drop.node_count)):
            drop.leave(team.item(trip))
