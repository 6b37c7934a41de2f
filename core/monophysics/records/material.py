"""What a body is made of."""

import math
from dataclasses import dataclass, replace

UNIAXIAL_YIELD = 1.5**0.5
"""The usual, uniaxial yield stress over `Material.yield_stress`."""

GRAVITY = 9.81  # m/s^2, along the ground frame's -z
LIGHTEST, DENSEST = 3.0, 25000.0  # kg/m^3: a balloon with its air, and osmium
NEO_HOOKEAN = "neo_hookean"
PLASTICINE = "plasticine"
SLOW_TIME = 0.5  # s, of a grasp
BUCKLED_SHARE = 0.2  # of a foam's stiffness is left after it buckles


@dataclass(frozen=True)
class Material:
    """A homogeneous, isotropic material, its friction against the table and its drag in air.

    Attributes:
        youngs_modulus: Pa. Of a lossy body, the storage modulus at the impact's rate.
        poisson_ratio: No unit.
        yield_stress: The limit of the deviatoric stress's norm, Pa; None for an elastic body. The
            usual, uniaxial value is 1.22 times as high.
        friction: Coulomb coefficient.
        damping_time: s; the viscous stress is `damping_time * 2 mu * sym(grad v)`.
        density: kg/m^3.
        loss_factor: tan delta at the impact's rate, the part of `damping_time` included. None if
            it was not estimated. It acts on the motion only together with `relaxation_time`.
        relaxation_time: s; 1 over the impact's angular frequency. None under the paper's two laws,
            whose stress does not relax.
        buckling_stress: Pa, at the impact's rate; None unless a foam. A foam's stress is the
            Neo-Hookean one times `h + (1 - h) / sqrt(1 + W / W_b)`, where W is the Neo-Hookean
            energy density, `W_b = buckling_stress^2 / (2 E)` and h is `BUCKLED_SHARE`. It relaxes
            with the modulus, so the strain at which it buckles stays.
        air_drag: 1/m; air slows the body by `air_drag * speed^2`. None where that is negligible.
    """

    youngs_modulus: float
    poisson_ratio: float
    yield_stress: float | None = None
    friction: float = 0.0
    damping_time: float = 0.0
    density: float = 1000.0
    loss_factor: float | None = None
    relaxation_time: float | None = None
    buckling_stress: float | None = None
    air_drag: float | None = None

    @property
    def model(self) -> str:
        """`plasticine` if a dent stays, and else `neo_hookean`, also for a lossy body or a foam."""
        return NEO_HOOKEAN if self.yield_stress is None else PLASTICINE

    @property
    def slow_modulus(self) -> float:
        """The modulus that is left after half a second, Pa."""
        return self.modulus_after(SLOW_TIME)

    def modulus_after(self, hold_seconds: float) -> float:
        """Young's modulus once a strain has been held for so long, Pa.

        It extrapolates from the impact, with a loss factor that is the same at every rate.
        """
        if self.loss_factor is None or self.relaxation_time is None:
            return self.youngs_modulus
        slowing = max(hold_seconds / self.relaxation_time, 1.0)
        return float(self.youngs_modulus * slowing ** -relaxation_exponent(self.loss_factor))

    def with_density(self, density: float) -> "Material":
        """The material that moves the same way at another density, kg/m^3."""
        factor = density / self.density
        return replace(
            self,
            youngs_modulus=self.youngs_modulus * factor,
            yield_stress=self.yield_stress and self.yield_stress * factor,
            buckling_stress=self.buckling_stress and self.buckling_stress * factor,
            density=density,
        )


def relaxation_exponent(loss_factor: float) -> float:
    """The power of the rate with which the modulus grows, at a constant loss factor."""
    return 2 / math.pi * math.atan(loss_factor)
