"""The adjoints of `kernels.response`, and of the contact with the table.

`by_x` is the loss's derivative by x. G is in cells here, so the undeformed body has G = I.
"""

from typing import NamedTuple

from monophysics.physics.kernels.algebra import Matrix, Value, cofactor_adjoint, dot, keep, switch
from monophysics.physics.kernels.contact import friction_grip
from monophysics.physics.kernels.law import Law, LawAdjoint, Particle
from monophysics.physics.kernels.response import MIN_VOLUME_RATIO, dual_basis


class ResponseAdjoint(NamedTuple):
    """The stress of `particle_response`, and the loss's derivatives by that function's inputs."""

    stress: Matrix
    by_gradient: Matrix
    by_previous: Matrix
    by_viscous: Value
    law: LawAdjoint


def particle_response_adjoint(
    law: Law,
    gradient: Matrix,
    previous: Matrix,
    rests: list[Matrix],
    constants: list[Value],
    damping_time: Value,
    step: Value,
    by_response: Matrix,
    by_new_rests: list[Matrix],
) -> ResponseAdjoint:
    """The adjoint of `particle_response`. Its viscous factor is `damping_time * mu / step`."""
    cofactor, ratio, dual = dual_basis(gradient, 1.0)
    viscous = keep(damping_time * constants[0] / step)
    change = gradient - previous
    flow = change @ dual.transposed()
    rate = flow + flow.transposed()
    lopsided = by_response @ dual.transposed()
    by_stress = (lopsided + lopsided.transposed()) * 0.5
    elastic = law.adjoint(
        Particle(gradient, rests, ratio, step), constants, by_stress, by_new_rests
    )
    stress = elastic.stress + rate * viscous

    by_flow = by_stress * (2 * viscous)
    by_change = by_flow @ dual
    by_dual = stress @ by_response + by_flow @ change
    by_ratio = elastic.by_ratio - dot(by_dual.entries, dual.entries) / ratio
    by_determinant = by_ratio * switch(ratio - MIN_VOLUME_RATIO)
    through_dual = cofactor_adjoint(gradient, by_dual * (1 / ratio)) + cofactor * by_determinant
    return ResponseAdjoint(
        stress=stress @ dual,
        by_gradient=elastic.by_gradient + by_change + through_dual,
        by_previous=by_change * -1,
        by_viscous=dot(by_stress.entries, rate.entries),
        law=elastic,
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
    depth, stretch, length, grip = friction_grip(point, anchor, friction)
    by_held = [keep((stiffness * by_force[a] + by_new_anchor[a]) * -1) for a in range(2)]
    by_limit = keep(switch(1 - grip) * dot(by_held, stretch) / length)
    by_stretch = [keep(grip * (by_held[a] - by_limit * stretch[a] / length)) for a in range(2)]
    by_depth = stiffness * by_force[2] + by_limit * friction
    return (
        [*(keep(by_new_anchor[a] + by_stretch[a]) for a in range(2)), keep(by_depth * -1)],
        [part * -1 for part in by_stretch],
        depth * by_force[2] - grip * dot(stretch, by_force[:2]),
        by_limit * depth,
    )
