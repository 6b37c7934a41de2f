"""The paper's plastic law: fixed corotated, with a von Mises return on the Hencky strain."""

from collections.abc import Mapping
from typing import Any

from monophysics.machine.compiler import ti
from monophysics.physics.kernels.algebra import (
    Matrix,
    Value,
    dot,
    exponential,
    jacobi_sweep,
    keep,
    logarithm,
    principal_stretches,
    switch,
    total,
)
from monophysics.physics.kernels.law import Law, LawAdjoint, Particle
from monophysics.records.material import PLASTICINE


def overstrain(stretches: list[Value], yield_strain: Value) -> tuple[list[Value], Value, Value]:
    """The deviator of the Hencky strain, its norm, and the share of it that lies past yield."""
    strains = [logarithm(stretch) for stretch in stretches]
    mean = keep(total(strains) * (1 / 3))
    deviator = [keep(strain - mean) for strain in strains]
    norm = keep(ti.sqrt(dot(deviator, deviator) + 1e-20))
    return deviator, norm, keep(ti.max(1 - yield_strain / norm, 0))


def von_mises_return(deviator: list[Value], excess: Value) -> list[Value]:
    """Factors that bring the three principal stretches back to the yield surface."""
    return [exponential(excess * part * -1) for part in deviator]


def fixed_corotated(
    trial: Matrix, stretches: list[Value], factors: list[Value], ratio: Value, mu: Value, lam: Value
) -> Matrix:
    """Kirchhoff stress, Pa, of an F with orthogonal columns once they are scaled by `factors`."""
    principal = [keep(2 * mu * r * (r - 1 / s)) for r, s in zip(factors, stretches, strict=True)]
    return (trial.scaled(principal) @ trial.transposed()).plus_identity(lam * ratio * (ratio - 1))


def plasticine(particle: Particle, constants: list[Value]) -> tuple[Matrix, list[Matrix]]:
    """Fixed corotated Kirchhoff stress after the return mapping, Pa, and the new rest state."""
    gradient, (rest,), ratio, _ = particle
    mu, lam, yield_strain = constants[:3]
    trial, rest = jacobi_sweep(gradient @ rest, rest)
    stretches = principal_stretches(trial)
    deviator, _, excess = overstrain(stretches, yield_strain)
    factors = von_mises_return(deviator, excess)
    return fixed_corotated(trial, stretches, factors, ratio, mu, lam), [rest.scaled(factors)]


def plasticine_adjoint(
    particle: Particle, constants: list[Value], by_stress: Matrix, by_new_rests: list[Matrix]
) -> LawAdjoint:
    """The adjoint of `plasticine`.

    The stress is F H F^T plus a pressure, and the new rest matrix is `rest` R, where H and R are
    isotropic functions of C = F^T F. The Jacobi sweep only picks the axes in which they are
    diagonal, so it has no part in the derivative. Off the diagonal, the derivative of such a
    function is a divided difference, written here in a form that stays exact where stretches meet.
    """
    (gradient, (rest,), ratio, _), (by_new_rest,) = particle, by_new_rests
    mu, lam, yield_strain = constants[:3]
    f, turn = jacobi_sweep(gradient @ rest, Matrix.identity(mu))
    rest = rest @ turn
    s = principal_stretches(f)
    deviator, norm, excess = overstrain(s, yield_strain)
    r = von_mises_return(deviator, excess)
    inverse = [keep(1 / stretch) for stretch in s]
    h = [keep(2 * r[i] * (r[i] - inverse[i])) for i in range(3)]  # over mu

    pulled = by_stress @ f
    by_h, by_r = (f.transposed() @ pulled).rows, (rest.transposed() @ by_new_rest).rows
    by_flow = [
        keep((by_r[i][i] + by_h[i][i] * 2 * mu * (2 * r[i] - inverse[i])) * r[i] * -1)
        for i in range(3)
    ]
    by_overshoot = keep(switch(excess) * dot(by_flow, deviator) / norm)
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
        stress=fixed_corotated(f, s, r, ratio, mu, lam),
        by_gradient=by_f @ rest.transposed(),
        by_rests=[(by_new_rest.scaled(r) + gradient.transposed() @ by_f) @ turn.transposed()],
        by_ratio=trace * lam * (2 * ratio - 1),
        by_constants=[
            dot(h, (by_h[i][i] for i in range(3))),
            trace * ratio * (ratio - 1),
            by_overshoot * -1,
        ],
    )


def _sinh_ratio(x: Value) -> Value:
    """sinh(x) / x, within 5e-4 up to 2."""
    q = keep(x * x)
    return keep(1 + q * (1 / 6 + q * (1 / 120 + q * (1 / 5040))))


def _yield_strain(mu: Any, material: Mapping[str, Any]) -> list[Any]:
    return [material["yield_stress"] / (2 * mu)]


LAW = Law(
    PLASTICINE,
    plasticine,
    plasticine_adjoint,
    parameters=("yield_stress",),
    stresses=("yield_stress",),
    own_constants=_yield_strain,
    memory=1,
    strength="yield_stress",
    work=1.7,
)
