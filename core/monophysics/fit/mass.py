"""The mass that a fit goes by: the user's or a wrist sensor's, and neither if they disagree."""

from dataclasses import replace

import numpy as np

from monophysics.records.clip import Clip
from monophysics.records.samples import Samples, paired
from monophysics.records.units import quantity
from monophysics.samples.density import with_densities
from monophysics.samples.identity import masses_agree
from monophysics.settings import Settings


def settle_mass(clip: Clip, settings: Settings) -> tuple[Clip, Settings]:
    """The clip, and the settings with the mass to use."""
    given = settings.fit.mass
    if given and clip.mass and not masses_agree(given, clip.mass, clip.mass_error):
        note = (
            f"The given mass is {quantity(given, 'kg')}, but the wrist sensor weighed "
            f"{quantity(clip.mass, 'kg')}, so neither is used. Correct the mass, or leave one out."
        )
        clip, given = replace(clip, mass=0.0, warnings=(*clip.warnings, note)), 0.0
    mass = 0.0 if settings.fit.density else given or clip.mass
    return clip, replace(settings, fit=replace(settings.fit, mass=mass))


def with_mass_error(samples: Samples, error: float) -> Samples:
    """With this standard deviation of ln mass. A heavier body moves alike if it is stiffer."""
    factors = np.exp(error * paired(np.random.default_rng(3).normal(size=len(samples) // 2)))
    return with_densities(samples, samples["density"] * factors)
