"""Results that stay where the kernels wrote them, until the host asks for them."""

import math
from functools import cached_property
from typing import Any, no_type_check

import numpy as np

from monophysics.machine.compiler import ti
from monophysics.physics.kernels.lanes import LANES, Rows, as_rows, zero_lanes


class Held:
    """(blocks, T, ..., LANES) float32 in the host's memory, zeros at first.

    Attributes:
        shape: Without the lanes.
        rows: As kernels take it.
    """

    rows: Any

    def __init__(self, *shape: int) -> None:
        self.shape, self._values = shape, zero_lanes(*shape)
        self.rows = as_rows(self._values)

    def fetch(self) -> np.ndarray:
        """All of it, once the kernels are done with it."""
        return self._values

    def last(self) -> np.ndarray:
        """(blocks, ..., LANES) at the last of the T."""
        return self._values[:, -1]

    def add(self, values: np.ndarray) -> None:
        """Add an array of the same shape."""
        self._values += values


class HeldOnGpu(Held):
    """The same in a GPU's memory. A kernel would copy a NumPy array there and back each time."""

    def __init__(self, *shape: int) -> None:
        self.shape, self._size = shape, math.prod(shape)
        self.rows = ti.ndarray(ti.types.vector(LANES, ti.f32), max(self._size, 1))

    def fetch(self) -> np.ndarray:
        return self._fetched

    def last(self) -> np.ndarray:
        blocks, count, *rest = self.shape
        last, size = zero_lanes(blocks, *rest), math.prod(rest)
        _add_rows(self.rows, as_rows(last), (count - 1) * size, size, count * size)
        return last

    def add(self, values: np.ndarray) -> None:
        _add_rows(as_rows(values), self.rows, 0, self._size, 0)

    @cached_property
    def _fetched(self) -> np.ndarray:
        values = zero_lanes(*self.shape)
        if self._size:
            _add_rows(self.rows, as_rows(values), 0, self._size, 0)
        return values


def hold(on_gpu: bool, *shape: int) -> Held:
    """Zeros for the kernels of a GPU or of the CPU."""
    return HeldOnGpu(*shape) if on_gpu else Held(*shape)


@ti.kernel
@no_type_check
def _add_rows(source: Rows, target: Rows, first: int, run: int, stride: int):
    """Add runs of rows that start `stride` apart, from `first` on, to the whole target."""
    for row, lane in ti.ndrange(target.shape[0], LANES):
        value = source[first + row // run * stride + row % run][lane]
        target[row][lane] = target[row][lane] + value
