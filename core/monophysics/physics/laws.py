"""The paper's constitutive laws and the table's, for one particle. Every schedule calls these.

They use only arithmetic, `sqrt`, `min` and `max`: all that Taichi can do to a whole row of lanes.
Even negation crashes it, hence `* -1`.
"""

import taichi as ti

from monophysics.physics.algebra import Matrix, Value, dot, keep, total

# Below this volume ratio the pressure stops growing, so a crushed particle stays finite.
MIN_VOLUME_RATIO = 0.15


def logarithm(x: Value) -> Value:
    """ln x, within 1e-4 from 0.15 to 6."""
    root = keep(ti.sqrt(x))
    s = keep((root - 1) / (root + 1))
    q = keep(s * s)
    return keep(4 * s * (1 + q * (1 / 3 + q * (1 / 5 + q * (1 / 7 + q * (1 / 9))))))


def exponential(x: Value) -> Value:
    """exp x for one step's plastic strain: the (2, 2) Pade approximant."""
    half = keep(x * 0.5)
    even = keep(1 + half * half * (1 / 3))
    return keep((even + half) / (even - half))


def neo_hookean(deformation: Matrix, ratio: Value, mu: Value, lam: Value) -> Matrix:
    """Kirchhoff stress mu F F^T + (lambda ln J - mu) I, Pa."""
    return (deformation @ deformation.transposed() * mu).plus_identity(lam * logarithm(ratio) - mu)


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
        reach = keep(gap + sign * ti.sqrt(gap * gap + shear * shear + 1e-20))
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


def plasticine(
    deformation: Matrix, rest: Matrix, ratio: Value, mu: Value, lam: Value, yield_strain: Value
) -> tuple[Matrix, Matrix]:
    """Fixed corotated Kirchhoff stress after the return mapping, Pa, and the new rest state."""
    trial, rest = jacobi_sweep(deformation, rest)
    stretches = principal_stretches(trial)
    deviator, _, excess = overstrain(stretches, yield_strain)
    factors = von_mises_return(deviator, excess)
    return fixed_corotated(trial, stretches, factors, ratio, mu, lam), rest.scaled(factors)


def dual_basis(gradient: Matrix, rest_ratio: Value) -> tuple[Matrix, Value, Matrix]:
    """The cofactor of G, the volume ratio J, and G^-T."""
    cofactor = gradient.cofactor()
    ratio = keep(ti.max(dot(gradient.rows[0], cofactor.rows[0]) * rest_ratio, MIN_VOLUME_RATIO))
    return cofactor, ratio, cofactor * (rest_ratio / ratio)


def particle_response(
    gradient: Matrix,
    previous: Matrix,
    rest: Matrix,
    rest_ratio: Value,
    mu: Value,
    lam: Value,
    yield_strain: Value | None,
    viscous: Value,
) -> tuple[Matrix, Matrix, Value]:
    """One particle's stress, in the form that the grid takes.

    Args:
        gradient: G, the derivative of position by grid coordinate, m.
        previous: G one step ago, m.
        rest: The matrix that makes the elastic deformation F = G rest, 1/m.
        rest_ratio: 1 / det G of the undeformed body, 1/m^3.
        mu: Pa.
        lam: Pa.
        yield_strain: The yield stress over 2 mu; None for the Neo-Hookean law.
        viscous: `damping_time * mu` over the last step's length, Pa.

    Returns:
        The Kirchhoff stress times G^-T, Pa/m; the new `rest`; and the squeeze: the mean inverse
        square of the deformed cell's widths, 1/m^2, which sets the time step.
    """
    _, ratio, dual = dual_basis(gradient, rest_ratio)
    flow = (gradient - previous) @ dual.transposed()
    if yield_strain is None:
        elastic = neo_hookean(gradient @ rest, ratio, mu, lam)
    else:
        elastic, rest = plasticine(gradient @ rest, rest, ratio, mu, lam, yield_strain)
    stress = elastic + (flow + flow.transposed()) * viscous
    return stress @ dual, rest, keep(dot(dual.entries, dual.entries) * (1 / 3))


def table_grip(
    point: list[Value], anchor: list[Value], friction: Value
) -> tuple[Value, list[Value], Value, Value]:
    """A point's depth, its offset from its anchor and that offset's length, m; the share held."""
    depth = keep(ti.max(point[2] * -1, 0))
    stretch = [keep(point[a] - anchor[a]) for a in range(2)]
    length = keep(ti.sqrt(dot(stretch, stretch) + 1e-20))
    return depth, stretch, length, keep(ti.min(friction * depth / length, 1))


def table_contact(
    point: list[Value], anchor: list[Value], stiffness: Value, friction: Value
) -> tuple[list[Value], list[Value]]:
    """The table's force on a surface point, N, and the point's new anchor (x and y), m.

    A spring holds the point to its anchor, which slips where that would exceed Coulomb's limit.
    """
    depth, stretch, _, grip = table_grip(point, anchor, friction)
    force = [*(stiffness * grip * part * -1 for part in stretch), stiffness * depth]
    return force, [point[a] - grip * stretch[a] for a in range(2)]
