"""The adjoint of `forward`: its steps undone in reverse, under either schedule.

`a` holds the values and `by` the loss's derivatives by them. Between two steps, a node's BEFORE and
a particle's PREVIOUS are what the forward pass left there, so each step finds its own positions in
them and winds them back from the tape.
"""

from typing import no_type_check

from monophysics.machine.compiler import ti
from monophysics.physics.kernels import step as mpm
from monophysics.physics.kernels.adjoint import layout as at
from monophysics.physics.kernels.adjoint.forward import by_channel, contact_offset, contact_point
from monophysics.physics.kernels.adjoint.layout import Arrays, Pairs, Quads, increase, quad, xyz
from monophysics.physics.kernels.adjoint.response import (
    particle_response_adjoint,
    table_contact_adjoint,
)
from monophysics.physics.kernels.adjoint.stencil import gather, gather_slopes, scatter
from monophysics.physics.kernels.algebra import Matrix, Value, accumulate, dot, keep
from monophysics.physics.kernels.contact import table_contact
from monophysics.physics.kernels.lanes import (
    Floats,
    Indices,
    Rows,
    Static,
    entries,
    load,
    load_rows,
    store_rows,
)
from monophysics.physics.kernels.law import Law
from monophysics.physics.kernels.team import SUMS, team_of
from monophysics.physics.kernels.transfer import carried, spread


@ti.kernel
@no_type_check
def retreat(
    nodes: Quads,
    particles: Rows,
    contacts: Floats,
    by_nodes: Quads,
    by_particles: Rows,
    by_contacts: Floats,
    pairs: Pairs,
    runs: Indices,
    tables: Floats,
    firsts: Indices,
    owners: Indices,
    times: Floats,
    by_frames: Rows,
    node_tape: Quads,
    rest_tape: Rows,
    anchor_tape: Floats,
    records: Floats,
    parts: Floats,
    arrivals: Indices,
    first: int,
    end: int,
    law: Static,
    threads: Static,
):
    """Undo the steps in the tape's slots from before `end` back to `first`. See `advance`.

    `pairs` is room for two pairs a node: its position a step earlier and now, each beside the
    derivative by its force. One transfer of a pair does the work of two.
    """
    fixed = ti.static(runs, tables, firsts, owners, times, by_frames)
    tape = ti.static(node_tape, rest_tape, anchor_tape, records)
    ti.loop_config(block_dim=max(threads, 1))
    for thread in range(ti.raw_div(parts.shape[0], SUMS) * max(threads, 1)):
        a = Arrays(ti.static(nodes, particles, contacts), fixed, tape)
        by = Arrays(ti.static(by_nodes, by_particles, by_contacts), fixed, tape)
        team = team_of(thread, threads, parts, arrivals)
        for undone in range(end - first):
            _undo_step(a, by, team, pairs, end - 1 - undone, law, ti.static(threads > 0))


@ti.func
@no_type_check
def _undo_step(
    a: Static, by: Static, team: Static, pairs: Static, slot: int, law: Static, parallel: Static
):
    record = slot * at.RECORD_SIZE
    last, step = a.records[record + at.LAST], a.records[record + at.STEP]
    span = (step + last) * 0.5
    own = [quad([0.0, 0.0, 0.0]) for _ in ti.static(range(3))]
    for trip in range(team.trips(a.node_count)):
        accumulate(own, _undo_move(a, by, team.item(trip), step, span))
    by_moment = at.as_quads(team.totals(at.flattened(own)))
    for trip in range(team.trips(a.node_count)):
        _undo_force(a, by, pairs, slot, team.item(trip), span, last, by_moment)
    team.meet()
    for trip in range(team.trips(at.tile_count(a, parallel))):
        _undo_push(a, by, pairs, slot, at.Tile(a, team.item(trip), parallel), law)
    team.meet()


@ti.func
@no_type_check
def _undo_push(a: Static, by: Static, pairs: Static, slot: int, tile: Static, law: Static):
    time, last, pending, reached = load_rows(a.records, slot * at.RECORD_SIZE, 4, None)
    for p in range(tile.first, tile.end):
        _gather_pairs(a, by, pairs, p)
    for block in range(tile.first_block, tile.end_block):
        _undo_response(a, by, slot, last, law, block, tile.lane)
        for frame in range(int(pending), int(reached)):
            _undo_frame(by, frame, (time - a.times[frame]) / last, block, tile.lane)
    for s in range(tile.first_contact, tile.end_contact):
        point = contact_point(a, s)
        by_anchor = load_rows(by.contacts, at.contact_start(s) + at.ANCHOR, 2, None)
        if point[2] < 0:
            _undo_touch(a, by, slot, s, point, by_anchor)
        elif by_anchor[0] != 0 or by_anchor[1] != 0:
            store_rows(by.contacts, at.contact_start(s) + at.ANCHOR, [0.0, 0.0], None)
            _undo_contact_point(a, by, s, [by_anchor[0], by_anchor[1], 0.0])
    for p in range(tile.first, tile.end):
        _undo_transfers(a, by, pairs, p, tile.parallel)


def _undo_move(a: Arrays, by: Arrays, node: Value, step: Value, span: Value) -> list[Value]:
    """Returns the node's part of the derivative by the moment."""
    by_x, by_v = (load(by.nodes, a.node(field, node), None) for field in (at.POSITION, at.VELOCITY))
    by_v = keep(by_v + by_x * step)
    store_rows(by.nodes, a.node(at.VELOCITY, node), [by_v], None)
    return [by_v * (span * part) for part in xyz(load(a.nodes, a.node(at.LEVER, node), None))]


def _undo_force(
    a: Arrays,
    by: Arrays,
    pairs: Value,
    slot: Value,
    node: Value,
    span: Value,
    last: Value,
    by_moment: list[Value],
) -> None:
    def inner(first: Value, second: Value) -> Value:
        return dot(xyz(first), xyz(second))

    x, arm, lever = (load(a.nodes, a.node(f, node), None) for f in (at.BEFORE, at.ARM, at.LEVER))
    before, force = load_rows(a.node_tape, a.taped_node(slot, node), 2, None)
    moment = load_rows(a.records, slot * at.RECORD_SIZE + at.MOMENT, 9, None)
    by_rate = keep(load(by.nodes, a.node(at.VELOCITY, node), None) * span)
    by_force = keep(by_rate * entries(arm, 4)[3] + dot(by_moment, xyz(arm)))
    by_lever = [dot(xyz(by_rate), moment[k : k + 3]) for k in (0, 3, 6)]
    v = keep((x - before) / last)
    speed, along = keep(ti.sqrt(inner(v, v) + 1e-12)), inner(v, by_rate)
    air_drag = entries(load(a.nodes, a.node(at.GRAVITY, node), None), 4)[3]
    for field, value in (
        (at.VELOCITY, (by_rate * speed + v * (along / speed)) * (air_drag * -1)),
        (at.POSITION, by_force * (entries(lever, 4)[3] * -1)),
        (at.ARM, quad([*(inner(force, part) for part in by_moment), inner(force, by_rate)])),
        (at.LEVER, quad([*by_lever, inner(by_force, x) * -1])),
        (at.GRAVITY, quad([*xyz(by_rate), along * speed * -1])),
    ):
        increase(by.nodes, a.node(field, node), [value], None)
    store_rows(a.nodes, a.node(at.BEFORE, node), [before], None)
    store_rows(pairs, node, [_pair(xyz(before), xyz(by_force))], None)
    store_rows(pairs, a.node_count + node, [_pair(xyz(x), xyz(by_force))], None)


def _pair(first: list[Value], second: list[Value]) -> Value:
    return keep(ti.Vector([*first, 0.0, *second, 0.0]))


def _gather_pairs(a: Arrays, by: Arrays, pairs: Value, particle: Value) -> None:
    """Leave the particle as it was a step earlier in GATHERED, and the derivative by its PUSH."""
    channels = [entries(channel, at.PAIR) for channel in gather(a, pairs, 0, particle)]
    for array, first, half in ((a.particles, at.GATHERED, 0), (by.particles, at.PUSH, 4)):
        values = [channel[half + axis] for axis in range(3) for channel in channels]
        at.store_particle(array, first, values, particle)


def _undo_response(
    a: Arrays, by: Arrays, slot: Value, last: Value, law: Law, block: Value, lane: Value
) -> None:
    own = at.block_start(block)

    def rows(arrays: Arrays, first: int, count: int) -> list[Value]:
        return load_rows(arrays.particles, own + first, count, lane)

    now, then = rows(a, at.PREVIOUS, 12), rows(a, at.GATHERED, 12)
    store_rows(a.particles, own + at.PREVIOUS, [*then, *now], lane)
    damping_time, tether, volume, *constants = rows(a, at.MATERIAL, at.RESTS - at.MATERIAL)
    gradient, centre = mpm.split_gathered(now)
    by_push, by_pull = mpm.split_gathered(rows(by, at.PUSH, 12))
    rests = mpm.load_matrices(a.rest_tape, a.taped_rests(slot, block, law.memory), law.memory, lane)
    stress, by_gradient, by_previous, by_viscous, elastic = particle_response_adjoint(
        law,
        gradient,
        mpm.split_gathered(then)[0],
        rests or [Matrix.identity(volume)],
        constants,
        damping_time,
        last,
        by_push * (volume * -1),
        mpm.load_matrices(by.particles, own + at.RESTS, law.memory, lane),
    )
    push = mpm.particle_push(gradient, centre, stress, tether, volume)
    store_rows(a.particles, own + at.PUSH, push, lane)

    mpm.store_matrices(by.particles, own + at.RESTS, elastic.by_rests, lane)
    work = keep(dot(by_push.entries, gradient.entries) * 0.25 + dot(by_pull, centre))
    by_material = [
        by_viscous * constants[0] / last,
        work * volume,
        work * tether - dot(by_push.entries, stress.entries),
        elastic.by_constants[0] + by_viscous * damping_time / last,
        *elastic.by_constants[1:],
    ]
    increase(by.particles, own + at.MATERIAL, by_material, lane)
    by_now = mpm.join_gathered(
        by_gradient + by_push * (tether * volume * 0.25), [tether * volume * x for x in by_pull]
    )
    by_now = [x + later for x, later in zip(by_now, rows(by, at.PREVIOUS, 12), strict=True)]
    by_then = mpm.join_gathered(by_previous, [volume * 0] * 3)
    store_rows(by.particles, own + at.PREVIOUS, [*by_then, *by_now], lane)


def _undo_frame(by: Arrays, frame: Value, share: Value, block: Value, lane: Value) -> None:
    by_frame = load_rows(by.frames, by.frame(frame, block), 12, lane)
    for first, part in ((at.PREVIOUS, share), (at.GATHERED, 1 - share)):
        increase(by.particles, at.block_start(block) + first, [x * part for x in by_frame], lane)


def _undo_touch(
    a: Arrays,
    by: Arrays,
    slot: Value,
    contact: Value,
    point: list[Value],
    by_new_anchor: list[Value],
) -> None:
    own, owner = at.contact_start(contact), load(a.owners, contact, None)
    offset = contact_offset(a, contact)
    anchor = load_rows(a.anchor_tape, a.taped_anchor(slot, contact), 2, None)
    stiffness, friction = load_rows(a.contacts, own + at.STIFFNESS, 2, None)
    force = keep(table_contact(point, anchor, stiffness, friction)[0])
    at.add_particle(a.particles, at.PUSH, spread(force, offset), owner)

    by_push = at.load_particle(by.particles, at.PUSH, 12, owner)
    by_point, by_anchor, *by_constants = table_contact_adjoint(
        point, anchor, stiffness, friction, carried(by_push, offset), by_new_anchor
    )
    by_offset = [dot(by_push[c :: mpm.CHANNELS], force) for c in range(3)]
    increase(by.contacts, own + at.OFFSET, [*by_offset, *by_constants], None)
    store_rows(by.contacts, own + at.ANCHOR, by_anchor, None)
    _undo_contact_point(a, by, contact, by_point)


def _undo_contact_point(a: Arrays, by: Arrays, contact: Value, by_point: list[Value]) -> None:
    owner = load(a.owners, contact, None)
    gathered = at.load_particle(a.particles, at.GATHERED, 12, owner)
    by_offset = [dot(gathered[c :: mpm.CHANNELS], by_point) for c in range(3)]
    increase(by.contacts, at.contact_start(contact) + at.OFFSET, by_offset, None)
    by_gathered = spread(by_point, contact_offset(a, contact))
    at.add_particle(by.particles, at.GATHERED, by_gathered, owner)


def _undo_transfers(a: Arrays, by: Arrays, pairs: Value, particle: Value, atomic: bool) -> None:
    """Undo the gather of positions, and add both transfers' derivative by the particle's place."""

    def paired(first: list[Value], second: list[Value], channel: int) -> Value:
        return _pair(first[channel :: mpm.CHANNELS], second[channel :: mpm.CHANNELS])

    gathered, push, by_gathered, by_push = (
        at.load_particle(arrays.particles, first, 12, particle)
        for arrays in (a, by)
        for first in (at.GATHERED, at.PUSH)
    )
    channels = [paired(by_gathered, push, c) for c in range(mpm.CHANNELS)]
    slopes = gather_slopes(a, pairs, a.node_count, particle, channels, paired(gathered, by_push, 3))
    at.add_particle(by.particles, at.FRACTION, slopes, particle)
    scatter(a, by.nodes, a.node(at.POSITION, 0), particle, by_channel(by_gathered), atomic)
