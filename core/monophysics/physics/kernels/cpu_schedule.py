"""The CPU's schedule: a block of rollouts a thread, with the time loop inside the kernel."""

from typing import no_type_check

from monophysics.machine.compiler import ti
from monophysics.physics.kernels import contact
from monophysics.physics.kernels import step as mpm
from monophysics.physics.kernels.lanes import (
    Floats,
    Indices,
    Rows,
    Static,
    constant,
    load_rows,
)
from monophysics.physics.kernels.particle import push_nodes


@ti.kernel
@no_type_check
def run_blocks(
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
    max_steps: int,
    law: Static,
    fields: Static,
):
    """Run the rollouts for `max_steps` or past the last of `times`, adding nodes to `frames`.

    Launch it under `whole_rows`. `kicked` marks the frames that have kicks. `reactions` gets the
    forces on the colliders, which follow `keys`. The six arrays from `runs` on are `Body.tables`.
    """
    grid = ti.static(position, velocity, force, nodes)
    state = ti.static(position, force, particles, contacts, colliders, rollouts)
    tables = ti.static(runs, splines, firsts, points, offsets, reaches)
    ti.loop_config(block_dim=1)
    for block in range(rollouts.shape[0] // mpm.ROLLOUT_ROWS):
        node_count = position.shape[0] // 3 // (rollouts.shape[0] // mpm.ROLLOUT_ROWS)
        first, shared = block * node_count, block * mpm.ROLLOUT_ROWS
        placed = block * ti.static(len(fields)) * contact.COLLIDER_ROWS
        pending, steps = 0, 0
        earliest = rollouts[shared + mpm.CLOCK].min()
        for frame in range(times.shape[0]):
            if earliest >= times[frame]:
                pending = frame + 1
        while pending < times.shape[0] and steps < max_steps:
            steps = steps + 1
            before = rollouts[shared + mpm.CLOCK]
            contact.place_colliders(colliders, placed, ti.static(len(fields)), keys, before, None)
            compression = constant(0.0, None)
            for p in range(reaches.shape[0]):
                here = push_nodes(state, tables, block, p, law, fields, None)
                compression = ti.max(compression, here)

            spans = mpm.take_step(rollouts, shared, compression, None)
            moment = [constant(0.0, None) for _ in ti.static(range(9))]
            for node in range(first, first + node_count):
                parts = mpm.force_moment(force, nodes, node, None)
                for k in ti.static(range(9)):
                    moment[k] = moment[k] + parts[k]
            affine = mpm.affine_acceleration(moment, rollouts, shared, None)
            around = load_rows(rollouts, shared + mpm.GRAVITY, 2, None)
            for node in range(first, first + node_count):
                mpm.move_node(grid, node, affine, around, spans, None)

            clock = rollouts[shared + mpm.CLOCK]
            for frame in range(pending, times.shape[0]):
                if clock.max() < times[frame]:
                    break
                due, late = mpm.frame_due(clock, before, times[frame]), clock - times[frame]
                slot = block * times.shape[0] + frame
                if due.max() > 0:
                    for k in range(node_count):
                        own = (slot * node_count + k) * 3
                        mpm.record_node(grid, first + k, frames, own, due, late, None)
                    contact.record_forces(
                        colliders, placed, ti.static(len(fields)), reactions, slot, due, None
                    )
                    if kicked[frame]:
                        kick = load_rows(kicks, slot * mpm.KICK_ROWS, mpm.KICK_ROWS, None)
                        _kick(position, velocity, force, nodes, first, node_count, kick, due, late)
                if clock.min() >= times[frame]:
                    pending = frame + 1


@ti.func
@no_type_check
def _kick(
    position: Static,
    velocity: Static,
    force: Static,
    nodes: Static,
    first: int,
    count: int,
    kick: Static,
    due: Static,
    late: Static,
):
    grid = ti.static(position, velocity, force, nodes)
    moments = [constant(0.0, None) for _ in ti.static(range(4))]
    for node in range(first, first + count):
        parts = mpm.mass_moments(position, nodes, node, None)
        for k in ti.static(range(4)):
            moments[k] = moments[k] + parts[k]
    for node in range(first, first + count):
        mpm.kick_node(grid, node, kick, moments, due, late, None)
