"""The memory layout of a batch: rollouts lie side by side, `LANES` to a block.

An array has shape (rows, LANES). A CPU thread takes a whole row as one SIMD vector, and passes
`lane=None` to the functions here; a GPU thread takes one lane of it, or has a `View`.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from functools import reduce
from typing import Any

import numpy as np

from monophysics.machine.compiler import NAME, impl, ops, ti
from monophysics.physics.kernels.algebra import Value, keep


def _has_avx512() -> bool:
    try:
        with open("/proc/cpuinfo", encoding="ascii", errors="replace") as lines:
            return "avx512f" in next((line for line in lines if line.startswith("flags")), "")
    except OSError:
        return False


MAX_LANES = 16  # batches are sized for this, so that a fit takes the same path on any processor
LANES = MAX_LANES if _has_avx512() else 8
ROW_BYTES = 4 * LANES
# Masking tells LLVM that an index cannot overflow, so it folds constant offsets into addresses.
INDEX_MASK = 2**26 - 1

Rows: Any = ti.types.ndarray(ti.types.vector(LANES, ti.f32), 1)
Floats: Any = ti.types.ndarray(ti.f32, 1)
Indices: Any = ti.types.ndarray(ti.i32, 1)
Static: Any = ti.template()


class View(ABC):
    """Stands in for an array in the functions here, with one number in each row.

    Attributes:
        shape: The number of rows, as a kernel's array gives it.
    """

    _data_oriented = True  # Taichi passes such objects on as they are
    shape: tuple[Value]

    @abstractmethod
    def load(self, row: Value) -> Value:
        """One row."""

    @abstractmethod
    def store(self, row: Value, values: list[Value]) -> None:
        """Write rows from `row` on."""

    def add(self, row: Value, values: list[Value]) -> None:
        """Add to rows from `row` on."""
        self.store(row, [self.load(row + k) + value for k, value in enumerate(values)])


def zero_lanes(*shape: int) -> np.ndarray:
    """(*shape, LANES) float32 zeros, aligned as SIMD loads need."""
    size = int(np.prod(shape)) * LANES
    room = np.zeros(size + LANES, np.float32)
    skip = -room.ctypes.data % ROW_BYTES // room.itemsize
    return room[skip : skip + size].reshape(*shape, LANES)


def to_lanes(values: np.ndarray) -> np.ndarray:
    """(B, ...) as (blocks, ..., LANES). B is a multiple of LANES."""
    out = zero_lanes(len(values) // LANES, *values.shape[1:])
    out[:] = np.moveaxis(values.reshape(len(out), LANES, *values.shape[1:]), 1, -1)
    return out


def from_lanes(values: np.ndarray) -> np.ndarray:
    """(blocks, ..., LANES) as (B, ...)."""
    return np.moveaxis(values, -1, 1).reshape(-1, *values.shape[1:-1])


def as_rows(values: np.ndarray) -> np.ndarray:
    """A view (rows, LANES) of an array from `zero_lanes` or `to_lanes`, as kernels take it."""
    return values.reshape(-1, LANES)


@contextmanager
def whole_rows() -> Iterator[None]:
    """Compile kernels launched in here to SIMD instructions on whole rows.

    Taichi otherwise splits each vector into scalars, which LLVM rejoins only in part: four times
    slower. In this mode Taichi 1.7 crashes on negation, `abs`, `select` and unaligned arrays.
    """
    config = impl.current_cfg()
    config.real_matrix_scalarize = False
    try:
        yield
    finally:
        config.real_matrix_scalarize = True


def launch(kernel: Callable[..., None], *arguments: Any, parallel: bool) -> None:
    """Run a kernel either way. Its last parameter is `parallel: Static`, and its loop reads

        for item in range(threads(count, parallel)):
            work(row_of(item, parallel), lane_of(item, parallel))

    where `work` takes `lane: Static`, and reaches its `Rows` through the functions here.
    """
    with nullcontext() if parallel else whole_rows():
        kernel(*arguments, parallel)


def threads(count: Value, parallel: bool) -> Value:
    """How many threads share `count` rows."""
    return count * LANES if parallel else count


def row_of(item: Value, parallel: bool) -> Value:
    """Which of the rows a thread works on."""
    return keep(item // LANES) if parallel else item


def lane_of(item: Value, parallel: bool) -> Value:
    """Which lane a thread works on; None for all."""
    return keep(item % LANES) if parallel else None


def greatest(value: Value, lane: Value) -> Value:
    """The largest number in a thread's lanes."""
    return reduce(ti.max, entries(value, LANES)) if lane is None else value


def least(value: Value, lane: Value) -> Value:
    """The smallest number in a thread's lanes."""
    return reduce(ti.min, entries(value, LANES)) if lane is None else value


def entries(vector: Value, count: int) -> list[Value]:
    """The first numbers of a vector."""
    return [keep(impl.subscript(None, vector, k)) for k in range(count)]


def constant(number: float, lane: Value) -> Value:
    """The number in every lane."""
    return keep(ti.Vector([number] * LANES) if lane is None else number)


def load(array: Value, row: Value, lane: Value) -> Value:
    """One row."""
    return keep(array.load(row) if isinstance(array, View) else place(array, row, lane))


def load_rows(array: Value, row: Value, count: int, lane: Value) -> list[Value]:
    """`count` rows from `row` on."""
    return [load(array, row + k, lane) for k in range(count)]


def store_rows(array: Value, row: Value, values: list[Value], lane: Value) -> None:
    """Write rows from `row` on."""
    if isinstance(array, View):
        array.store(row, keep(values))
    elif _as_column(values, lane):
        ops.assign(_column(array, row, len(values), lane), keep(ti.Vector(values)))
    else:
        for k, value in enumerate(keep(values)):
            ops.assign(place(array, row + k, lane), value)


def add_rows(array: Value, row: Value, values: list[Value], lane: Value) -> None:
    """Add to rows from `row` on: plainly from a block's own thread, atomically from a GPU's."""
    if isinstance(array, View):
        array.add(row, values)
    elif lane is None:
        sums = [load(array, row + k, lane) + value for k, value in enumerate(values)]
        store_rows(array, row, sums, lane)
    elif _as_column(values, lane):
        ops.atomic_add(_column(array, row, len(values), lane), keep(ti.Vector(values)))
    else:
        for k, value in enumerate(values):
            ops.atomic_add(place(array, row + k, lane), value)


def place(array: Value, row: Value, lane: Value) -> Value:
    """A row or one lane of it, to read or to assign to."""
    whole = impl.subscript(None, array, row)
    return whole if lane is None else impl.subscript(None, whole, lane)


def _as_column(values: list[Value], lane: Value) -> bool:
    on_cuda = NAME == "taichi" and impl.current_cfg().arch == ti.cuda
    return on_cuda and lane is not None and len(values) > 1


def _column(array: Value, row: Value, count: int, lane: Value) -> Value:
    """One lane of several rows, to assign to at once.

    Taichi otherwise looks the array's address up again after each store, and a GPU waits for that.
    """
    first = place(array, row, None)
    lanes = [impl.make_expr_group(lane + k * first.get_shape()[0]) for k in range(count)]
    core = impl._ti_core
    return impl.Expr(
        core.subscript_with_multiple_indices(first.ptr, lanes, (count,), core.DebugInfo(""))
    )
