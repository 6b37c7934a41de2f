"""What the model leaves out, as a share of each quantity's usual spread.

Its two numbers are set by `scripts/benchmark intervals`, on finite-element drops.
"""

from dataclasses import replace

import numpy as np

from monophysics.samples.samples import QUANTITIES, Samples, paired

LEAST_ERROR = 0.15
"""What is missed however well the video is explained."""
MISFIT_ERROR = 6.0
"""What one drop adds for each object size by which its simulated outline is off."""

COMMON_SHARE = 0.4  # of the least error is alike in each drop of an object, by repeated drops
FREEDOM = 4  # of Student's t: a search now and then ends in a wrong minimum
# The usual spreads of ln distance from the camera, and of bumps, in the body's length.
RANGE_SPREAD, BUMP_SPREAD = 0.1, 0.05
BUMP_SCATTER = 1.0  # of ln of that height, from body to body


def error_shares(residual: float, slowness: float, haste: float) -> tuple[float, float]:
    """The common share and one drop's own, for a fit with this `residual` and `Model.slowness`."""
    # A body that bends magnifies any error of its shape.
    least, misfit = np.sqrt(slowness) * np.array([haste * LEAST_ERROR, MISFIT_ERROR * residual])
    own = np.hypot(least * np.sqrt(1 - COMMON_SHARE**2), min(misfit, 1.0))
    return float(COMMON_SHARE * least), float(own)


def with_model_error(
    samples: Samples, common: float, own: float, rng: np.random.Generator
) -> tuple[Samples, np.ndarray]:
    """The samples with errors of these shares, and ln (N,) of the factor by which each one's body
    is farther from the camera."""

    def errors(spread: float) -> tuple[np.ndarray, np.ndarray]:
        first, second = paired(rng.standard_t(FREEDOM, (len(samples) // 2, 2)).clip(-6, 6)).T
        return common * spread * first, (common * first + own * second) * spread

    drawn = {name: errors(quantity.usual_spread) for name, quantity in QUANTITIES.items()}
    samples = samples.shifted({name: both for name, (_, both) in drawn.items()})
    # Most bodies are smooth, and a few have ribs, rims or studs.
    uneven = np.exp(BUMP_SCATTER * np.append(0, rng.normal(size=len(samples) // 2).repeat(2)))
    roughness = BUMP_SPREAD * np.hypot(common, own) * uneven.clip(0, 6)
    shared = {name: part for name, (part, _) in drawn.items()}
    samples = replace(samples, columns=samples.columns | {"roughness": roughness}, common=shared)
    return samples, errors(RANGE_SPREAD)[1]
