"""A mesh of one material as it falls on the table, or is squeezed between two plates."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from monophysics.errors import InputError
from monophysics.evaluation.elements import kernels
from monophysics.evaluation.elements.mesh import Mesh
from monophysics.machine.device import start
from monophysics.records.material import GRAVITY, Material, relaxation_exponent

COURANT_NUMBERS = (0.25, 0.12, 0.06)  # the later ones are for a motion that diverges
MAX_SPEED = 200.0  # m/s
PERIOD = 3.0  # the slowest vibration's, in a wave's times to cross the body
CLOSING, SETTLING = 3, 2  # periods of a squeeze, for each travel
PLATE_FRICTION = 0.5


class Motion:
    """A mesh under way, above a plate at z = 0.

    Attributes:
        positions: (N, 3) of the nodes, m.
        velocities: (N, 3) m/s.
        constants: See `kernels`. They may be changed between calls.
    """

    def __init__(self, mesh: Mesh, material: Material, nodes: np.ndarray, courant: float) -> None:
        """It starts undeformed and at rest, at `nodes` (N, 3), m."""
        start("cpu")
        self.constants = c = _constants(material)
        self.positions = nodes.astype(np.float32)
        self.velocities = np.zeros_like(self.positions)
        skin = mesh.embed(mesh.skin)
        undeformed = (
            np.tile(np.eye(3), (len(mesh.elements), n, 1, 1)) for n in (8, kernels.BRANCHES)
        )
        arrays = [0 * nodes, mesh.node_volumes * material.density, mesh.elements, mesh.volumes]
        arrays += [mesh.slopes, *undeformed, skin.nodes, skin.weights]
        self._arrays = [
            np.ascontiguousarray(a, "i4" if a.dtype.kind == "i" else "f4") for a in arrays
        ]
        shear = c[kernels.MU] + c[kernels.BRANCH_MODULI : kernels.BRANCH_TIMES].sum()
        crossing = mesh.side * np.sqrt(material.density / (c[kernels.LAMBDA] + 2 * shear))
        diffusion = 0.4 * mesh.side**2 * material.density / (c[kernels.VISCOSITY] + 1e-12)
        self._longest_step = courant * min(crossing, diffusion)

    def advance(self, span: float) -> None:
        """Go on for so long, s.

        Raises:
            FloatingPointError: The motion diverges.
        """
        steps = int(span / self._longest_step) + 1
        state = self.positions, self.velocities, *self._arrays, self.constants
        kernels.advance(*state, span / steps, steps)
        if not np.abs(self.velocities).max() < MAX_SPEED:
            raise FloatingPointError


def fall(
    mesh: Mesh,
    material: Material,
    nodes: np.ndarray,
    velocity: ArrayLike,
    spin: ArrayLike,
    times: np.ndarray,
) -> np.ndarray:
    """(T, N, 3) the nodes, m, at rising `times` (T,), s after a release from `nodes` (N, 3) with a
    `velocity` (3,), m/s, and a `spin` (3,), rad/s. Before that it moves uniformly.

    Raises:
        InputError: The body does not survive the impact.
    """
    arms = nodes - np.average(nodes, axis=0, weights=mesh.node_volumes)
    for courant in COURANT_NUMBERS:
        motion, frames = Motion(mesh, material, nodes, courant), []
        motion.velocities[:] = np.add(velocity, np.cross(np.array(spin), arms))
        try:
            for time, span in zip(times, np.diff(times.clip(0), prepend=0), strict=True):
                if span > 0:
                    motion.advance(span)
                frames.append(motion.positions + min(time, 0) * motion.velocities)
        except FloatingPointError:
            continue
        return np.array(frames)
    raise InputError("The impact crushes the object beyond simulation; make it less violent.")


def squeeze(
    mesh: Mesh, material: Material, axis: np.ndarray, shares: Sequence[float]
) -> tuple[float, list[float]]:
    """The width along an `axis` (3,), m, and the force on a plate, N, half a second after closing
    by each of these rising `shares` of it. There is no gravity."""
    turn, skin = Rotation.align_vectors([[0, 0, 1]], [axis])[0], mesh.skin @ axis
    slow = material.slow_modulus / material.youngs_modulus
    held = replace(material, loss_factor=None, damping_time=0.0, friction=PLATE_FRICTION)
    nodes, width = turn.apply(mesh.nodes) - (0, 0, skin.min()), float(np.ptp(skin))
    motion = Motion(mesh, held, nodes, COURANT_NUMBERS[0])
    period = PERIOD * np.ptp(nodes, axis=0).max() * np.sqrt(held.density / material.slow_modulus)
    c, forces = motion.constants, []
    c[kernels.MU] *= slow
    c[[kernels.GRAVITY, kernels.DRAG, kernels.BRAKE, kernels.LID]] = 0, 0, 8 / period, width
    for share in shares:
        c[kernels.LID_SPEED] = (c[kernels.LID] - width * (1 - share)) / (CLOSING * period)
        motion.advance(CLOSING * period)
        c[kernels.LID_SPEED] = 0
        motion.advance(SETTLING * period)
        c[kernels.LID_IMPULSE] = 0
        motion.advance(period)
        forces.append(float(c[kernels.LID_IMPULSE] / period))
    return width, forces


def _constants(material: Material) -> np.ndarray:
    """A lossy material gets a Maxwell branch for each decade about the impact's rate, along the
    power law that has its loss factor at every rate."""
    modulus, ratio = material.youngs_modulus, material.poisson_ratio
    mu, c = modulus / (2 + 2 * ratio), np.zeros(kernels.CONSTANTS, np.float32)
    c[kernels.MU], c[kernels.LAMBDA] = mu, 2 * mu * ratio / (1 - 2 * ratio)
    c[kernels.VISCOSITY], c[kernels.FRICTION] = mu * material.damping_time, material.friction
    c[kernels.GRAVITY], c[kernels.DRAG], c[kernels.LID] = GRAVITY, material.air_drag or 0, 1e9
    c[kernels.YIELD_STRAIN] = (material.yield_stress or 0) / (2 * mu)
    if material.buckling_stress:
        c[kernels.COMPLIANCE] = 2 * modulus * mu / material.buckling_stress**2
    if material.loss_factor and material.relaxation_time:
        loss = material.loss_factor - material.damping_time / material.relaxation_time
        power, times = relaxation_exponent(max(loss, 0)), np.array([0.1, 1, 10])
        moduli = times**-power * (10 ** (power / 2) - 10 ** (-power / 2))
        lasting = 10 ** (-1.5 * power)
        scale = mu / (lasting + moduli @ (times**2 / (1 + times**2)))
        c[kernels.MU] = scale * lasting
        c[kernels.BRANCH_MODULI :] = *scale * moduli, *times * material.relaxation_time
    return c
