"""The fit's unknowns, with priors for soft household objects. To add one, add it to `BLOCKS`.

Motion shows only stresses over density, so the material is held as speeds. Everything is scaled by
the fall's own size and speed. "Per distance" is per metre of the body's distance from the camera.

The priors and steps are tuned. Shorter steps let the kernels' rounding and the cost's small
kinks into the slopes, and the search's path then depends on them.
"""

import numpy as np

from monophysics.clip import Clip
from monophysics.fit.problem.camera_blocks import CAMERA_BLOCKS
from monophysics.fit.problem.fall import Fall
from monophysics.fit.problem.parameters import Block, Phase, Values
from monophysics.least_squares import Prior
from monophysics.shape.modes import MAX_MODES

DENSITY = 1000.0  # kg/m^3; any other only scales the stresses
# Wave speeds in impact speeds. Past the upper one, no camera sees the deformation.
MIN_WAVE, MAX_WAVE = 0.5, 22.0


def _scale_prior(_: Clip, fall: Fall) -> Prior:
    """ln of the distance from the camera, m: the paper's s."""
    scale = np.log(fall.distance)
    return Prior.of(scale, 1.0, 0.006 * fall.size, scale - 3, scale + 3)


def _offset_prior(_: Clip, fall: Fall) -> Prior:
    """Sideways in the optical frame, per distance."""
    return Prior.of(np.zeros(2), 0.01 * fall.size, 0.003 * fall.size)


def _shape_prior(_: Clip, fall: Fall) -> Prior:
    """The coefficients of the shape space's modes."""
    return Prior.of(np.zeros(MAX_MODES), 1.0, 0.12, -4.0, 4.0)


def _velocity_prior(_: Clip, fall: Fall) -> Prior:
    """In ground axes, per distance, 1/s."""
    return Prior.of(fall.velocity, np.array([0.15, 0.15, 1.0]) * fall.speed, 0.0015 * fall.speed)


def _velocity(values: Values, _: np.ndarray) -> np.ndarray:
    return values["velocity"] * np.exp(values["scale"])[:, None]


def _spin_prior(_: Clip, fall: Fall) -> Prior:
    """rad/s."""
    return Prior.of(np.zeros(3), 0.08 / fall.transit_time, 0.003 / fall.transit_time)


def _wave_prior(_: Clip, fall: Fall) -> Prior:
    """ln sqrt(E / density), m/s."""
    mean, low, high = np.log(fall.speed * fall.distance * np.array([4, MIN_WAVE, MAX_WAVE]))
    return Prior.of(mean, 1.0, 0.022, low, high)


def _youngs_modulus(values: Values, _: np.ndarray) -> np.ndarray:
    return DENSITY * np.exp(2 * values["wave"])


def _poisson_prior(_: Clip, fall: Fall) -> Prior:
    """Narrower than materials vary: with little else to go on, it would soak up shape errors."""
    return Prior.of(0.3, 0.05, 0.015, 0.02, 0.46)


def _yield_prior(_: Clip, fall: Fall) -> Prior:
    """ln (yield stress / density), m^2/s^2."""
    mean, low, high = np.log((fall.speed * fall.distance) ** 2 * np.array([1.5, 0.08, 60]))
    return Prior.of(mean, 1.2, 0.03, low, high)


def _yield_stress(values: Values, _: np.ndarray) -> np.ndarray:
    return DENSITY * np.exp(values["yield"])


def _yield_idleness(values: Values, fall: Fall) -> float:
    """The energy that the body can store without yielding, over the impact's."""
    log_speed = np.log(fall.speed) + values["scale"]
    return min(float(np.exp(2 * (values["yield"] - values["wave"] - log_speed))), 1.0)


def _friction_prior(_: Clip, fall: Fall) -> Prior:
    return Prior.of(0.4, 0.35, 0.015, 0.0, 1.5)


def _damping_prior(_: Clip, fall: Fall) -> Prior:
    """ln of the damping time over a wave's time to cross the object."""
    return Prior.of(np.log(0.05), 0.7, 0.075, np.log(0.004), np.log(0.8))


def _damping_time(values: Values, width: np.ndarray) -> np.ndarray:
    return np.exp(values["damping"] - values["wave"]) * width


# `Model.batch` itself places the grid by the first three. A block with no `value` is its quantity.
BLOCKS = (
    Block("scale", _scale_prior, Phase.ALL),
    Block("offset", _offset_prior, Phase.FLIGHT | Phase.FINE),
    Block("shape", _shape_prior, Phase.ALL),
    Block("velocity", _velocity_prior, Phase.ALL, "velocity", _velocity),
    Block("spin", _spin_prior, Phase.ALL, "spin"),
    Block("wave", _wave_prior, Phase.IMPACT, "youngs_modulus", _youngs_modulus),
    Block("friction", _friction_prior, Phase.IMPACT, "friction"),
    Block("poisson", _poisson_prior, Phase.FINE, "poisson_ratio"),
    Block("damping", _damping_prior, Phase.FINE, "damping_time", _damping_time),
    Block(
        "yield",
        _yield_prior,
        Phase.IMPACT,
        "yield_stress",
        _yield_stress,
        starts=(-1.45, -0.63, 0.18, 0.98),
        idleness=_yield_idleness,
    ),
    *CAMERA_BLOCKS,
)
