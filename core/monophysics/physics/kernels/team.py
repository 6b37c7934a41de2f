"""The threads that take one rollout through its steps: a CPU's one, a GPU's block, or many blocks.

With the time loop inside the kernel, they share out each pass over the particles or the nodes, and
wait for each other between passes. A pass reads

    for trip in range(team.trips(count)):
        work(team.item(trip))
"""

from typing import NamedTuple, no_type_check

from monophysics.machine.compiler import impl, ops, ti
from monophysics.physics.kernels.algebra import Value, keep
from monophysics.physics.kernels.lanes import Static

SUMS = 10  # the most numbers that a team totals at once
FAN = 16  # a block totals in two rounds; the first takes this many terms at a time
# Blocks that wait this many polls for each other, some seconds, do not run side by side.
MAX_POLLS = 2**22
STRANDED = 2**30


class Limits(NamedTuple):
    """What a back end allows a kernel.

    Attributes:
        threads: In a block.
        shared_words: Of 32 bits, in a block's own memory.
        trips: Through the particles or the nodes in one launch. A GPU that drives a display ends
            a kernel after seconds, and Mesa's software device silently ends long loops.
    """

    threads: int
    shared_words: int
    trips: int

    def steps(self, *counts: int) -> int:
        """The most steps in a launch, if each has passes over so many items a block."""
        return max(self.trips // sum(-(-count // self.threads) for count in counts), 1)


LIMITS = {
    "cpu": Limits(1, 0, 2**30),
    "cuda": Limits(128, 12288, 2**16),
    "vulkan": Limits(256, 8128, 2**10),
}


def scratch_words(threads: int) -> int:
    """The shared memory that a `Team` takes."""
    return SUMS * (threads + 2)


class Team:
    """One thread's view of its block. Make it at the top of a kernel's parallel loop."""

    _data_oriented = True  # Taichi passes such objects on as they are

    def __init__(self, thread: Value = 0, threads: int = 1) -> None:
        self.alone = threads == 1
        self.rank: Value = 0 if self.alone else keep(thread % threads)
        self.size: Value = threads
        self.threads, self._own_rank, self._fence = threads, self.rank, None
        if not self.alone:
            self._scratch = ti.simt.block.SharedArray((scratch_words(threads),), ti.f32)
        if not self.alone and impl.current_cfg().arch == ti.vulkan:
            self._fence = ti.simt.block.SharedArray((1,), ti.i32)

    def trips(self, count: Value) -> Value:
        """How many of `count` items are this thread's."""
        return count if self.alone else ti.raw_div(count - self.rank + self.size - 1, self.size)

    def item(self, trip: Value) -> Value:
        """Which item that is. A thread gets the same ones in every pass."""
        return trip if self.alone else keep(self.rank + trip * self.size)

    def meet(self) -> None:
        """Wait for the others, and see what they wrote."""
        if self._fence is not None:
            # Taichi's barrier orders only shared memory there. Its atomics order the rest.
            ops.atomic_or(self._fence.subscript(0), 0)
        if not self.alone:
            ti.simt.block.sync()

    def totals(self, sums: list[Value], largest: Value = 0.0) -> list[Value]:
        """Meet, and give each the team's sums and then its largest, always in the same order."""
        values = [*sums, largest]
        if self.alone:
            return values
        return _block_totals(self._scratch, self.threads, self._own_rank, values)


class Crowd(Team):
    """The same for many blocks, which must all fit on the GPU at once.

    They must `meet` between two `totals`, which use the same `parts`.

    Args:
        thread: Its number in the whole launch.
        threads: In a block.
        parts: Room for `SUMS` floats a block, which tells how many there are.
        arrivals: One integer, 0 at first. It ends at `STRANDED` or more if they could not meet.
    """

    def __init__(self, thread: Value, threads: int, parts: Value, arrivals: Value) -> None:
        super().__init__(thread, threads)
        self._parts, self._arrivals = parts, arrivals
        self._blocks = keep(ti.raw_div(parts.shape[0], SUMS))
        self.rank, self.size = thread, keep(self._blocks * threads)

    def meet(self) -> None:
        super().meet()
        _meet_other_blocks(self._arrivals, self._blocks, self._own_rank)

    def totals(self, sums: list[Value], largest: Value = 0.0) -> list[Value]:
        *own, most = super().totals(sums, largest)
        *every, most = _exchange(self, self._parts, self._blocks, self._own_rank, [*own, most])
        return super().totals(every, most)


def team_of(thread: Value, threads: int, parts: Value, arrivals: Value) -> Team:
    """The team for one large rollout. Only under CUDA can blocks wait for each other."""
    if impl.current_cfg().arch == ti.cuda:
        return Crowd(thread, threads, parts, arrivals)
    return Team(thread, max(threads, 1))


@ti.func
@no_type_check
def _block_totals(scratch: Static, threads: Static, rank: int, values: Static):
    # A row is one longer than the block, so that the rows start in different banks.
    count, row, groups = ti.static(len(values), threads + 1, threads // FAN)
    for k in ti.static(range(count)):
        scratch[k * row + rank] = values[k]
    ti.simt.block.sync()
    if rank < count * groups:
        first = rank // groups * row + rank % groups
        scratch[first] = _fold(scratch, first, FAN, groups, rank // groups == count - 1)
    ti.simt.block.sync()
    if rank < count:
        scratch[SUMS * row + rank] = _fold(scratch, rank * row, groups, 1, rank == count - 1)
    ti.simt.block.sync()
    return [scratch[SUMS * row + k] for k in ti.static(range(count))]


@ti.func
@no_type_check
def _fold(scratch: Static, first: int, terms: Static, stride: Static, largest: int):
    result = scratch[first]
    for k in ti.static(range(1, terms)):
        term = scratch[first + k * stride]
        result = ti.select(largest, ti.max(result, term), result + term)
    return result


@ti.func
@no_type_check
def _exchange(crowd: Static, parts: Static, blocks: int, rank: int, values: Static):
    """Publish this block's totals. Each thread gets those of some of the blocks."""
    if rank == 0:
        for k in ti.static(range(len(values))):
            parts[k * blocks + crowd.rank // crowd.threads] = values[k]
    crowd.meet()
    theirs = [0.0 for _ in ti.static(range(len(values)))]
    for trip in range(ti.raw_div(blocks - rank + crowd.threads - 1, crowd.threads)):
        for k in ti.static(range(len(values))):
            part = parts[k * blocks + rank + trip * crowd.threads]
            theirs[k] = (
                ti.max(theirs[k], part) if ti.static(k == len(values) - 1) else theirs[k] + part
            )
    return theirs


@ti.func
@no_type_check
def _meet_other_blocks(arrivals: Static, blocks: int, rank: int):
    if rank == 0:
        ti.simt.grid.memfence()
        seen = ti.atomic_add(arrivals[0], 1) + 1
        everyone, polls = ti.min((seen + blocks - 1) // blocks * blocks, STRANDED), 0
        while seen < everyone:
            polls = polls + 1
            seen = ti.atomic_max(arrivals[0], ti.select(polls > MAX_POLLS, STRANDED, 0))
        ti.simt.grid.memfence()
    ti.simt.block.sync()
