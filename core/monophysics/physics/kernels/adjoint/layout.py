"""The arrays of one rollout. Lengths are in cells, and the density is 1.

One rollout cannot fill a row's lanes with rollouts. Particles share a row for the laws, and a
node's vector fills a quad of four floats for the transfers. The gradients of the nodes, particles
and contacts lie in arrays of the same layout as their values.
"""

from typing import Any

from monophysics.machine.compiler import ti
from monophysics.physics.kernels.algebra import Value, keep
from monophysics.physics.kernels.lanes import (
    INDEX_MASK,
    LANES,
    entries,
    load,
    load_rows,
    store_rows,
)
from monophysics.physics.kernels.law import MAX_CONSTANTS, MAX_MEMORY

Quads: Any = ti.types.ndarray(ti.types.vector(4, ti.f32), 1)
PAIR = 8  # two quads side by side
Pairs: Any = ti.types.ndarray(ti.types.vector(PAIR, ti.f32), 1)

# Fields of the nodes, each with a quad for every node. ARM is the undeformed offset from the centre
# and 1 / mass; LEVER is the node's share of the affine acceleration and its tethers' stiffness;
# GRAVITY ends with the air's drag.
POSITION, VELOCITY, ARM, LEVER, GRAVITY, FORCE, BEFORE, NODE_FIELDS = range(8)
# Rows of a block of particles. MATERIAL is the damping time, the tether, the volume and the law's
# constants. PREVIOUS, GATHERED and PUSH are each a 3 x 4 matrix, in the order of `transfer.gather`.
FRACTION, PREVIOUS, GATHERED, PUSH, MATERIAL = 0, 3, 15, 27, 39
RESTS = MATERIAL + 3 + MAX_CONSTANTS
PARTICLE_ROWS = RESTS + 9 * MAX_MEMORY
# Numbers of a contact point. OFFSET is from the particle that carries it.
OFFSET, STIFFNESS, FRICTION, ANCHOR, CONTACT_SIZE = 0, 3, 4, 5, 7
# Numbers of the clock: the time, the last step, the first frame not yet written, the tape's slots
# in use, and what `stable_step` takes.
TIME, LAST, PENDING, USED, DAMPING_TIME, LIMITS, CLOCK_SIZE = 0, 1, 2, 3, 4, 5, 9
# A step's record: TIME, LAST and PENDING as it began, then these.
REACHED, STEP, MOMENT, RECORD_SIZE = 3, 4, 5, 14
# A particle has two tables, each of two numbers for each of three nodes along each axis.
TABLE_SIZE = 18
TILE = 64  # particles


class Arrays:
    """A kernel's arrays under their names, and where things lie in them.

    A slot of the tape holds one step: each node's position a step earlier and its force, the
    particles' rest matrices if they can change, the contacts' anchors, and the step's record.
    """

    _data_oriented = True  # Taichi passes such objects on as they are

    def __init__(self, state: tuple[Value, ...], fixed: tuple[Value, ...], tape: tuple[Value, ...]):
        self.nodes, self.particles, self.contacts = state
        self.runs, self.tables, self.firsts, self.owners, self.times, self.frames = fixed
        self.node_tape, self.rest_tape, self.anchor_tape, self.records = tape
        self.node_count = keep(ti.raw_div(self.nodes.shape[0], NODE_FIELDS))
        self.blocks = keep(ti.raw_div(self.particles.shape[0], PARTICLE_ROWS))
        self.contact_count = keep(self.owners.shape[0])

    def node(self, field: int, node: Value) -> Value:
        """The index of a node's quad."""
        return index(field * self.node_count + node)

    def taped_node(self, slot: Value, node: Value) -> Value:
        """The index of a node's two quads on the tape."""
        return (slot * self.node_count + node) * 2

    def taped_rests(self, slot: Value, block: Value, memory: int) -> Value:
        """The first row of a block's `memory` rest matrices on the tape."""
        return (slot * self.blocks + block) * 9 * memory

    def taped_anchor(self, slot: Value, contact: Value) -> Value:
        """The index of a contact's two numbers on the tape."""
        return (slot * self.contact_count + contact) * 2

    def frame(self, frame: Value, block: Value) -> Value:
        """The first of a block's twelve rows in a frame."""
        return (frame * self.blocks + block) * 12


class Tile:
    """Particles that one thread takes through all of a step's passes, so that they are read from
    memory only once: some blocks on a CPU, and a single particle if `parallel`.

    Attributes:
        first: Its first particle.
        end: The one after its last.
        lane: In the rows of its blocks.
    """

    _data_oriented = True

    def __init__(self, a: Arrays, number: Value, parallel: bool) -> None:
        self.parallel = parallel
        self.first = number if parallel else keep(number * TILE)
        self.end = keep(number + 1 if parallel else ti.min(self.first + TILE, a.blocks * LANES))
        self.lane = keep(number & (LANES - 1)) if parallel else None
        self.first_block = keep(ti.raw_div(self.first, LANES))
        self.end_block = keep(self.first_block + 1 if parallel else ti.raw_div(self.end, LANES))
        self.first_contact, self.end_contact = (
            load(a.firsts, particle, None) for particle in (self.first, self.end)
        )


def tile_count(a: Arrays, parallel: bool) -> Value:
    """How many tiles there are."""
    return a.blocks * LANES if parallel else ti.raw_div(a.blocks * LANES + TILE - 1, TILE)


def index(number: Value) -> Value:
    """An index to which LLVM may add constants within an address: see `INDEX_MASK`."""
    return keep(number & INDEX_MASK)


def block_start(block: Value) -> Value:
    """The first row of a block of particles."""
    return index(block * PARTICLE_ROWS)


def contact_start(contact: Value) -> Value:
    """The index of a contact point's first number."""
    return index(contact * CONTACT_SIZE)


def quad(values: list[Value]) -> Value:
    """Up to four numbers as a quad."""
    return keep(ti.Vector([*values, 0.0][:4]))


def xyz(vector: Value) -> list[Value]:
    """A quad's first three numbers."""
    return entries(vector, 3)


def flattened(quads: list[Value]) -> list[Value]:
    """Three quads as nine numbers."""
    return [value for vector in quads for value in xyz(vector)]


def as_quads(values: list[Value]) -> list[Value]:
    """The inverse of `flattened`."""
    return [quad(values[k : k + 3]) for k in (0, 3, 6)]


def load_particle(array: Value, first: int, count: int, particle: Value) -> list[Value]:
    """One particle's numbers from `count` rows of its block."""
    row, lane = _locate(first, particle)
    return load_rows(array, row, count, lane)


def store_particle(array: Value, first: int, values: list[Value], particle: Value) -> None:
    """Write one particle's numbers, from row `first` of its block on."""
    row, lane = _locate(first, particle)
    store_rows(array, row, values, lane)


def add_particle(array: Value, first: int, values: list[Value], particle: Value) -> None:
    """Add to one particle's numbers, from row `first` of its block on."""
    row, lane = _locate(first, particle)
    increase(array, row, values, lane)


def increase(array: Value, row: Value, values: list[Value], lane: Value) -> None:
    """Add to rows that no other thread touches."""
    store_rows(array, row, [load(array, row + k, lane) + v for k, v in enumerate(values)], lane)


def _locate(first: int, particle: Value) -> tuple[Value, Value]:
    block = particle >> (LANES.bit_length() - 1)
    return block_start(block) + first, keep(particle & (LANES - 1))
