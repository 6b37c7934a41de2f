"""The fit's unknowns, with priors for soft household objects. `blocks_for` gives all of them.

Motion shows only stresses over density, so the material is held as speeds. Everything is scaled by
the fall's own size and speed. "Per distance" is per metre of the body's distance from the camera.

The priors and steps are tuned. Shorter steps let the kernels' rounding and the cost's small
kinks into the slopes, and the search's path then depends on them.
"""

from functools import partial

import numpy as np

from monophysics.fit.problem import families
from monophysics.fit.problem.fall import Fall
from monophysics.fit.problem.parameters import Block, Phase, Values
from monophysics.optimisation.prior import Prior
from monophysics.physics.air import usual_drag
from monophysics.records.clip import Clip
from monophysics.records.material import GRAVITY, Material
from monophysics.shape.space import MAX_MODES

DENSITY = 1000.0  # kg/m^3; any other only scales the stresses
# Wave speeds in impact speeds. Past the upper one, no camera sees the deformation.
MIN_WAVE, MAX_WAVE = 0.5, 22.0
# An impact's angular frequency, in wave speeds over the body's width. Hertz's ball has 0.9 at a
# sixth of its wave speed, and a corner less.
IMPACT_RATE = 0.8
USUAL_DAMPING, MIN_DAMPING = 0.05, 0.004  # of a wave's time to cross the body
# A real solid loses alike at every rate, and one Maxwell branch at its own alone. With this share
# of the loss in the viscous stress, a body bounces as finite elements with three branches do.
VISCOUS_SHARE = 0.32
BUCKLING_STRAIN = 0.07
MIN_DRAG_SHARE = 0.015  # of the weight, at the impact; less is left out


def _scale_prior(_: Clip, fall: Fall) -> Prior:
    """ln of the distance from the camera, m: the paper's s."""
    scale = np.log(fall.distance)
    return Prior.of(mean=scale, std=1.0, step=0.006 * fall.size, low=scale - 3, high=scale + 3)


def _table_prior(_: Clip, fall: Fall) -> Prior:
    """The table's height over the reconstruction's, m. That one gives the standard deviation."""
    return Prior.of(mean=0.0, std=1.0, step=0.003 * fall.size * fall.distance)


def _offset_prior(_: Clip, fall: Fall) -> Prior:
    """Sideways in the optical frame, per distance."""
    return Prior.of(mean=np.zeros(2), std=0.02 * fall.size, step=0.003 * fall.size)


def _shape_prior(_: Clip, fall: Fall) -> Prior:
    """The coefficients of the shape space's modes."""
    return Prior.of(mean=np.zeros(MAX_MODES), std=1.0, step=0.12, low=-4.0, high=4.0)


def _velocity_prior(_: Clip, fall: Fall) -> Prior:
    """In ground axes, per distance, 1/s."""
    return Prior.of(
        mean=fall.velocity,
        std=np.array([0.15, 0.15, 1.0]) * fall.speed,
        step=0.0015 * fall.speed,
    )


def _velocity(values: Values, _: np.ndarray) -> np.ndarray:
    return values["velocity"] * np.exp(values["scale"])[:, None]


def _spin_prior(_: Clip, fall: Fall) -> Prior:
    """rad/s."""
    return Prior.of(mean=np.zeros(3), std=0.08 / fall.transit_time, step=0.003 / fall.transit_time)


def _wave_prior(_: Clip, fall: Fall) -> Prior:
    """ln sqrt(E / density), m/s."""
    mean, low, high = np.log(fall.speed * fall.distance * np.array([4, MIN_WAVE, MAX_WAVE]))
    return Prior.of(mean=mean, std=1.0, step=0.022, low=low, high=high)


def _youngs_modulus(values: Values, _: np.ndarray) -> np.ndarray:
    return DENSITY * np.exp(2 * values["wave"])


def _porous_prior(_: Clip, fall: Fall) -> Prior:
    """1 for the porous family and 0 for the dense one. Its odds are in a fit's penalty."""
    return Prior.of(mean=0.0, std=1e3, step=1e-3, low=0.0, high=1.0)


def _poisson_prior(_: Clip, fall: Fall) -> Prior:
    """In standard deviations from the family's median."""
    return Prior.of(mean=0.0, std=1.0, step=0.25, low=-6.0, high=6.0)


def _poisson_ratio(values: Values, _: np.ndarray) -> np.ndarray:
    return families.poisson_ratio(values["poisson"], values["porous"])


def _yield_prior(_: Clip, fall: Fall) -> Prior:
    """ln (yield stress / density), m^2/s^2."""
    mean, low, high = np.log((fall.speed * fall.distance) ** 2 * np.array([1.5, 0.08, 60]))
    return Prior.of(mean=mean, std=1.2, step=0.03, low=low, high=high)


def _yield_stress(values: Values, _: np.ndarray) -> np.ndarray:
    return DENSITY * np.exp(values["yield"])


def _friction_prior(_: Clip, fall: Fall) -> Prior:
    return Prior.of(mean=0.6, std=0.35, step=0.015, low=0.0, high=1.5)


def _damping_prior(_: Clip, fall: Fall) -> Prior:
    """ln of the damping time over a wave's time to cross the object."""
    return Prior.of(
        mean=np.log(USUAL_DAMPING), std=0.7, step=0.075, low=np.log(MIN_DAMPING), high=np.log(0.8)
    )


def _damping_time(values: Values, width: np.ndarray) -> np.ndarray:
    return np.exp(values["damping"] - values["wave"]) * width


def _loss_prior(_: Clip, fall: Fall) -> Prior:
    """ln of `solid_loss` over the family's median."""
    return Prior.of(mean=0.0, std=0.8, step=0.075, low=-3.0, high=2.4)


def solid_loss(values: Values) -> np.ndarray:
    """The part of the loss factor that is the same at every rate."""
    porous, dense = families.POROUS.loss_factor, families.DENSE.loss_factor
    return np.where(values["porous"] > 0.5, porous, dense) * np.exp(values["loss"])


def _loss_factor(values: Values, _: np.ndarray) -> np.ndarray:
    return solid_loss(values) + viscous_loss(values)


def viscous_loss(values: Values) -> np.ndarray:
    """The part that grows with the rate, at the impact's."""
    return IMPACT_RATE * np.exp(values["damping"])


def _no_unknown(_: Clip, fall: Fall) -> Prior:
    return Prior.of(mean=np.zeros(0), std=1.0, step=1.0)


def relaxation_time(values: Values, width: np.ndarray) -> np.ndarray:
    """1 over the impact's angular frequency, s, for a body of this width, m."""
    return width * np.exp(-values["wave"]) / IMPACT_RATE


def _buckling_prior(_: Clip, fall: Fall) -> Prior:
    """ln of the strain at which a foam buckles."""
    return Prior.of(
        mean=np.log(BUCKLING_STRAIN), std=0.35, step=0.05, low=np.log(0.02), high=np.log(0.3)
    )


def _buckling_stress(values: Values, width: np.ndarray) -> np.ndarray:
    return _youngs_modulus(values, width) * np.exp(values["buckling"])


def _drag_prior(mass: float, density: float, _: Clip, fall: Fall) -> Prior | None:
    """ln of the air's drag over the usual one for the body's density."""
    width, speed = fall.size * fall.distance, fall.speed * fall.distance
    values = {"drag": np.zeros(1), "porous": np.ones(1)}
    if _air_drag(mass, density, values, np.array([width]))[0] * speed**2 < MIN_DRAG_SHARE * GRAVITY:
        return None
    return Prior.of(
        mean=0.0,
        std=0.3 if mass or density else families.POROUS.density[1],
        step=0.1,
        low=-2.0,
        high=2.0,
    )


def _air_drag(mass: float, density: float, values: Values, width: np.ndarray) -> np.ndarray:
    usual = np.where(values["porous"] > 0.5, families.POROUS.density[0], families.DENSE.density[0])
    return usual_drag(width, mass, density or usual) * np.exp(values["drag"])


def material_values(material: Material, like: Values, width: float) -> Values:
    """The blocks that the paper's refinement changes, for its material on a body of `width`, m.

    `like` holds the values that it began from.
    """
    wave = np.sqrt(material.youngs_modulus / material.density)
    shared = VISCOUS_SHARE * solid_loss(like) / IMPACT_RATE * bool(material.relaxation_time)
    values = {
        "wave": np.log(wave),
        "poisson": families.poisson_score(material.poisson_ratio, like["porous"]),
        "friction": np.array(material.friction),
        "damping": np.log(max(material.damping_time * wave / width - shared, MIN_DAMPING)),
    }
    if material.yield_stress is not None:
        values["yield"] = np.log(material.yield_stress / material.density)
    if material.buckling_stress is not None:
        values["buckling"] = np.log(material.buckling_stress / material.youngs_modulus)
    return values


def blocks_for(mass: float = 0.0, density: float = 0.0) -> tuple[Block, ...]:
    """The unknowns of a body with the user's mass, kg, or density, kg/m^3; 0 where unknown."""
    prior, value = partial(_drag_prior, mass, density), partial(_air_drag, mass, density)
    return *_BODY_BLOCKS, Block("drag", prior, Phase.FINE, "air_drag", value)


# `Model.batch` itself places the grid by the first four. A block with no `value` is its quantity.
_BODY_BLOCKS = (
    Block("scale", _scale_prior, Phase.ALL),
    Block("table", _table_prior, Phase.ALL),
    Block("offset", _offset_prior, Phase.FINE),
    Block("shape", _shape_prior, Phase.ALL),
    Block("velocity", _velocity_prior, Phase.ALL, "velocity", _velocity),
    Block("spin", _spin_prior, Phase.ALL, "spin"),
    Block("wave", _wave_prior, Phase.ALL, "youngs_modulus", _youngs_modulus),
    Block("friction", _friction_prior, Phase.ALL, "friction"),
    Block("poisson", _poisson_prior, Phase.FINE, "poisson_ratio", _poisson_ratio),
    Block("porous", _porous_prior, Phase.NEVER),
    Block("damping", _damping_prior, Phase.FINE, "damping_time", _damping_time),
    Block("yield", _yield_prior, Phase.ALL, "yield_stress", _yield_stress),
    Block("loss", _loss_prior, Phase.ALL, "loss_factor", _loss_factor),
    Block("relaxation", _no_unknown, Phase.NEVER, "relaxation_time", relaxation_time),
    Block("buckling", _buckling_prior, Phase.FINE, "buckling_stress", _buckling_stress),
)
