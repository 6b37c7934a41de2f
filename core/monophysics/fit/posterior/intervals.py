"""90% intervals of the material, from the fit's curvature and from what the fit cannot see."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from monophysics.fit.problem import families
from monophysics.fit.problem.blocks import relaxation_time, viscous_loss
from monophysics.fit.problem.solver import Fit, ranking_cost
from monophysics.material import Material
from monophysics.results.estimate import Interval, Twin

NINETY, TAIL = 1.645, 0.05  # standard deviations; the chance beyond each end

# By this over the squared cells across, in ln modulus, a grid is softer than a far finer one.
# Measured on eggs, boxes and rods that land at a sixth to a third of their wave speed.
GRID_SOFTNESS, MODULI = 1.6, ("youngs_modulus", "buckling_stress")

# The other numbers in this file are tuned; those of `QUANTITIES` by `scripts/benchmark intervals`.

# The curvature trusts that measurement errors are as independent as `problem` counts them.
CURVATURE_GAIN = 1.5
# A rival fit's weight falls by e for each such share of the best cost that it lies above it.
RIVAL_TEMPERATURE = 0.1
MIN_FAMILY_WEIGHT = 0.1  # a rival's, for its family to stay possible
# The video leaves a quantity open when it keeps this much of its usual spread.
OPEN_SHARE = 0.7
MAX_LIMB_GAIN = 1.25  # of the error due to the shape
MAX_SHARE = 1.3  # no interval is wider than this much of the usual spread
# The standard deviation of ln volume that no curvature shows, on a grid of five cells.
VOLUME_ERROR = 0.13
# That of the relaxation from the impact's rate to a grasp's, as a share of it. No drop shows how
# the loss factor changes over those two decades.
EXTRAPOLATION_ERROR = 0.35


@dataclass(frozen=True)
class Quantity:
    """A material quantity's errors that no curvature shows.

    Attributes:
        logarithmic: Whether they are errors of its logarithm.
        grid_error: Standard deviation due to a grid of five cells; it falls with the cell size.
        shape_error: Standard deviation due to a shape that is wrong, per unit of blur.
        usual_spread: Standard deviation over soft household objects.
        limits: The values that it can have.
        stress: Whether it is in proportion to the density.
        elastic: Whether only the deformation that springs back tells of it.
        extrapolated: Whether it is a modulus at a slower rate than the impact's.
    """

    logarithmic: bool
    grid_error: float
    shape_error: float
    usual_spread: float
    limits: tuple[float, float] = (0.0, np.inf)
    stress: bool = False
    elastic: bool = False
    extrapolated: bool = False

    def scaled(self, value: float) -> float:
        """A value on the scale on which its errors add."""
        return float(np.log(value)) if self.logarithmic else value


_MODULUS = Quantity(True, 0.1, 1.45, 1.5, stress=True, elastic=True)
QUANTITIES = {
    "youngs_modulus": _MODULUS,
    "poisson_ratio": Quantity(False, 0.07, 0.15, 0.09, (0.0, 0.5)),
    "yield_stress": Quantity(True, 0.12, 0.9, 1.2, stress=True),
    "friction": Quantity(False, 0.05, 0.4, 0.35),
    "damping_time": Quantity(True, 0.83, 0.75, 0.9),
    "loss_factor": Quantity(True, 0.2, 1.0, 0.9, elastic=True),
    "slow_modulus": replace(_MODULUS, extrapolated=True),
    "buckling_stress": Quantity(True, 0.3, 1.5, 1.2, stress=True),
}


@dataclass(frozen=True)
class Doubt:
    """What one fit leaves open about one quantity, on that quantity's scale.

    Attributes:
        noise: Standard deviation by the cost's curvature.
        prior: Standard deviation by the prior alone.
        rivals: RMS distance to the rival fits under the same law.
        coarseness: The grid's cell, in fifths of the body's width.
        blur: The outline's error over the deformation that has to show the quantity, weighted for
            the kind of fit.
        other: Standard deviation due to the volume and to an extrapolation.
        other_law: The chance that a foam is a plain body, or a plain body a foam.
        other_law_gap: By how much the quantity would then be larger.
    """

    noise: float
    prior: float
    rivals: float
    coarseness: float
    blur: float
    other: float
    other_law: float = 0.0
    other_law_gap: float = 0.0

    def spread(self, quantity: Quantity) -> float:
        """The standard deviation, all told, if the law is right."""
        errors = quantity.grid_error * self.coarseness, quantity.shape_error * self.blur
        return float(
            np.linalg.norm([CURVATURE_GAIN * self.noise, self.rivals, self.other, *errors])
        )

    def leaves_open(self, quantity: Quantity) -> bool:
        """Whether the video alone hardly narrows it, or the interval is as wide as the prior's."""
        alone = self.noise / np.sqrt(max(1 - (self.noise / self.prior) ** 2, 1e-6))
        told = np.linalg.norm(
            [CURVATURE_GAIN * alone, self.rivals, quantity.shape_error * self.blur]
        )
        return bool(max(told / OPEN_SHARE, self.spread(quantity)) > quantity.usual_spread)

    def interval(self, quantity: Quantity, value: float) -> tuple[float, float]:
        """The 90% interval about a value."""
        reach = NINETY * min(self.spread(quantity), MAX_SHARE * quantity.usual_spread)
        offsets = np.array([-reach, reach])
        if self.other_law > TAIL:
            # That law's own tail is the interval's on its side.
            beyond = ndtri(1 - TAIL / self.other_law) * reach / NINETY
            end = self.other_law_gap + beyond * np.sign(self.other_law_gap)
            offsets = (
                np.array([min(-reach, end), max(reach, end)])
                if end * self.other_law_gap > 0
                else offsets
            )
        ends = value * np.exp(offsets) if quantity.logarithmic else value + offsets
        low, high = ends.clip(*quantity.limits)
        return float(low), float(high)


def with_intervals(
    twin: Twin,
    fit: Fit,
    rivals: list[Fit],
    blur: float,
    mass_given: bool = False,
    elastic_blur: float | None = None,
) -> Twin:
    """The twin with each quantity's interval, and the names of those that the video leaves open.

    Args:
        twin: The answer's.
        fit: The answer.
        rivals: The search's other ends, scored on one problem.
        blur: The outline's error over the deformation that it has to show.
        mass_given: Whether the twin's density is a given mass over the fitted volume.
        elastic_blur: The same over the part that springs back, if that differs.
    """
    material, blurs = twin.material, (blur, elastic_blur or blur)
    found = doubts(fit, rivals, *blurs, volume_power=float(mass_given))
    ends = {n: d.interval(QUANTITIES[n], getattr(material, n)) for n, d in found.items()}
    unconstrained = [name for name, doubt in found.items() if doubt.leaves_open(QUANTITIES[name])]

    if material.relaxation_time is None:
        # The paper's laws do not relax, but a real body with their loss factor would.
        lag = relaxation_time(fit.model.parameters.values(fit.vector), _width(fit))
        kept = replace(material, relaxation_time=float(lag)).slow_modulus / material.youngs_modulus
        ends["slow_modulus"] = ends["slow_modulus"][0] * kept, ends["slow_modulus"][1]
    for porous in _other_families(twin, fit, rivals):
        other = families.poisson_ratio(np.array([-NINETY, NINETY]), porous).tolist()
        ends["poisson_ratio"] = (
            min(*other, *ends["poisson_ratio"]),
            max(*other, *ends["poisson_ratio"]),
        )
        unconstrained.append("poisson_ratio")
    # With a given mass, a force goes as the modulus times an area: as volume^(-1/3).
    stiffness = doubts(fit, rivals, *blurs, volume_power=mass_given / 3)["youngs_modulus"]
    intervals: dict[str, Interval] = {**ends}
    return replace(
        twin,
        intervals=intervals,
        unconstrained=tuple(name for name in ends if name in unconstrained),
        stiffness_spread=stiffness.spread(_MODULUS),
    )


def widened(twin: Twin, factor: float) -> Twin:
    """The twin with each end of each interval `factor` times as far from the value."""

    def moved(name: str, end: float | None) -> float | None:
        value, quantity = getattr(twin.material, name), QUANTITIES[name]
        if end and quantity.logarithmic:
            return float(value * (end / value) ** factor)
        return end and float(np.clip(value + (end - value) * factor, *quantity.limits))

    intervals = {n: (moved(n, low), moved(n, high)) for n, (low, high) in twin.intervals.items()}
    spread = twin.stiffness_spread and twin.stiffness_spread * factor
    return replace(twin, intervals=intervals, stiffness_spread=spread)


def doubts(
    fit: Fit, rivals: list[Fit], blur: float, elastic_blur: float, volume_power: float
) -> dict[str, Doubt]:
    """Of each quantity that the fit's law has. Stresses go as the volume to the `-volume_power`."""
    assert fit.covariance is not None, "only a descent gives a covariance"
    prior, coarseness = fit.model.parameters.prior, 5 / fit.model.cells
    # A finer fit has more modes to mend its shape with, and a limb's depth matters more.
    hidden = float(np.sqrt(coarseness)) * min(fit.model.slowness, MAX_LIMB_GAIN)
    steps = prior.step * (np.diag(fit.covariance) > 0) / 10
    nudged = [replace(fit, vector=vector) for vector in fit.vector + np.diag(steps)]
    # Rivals of its own law come first, and then the best of another, if there is one.
    weighted = sorted(_weighted(fit, rivals), key=lambda pair: -pair[1])
    own = [pair for pair in weighted if pair[0].model.law == fit.model.law] or [(fit, 1.0)]
    foreign = [pair for pair in weighted if pair[0].model.law != fit.model.law] or [(fit, 0.0)]
    others, weights = zip(*own, foreign[0], strict=True)
    materials = fitted_materials(fit, np.array([one.vector for one in (fit, *nudged)]))
    materials += [fitted_materials(other, other.vector[None])[0] for other in others]
    log_volumes = np.log([one.volume for one in (fit, *nudged, *others)])
    found = {}
    for name, quantity in QUANTITIES.items():
        value = getattr(materials[0], name)
        if value is None:
            continue
        values = np.array([quantity.scaled(getattr(one, name) or value) for one in materials])
        values -= quantity.stress * volume_power * log_volumes
        changes, gaps = np.split(values[1:] - values[0], [len(steps)])
        slopes = np.divide(changes, steps, out=np.zeros_like(steps), where=steps > 0)
        relaxed = np.log(materials[0].youngs_modulus / value) if quantity.extrapolated else 0.0
        volume_error = quantity.stress * volume_power * VOLUME_ERROR * coarseness
        found[name] = Doubt(
            noise=float(np.sqrt(slopes @ fit.covariance @ slopes)),
            prior=float(np.linalg.norm(slopes * prior.spread)) + 1e-12,
            rivals=float(np.sqrt(np.average(gaps[:-1] ** 2, weights=weights[:-1]))),
            coarseness=coarseness,
            blur=(elastic_blur if quantity.elastic else blur) * hidden,
            other=float(np.hypot(volume_error, EXTRAPOLATION_ERROR * relaxed)),
            other_law=weights[-1] / (weights[0] + weights[-1]),
            other_law_gap=float(gaps[-1]),
        )
    return found


def fitted_materials(fit: Fit, vectors: np.ndarray) -> list[Material]:
    """The materials of `vectors` (B, P) under a fit's law, each with a loss factor.

    They are for a fine grid: the fit has made up for its own grid's softness with a higher modulus.
    """
    batch = fit.model.batch(vectors, np.eye(4)[None])
    viscous = {"loss_factor": viscous_loss(fit.model.parameters.values(vectors))}
    stiffening = np.exp(-GRID_SOFTNESS / fit.model.cells**2)
    moduli = {name: x * stiffening for name, x in batch.materials.items() if name in MODULI}
    batch = replace(batch, materials=viscous | batch.materials | moduli)
    return [batch.material(k) for k in range(len(batch))]


def _other_families(twin: Twin, fit: Fit, rivals: list[Fit]) -> list[np.ndarray]:
    """Those whose Poisson's ratios stay possible beside the fitted one, each as its `porous`."""
    close = (rival for rival, weight in _weighted(fit, rivals) if weight > MIN_FAMILY_WEIGHT)
    found = [rival["porous"] for rival in close if rival["porous"] != fit["porous"]]
    if not twin.density_assumed:
        # A ratio that the density speaks against may only be soaking up the grid's error.
        usual = np.array(float(families.porous_odds(twin.material.density) > 0))
        if abs(families.poisson_score(twin.material.poisson_ratio, usual)) > NINETY:
            found.append(usual)
    return found


def _weighted(fit: Fit, rivals: list[Fit]) -> list[tuple[Fit, float]]:
    """The rivals that agree with a fit on whether a dent stays, each with its weight up to 1."""
    plastic = "yield_stress" in fit.model.law.parameters
    rivals = [r for r in rivals if ("yield_stress" in r.model.law.parameters) == plastic] or [fit]
    costs = np.array([ranking_cost(rival) for rival in rivals])
    weights = np.exp((costs.min() - costs) / (RIVAL_TEMPERATURE * costs.min() + 1))
    return list(zip(rivals, weights.tolist(), strict=True))


def _width(fit: Fit) -> np.ndarray:
    return fit.model.width * np.exp(fit["scale"])
