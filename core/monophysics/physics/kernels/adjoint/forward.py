"""The steps of one rollout, recorded on a tape.

One step serves a CPU's single thread, and a GPU's team with a thread for each particle.
"""

from typing import no_type_check

from monophysics.machine.compiler import ti
from monophysics.physics.kernels import step as mpm
from monophysics.physics.kernels.adjoint import layout as at
from monophysics.physics.kernels.adjoint.layout import Arrays, Quads, quad, xyz
from monophysics.physics.kernels.adjoint.stencil import gather, scatter
from monophysics.physics.kernels.algebra import Matrix, Value, accumulate, dot, keep
from monophysics.physics.kernels.contact import table_contact
from monophysics.physics.kernels.lanes import (
    Floats,
    Indices,
    Rows,
    Static,
    entries,
    greatest,
    load,
    load_rows,
    store_rows,
)
from monophysics.physics.kernels.law import Law
from monophysics.physics.kernels.response import particle_response
from monophysics.physics.kernels.team import SUMS, team_of
from monophysics.physics.kernels.transfer import carried, spread


@ti.kernel
@no_type_check
def advance(
    nodes: Quads,
    particles: Rows,
    contacts: Floats,
    clock: Floats,
    runs: Indices,
    tables: Floats,
    firsts: Indices,
    owners: Indices,
    times: Floats,
    frames: Rows,
    node_tape: Quads,
    rest_tape: Rows,
    anchor_tape: Floats,
    records: Floats,
    parts: Floats,
    arrivals: Indices,
    end: int,
    law: Static,
    threads: Static,
):
    """Fill the tape from the clock's USED slots to `end`, or to the last frame.

    `threads` are those of a GPU's block, or 0 for a CPU's rows. `parts` and `arrivals` are as for
    `Crowd`.
    """
    fixed = ti.static(runs, tables, firsts, owners, times, frames)
    tape = ti.static(node_tape, rest_tape, anchor_tape, records)
    ti.loop_config(block_dim=max(threads, 1))
    for thread in range(ti.raw_div(parts.shape[0], SUMS) * max(threads, 1)):
        a = Arrays(ti.static(nodes, particles, contacts), fixed, tape)
        team = team_of(thread, threads, parts, arrivals)
        now = load_rows(clock, 0, at.CLOCK_SIZE, None)
        while now[at.USED] < end and now[at.PENDING] < times.shape[0]:
            _step(a, team, now, law, ti.static(threads > 0))
        if team.rank == 0:
            store_rows(clock, 0, now, None)


@ti.func
@no_type_check
def _step(a: Static, team: Static, clock: Static, law: Static, parallel: Static):
    """Each thread advances its own copy of the clock."""
    time, last, slot = clock[at.TIME], clock[at.LAST], int(clock[at.USED])
    pending = int(clock[at.PENDING])
    reached, compression = pending, 0.0
    while reached < a.times.shape[0] and a.times[ti.min(reached, a.times.shape[0] - 1)] <= time:
        reached = reached + 1

    for trip in range(team.trips(at.tile_count(a, parallel))):
        tile = at.Tile(a, team.item(trip), parallel)
        compression = ti.max(compression, _push(a, tile, slot, time, last, pending, reached, law))
    team.meet()
    moment = [quad([0.0, 0.0, 0.0]) for _ in ti.static(range(3))]
    for trip in range(team.trips(a.node_count)):
        accumulate(moment, _settle_force(a, slot, team.item(trip)))
    totals = team.totals(at.flattened(moment), compression)

    step = mpm.stable_step(clock[at.LIMITS :], clock[at.DAMPING_TIME], totals[9])
    if team.rank == 0:
        record = [time, last, float(pending), float(reached), step]
        store_rows(a.records, slot * at.RECORD_SIZE, record, None)
        store_rows(a.records, slot * at.RECORD_SIZE + at.MOMENT, totals[:9], None)
    for trip in range(team.trips(a.node_count)):
        _move_node(a, slot, team.item(trip), at.as_quads(totals), step, last)
    clock[at.TIME], clock[at.LAST] = time + step, step
    clock[at.PENDING], clock[at.USED] = reached, slot + 1
    team.meet()


@ti.func
@no_type_check
def _push(
    a: Static,
    tile: Static,
    slot: int,
    time: float,
    last: float,
    pending: int,
    reached: int,
    law: Static,
):
    """Add a tile's stresses and contacts to the nodes' forces. Returns its largest compression."""
    compression = 0.0
    for p in range(tile.first, tile.end):
        at.store_particle(a.particles, at.GATHERED, by_axis(gather(a, a.nodes, 0, p)), p)
    for block in range(tile.first_block, tile.end_block):
        for frame in range(pending, reached):
            _record_frame(a, frame, (time - a.times[frame]) / last, block, tile.lane)
        compression = ti.max(compression, _respond(a, slot, last, law, block, tile.lane))
    for s in range(tile.first_contact, tile.end_contact):
        point = contact_point(a, s)
        anchor = _move_anchor(a, slot, s, point)
        if point[2] < 0:
            _touch(a, s, point, anchor)
    for p in range(tile.first, tile.end):
        push = by_channel(at.load_particle(a.particles, at.PUSH, 12, p))
        scatter(a, a.nodes, a.node(at.FORCE, 0), p, push, tile.parallel)
    return compression


def by_axis(channels: list[Value]) -> list[Value]:
    """Four channels' quads as twelve numbers, in the order of a particle's rows."""
    return [value for axis in zip(*map(xyz, channels), strict=True) for value in axis]


def by_channel(values: list[Value]) -> list[Value]:
    """The inverse of `by_axis`."""
    return [quad(values[c :: mpm.CHANNELS]) for c in range(mpm.CHANNELS)]


def contact_offset(a: Arrays, contact: Value) -> list[Value]:
    """A contact point's offset from the particle that carries it."""
    return load_rows(a.contacts, at.contact_start(contact) + at.OFFSET, 3, None)


def contact_point(a: Arrays, contact: Value) -> list[Value]:
    """Where a contact point is now."""
    gathered = at.load_particle(a.particles, at.GATHERED, 12, load(a.owners, contact, None))
    return carried(gathered, contact_offset(a, contact))


def _record_frame(a: Arrays, frame: Value, share: Value, block: Value, lane: Value) -> None:
    """Write the particles as they were `share` of a step ago."""
    then, now = (
        load_rows(a.particles, at.block_start(block) + first, 12, lane)
        for first in (at.PREVIOUS, at.GATHERED)
    )
    between = [x + (old - x) * share for old, x in zip(then, now, strict=True)]
    store_rows(a.frames, a.frame(frame, block), between, lane)


def _respond(a: Arrays, slot: Value, last: Value, law: Law, block: Value, lane: Value) -> Value:
    """From GATHERED to PUSH. Returns the largest compression."""
    own = at.block_start(block)
    damping_time, tether, volume, *constants = load_rows(
        a.particles, own + at.MATERIAL, at.RESTS - at.MATERIAL, lane
    )
    gathered = load_rows(a.particles, own + at.GATHERED, 12, lane)
    gradient, centre = mpm.split_gathered(gathered)
    previous = mpm.split_gathered(load_rows(a.particles, own + at.PREVIOUS, 12, lane))[0]
    rests = mpm.load_matrices(a.particles, own + at.RESTS, law.memory, lane)
    mpm.store_matrices(a.rest_tape, a.taped_rests(slot, block, law.memory), rests, lane)
    stress, rests, compression = particle_response(
        law,
        gradient,
        previous,
        rests or [Matrix.identity(volume)],
        1.0,
        constants,
        damping_time,
        last,
    )
    mpm.store_matrices(a.particles, own + at.RESTS, rests, lane)
    store_rows(a.particles, own + at.PREVIOUS, gathered, lane)
    push = mpm.particle_push(gradient, centre, stress, tether, volume)
    store_rows(a.particles, own + at.PUSH, push, lane)
    return greatest(compression, lane)


def _move_anchor(a: Arrays, slot: Value, contact: Value, point: list[Value]) -> list[Value]:
    """Let a contact's anchor follow it, as it does in the air. Returns where the anchor was."""
    own = at.contact_start(contact) + at.ANCHOR
    anchor = load_rows(a.contacts, own, 2, None)
    store_rows(a.anchor_tape, a.taped_anchor(slot, contact), anchor, None)
    store_rows(a.contacts, own, point[:2], None)
    return anchor


def _touch(a: Arrays, contact: Value, point: list[Value], anchor: list[Value]) -> None:
    own = at.contact_start(contact)
    stiffness, friction = load_rows(a.contacts, own + at.STIFFNESS, 2, None)
    force, anchor = table_contact(point, anchor, stiffness, friction)
    store_rows(a.contacts, own + at.ANCHOR, anchor, None)
    push = spread(force, contact_offset(a, contact))
    at.add_particle(a.particles, at.PUSH, push, load(a.owners, contact, None))


def _settle_force(a: Arrays, slot: Value, node: Value) -> list[Value]:
    """Move a node's force, with its own end of the tethers, to the tape. Returns its moment."""
    x, arm, lever, pushed, before = (
        load(a.nodes, a.node(field, node), None)
        for field in (at.POSITION, at.ARM, at.LEVER, at.FORCE, at.BEFORE)
    )
    force = keep(pushed - x * entries(lever, 4)[3])
    store_rows(a.node_tape, a.taped_node(slot, node), [before, force], None)
    store_rows(a.nodes, a.node(at.FORCE, node), [quad([0.0] * 3)], None)
    return [force * part for part in xyz(arm)]


def _move_node(
    a: Arrays, slot: Value, node: Value, moment: list[Value], step: Value, last: Value
) -> None:
    """One leapfrog step."""
    x, v, arm, lever, gravity = (
        load(a.nodes, a.node(field, node), None)
        for field in (at.POSITION, at.VELOCITY, at.ARM, at.LEVER, at.GRAVITY)
    )
    force = load(a.node_tape, a.taped_node(slot, node) + 1, None)
    *pull, air_drag = entries(gravity, 4)
    slowing = air_drag * ti.sqrt(dot(xyz(v), xyz(v)))
    rate = force * entries(arm, 4)[3] + dot(moment, xyz(lever)) + quad(pull) - v * slowing
    v = keep(v + rate * ((step + last) * 0.5))
    for field, value in ((at.BEFORE, x), (at.POSITION, x + v * step), (at.VELOCITY, v)):
        store_rows(a.nodes, a.node(field, node), [value], None)
