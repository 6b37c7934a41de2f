"""The densities of real things, and what it means for a twin that its own is unknown.

Motion shows only stresses over density. So each sample gets a density of its own, and its stresses
and its weight scale together: its forces are wide open, and the squash that holds it is unchanged.
The twin itself keeps the density that was assumed.
"""

from dataclasses import replace

import numpy as np

from monophysics.records.estimate import Twin
from monophysics.records.samples import STRESSES, Samples
from monophysics.records.units import Interval
from monophysics.samples.from_intervals import samples_of
from monophysics.samples.intervals import with_samples

# Median densities, kg/m^3, each with the standard deviation of its logarithm.
DENSE_DENSITY = (1080.0, 0.12)  # silicone, gel and tofu
POROUS_DENSITY = (85.0, 0.8)  # foam and plush
PASTE_DENSITY = (1350.0, 0.17)  # dough and clay
HOLLOW_DENSITY = (400.0, 0.6)  # a shell with its cavity
OUTLIER_DENSITY = (300.0, 1.1)  # anything that is none of these; few soft things are heavy
OUTLIER_SHARE = 0.05  # of all objects
MIN_HOLLOW_SHARE = 0.1


def density_mixture(porous: float, plastic: float, hollow: float) -> tuple[np.ndarray, ...]:
    """The shares, the medians, kg/m^3, and the standard deviations of ln density, (5,) each.

    The body has a cavity with the probability `hollow`. Else it dents with `plastic`, and else it
    is `porous` with that.
    """
    kinds = DENSE_DENSITY, POROUS_DENSITY, PASTE_DENSITY, HOLLOW_DENSITY, OUTLIER_DENSITY
    solid = np.append((1 - plastic) * np.array([1 - porous, porous]), plastic) * (1 - hollow)
    shares = np.append(np.append(solid, hollow) * (1 - OUTLIER_SHARE), OUTLIER_SHARE)
    return shares, *np.array(kinds).T


def drawn_densities(samples: Samples, porous: float = 0.5) -> np.ndarray:
    """(N,) kg/m^3, for an object that is `porous` with this probability unless it dents. The
    first is the twin's own."""
    rng, dents = np.random.default_rng(4), np.isfinite(samples["yield_stress"])
    densities = np.empty(len(samples))
    for which, odds in ((dents, (porous, 1.0, 0.0)), (~dents, (porous, 0.0, MIN_HOLLOW_SHARE))):
        shares, medians, stds = density_mixture(*odds)
        kinds = rng.choice(len(shares), which.sum(), p=shares)
        densities[which] = rng.lognormal(np.log(medians[kinds]), stds[kinds])
    densities[0] = samples["density"][0]
    return densities


def with_densities(samples: Samples, densities: np.ndarray | float) -> Samples:
    """The samples that move alike at these densities (N,), kg/m^3."""
    factors = densities / samples["density"]
    scaled = {name: samples[name] * factors for name in ("density", *STRESSES)}
    return replace(samples, columns=samples.columns | scaled)


def with_unknown_density(twin: Twin, densities: np.ndarray | None = None) -> Twin:
    """A twin of one assumed density, with `drawn_densities` in its place. Any other is unchanged.

    One without samples has only lower bounds, which fall to those of the least likely density.
    """
    if not twin.density_assumed:
        return twin
    samples = samples_of(twin)
    densities = drawn_densities(samples) if densities is None else densities
    low, high = np.sort([*samples.quantiles(densities), densities[0]])[[0, -1]].tolist()
    if twin.samples is None:
        known = dict(twin.geometry_intervals)
        if least := known.get("volume", (None,))[0]:
            known["mass"] = least * low, (known["volume"][1] or np.inf) * high
        bounds = _scaled(twin.intervals, low / twin.material.density)
        twin = replace(twin, intervals=bounds, geometry_intervals=known)
    else:
        twin = with_samples(twin, with_densities(samples, densities))
    return replace(twin, intervals=twin.intervals | {"density": (low, high)})


def at_one_density(twin: Twin) -> Twin:
    """The inverse of `with_unknown_density`: what the video says, were the twin's density right."""
    intervals = dict(twin.intervals)
    if not (low := intervals.pop("density", (None,))[0]):
        return twin
    if twin.samples is None:
        return replace(twin, intervals=_scaled(intervals, twin.material.density / low))
    return with_samples(twin, with_densities(twin.samples, twin.samples["density"][0]))


def _scaled(intervals: dict[str, Interval], factor: float) -> dict[str, Interval]:
    return {
        name: (low and low * factor, high) if name in (*STRESSES, "slow_modulus") else (low, high)
        for name, (low, high) in intervals.items()
    }
