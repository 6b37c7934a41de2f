"""What the kernels ask of a constitutive law.

A law's functions run while a kernel is traced. They may use only arithmetic, `sqrt`, `min` and
`max`: all that Taichi can do to a whole row of lanes. Even negation crashes it, hence `* -1`, and
a branch is a product with `algebra.switch`. `by_x` is the loss's derivative by x.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from monophysics.physics.kernels.algebra import Matrix, Value

# The rows that the kernels' arrays set aside for a law.
MAX_CONSTANTS = 5
MAX_MEMORY = 2


class Particle(NamedTuple):
    """One particle's deformation.

    Attributes:
        gradient: G, the derivative of position by grid coordinate, m.
        rests: Matrices that each make an elastic deformation F = G rest, 1/m. All start as the
            undeformed body's. A law without memory gets that one alone. Its `histories` come last.
        ratio: The volume ratio J.
        step: The time since the law was last applied, s.
    """

    gradient: Matrix
    rests: list[Matrix]
    ratio: Value
    step: Value


class LawAdjoint(NamedTuple):
    """A law's Kirchhoff stress, and the loss's derivatives by the law's inputs."""

    stress: Matrix
    by_gradient: Matrix
    by_rests: list[Matrix]
    by_ratio: Value
    by_constants: list[Value]


class Law(NamedTuple):
    """An isotropic constitutive law. No dataclass: Quadrants would unpack that in a kernel's call.

    Attributes:
        name: As the setting `fit.material` spells it.
        stress: From a particle and the constants to the Kirchhoff stress, Pa, and to the `memory`
            new rest matrices: the return mapping.
        adjoint: From the same, a symmetric `by_stress` and the derivatives by the new rest
            matrices. Here lengths are in cells, so the undeformed body's rest matrix is I.
        parameters: The fields of `Material` that this law needs and the plain one does not. All
            are positive.
        optional: Those that it reads where they are given.
        stresses: Those of them that are in Pa.
        own_constants: From the shear modulus and the material's fields, as arrays or tensors, to
            what the kernels get after mu and lambda.
        memory: How many matrices it keeps for each particle.
        histories: How many of those are no rest matrices, and start as zero.
        stiffening: From the material's fields to the most that the shear modulus can be, over mu.
        strength: The parameter that limits the stress, if any. It softens the tether too.
        work: What a step costs, against the Neo-Hookean law's.
    """

    name: str
    stress: Callable[[Particle, list[Value]], tuple[Matrix, list[Matrix]]]
    adjoint: Callable[[Particle, list[Value], Matrix, list[Matrix]], LawAdjoint]
    parameters: tuple[str, ...] = ()
    optional: tuple[str, ...] = ()
    stresses: tuple[str, ...] = ()
    own_constants: Callable[[Any, Mapping[str, Any]], list[Any]] | None = None
    memory: int = 0
    histories: int = 0
    stiffening: Callable[[Mapping[str, Any]], Any] | None = None
    strength: str | None = None
    work: float = 1.0

    @property
    def rest_count(self) -> int:
        """How many rest matrices a particle has."""
        if self.memory > MAX_MEMORY:
            raise ValueError(f"The law {self.name} needs a larger MAX_MEMORY.")
        return max(self.memory, 1)

    @property
    def reads(self) -> tuple[str, ...]:
        """Its `parameters` and the `optional` ones."""
        return self.parameters + self.optional

    def wave_modulus(self, material: Mapping[str, Any]) -> Any:
        """That of the fastest wave in the undeformed body, which sets the time step."""
        mu, lam, *_ = self.constants(material)
        return lam + 2 * mu * (self.stiffening(material) if self.stiffening else 1)

    def constants(self, material: Mapping[str, Any]) -> list[Any]:
        """mu, lambda and the law's own, padded to MAX_CONSTANTS, from arrays or from tensors."""
        nu = material["poisson_ratio"]
        mu = material["youngs_modulus"] / (2 * (1 + nu))
        own = self.own_constants(mu, material) if self.own_constants else []
        constants = [mu, 2 * mu * nu / (1 - 2 * nu), *own]
        if len(constants) > MAX_CONSTANTS:
            raise ValueError(f"The law {self.name} needs a larger MAX_CONSTANTS.")
        return constants + [0 * mu] * (MAX_CONSTANTS - len(constants))
