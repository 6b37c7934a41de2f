"""The paper's elastic law."""

from monophysics.physics.kernels.algebra import Matrix, Value, dot, logarithm
from monophysics.physics.kernels.law import Law, LawAdjoint, Particle
from monophysics.records.material import NEO_HOOKEAN


def neo_hookean(deformation: Matrix, ratio: Value, mu: Value, lam: Value) -> Matrix:
    """Kirchhoff stress mu F F^T + (lambda ln J - mu) I, Pa."""
    return (deformation @ deformation.transposed() * mu).plus_identity(lam * logarithm(ratio) - mu)


def _stress(particle: Particle, constants: list[Value]) -> tuple[Matrix, list[Matrix]]:
    return neo_hookean(particle.gradient @ particle.rests[0], particle.ratio, *constants[:2]), []


def _adjoint(
    particle: Particle, constants: list[Value], by_stress: Matrix, _: list[Matrix]
) -> LawAdjoint:
    gradient, ratio, (mu, lam) = particle.gradient, particle.ratio, constants[:2]
    pulled, trace = by_stress @ gradient, by_stress.trace()
    return LawAdjoint(
        stress=neo_hookean(gradient, ratio, mu, lam),
        by_gradient=pulled * (2 * mu),
        by_rests=[],
        by_ratio=trace * lam / ratio,
        by_constants=[dot(pulled.entries, gradient.entries) - trace, trace * logarithm(ratio)],
    )


LAW = Law(NEO_HOOKEAN, _stress, _adjoint)
