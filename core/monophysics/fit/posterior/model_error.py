"""What the model leaves out, as a share of each quantity's usual standard deviation.

Its first two numbers are set by `scripts/benchmark intervals`, on finite-element drops.
"""

from dataclasses import replace

import numpy as np
from scipy.special import stdtrit

from monophysics.records.samples import QUANTITIES, Samples, paired

LEAST_ERROR = 0.15
"""What is missed however well the video is explained."""
MISFIT_ERROR = 6.0
"""What one drop adds for each object size by which its simulated outline is off."""
FAILING_RESIDUAL = 0.02
"""Above this residual, in object sizes, the search has often ended in a wrong minimum. What a drop
adds then grows with the square of its residual."""

COMMON_SHARE = 0.4  # of the least error is alike in each drop of an object, by repeated drops
DEGREES_OF_FREEDOM = 4  # of Student's t: a search now and then ends in a wrong minimum
# The usual standard deviations of ln distance, and of bumps, in the body's length.
RANGE_STD, BUMP_STD = 0.1, 0.05
BUMP_SCATTER = 1.0  # of ln of that height, from body to body


def error_shares(
    residual: float, bending_time_factor: float, error_inflation: float
) -> tuple[float, float]:
    """The share that all drops of an object have in common, and one drop's own."""
    misfit = MISFIT_ERROR * residual * max(residual / FAILING_RESIDUAL, 1.0)
    # A body that bends magnifies any error of its shape.
    least, misfit = np.sqrt(bending_time_factor) * np.array([error_inflation * LEAST_ERROR, misfit])
    own = np.hypot(least * np.sqrt(1 - COMMON_SHARE**2), min(misfit, 1.0))
    return float(COMMON_SHARE * least), float(own)


def with_model_error(
    samples: Samples, common: float, own: float, rng: np.random.Generator
) -> tuple[Samples, np.ndarray]:
    """The samples with errors of these shares, and ln (N,) of the factor by which each one's body
    is farther from the camera."""

    # Evenly spread, so that no interval's end hangs on a few draws.
    count = len(samples) // 2
    scores = stdtrit(DEGREES_OF_FREEDOM, (np.arange(count) + 0.5) / count).clip(-6, 6)

    def errors(std: float) -> tuple[np.ndarray, np.ndarray]:
        total, apart = (std * paired(rng.permutation(scores)) for _ in range(2))
        whole = np.hypot(common, own)
        return common * (common * total + own * apart) / (whole + 1e-12), whole * total

    drawn = {name: errors(quantity.usual_std) for name, quantity in QUANTITIES.items()}
    samples = samples.shifted({name: both for name, (_, both) in drawn.items()})
    # Most bodies are smooth, and a few have ribs, rims or studs.
    uneven = np.exp(BUMP_SCATTER * np.append(0, rng.normal(size=count).repeat(2)))
    roughness = BUMP_STD * np.hypot(common, own) * uneven.clip(0, 6)
    shared = {name: part for name, (part, _) in drawn.items()}
    samples = replace(samples, columns=samples.columns | {"roughness": roughness}, common=shared)
    return samples, errors(RANGE_STD)[1]
