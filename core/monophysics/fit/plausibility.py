"""The last check of a result: a density, size or speed that no dropped object has is a slip."""

from dataclasses import replace

import numpy as np

from monophysics.records.clip import Clip
from monophysics.records.estimate import Estimate, Twin
from monophysics.records.material import DENSEST, LIGHTEST
from monophysics.records.pose import impact_speed
from monophysics.records.units import quantity
from monophysics.samples.from_intervals import samples_of
from monophysics.samples.identity import masses_agree
from monophysics.settings.fit import FitSettings

DENSEST_SOFT = 6000.0  # kg/m^3, of silicone that is filled with metal
MIN_LENGTH, MAX_LENGTH = 0.004, 3.0  # m
MAX_SPEED = 15.0  # m/s, of a fall from 11 m
TIMING = "Check the frames' stamps or --frame-rate, and that TF and camera_height are in metres."


def checked(estimate: Estimate, settings: FitSettings, clip: Clip) -> Estimate:
    """A clip's estimate, or a final `failed` one that names the likeliest slip."""
    twin = estimate.twin
    if twin is None:
        return estimate
    # A wrong scale gives a wrong density too, so it is named first.
    slip = _scale_slip(twin) or _density_slip(twin, estimate.status == "ok", settings, clip)
    if not slip:
        return estimate
    return replace(estimate, status="failed", message=slip, twin=None, final=True, resume=None)


def _scale_slip(twin: Twin) -> str:
    length = float(np.ptp(twin.solid.vertices, axis=0).max())
    if not MIN_LENGTH < length < MAX_LENGTH:
        pace = "slowed down" if length > MIN_LENGTH else "sped up"
        return (
            f"The object comes out {length:.2g} m long, so the video is probably {pace}. {TIMING}"
        )
    if (speed := impact_speed(twin)) > MAX_SPEED:
        return f"The object comes out landing at {speed:.0f} m/s, which no drop does. {TIMING}"
    return ""


def _density_slip(twin: Twin, soft: bool, settings: FitSettings, clip: Clip) -> str:
    density, volume = twin.material.density, twin.solid.volume
    if settings.density and density < LIGHTEST:
        return (
            f"No solid has a density of {density:g} kg/m^3. If that is in g/cm^3, give --density "
            f"{1e3 * density:g}."
        )
    if settings.density and clip.mass:
        samples = samples_of(twin)
        error = np.hypot(clip.mass_error, samples.moments(np.log(samples["volume"]))[1])
        if not masses_agree(density * volume, clip.mass, error):
            return (
                f"At the given density it weighs {quantity(density * volume, 'kg')}, but the wrist "
                f"sensor weighed {quantity(clip.mass, 'kg')}. Correct that, or leave one out."
            )
    if not settings.mass or LIGHTEST <= density <= (DENSEST_SOFT if soft else DENSEST):
        return ""
    remedy = "Check that it is this object's mass, in kg."
    if clip.mass == settings.mass:
        remedy = "Check that the wrist sensor gives newtons, or give --mass."
    elif density > LIGHTEST:
        remedy = (
            f"If it is in grams, give it in kg: --mass {settings.mass / 1e3:g}. If it is right, "
            "only a part of the object was tracked."
        )
    return (
        f"A mass of {settings.mass:g} kg in {1e6 * volume:,.0f} cm^3 is {density:,.1f} kg/m^3, "
        f"which no {'soft ' * soft}material has. {remedy}"
    )
