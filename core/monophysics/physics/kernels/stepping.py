"""The time loop of a batch, for a CPU's thread with a row of rollouts or a GPU's team with one."""

from typing import no_type_check

from monophysics.machine.compiler import ti
from monophysics.physics.kernels import step as mpm
from monophysics.physics.kernels.algebra import Value, accumulate, keep
from monophysics.physics.kernels.lanes import (
    Static,
    constant,
    greatest,
    least,
    load,
    load_rows,
    store_rows,
)
from monophysics.physics.kernels.particle import particle_forces
from monophysics.physics.kernels.transfer import CHANNELS, scatter


class Drops:
    """A kernel's arrays under their names, and where one block's rows start in them.

    Args:
        arrays: Those of `State`; the frames and their times; and `Body.tables`.
        block: Its number.
        lane: None for a whole row of rollouts.
    """

    _data_oriented = True  # Taichi passes such objects on as they are

    def __init__(self, arrays: tuple[Value, ...], block: Value, lane: Value) -> None:
        self.position, self.velocity, self.force, self.nodes = self.grid = arrays[:4]
        self.particles, self.contacts, self.rollouts, self.frames, self.times = arrays[4:9]
        self.runs, self.splines, self.firsts, self.points, self.offsets, self.reaches = arrays[9:]
        blocks = ti.raw_div(self.rollouts.shape[0], mpm.ROLLOUT_ROWS)
        self.node_count = keep(ti.raw_div(self.position.shape[0], 3 * blocks))
        self.block, self.lane, self.first_node = block, lane, keep(block * self.node_count)
        # Each thread keeps its own copy of these, and advances its own clock.
        self.rollout = load_rows(self.rollouts, block * mpm.ROLLOUT_ROWS, mpm.ROLLOUT_ROWS, lane)


@ti.func
@no_type_check
def take_steps(a: Static, team: Static, max_steps: int, law: Static):
    """Run for `max_steps` or past the last of the times, adding to the frames."""
    frame_count, pending, steps = a.times.shape[0], 0, 0
    for frame in range(frame_count):
        if least(a.rollout[mpm.CLOCK], a.lane) >= load(a.times, frame, None):
            pending = frame + 1
    while pending < frame_count and steps < max_steps:
        steps, before = steps + 1, a.rollout[mpm.CLOCK]
        _step(a, team, law)
        clock = a.rollout[mpm.CLOCK]
        for frame in range(pending, frame_count):
            time = load(a.times, frame, None)
            if greatest(clock, a.lane) < time:
                break
            due = mpm.frame_due(clock, before, time)
            if greatest(due, a.lane) > 0:
                _record(a, team, frame, due, clock - time)
            if least(clock, a.lane) >= time:
                pending = frame + 1
        team.meet()
    if team.rank == 0:
        clock_row = a.block * mpm.ROLLOUT_ROWS + mpm.CLOCK
        store_rows(a.rollouts, clock_row, [a.rollout[mpm.CLOCK], a.rollout[mpm.STEP]], a.lane)


@ti.func
@no_type_check
def _step(a: Static, team: Static, law: Static):
    compression, count = constant(0.0, a.lane), a.reaches.shape[0]
    # Mesa 22 takes an atomic add for a barrier, so threads without a particle add zeros.
    for trip in range(ti.raw_div(count + team.size - 1, team.size)):
        p, push = team.item(trip), [constant(0.0, a.lane) for _ in ti.static(range(3 * CHANNELS))]
        if p < count:
            own, here = particle_forces(a, p, law)
            accumulate(push, own)
            compression = ti.max(compression, here)
        else:
            p = ti.raw_mod(p, count)
        scatter(a.force, a.first_node, a.runs, a.splines, push, p, a.lane)
    team.meet()
    moment = [constant(0.0, a.lane) for _ in ti.static(range(9))]
    for trip in range(team.trips(a.node_count)):
        node = a.first_node + team.item(trip)
        accumulate(moment, mpm.force_moment(a.force, a.nodes, node, a.lane))
    totals = team.totals(moment, compression)
    spans = mpm.take_step(a.rollout, totals[9])
    affine = mpm.affine_acceleration(totals[:9], a.rollout)
    for trip in range(team.trips(a.node_count)):
        mpm.move_node(a.grid, a.first_node + team.item(trip), affine, a.rollout, spans, a.lane)


@ti.func
@no_type_check
def _record(a: Static, team: Static, frame: int, due: Static, late: Static):
    slot = a.block * a.times.shape[0] + frame
    for trip in range(team.trips(a.node_count)):
        k = team.item(trip)
        own = (slot * a.node_count + k) * 3
        mpm.record_node(a.grid, a.first_node + k, a.frames, own, due, late, a.lane)
