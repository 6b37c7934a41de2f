"""A lossy solid that regains its shape: Neo-Hookean, with a Maxwell branch at the impact's rate.

The branch is quasi-linear: a history Q follows the second Piola-Kirchhoff stress over mu, and a
share of it is taken off the stress. The pressure does not relax. With the viscous stress for the
faster rates, the loss factor is nearly constant over the decade that an impact spans.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from monophysics.physics.kernels.algebra import (
    Matrix,
    Value,
    cofactor_adjoint,
    dot,
    keep,
    logarithm,
)
from monophysics.physics.kernels.law import Law, LawAdjoint, Particle

VISCOELASTIC = "viscoelastic"
MAX_BRANCH_LOSS = 0.9  # at 1, no stiffness would be left at rest

Softening = Callable[[Value, Value], tuple[Value, Value]]
"""From the Neo-Hookean energy density and a constant to a factor on the stress, and its slope by
their product."""


class _Relaxed(NamedTuple):
    """What the stress and its adjoint share. `factor` and `slope` are the softening's."""

    stress: Matrix
    history: Matrix
    strain: Matrix  # F F^T - I
    recalled: Matrix  # F Q F^T
    dual: Matrix  # F^-T
    target: Matrix  # I - C^-1
    share: Value  # of the way to the target that the history goes in this step
    log_ratio: Value
    energy: Value
    factor: Value
    slope: Value


def _relax(
    f: Matrix, particle: Particle, constants: list[Value], softening: Softening | None
) -> _Relaxed:
    (mu, lam, loss, rate, own), history = constants, particle.rests[1]
    log_ratio = logarithm(particle.ratio)
    strain = (f @ f.transposed()).plus_identity(mu * 0 - 1)
    energy = keep(mu * (strain.trace() * 0.5 - log_ratio) + lam * log_ratio * log_ratio * 0.5)
    factor, slope = softening(energy, own) if softening else (1.0, 0.0)
    dual = f.cofactor() * (1 / particle.ratio)
    target = (dual.transposed() @ dual * -1).plus_identity(mu * 0 + 1)
    share = keep(particle.step * rate / (1 + particle.step * rate * 0.5))
    history = history * (1 - share) + target * (share * factor)
    recalled = f @ history @ f.transposed()
    shear = strain * (mu * (1 + loss) * factor) - recalled * (2 * mu * loss)
    stress = shear.plus_identity(factor * lam * log_ratio)
    parts = strain, recalled, dual, target, share, log_ratio, energy, factor, slope
    return _Relaxed(stress, history, *parts)


def relaxing_stress(
    particle: Particle, constants: list[Value], softening: Softening | None = None
) -> tuple[Matrix, list[Matrix]]:
    """The Kirchhoff stress, Pa, and the rest matrix with the new history.

    The constants are mu (the storage modulus at the branch's rate), lambda, the branch's loss
    factor at that rate, the rate in 1/s, and the softening's own.
    """
    rest = particle.rests[0]
    relaxed = _relax(particle.gradient @ rest, particle, constants, softening)
    return relaxed.stress, [rest, relaxed.history]


def relaxing_adjoint(
    particle: Particle,
    constants: list[Value],
    by_stress: Matrix,
    by_new_rests: list[Matrix],
    softening: Softening | None = None,
) -> LawAdjoint:
    """The adjoint of `relaxing_stress`."""
    (mu, lam, loss, rate, own), (f, (_, old), ratio, step) = constants, particle
    now = _relax(f, particle, constants, softening)
    pulled, trace = by_stress @ f, by_stress.trace()
    on_strain, on_recalled = (dot(by_stress.entries, m.entries) for m in (now.strain, now.recalled))
    by_history = by_new_rests[1] - f.transposed() @ pulled * (2 * mu * loss)
    on_target = dot(by_history.entries, now.target.entries)
    by_share = now.factor * on_target - dot(by_history.entries, old.entries)
    by_factor = mu * (1 + loss) * on_strain + lam * now.log_ratio * trace + now.share * on_target
    by_product = keep(by_factor * now.slope)
    by_energy = keep(by_product * own)
    by_dual = now.dual @ by_history * (now.share * now.factor * -2)

    by_f = pulled @ (now.history * (loss * -2)).plus_identity((1 + loss) * now.factor) * (2 * mu)
    by_f = by_f + f * (by_energy * mu) + cofactor_adjoint(f, by_dual * (1 / ratio))
    by_log_ratio = now.factor * lam * trace + by_energy * (lam * now.log_ratio - mu)
    midpoint = keep(1 + step * rate * 0.5)
    return LawAdjoint(
        stress=now.stress,
        by_gradient=by_f,
        by_rests=[by_new_rests[0], by_history * (1 - now.share)],
        by_ratio=(by_log_ratio - dot(by_dual.entries, now.dual.entries)) / ratio,
        by_constants=[
            (1 + loss) * now.factor * on_strain
            - 2 * loss * on_recalled
            + by_energy * (now.strain.trace() * 0.5 - now.log_ratio),
            (now.factor * trace + by_energy * now.log_ratio * 0.5) * now.log_ratio,
            mu * (now.factor * on_strain - 2 * on_recalled),
            by_share * step / (midpoint * midpoint),
            by_product * now.energy,
        ],
    )


def branch(mu: Any, material: Mapping[str, Any]) -> list[Any]:
    """The Maxwell branch's loss factor, which the viscous stress leaves to it, and its rate."""
    if "loss_factor" not in material or "relaxation_time" not in material:
        return [0 * mu, 0 * mu]
    rate = 1 / material["relaxation_time"]
    loss = material["loss_factor"] - rate * material["damping_time"]
    return [loss.clip(0, MAX_BRANCH_LOSS), rate]


def unrelaxed(material: Mapping[str, Any]) -> Any:
    """The shear modulus before any relaxation, over mu."""
    return 1 + branch(material["youngs_modulus"], material)[0]


LAW = Law(
    VISCOELASTIC,
    relaxing_stress,
    relaxing_adjoint,
    parameters=("loss_factor", "relaxation_time"),
    own_constants=branch,
    memory=2,
    histories=1,
    stiffening=unrelaxed,
    work=1.3,
)
