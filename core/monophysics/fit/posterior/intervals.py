"""90% intervals of the material, from the fit's curvature and from what the fit cannot see."""

from dataclasses import dataclass

import numpy as np

from monophysics.fit.problem.solver import Fit
from monophysics.material import Material
from monophysics.results.estimate import Interval

NINETY = 1.645  # standard deviations
# The curvature trusts that measurement errors are as independent as `problem` counts them.
CURVATURE_GAIN = 1.5
# A rival fit's weight falls by e for each such share of the best cost that it lies above it.
RIVAL_TEMPERATURE = 0.1
# The video leaves a quantity open when it keeps this much of its usual spread.
OPEN_SHARE = 0.7
WIDEST_SHARE = 1.3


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
    """

    terms: dict[str, float]
    logarithmic: bool
    grid_error: float
    shape_error: float
    usual_spread: float
    limits: tuple[float, float] = (0.0, np.inf)


QUANTITIES = {
    "youngs_modulus": Quantity({"wave": 2}, True, 0.15, 1.5, 2.0),
    "poisson_ratio": Quantity({"poisson": 1}, False, 0.07, 0.15, 0.09, (0.0, 0.5)),
    "yield_stress": Quantity({"yield": 1}, True, 0.12, 0.9, 1.2),
    "friction": Quantity({"friction": 1}, False, 0.05, 0.4, 0.35),
    "damping_time": Quantity({"damping": 1, "scale": 1, "wave": -1}, True, 0.35, 1.5, 0.9),
}


def material_intervals(
    fit: Fit, rivals: list[Fit], material: Material, blur: float
) -> tuple[dict[str, Interval], tuple[str, ...]]:
    """Each quantity's interval, and the names of those that the video leaves open.

    `rivals` are the search's other ends, scored on one problem. `blur` is the outline's error
    over the deformation that it has to show.
    """
    rivals = [rival for rival in rivals if rival.model.law == fit.model.law] or [fit]
    costs = np.array([rival.cost for rival in rivals])
    weights = np.exp((costs.min() - costs) / (RIVAL_TEMPERATURE * costs.min() + 1))
    intervals: dict[str, Interval] = {}
    unconstrained = []
    for name, quantity in QUANTITIES.items():
        value = getattr(material, name)
        if value is None:
            continue
        terms = quantity.terms.items()
        gaps = np.array([sum(w * (rival[b] - rivals[0][b]) for b, w in terms) for rival in rivals])
        spread = np.linalg.norm(
            [
                CURVATURE_GAIN * fit.spread(quantity.terms),
                np.sqrt(np.average(gaps**2, weights=weights)),
                quantity.grid_error * 5 / fit.model.cells,
                quantity.shape_error * blur,
            ]
        )
        if spread > OPEN_SHARE * quantity.usual_spread:
            unconstrained.append(name)
        reach = NINETY * min(float(spread), WIDEST_SHARE * quantity.usual_spread)
        offsets = np.array([-reach, reach])
        ends = value * np.exp(offsets) if quantity.logarithmic else value + offsets
        low, high = ends.clip(*quantity.limits)
        intervals[name] = (float(low), float(high))
    return intervals, tuple(unconstrained)
