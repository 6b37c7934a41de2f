"""What the model leaves out, as a share of each quantity's usual standard deviation.

Its numbers are set by `scripts/benchmark intervals`, on finite-element drops.
"""

from dataclasses import replace

import numpy as np
from scipy.special import stdtrit

from monophysics.fit.problem.candidate import Fit
from monophysics.records.samples import QUANTITIES, Samples, paired

LEAST_ERROR, LEAST_SHAPE_ERROR, LEAST_LOSS_ERROR = 0.06, 0.13, 0.3
"""What is missed however well the video is explained: of the modulus, of most else, and of the
loss, since a body that bounces a little wrongly does least harm by being damped."""
MISFIT_ERROR = 10.0
"""What one drop adds for each object size by which the simulated outline is off."""
BENDING_ERROR = 0.25
"""And for each unit of ln `Model.bending_time_factor`: only a mesh shows how thick a wall is."""
RATE_STD = 0.9
"""Of ln of the impact's rate, at which a lossy body's modulus is given. An impact has many."""

COMMON_SHARE = 0.8  # of these errors is alike in each drop of an object, by repeated drops
DEGREES_OF_FREEDOM = 4  # of Student's t: a search now and then ends in a wrong minimum
# The usual standard deviations of ln distance, and of bumps, in the body's length.
RANGE_STD, BUMP_STD = 0.04, 0.05
BUMP_SCATTER = 1.0  # of ln of that height, from body to body


def with_model_error(
    samples: Samples, fit: Fit, rng: np.random.Generator
) -> tuple[Samples, np.ndarray]:
    """The samples of a scored `fit` with those errors, and ln (N,) of the factor by which each
    one's body is farther from the camera."""
    bending = BENDING_ERROR * np.log(fit.model.bending_time_factor) * (not fit.model.space.given)
    more = min(np.hypot(MISFIT_ERROR * fit.residual, bending), 1.0)
    # Evenly spread, so that no interval's end hangs on a few draws.
    count = len(samples) // 2
    scores = stdtrit(DEGREES_OF_FREEDOM, (np.arange(count) + 0.5) / count).clip(-6, 6)

    def errors(std: float, least: float = LEAST_SHAPE_ERROR) -> tuple[np.ndarray, np.ndarray]:
        """The part that is common to all drops, and the whole."""
        total, apart = (std * paired(rng.permutation(scores)) for _ in range(2))
        whole, rest = np.hypot(least, more), np.sqrt(1 - COMMON_SHARE**2)
        return COMMON_SHARE * whole * (COMMON_SHARE * total + rest * apart), whole * total

    least = {"youngs_modulus": LEAST_ERROR, "creep": LEAST_ERROR, "loss_factor": LEAST_LOSS_ERROR}
    drawn = {
        name: errors(quantity.usual_std, least.get(name, LEAST_SHAPE_ERROR))
        for name, quantity in QUANTITIES.items()
    }
    offsets, common = ({name: pair[k] for name, pair in drawn.items()} for k in (1, 0))
    # At another rate it is the same material, with the same slow modulus.
    faster = RATE_STD * paired(rng.permutation(scores)) * np.isfinite(samples["relaxation_time"])
    stiffer = 2 / np.pi * np.arctan(np.nan_to_num(samples["loss_factor"])) * faster
    samples = samples.shifted(offsets).shifted({"youngs_modulus": stiffer})
    # Most bodies are smooth, and a few have ribs, rims or studs.
    uneven = np.exp(BUMP_SCATTER * np.append(0, rng.normal(size=count).repeat(2))).clip(0, 6)
    columns = samples.columns | {
        "roughness": BUMP_STD * np.hypot(LEAST_SHAPE_ERROR, more) * uneven,
        "relaxation_time": samples["relaxation_time"] / np.exp(faster),
    }
    return replace(samples, columns=columns, common=common), errors(RANGE_STD)[1]
