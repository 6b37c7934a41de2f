"""Small matrices and functions for kernels, on numbers or on whole SIMD rows of lanes.

Taichi's own matrices cannot hold vectors. These are plain Python, and run while a kernel is traced.
"""

from collections.abc import Iterable
from functools import reduce
from operator import add
from typing import Any

from monophysics.machine.compiler import impl, ops, ti

Value = Any
"""A Taichi expression: one rollout's number, or a vector with a lane for each of a block."""

# Where two stretches meet, a shear well below this turns the axes only a little. Otherwise rounding
# would choose the axes of an unstrained body, and with them the error that one sweep leaves.
MIN_SHEAR = 1e-4


def keep(value: Value) -> Value:
    """Give an expression a variable, so that using it twice does not trace it twice."""
    return impl.expr_init(value)


def accumulate(variables: list[Value], values: Iterable[Value]) -> None:
    """Add to a thread's own variables."""
    for variable, value in zip(variables, values, strict=True):
        ops.assign(variable, variable + value)


def total(terms: Iterable[Value]) -> Value:
    """The sum of the terms."""
    return keep(reduce(add, terms))


def dot(a: Iterable[Value], b: Iterable[Value]) -> Value:
    """The scalar product."""
    return total(x * y for x, y in zip(a, b, strict=True))


def cross(a: list[Value], b: list[Value]) -> list[Value]:
    """The vector product."""
    return [keep(a[k - 2] * b[k - 1] - a[k - 1] * b[k - 2]) for k in range(3)]


class Matrix:
    """A 3 x 3 matrix, from its entries row by row. A scalar factor goes on the right."""

    def __init__(self, entries: Iterable[Value]) -> None:
        self.entries = [keep(entry) for entry in entries]

    @staticmethod
    def of_columns(columns: list[list[Value]]) -> "Matrix":
        """The matrix with these three columns."""
        return Matrix(column[i] for i in range(3) for column in columns)

    @staticmethod
    def identity(like: Value) -> "Matrix":
        """The identity, with entries as wide as `like`."""
        return Matrix(like * 0 + float(k % 4 == 0) for k in range(9))

    @property
    def rows(self) -> list[list[Value]]:
        """The three rows."""
        return [self.entries[i : i + 3] for i in (0, 3, 6)]

    @property
    def columns(self) -> list[list[Value]]:
        """The three columns."""
        return [self.entries[j::3] for j in range(3)]

    def __add__(self, other: "Matrix") -> "Matrix":
        return Matrix(a + b for a, b in zip(self.entries, other.entries, strict=True))

    def __sub__(self, other: "Matrix") -> "Matrix":
        return Matrix(a - b for a, b in zip(self.entries, other.entries, strict=True))

    def __mul__(self, factor: Value) -> "Matrix":
        factor = keep(factor)
        return Matrix(entry * factor for entry in self.entries)

    def __matmul__(self, other: "Matrix") -> "Matrix":
        return Matrix(dot(row, column) for row in self.rows for column in other.columns)

    def transposed(self) -> "Matrix":
        """The transpose."""
        return Matrix.of_columns(self.rows)

    def scaled(self, factors: list[Value]) -> "Matrix":
        """This with each column times its factor."""
        return Matrix(entry * factors[k % 3] for k, entry in enumerate(self.entries))

    def trace(self) -> Value:
        """The sum of the diagonal."""
        return total(self.entries[::4])

    def plus_identity(self, factor: Value) -> "Matrix":
        """This plus `factor` times the identity."""
        factor = keep(factor)
        return Matrix(e + factor if k % 4 == 0 else e for k, e in enumerate(self.entries))

    def cofactor(self) -> "Matrix":
        """The determinant times the inverse's transpose."""
        a, b, c = self.columns
        return Matrix.of_columns([cross(b, c), cross(c, a), cross(a, b)])


def cofactor_adjoint(matrix: Matrix, by_cofactor: Matrix) -> Matrix:
    """A loss's derivative by a matrix, from that by its cofactor."""
    m, by = matrix.columns, by_cofactor.columns
    first = Matrix.of_columns([cross(by[k - 2], m[k - 1]) for k in range(3)])
    return first + Matrix.of_columns([cross(m[k - 2], by[k - 1]) for k in range(3)])


def switch(x: Value) -> Value:
    """1 where x is positive, else 0."""
    return keep(ti.min(ti.max(x, 0) * 1e20, 1))


def logarithm(x: Value) -> Value:
    """ln x, within 1e-4 from 0.15 to 6."""
    root = keep(ti.sqrt(x))
    s = keep((root - 1) / (root + 1))
    q = keep(s * s)
    return keep(4 * s * (1 + q * (1 / 3 + q * (1 / 5 + q * (1 / 7 + q * (1 / 9))))))


def exponential(x: Value) -> Value:
    """exp x for one step's inelastic strain: the (2, 2) Pade approximant."""
    half = keep(x * 0.5)
    even = keep(1 + half * half * (1 / 3))
    return keep((even + half) / (even - half))


def jacobi_sweep(deformation: Matrix, rest: Matrix) -> tuple[Matrix, Matrix]:
    """Turn the columns of F = G rest towards orthogonality, and those of `rest` with them.

    The laws are isotropic, so this changes no stress, and it makes F = U Sigma without an SVD.
    One sweep a step is enough, because the step before left the columns orthogonal.
    """
    f, a = deformation.columns, rest.columns
    for i, j in ((0, 1), (0, 2), (1, 2)):
        gap = keep(dot(f[j], f[j]) - dot(f[i], f[i]))
        shear = keep(2 * dot(f[i], f[j]))
        sign = keep(ti.min(ti.max(gap * 1e20 + 1, -1), 1))
        reach = keep(gap + sign * ti.sqrt(gap * gap + shear * shear + MIN_SHEAR**2))
        scale = keep(1 / ti.sqrt(reach * reach + shear * shear))
        cos, sin = keep(reach * scale), keep(shear * scale)
        for m in (f, a):
            pairs = list(zip(m[i], m[j], strict=True))
            m[i] = [keep(cos * x - sin * y) for x, y in pairs]
            m[j] = [keep(sin * x + cos * y) for x, y in pairs]
    return Matrix.of_columns(f), Matrix.of_columns(a)


def principal_stretches(deformation: Matrix) -> list[Value]:
    """The singular values of an F whose columns are orthogonal."""
    return [keep(ti.sqrt(dot(column, column) + 1e-12)) for column in deformation.columns]
