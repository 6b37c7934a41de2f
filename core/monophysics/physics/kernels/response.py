"""One particle's stress under any law, with its viscous part. Every schedule calls this."""

from monophysics.machine.compiler import ti
from monophysics.physics.kernels.algebra import Matrix, Value, dot, keep
from monophysics.physics.kernels.law import Law, Particle

# Below this volume ratio the pressure stops growing, so a crushed particle stays finite.
MIN_VOLUME_RATIO = 0.15


def dual_basis(gradient: Matrix, rest_ratio: Value) -> tuple[Matrix, Value, Matrix]:
    """The cofactor of G, the volume ratio J, and G^-T."""
    cofactor = gradient.cofactor()
    ratio = keep(ti.max(dot(gradient.rows[0], cofactor.rows[0]) * rest_ratio, MIN_VOLUME_RATIO))
    return cofactor, ratio, cofactor * (rest_ratio / ratio)


def particle_response(
    law: Law,
    gradient: Matrix,
    previous: Matrix,
    rests: list[Matrix],
    rest_ratio: Value,
    constants: list[Value],
    damping_time: Value,
    step: Value,
) -> tuple[Matrix, list[Matrix], Value]:
    """One particle's stress, in the form that the grid takes.

    Args:
        law: Gives the stress, to which the viscous one is added.
        gradient: G, the derivative of position by grid coordinate, m.
        previous: G one step ago, m.
        rests: As in `Particle`.
        rest_ratio: 1 / det G of the undeformed body, 1/m^3.
        constants: From `Law.constants`.
        damping_time: s.
        step: The last step's length, s.

    Returns:
        The Kirchhoff stress times G^-T, Pa/m; the law's new rest matrices; and the compression: the
        mean inverse square of the deformed cell's widths, 1/m^2, which sets the time step.
    """
    _, ratio, dual = dual_basis(gradient, rest_ratio)
    flow = (gradient - previous) @ dual.transposed()
    elastic, rests = law.stress(Particle(gradient, rests, ratio, step), constants)
    stress = elastic + (flow + flow.transposed()) * (damping_time * constants[0] / step)
    return stress @ dual, rests, keep(dot(dual.entries, dual.entries) * (1 / 3))
