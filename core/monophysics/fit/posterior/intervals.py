"""90% intervals of the material, from the fit's curvature and from what the fit cannot see."""

from dataclasses import dataclass, replace

import numpy as np

from monophysics.fit.problem.solver import Fit
from monophysics.material import Material
from monophysics.results.estimate import Interval
from monophysics.shape.sampling import enclosed_volume

NINETY = 1.645  # standard deviations

# The other numbers in this file are tuned, for the intervals' coverage on simulated drops.

# The curvature trusts that measurement errors are as independent as `problem` counts them.
CURVATURE_GAIN = 1.5
# A rival fit's weight falls by e for each such share of the best cost that it lies above it.
RIVAL_TEMPERATURE = 0.1
# The video leaves a quantity open when it keeps this much of its usual spread.
OPEN_SHARE = 0.7
MAX_SHARE = 1.3  # no interval is wider than this much of the usual spread
# The standard deviation of ln volume that no curvature shows, on a grid of five cells.
VOLUME_ERROR = 0.13


@dataclass(frozen=True)
class Quantity:
    """How a material quantity follows from the unknowns, and its errors that no curvature shows.

    Attributes:
        terms: The quantity, or its logarithm, is this sum of blocks, plus a constant.
        logarithmic: Which of the two it is.
        grid_error: Standard deviation due to a grid of five cells; it falls with the cell size.
        shape_error: Standard deviation due to a shape that is wrong, per unit of `blur`.
        usual_spread: Standard deviation over soft household objects.
        limits: The values that it can have.
        stress: Whether it is in proportion to the density.
    """

    terms: dict[str, float]
    logarithmic: bool
    grid_error: float
    shape_error: float
    usual_spread: float
    limits: tuple[float, float] = (0.0, np.inf)
    stress: bool = False


QUANTITIES = {
    "youngs_modulus": Quantity({"wave": 2}, True, 0.15, 1.5, 2.0, stress=True),
    "poisson_ratio": Quantity({"poisson": 1}, False, 0.07, 0.15, 0.09, (0.0, 0.5)),
    "yield_stress": Quantity({"yield": 1}, True, 0.12, 0.9, 1.2, stress=True),
    "friction": Quantity({"friction": 1}, False, 0.05, 0.4, 0.35),
    "damping_time": Quantity({"damping": 1, "scale": 1, "wave": -1}, True, 0.35, 1.5, 0.9),
}


def material_intervals(
    fit: Fit,
    rivals: list[Fit],
    material: Material,
    blur: float,
    mass_given: bool = False,
    modulus_blur: float | None = None,
) -> tuple[dict[str, Interval], tuple[str, ...]]:
    """Each quantity's interval, and the names of those that the video leaves open.

    Args:
        fit: The answer.
        rivals: The search's other ends, scored on one problem.
        material: The answer's, at the density that is reported.
        blur: The outline's error over the deformation that it has to show.
        mass_given: Whether that density is a given mass over the fitted volume.
        modulus_blur: `blur` for Young's modulus, if that differs.
    """
    assert fit.covariance is not None, "only a descent gives a covariance"
    rivals = [rival for rival in rivals if rival.model.law == fit.model.law] or [fit]
    costs = np.array([rival.cost for rival in rivals])
    weights = np.exp((costs.min() - costs) / (RIVAL_TEMPERATURE * costs.min() + 1))
    parameters, coarseness = fit.model.parameters, 5 / fit.model.cells
    intervals: dict[str, Interval] = {}
    unconstrained = []
    for name, quantity in QUANTITIES.items():
        value = getattr(material, name)
        if value is None:
            continue
        slopes = np.zeros(len(parameters))
        slopes[parameters.indices(*quantity.terms)] = list(quantity.terms.values())
        gaps = np.array([slopes @ (rival.vector - fit.vector) for rival in rivals])
        model_error = quantity.grid_error * coarseness
        if mass_given and quantity.stress:
            slopes -= _log_volume_slopes(fit)
            gaps -= [_log_volume(rival) - _log_volume(fit) for rival in rivals]
            model_error = np.hypot(model_error, VOLUME_ERROR * coarseness)
        noise = np.sqrt(slopes @ fit.covariance @ slopes)
        own_blur = (modulus_blur or blur) if name == "youngs_modulus" else blur
        unseen = np.hypot(
            np.sqrt(np.average(gaps**2, weights=weights)), quantity.shape_error * own_blur
        )

        # What the video tells: the prior has no part in that, and neither has our grid.
        prior = np.linalg.norm(slopes * parameters.prior.spread)
        alone = noise / np.sqrt(max(1 - (noise / prior) ** 2, 1e-6))
        if np.hypot(CURVATURE_GAIN * alone, unseen) > OPEN_SHARE * quantity.usual_spread:
            unconstrained.append(name)
        spread = float(np.linalg.norm([CURVATURE_GAIN * noise, unseen, model_error]))
        reach = NINETY * min(spread, MAX_SHARE * quantity.usual_spread)
        offsets = np.array([-reach, reach])
        ends = value * np.exp(offsets) if quantity.logarithmic else value + offsets
        low, high = ends.clip(*quantity.limits)
        intervals[name] = (float(low), float(high))
    return intervals, tuple(unconstrained)


def _log_volume(fit: Fit) -> float:
    space = fit.model.space
    return float(
        3 * fit["scale"] + np.log(enclosed_volume(space.surface(fit["shape"]), space.faces))
    )


def _log_volume_slopes(fit: Fit) -> np.ndarray:
    """(P,) by each unknown."""
    steps = fit.model.parameters.prior.step
    ahead = [_log_volume(replace(fit, vector=vector)) for vector in fit.vector + np.diag(steps)]
    return (np.array(ahead) - _log_volume(fit)) / steps
