"""The elements' time step: stresses at Gauss points, lumped masses, and impulses at the plates."""

from typing import no_type_check

from monophysics.machine.compiler import ti
from monophysics.records.material import BUCKLED_SHARE

BRANCHES = 3
CRUSHED = 0.4  # the volume ratio below which the pressure goes on linearly, so a cell recovers
PUSH_OUT = 0.1  # of a point's depth in a plate, in each step

# Places in the array of constants, in SI units. The lid is a second plate, which moves down.
MU, LAMBDA, VISCOSITY, YIELD_STRAIN, COMPLIANCE, FRICTION, GRAVITY, DRAG, BRAKE = range(9)
LID, LID_SPEED, LID_IMPULSE, BRANCH_MODULI = range(9, 13)
BRANCH_TIMES = BRANCH_MODULI + BRANCHES
CONSTANTS = BRANCH_TIMES + BRANCHES

_vector, _matrix, _array = ti.math.vec3, ti.math.mat3, ti.types.ndarray


@ti.kernel
@no_type_check
def advance(
    x: _array(_vector, 1),
    v: _array(_vector, 1),
    forces: _array(_vector, 1),
    masses: _array(ti.f32, 1),
    elements: _array(ti.i32, 2),
    volumes: _array(ti.f32, 2),
    slopes: _array(_vector, 2),
    rests: _array(_matrix, 2),
    memories: _array(_matrix, 2),
    skin_nodes: _array(ti.i32, 2),
    skin_weights: _array(ti.f32, 2),
    c: _array(ti.f32, 1),
    step: float,
    steps: int,
):
    """Take `steps` symplectic Euler steps of `step` s, in place. See `Motion` for the arrays."""
    ti.loop_config(serialize=True)
    for _ in range(steps):
        for e in range(elements.shape[0]):
            _add_forces(x, v, forces, elements, volumes, slopes, rests, memories, c, e, step)
        momentum, mass = _vector(0.0), 0.0
        for n in range(x.shape[0]):
            momentum, mass = momentum + masses[n] * v[n], mass + masses[n]
        pull = c[DRAG] * momentum.norm() * momentum / mass**2 + _vector(0, 0, c[GRAVITY])
        for n in range(x.shape[0]):
            v[n] = v[n] + step * (forces[n] / masses[n] - pull - c[BRAKE] * v[n])
            forces[n] = _vector(0.0)
        c[LID] = c[LID] - step * c[LID_SPEED]
        for p in range(skin_nodes.shape[0]):
            _touch(x, v, masses, skin_nodes, skin_weights, c, p, step)
        for n in range(x.shape[0]):
            x[n] = x[n] + step * v[n]


@ti.func
@no_type_check
def _add_forces(
    x: ti.template(),
    v: ti.template(),
    forces: ti.template(),
    elements: ti.template(),
    volumes: ti.template(),
    slopes: ti.template(),
    rests: ti.template(),
    memories: ti.template(),
    c: ti.template(),
    e: int,
    step: float,
):
    places, speeds, total = (
        ti.Matrix.zero(float, 3, 8),
        ti.Matrix.zero(float, 3, 8),
        ti.Matrix.zero(float, 3, 8),
    )
    for n in ti.static(range(8)):
        places[:, n], speeds[:, n] = x[elements[e, n]] - x[elements[e, 0]], v[elements[e, n]]
    # The pressure and the Maxwell branches go by the element's mean, which keeps it from locking.
    mean, ratio, volume = _matrix(0.0), 0.0, 0.0
    for q in range(8):
        f = places @ _slopes_at(slopes, q)
        mean, ratio = mean + volumes[e, q] * f, ratio + volumes[e, q] * f.determinant()
        volume += volumes[e, q]
    relaxing = _relaxing_stress(mean / volume, memories, c, e, step)
    for q in range(8):
        gradients = _slopes_at(slopes, q)
        f, stress = places @ gradients, _matrix(0.0)
        if c[YIELD_STRAIN] > 0:
            stress, rests[e, q] = _plastic_stress(f, rests[e, q], ratio / volume, c)
        else:
            stress = _elastic_stress(f, relaxing, ratio / volume, c)
        rate = speeds @ gradients @ _cofactor(f).transpose()
        stress += c[VISCOSITY] * (rate + rate.transpose()) @ _cofactor(f)
        total += volumes[e, q] * stress @ gradients.transpose()
    for n in ti.static(range(8)):
        forces[elements[e, n]] = forces[elements[e, n]] - total[:, n]


@ti.func
@no_type_check
def _slopes_at(slopes: ti.template(), q: int):
    return ti.Matrix.rows([slopes[q, n] for n in ti.static(range(8))])


@ti.func
@no_type_check
def _cofactor(f):
    return ti.Matrix.cols([f[:, (k + 1) % 3].cross(f[:, (k + 2) % 3]) for k in ti.static(range(3))])


@ti.func
@no_type_check
def _relaxing_stress(f, memories: ti.template(), c: ti.template(), e: int, step: float):
    """The first Piola-Kirchhoff stress of Maxwell branches, whose memories follow C^-1."""
    stress, dual = _matrix(0.0), _cofactor(f) / ti.max(f.determinant(), CRUSHED)
    for b in range(BRANCHES if c[BRANCH_MODULI] > 0 else 0):
        share = step / (step + c[BRANCH_TIMES + b])
        memories[e, b] = memories[e, b] + share * (dual.transpose() @ dual - memories[e, b])
        stress += c[BRANCH_MODULI + b] * f @ (memories[e, b] - dual.transpose() @ dual)
    return stress


@ti.func
@no_type_check
def _elastic_stress(f, relaxing, mean_ratio: float, c: ti.template()):
    """Neo-Hookean with the branches, and softened as `Material.buckling_stress` says."""
    own, mean = ti.max(f.determinant(), CRUSHED), ti.max(mean_ratio, CRUSHED)
    pressure = c[LAMBDA] * (ti.log(mean) + (mean_ratio - mean) / CRUSHED**2) / mean
    pressure -= c[MU] * (2 - f.determinant() / own) / own
    energy = (f * f).sum() / 2 - 1.5 - ti.log(own) + c[LAMBDA] / c[MU] * ti.log(mean) ** 2 / 2
    left = BUCKLED_SHARE + (1 - BUCKLED_SHARE) / ti.sqrt(1 + c[COMPLIANCE] * ti.max(energy, 0))
    return left * (c[MU] * f + pressure * _cofactor(f) + relaxing)


@ti.func
@no_type_check
def _plastic_stress(f, rest, mean_ratio: float, c: ti.template()):
    """Fixed corotated with a von Mises return, and the new inverse plastic deformation.

    That is kept turned to the principal axes, which one Jacobi sweep a step follows.
    """
    trial, turned = f @ rest, rest
    for i, j in ti.static(((0, 1), (0, 2), (1, 2))):
        a, b = trial[:, i], trial[:, j]
        gap = a.norm_sqr() - b.norm_sqr()
        angle = ti.atan2(2 * a.dot(b) * (1 if gap > 0 else -1), ti.abs(gap) + 1e-12) / 2
        turn = ti.Matrix.identity(float, 3)
        turn[i, i] = turn[j, j] = ti.cos(angle)
        turn[j, i], turn[i, j] = ti.sin(angle), -ti.sin(angle)
        trial, turned = trial @ turn, turned @ turn
    stretches = _vector([trial[:, k].norm() for k in ti.static(range(3))])
    strains = ti.log(stretches) - ti.log(stretches).sum() / 3
    excess = ti.max(1 - c[YIELD_STRAIN] / (strains.norm() + 1e-12), 0) * (f.determinant() > CRUSHED)
    returns = ti.exp(-excess * strains)
    for k in ti.static(range(3)):
        turned[:, k] = turned[:, k] * returns[k]
        trial[:, k] = trial[:, k] * (returns[k] - 1 / stretches[k])
    pressure = c[LAMBDA] * (mean_ratio - 1) + c[MU] * ti.min(f.determinant() - CRUSHED, 0)
    return 2 * c[MU] * trial @ turned.transpose() + pressure * _cofactor(f), turned


@ti.func
@no_type_check
def _touch(
    x: ti.template(),
    v: ti.template(),
    masses: ti.template(),
    nodes: ti.template(),
    weights: ti.template(),
    c: ti.template(),
    p: int,
    step: float,
):
    """Stop a point of the surface at the nearer plate, with Coulomb's friction."""
    height, rise = 0.0, 0.0
    for k in ti.static(range(8)):
        height += weights[p, k] * x[nodes[p, k]].z
        rise += weights[p, k] * v[nodes[p, k]].z
    side, gap, opening = 1.0, height, rise
    if height > c[LID] / 2:
        side, gap, opening = -1.0, c[LID] - height, -rise - c[LID_SPEED]
    push = -opening - ti.max(gap, PUSH_OUT * gap) / step
    if push > 0:
        slip, softness = _vector(0.0), 0.0
        for k in range(8):
            slip += weights[p, k] * v[nodes[p, k]] * _vector(1, 1, 0)
            softness += weights[p, k] ** 2 / masses[nodes[p, k]]
        gripped = ti.min(c[FRICTION] * push / (slip.norm() + 1e-12), 1)
        impulse = (_vector(0, 0, side * push) - gripped * slip) / softness
        c[LID_IMPULSE] = c[LID_IMPULSE] - ti.min(impulse.z, 0)
        for k in range(8):
            v[nodes[p, k]] = v[nodes[p, k]] + weights[p, k] / masses[nodes[p, k]] * impulse
