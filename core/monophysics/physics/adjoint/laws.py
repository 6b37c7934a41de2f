"""The adjoints of `physics.laws`. `by_x` is the loss's derivative by x.

Like the laws, these use only what Taichi can do to a whole row, so a branch is a product with a
switch of 0 or 1. G is in cells here, so the undeformed body has G = I.
"""

from typing import NamedTuple

import taichi as ti

from monophysics.physics import laws
from monophysics.physics.algebra import Matrix, Value, cross, dot, keep, total


class LawAdjoint(NamedTuple):
    """A law's Kirchhoff stress, and the loss's derivatives by the law's inputs."""

    stress: Matrix
    by_gradient: Matrix
    by_rest: Matrix | None
    by_ratio: Value
    by_mu: Value
    by_lam: Value
    by_yield_strain: Value


def neo_hookean_adjoint(
    gradient: Matrix, ratio: Value, mu: Value, lam: Value, by_stress: Matrix
) -> LawAdjoint:
    """The adjoint of `neo_hookean`, for a symmetric `by_stress`."""
    pulled, trace = by_stress @ gradient, by_stress.trace()
    return LawAdjoint(
        stress=laws.neo_hookean(gradient, ratio, mu, lam),
        by_gradient=pulled * (2 * mu),
        by_rest=None,
        by_ratio=trace * lam / ratio,
        by_mu=dot(pulled.entries, gradient.entries) - trace,
        by_lam=trace * laws.logarithm(ratio),
        by_yield_strain=trace * 0,
    )


def plasticine_adjoint(
    gradient: Matrix,
    rest: Matrix,
    ratio: Value,
    material: list[Value],
    by_stress: Matrix,
    by_new_rest: Matrix,
) -> LawAdjoint:
    """The adjoint of `plasticine`, for a symmetric `by_stress` and (mu, lambda, yield strain).

    The stress is F H F^T plus a pressure, and the new rest matrix is `rest` R, where H and R are
    isotropic functions of C = F^T F. The Jacobi sweep only picks the axes in which they are
    diagonal, so it has no part in the derivative. Off the diagonal, the derivative of such a
    function is a divided difference, written here in a form that stays exact where stretches meet.
    """
    mu, lam, yield_strain = material
    f, turn = laws.jacobi_sweep(gradient @ rest, Matrix.identity(mu))
    rest = rest @ turn
    s = laws.principal_stretches(f)
    deviator, norm, excess = laws.overstrain(s, yield_strain)
    r = laws.von_mises_return(deviator, excess)
    inverse = [keep(1 / stretch) for stretch in s]
    h = [keep(2 * r[i] * (r[i] - inverse[i])) for i in range(3)]  # over mu

    pulled = by_stress @ f
    by_h, by_r = (f.transposed() @ pulled).rows, (rest.transposed() @ by_new_rest).rows
    by_flow = [
        keep((by_r[i][i] + by_h[i][i] * 2 * mu * (2 * r[i] - inverse[i])) * r[i] * -1)
        for i in range(3)
    ]
    by_overshoot = keep(_switch(excess) * dot(by_flow, deviator) / norm)
    along = keep(by_overshoot * (1 - excess) / norm)
    by_deviator = [keep(excess * by_flow[i] + along * deviator[i]) for i in range(3)]
    mean = keep(total(by_deviator) * (1 / 3))

    twice_by_c = {}
    for i in range(3):
        by_strain = by_deviator[i] - mean + by_h[i][i] * 2 * mu * r[i] * inverse[i]
        twice_by_c[i, i] = keep(by_strain * inverse[i] * inverse[i])
    for i, j in ((0, 1), (0, 2), (1, 2)):
        gap, both = keep(deviator[i] - deviator[j]), keep(inverse[i] * inverse[j])
        shape = _sinh_ratio(excess * gap * 0.5) / _sinh_ratio(gap)
        slope_r = keep(excess * ti.sqrt(r[i] * r[j]) * shape * both * -0.5)
        slope_h = mu * (
            slope_r * (2 * (r[i] + r[j]) - inverse[i] - inverse[j])
            + (r[i] + r[j]) * both / (s[i] + s[j])
        )
        twice_by_c[i, j] = twice_by_c[j, i] = keep(
            slope_r * (by_r[i][j] + by_r[j][i]) + slope_h * 2 * by_h[i][j]
        )

    by_f = pulled.scaled([keep(2 * mu * part) for part in h])
    by_f = by_f + f @ Matrix(twice_by_c[i, j] for i in range(3) for j in range(3))
    trace = by_stress.trace()
    return LawAdjoint(
        stress=laws.fixed_corotated(f, s, r, ratio, mu, lam),
        by_gradient=by_f @ rest.transposed(),
        by_rest=(by_new_rest.scaled(r) + gradient.transposed() @ by_f) @ turn.transposed(),
        by_ratio=trace * lam * (2 * ratio - 1),
        by_mu=dot(h, (by_h[i][i] for i in range(3))),
        by_lam=trace * ratio * (ratio - 1),
        by_yield_strain=by_overshoot * -1,
    )


class ResponseAdjoint(NamedTuple):
    """The stress of `particle_response`, and the loss's derivatives by that function's inputs."""

    stress: Matrix
    by_gradient: Matrix
    by_previous: Matrix
    by_viscous: Value
    law: LawAdjoint


def particle_response_adjoint(
    gradient: Matrix,
    previous: Matrix,
    plastic: tuple[Matrix, Matrix] | None,
    material: list[Value],
    viscous: Value,
    by_response: Matrix,
) -> ResponseAdjoint:
    """The adjoint of `particle_response`, for a `material` of (mu, lambda, yield strain).

    `plastic` holds the rest matrix and the derivative by the new one; None for Neo-Hookean.
    """
    cofactor, ratio, dual = laws.dual_basis(gradient, 1.0)
    change = gradient - previous
    flow = change @ dual.transposed()
    rate = flow + flow.transposed()
    lopsided = by_response @ dual.transposed()
    by_stress = (lopsided + lopsided.transposed()) * 0.5
    if plastic is None:
        law = neo_hookean_adjoint(gradient, ratio, material[0], material[1], by_stress)
    else:
        law = plasticine_adjoint(gradient, plastic[0], ratio, material, by_stress, plastic[1])
    stress = law.stress + rate * viscous

    by_flow = by_stress * (2 * viscous)
    by_change = by_flow @ dual
    by_dual = stress @ by_response + by_flow @ change
    by_ratio = law.by_ratio - dot(by_dual.entries, dual.entries) / ratio
    by_determinant = by_ratio * _switch(ratio - laws.MIN_VOLUME_RATIO)
    through_dual = _cofactor_adjoint(gradient, by_dual * (1 / ratio)) + cofactor * by_determinant
    return ResponseAdjoint(
        stress=stress @ dual,
        by_gradient=law.by_gradient + by_change + through_dual,
        by_previous=by_change * -1,
        by_viscous=dot(by_stress.entries, rate.entries),
        law=law,
    )


def table_contact_adjoint(
    point: list[Value],
    anchor: list[Value],
    stiffness: Value,
    friction: Value,
    by_force: list[Value],
    by_new_anchor: list[Value],
) -> tuple[list[Value], list[Value], Value, Value]:
    """The derivatives by `table_contact`'s four inputs, for a point below the table's top."""
    depth, stretch, length, grip = laws.table_grip(point, anchor, friction)
    by_held = [keep((stiffness * by_force[a] + by_new_anchor[a]) * -1) for a in range(2)]
    by_limit = keep(_switch(1 - grip) * dot(by_held, stretch) / length)
    by_stretch = [keep(grip * (by_held[a] - by_limit * stretch[a] / length)) for a in range(2)]
    by_depth = stiffness * by_force[2] + by_limit * friction
    return (
        [*(keep(by_new_anchor[a] + by_stretch[a]) for a in range(2)), keep(by_depth * -1)],
        [part * -1 for part in by_stretch],
        depth * by_force[2] - grip * dot(stretch, by_force[:2]),
        by_limit * depth,
    )


def _cofactor_adjoint(matrix: Matrix, by_cofactor: Matrix) -> Matrix:
    m, by = matrix.columns, by_cofactor.columns
    first = Matrix.of_columns([cross(by[k - 2], m[k - 1]) for k in range(3)])
    return first + Matrix.of_columns([cross(m[k - 2], by[k - 1]) for k in range(3)])


def _switch(x: Value) -> Value:
    """1 where x is positive, else 0."""
    return keep(ti.min(ti.max(x, 0) * 1e20, 1))


def _sinh_ratio(x: Value) -> Value:
    """sinh(x) / x, within 5e-4 up to 2."""
    q = keep(x * x)
    return keep(1 + q * (1 / 6 + q * (1 / 120 + q * (1 / 5040))))
