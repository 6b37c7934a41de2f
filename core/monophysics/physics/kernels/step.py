"""The parts of one MPM step, for one particle, node or rollout.

The grid keeps its velocities from step to step. With weights that never change this equals a pure
FLIP transfer, and loses none of the energy that a return trip through the particles would. What
that trip would filter out, grid motion that no particle feels, is held by hourglass control:
a weak spring, the tether, pulls each node to where its particles' affine motions put it.

Both schedules call these while they are traced. `own` is the first row of the item at hand, and
`rollout` holds its rollout's rows as variables.
"""

from monophysics.machine.compiler import ops, ti
from monophysics.physics.kernels.algebra import Matrix, Value, accumulate, dot, keep
from monophysics.physics.kernels.lanes import load, load_rows, store_rows
from monophysics.physics.kernels.law import MAX_CONSTANTS, Law
from monophysics.physics.kernels.response import particle_response
from monophysics.physics.kernels.transfer import CHANNELS
from monophysics.records.material import GRAVITY

# Rows of a particle: G a step ago, volume, `rest_ratio` and `rests` (see `particle_response`).
PREVIOUS, VOLUME, REST_RATIO, RESTS = 0, 9, 10, 11
# Rows of a node: its undeformed offset from the centre, 1 / mass, and its tethers' stiffness.
ARM, INVERSE_MASS, NODE_TETHER, NODE_ROWS = 0, 3, 4, 5
# Rows of a rollout. Its highest frequency, squared, is RATE + RATE_GAIN * the largest compression.
DAMPING_TIME, TETHER, FRICTION, AIR_DRAG = range(4)
RATE, RATE_GAIN, MAX_COMPRESSION, SHEAR_SHARE, CLOCK, STEP = range(4, 10)
AFFINE, CONSTANTS = 10, 19
ROLLOUT_ROWS = CONSTANTS + MAX_CONSTANTS


def particle_rows(law: Law) -> int:
    """How many rows a particle has."""
    return RESTS + 9 * law.rest_count


def load_matrices(array: Value, row: Value, count: int, lane: Value) -> list[Matrix]:
    """`count` matrices from `row` on."""
    return [Matrix(load_rows(array, row + 9 * k, 9, lane)) for k in range(count)]


def store_matrices(array: Value, row: Value, matrices: list[Matrix], lane: Value) -> None:
    """Write matrices from `row` on."""
    for k, matrix in enumerate(matrices):
        store_rows(array, row + 9 * k, matrix.entries, lane)


def split_gathered(gathered: list[Value]) -> tuple[Matrix, list[Value]]:
    """A particle's `gather` of positions, as its G and its own position."""
    gradient = Matrix(gathered[a * CHANNELS + c] for a in range(3) for c in range(3))
    return gradient, gathered[3::CHANNELS]


def join_gathered(gradient: Matrix, centre: list[Value]) -> list[Value]:
    """The inverse of `split_gathered`."""
    return [value for row, x in zip(gradient.rows, centre, strict=True) for value in (*row, x)]


def particle_push(
    gradient: Matrix, centre: list[Value], stress: Matrix, tether: Value, volume: Value
) -> list[Value]:
    """What a particle scatters to the forces: its stress, and its own ends of the tethers."""
    push = (gradient * (tether * 0.25) - stress) * volume
    return join_gathered(push, [tether * volume * x for x in centre])


def stable_step(limits: list[Value], damping_time: Value, compression: Value) -> Value:
    """The longest stable step, s. `limits` are a rollout's rows from RATE to SHEAR_SHARE."""
    rate, gain, most, shear = limits
    elastic = keep(gain * ti.min(compression, most))
    drag = keep(damping_time * shear * elastic * 0.5)
    return keep(2 / (ti.sqrt(rate + elastic + drag * drag) + drag))


def particle_force(
    gathered: list[Value], particles: Value, own: Value, rollout: list[Value], law: Law, lane: Value
) -> tuple[list[Value], Value]:
    """From a particle's `gather` of positions to its `scatter` of forces, and its compression."""
    gradient, centre = split_gathered(gathered)
    volume, rest_ratio = load_rows(particles, own + VOLUME, 2, lane)
    stress, rests, compression = particle_response(
        law,
        gradient,
        Matrix(load_rows(particles, own + PREVIOUS, 9, lane)),
        load_matrices(particles, own + RESTS, law.rest_count, lane),
        rest_ratio,
        rollout[CONSTANTS:],
        rollout[DAMPING_TIME],
        rollout[STEP],
    )
    store_matrices(particles, own + PREVIOUS, [gradient], lane)
    store_matrices(particles, own + RESTS, rests, lane)
    return particle_push(gradient, centre, stress, rollout[TETHER], volume), compression


def take_step(rollout: list[Value], compression: Value) -> list[Value]:
    """Advance the clock by a stable step. Returns the spans for position and for velocity, s.

    The step is a continuous function of the rollout's own state, so a result does not depend on
    the rest of its batch, and finite differences between rollouts are smooth.
    """
    step = stable_step(rollout[RATE:CLOCK], rollout[DAMPING_TIME], compression)
    spans = [step, keep((step + rollout[STEP]) * 0.5)]
    accumulate([rollout[CLOCK]], [step])
    ops.assign(rollout[STEP], step)
    return spans


def force_moment(force: Value, nodes: Value, node: Value, lane: Value) -> list[Value]:
    """The outer product of a node's force and its arm, row by row, N m."""
    arm = load_rows(nodes, node * NODE_ROWS + ARM, 3, lane)
    return [f * r for f in load_rows(force, node * 3, 3, lane) for r in arm]


def affine_acceleration(moment: list[Value], rollout: list[Value]) -> list[Value]:
    """What the lumped masses withhold from turning and even stretching, row by row, 1/s^2."""
    return (Matrix(moment) @ Matrix(rollout[AFFINE:CONSTANTS])).entries


def move_node(
    grid: tuple[Value, Value, Value, Value],
    node: Value,
    affine: list[Value],
    rollout: list[Value],
    spans: list[Value],
    lane: Value,
) -> None:
    """One leapfrog step. `grid` holds the arrays of position, velocity, force and nodes."""
    position, velocity, force, nodes = grid
    *arm, inverse_mass = load_rows(nodes, node * NODE_ROWS, 4, lane)
    pushes = zip(load_rows(force, node * 3, 3, lane), Matrix(affine).rows, strict=True)
    rates = [f * inverse_mass + dot(row, arm) for f, row in pushes]
    rates[2] = rates[2] - GRAVITY
    v = load_rows(velocity, node * 3, 3, lane)
    rates = _advanced(rates, v, keep(rollout[AIR_DRAG] * ti.sqrt(dot(v, v)) * -1))
    v = _advanced(v, rates, spans[1])
    x = _advanced(load_rows(position, node * 3, 3, lane), v, spans[0])
    _place_node(grid, node, x, v, lane)


def frame_due(clock: Value, before: Value, time: Value) -> Value:
    """1 in the lanes whose step from `before` to `clock` reached `time`, and 0 in the others."""
    now, then = (ti.min(ti.max((t - time) * 1e30 + 1, 0), 1) for t in (clock, before))
    return now - then


def record_node(
    grid: tuple[Value, Value, Value, Value],
    node: Value,
    frames: Value,
    own: Value,
    due: Value,
    late: Value,
    lane: Value,
) -> None:
    """Write where a node was `late` seconds ago, in the lanes that are `due`."""
    x, v = (load_rows(array, node * 3, 3, lane) for array in grid[:2])
    old = load_rows(frames, own, 3, lane)
    store_rows(frames, own, _advanced(old, _advanced(x, v, late * -1), due), lane)


def _advanced(values: list[Value], rates: list[Value], span: Value) -> list[Value]:
    return [keep(value + span * rate) for value, rate in zip(values, rates, strict=True)]


def _place_node(
    grid: tuple[Value, Value, Value, Value],
    node: Value,
    x: list[Value],
    v: list[Value],
    lane: Value,
) -> None:
    """Store a node's state, and start its next force with its own end of the tethers."""
    position, velocity, force, nodes = grid
    tether = load(nodes, node * NODE_ROWS + NODE_TETHER, lane)
    store_rows(position, node * 3, x, lane)
    store_rows(velocity, node * 3, v, lane)
    store_rows(force, node * 3, [tether * part * -1 for part in x], lane)
