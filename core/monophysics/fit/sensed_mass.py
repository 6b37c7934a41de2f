"""The mass that a wrist sensor gave a clip, in the fit and in the posterior."""

from dataclasses import replace

import numpy as np

from monophysics.records.clip import Clip
from monophysics.records.samples import STRESSES, Samples, paired
from monophysics.settings import Settings


def with_sensed_mass(clip: Clip, settings: Settings) -> Settings:
    """The settings with the clip's mass, unless the user gave a mass or a density."""
    given = settings.fit.mass or settings.fit.density
    return settings if given else replace(settings, fit=replace(settings.fit, mass=clip.mass))


def with_mass_error(samples: Samples, error: float) -> Samples:
    """With this standard deviation of ln mass. A heavier body moves alike if it is stiffer."""
    factors = np.exp(error * paired(np.random.default_rng(3).normal(size=len(samples) // 2)))
    scaled = {name: samples[name] * factors for name in ("density", *STRESSES)}
    return replace(samples, columns=samples.columns | scaled)
