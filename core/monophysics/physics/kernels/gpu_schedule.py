"""The GPU's schedule: a thread for each particle or node of each rollout."""

from typing import no_type_check

import numpy as np

from monophysics.machine.compiler import ti
from monophysics.physics.kernels import contact
from monophysics.physics.kernels import step as mpm
from monophysics.physics.kernels.lanes import (
    LANES,
    Floats,
    Indices,
    Rows,
    Static,
    add_rows,
    load,
    load_rows,
    resident,
    store_rows,
)
from monophysics.physics.kernels.law import Law
from monophysics.physics.kernels.particle import push_nodes

# Rows in which a rollout's threads meet: the largest compression, the step's two spans, the range
# of frames that the step reached, and the sums of `force_moment` and of `mass_moments`.
COMPRESSION, SPANS, FIRST_FRAME, END_FRAME, MOMENT, MASS, SUM_ROWS = 0, 1, 3, 4, 5, 14, 18
# Reading the clocks makes the host wait for the GPU, so it takes many steps between.
BURST = 64
ROLLOUTS, REACTIONS = 7, 10  # places among the kernel's arrays


def run_rollouts(
    arrays: list[np.ndarray],
    end: float,
    max_steps: int,
    law: Law,
    fields: tuple[contact.DistanceField, ...],
) -> None:
    """Run the rollouts for `max_steps`, or past the time `end`, s.

    `arrays` are those that `run_blocks` takes, up to the body's tables, and change as there.
    """
    held = [resident(array) for array in arrays]
    blocks = len(arrays[ROLLOUTS]) // mpm.ROLLOUT_ROWS
    sums = resident(np.zeros((blocks * SUM_ROWS, LANES), np.float32))
    steps = 0
    while steps < max_steps:
        rows = held[ROLLOUTS].to_numpy()
        clocks, spans = (rows[row :: mpm.ROLLOUT_ROWS] for row in (mpm.CLOCK, mpm.STEP))
        if not (clocks < end).any():
            break
        remaining = np.nanmax((end - clocks) / spans) if steps else 0.0
        burst = min(steps_between_checks(remaining), max_steps - steps)
        for _ in range(burst):
            _step_rollouts(*held, sums, law, fields)
        steps += burst
    for array, result in zip(arrays[: REACTIONS + 1], held, strict=False):
        array[:] = result.to_numpy()


def steps_between_checks(remaining: float) -> int:
    """How many of about `remaining` steps to launch. Steps vary, and none should be in excess."""
    return int(np.clip(np.nan_to_num(remaining / 2), 1, BURST))


@ti.kernel
@no_type_check
def _step_rollouts(
    position: Rows,
    velocity: Rows,
    force: Rows,
    nodes: Rows,
    particles: Rows,
    contacts: Rows,
    colliders: Rows,
    rollouts: Rows,
    kicks: Rows,
    frames: Rows,
    reactions: Rows,
    times: Floats,
    keys: Floats,
    kicked: Indices,
    runs: Indices,
    splines: Floats,
    firsts: Indices,
    points: Indices,
    offsets: Floats,
    reaches: Floats,
    sums: Rows,
    law: Static,
    fields: Static,
):
    """Take one step of every rollout, as `run_blocks` does. `sums` starts as zeros."""
    grid = ti.static(position, velocity, force, nodes)
    state = ti.static(position, force, particles, contacts, colliders, rollouts)
    tables = ti.static(runs, splines, firsts, points, offsets, reaches)
    blocks = rollouts.shape[0] // mpm.ROLLOUT_ROWS
    node_count = position.shape[0] // 3 // blocks

    for block, lane in ti.ndrange(blocks, LANES):
        clock = load(rollouts, block * mpm.ROLLOUT_ROWS + mpm.CLOCK, lane)
        placed = block * ti.static(len(fields)) * contact.COLLIDER_ROWS
        contact.place_colliders(colliders, placed, ti.static(len(fields)), keys, clock, lane)

    for block, p, lane in ti.ndrange(blocks, reaches.shape[0], LANES):
        here = push_nodes(state, tables, block, p, law, fields, lane)
        ti.atomic_max(sums[block * SUM_ROWS + COMPRESSION][lane], here)

    for block, lane in ti.ndrange(blocks, LANES):
        _advance_clock(rollouts, times, sums, block, lane)

    for block, k, lane in ti.ndrange(blocks, node_count, LANES):
        parts = mpm.force_moment(force, nodes, block * node_count + k, lane)
        add_rows(sums, block * SUM_ROWS + MOMENT, parts, lane)

    for block, k, lane in ti.ndrange(blocks, node_count, LANES):
        node, own_sums = block * node_count + k, block * SUM_ROWS
        moment = load_rows(sums, own_sums + MOMENT, 9, lane)
        affine = mpm.affine_acceleration(moment, rollouts, block * mpm.ROLLOUT_ROWS, lane)
        around = load_rows(rollouts, block * mpm.ROLLOUT_ROWS + mpm.GRAVITY, 2, lane)
        mpm.move_node(grid, node, affine, around, load_rows(sums, own_sums + SPANS, 2, lane), lane)
        if load(sums, own_sums + FIRST_FRAME, lane) < load(sums, own_sums + END_FRAME, lane):
            add_rows(sums, own_sums + MASS, mpm.mass_moments(position, nodes, node, lane), lane)

    for block, k, lane in ti.ndrange(blocks, node_count, LANES):
        node, own_sums = block * node_count + k, block * SUM_ROWS
        first_frame, end_frame = load_rows(sums, own_sums + FIRST_FRAME, 2, lane)
        moments = load_rows(sums, own_sums + MASS, 4, lane)
        for frame in range(int(first_frame), int(end_frame)):
            late = load(rollouts, block * mpm.ROLLOUT_ROWS + mpm.CLOCK, lane) - times[frame]
            slot = block * times.shape[0] + frame
            mpm.record_node(grid, node, frames, (slot * node_count + k) * 3, 1.0, late, lane)
            if k == 0:
                placed = block * ti.static(len(fields)) * contact.COLLIDER_ROWS
                contact.record_forces(
                    colliders, placed, ti.static(len(fields)), reactions, slot, 1.0, lane
                )
            if kicked[frame]:
                kick = load_rows(kicks, slot * mpm.KICK_ROWS, mpm.KICK_ROWS, lane)
                mpm.kick_node(grid, node, kick, moments, 1.0, late, lane)
                # The kick moved the centre, about which this step's next kick turns.
                for axis in ti.static(range(3)):
                    moments[axis] = moments[axis] + moments[3] * kick[axis] * late


@ti.func
@no_type_check
def _advance_clock(rollouts: Static, times: Static, sums: Static, block: int, lane: int):
    """Take the step, find the frames that it reaches, and clear the sums."""
    shared, own_sums = block * mpm.ROLLOUT_ROWS, block * SUM_ROWS
    before = load(rollouts, shared + mpm.CLOCK, lane)
    spans = mpm.take_step(rollouts, shared, load(sums, own_sums + COMPRESSION, lane), lane)
    clock = load(rollouts, shared + mpm.CLOCK, lane)
    first = int(load(sums, own_sums + END_FRAME, lane))
    end = first
    for frame in range(end, times.shape[0]):
        if not times[frame] <= clock:
            break
        end = frame + 1
        if times[frame] <= before:
            first = end
    store_rows(sums, own_sums + COMPRESSION, [0.0], lane)
    store_rows(sums, own_sums + SPANS, spans, lane)
    store_rows(sums, own_sums + FIRST_FRAME, [float(first), float(end)], lane)
    store_rows(sums, own_sums + MOMENT, [0.0 for _ in ti.static(range(SUM_ROWS - MOMENT))], lane)
