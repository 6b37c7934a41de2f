"""What the model leaves out, as a share of each quantity's usual standard deviation.

Its numbers are set by `scripts/benchmark intervals`, on finite-element drops.
"""

from dataclasses import replace

import numpy as np
from scipy.special import stdtrit

from monophysics.records.samples import QUANTITIES, Samples, paired

LEAST_ERROR = 0.07
"""What is missed of the modulus, however well the video is explained."""
MISFIT_ERROR = 0.42
"""What one drop adds if the simulated outline is off by as much as the body deforms."""
LEAST_SHAPE_ERROR, SHAPE_MISFIT_ERROR = 0.13, 8.0
"""The same of all else. The second is for each object size by which the outline is off."""
LEAST_LOSS_ERROR = 0.3
"""A body that bounces a little wrongly does least harm by being damped."""
RATE_STD = 0.9
"""Of ln of the impact's rate, at which a lossy body's modulus is given. An impact has many."""

COMMON_SHARE = 0.4  # of a least error is alike in each drop of an object, by repeated drops
DEGREES_OF_FREEDOM = 4  # of Student's t: a search now and then ends in a wrong minimum
# The usual standard deviations of ln distance, and of bumps, in the body's length.
RANGE_STD, BUMP_STD = 0.1, 0.05
BUMP_SCATTER = 1.0  # of ln of that height, from body to body


def with_model_error(
    samples: Samples, residual: float, misfit: float, rng: np.random.Generator
) -> tuple[Samples, np.ndarray]:
    """The samples with those errors, and ln (N,) of the factor by which each one's body is farther
    from the camera. The outline is off by `residual` object sizes, or `misfit` deformations."""
    # Evenly spread, so that no interval's end hangs on a few draws.
    count = len(samples) // 2
    scores = stdtrit(DEGREES_OF_FREEDOM, (np.arange(count) + 0.5) / count).clip(-6, 6)

    def errors(std: float, least: float, more: float) -> tuple[np.ndarray, np.ndarray]:
        """The part that is common to all drops, and the whole."""
        total, apart = (std * paired(rng.permutation(scores)) for _ in range(2))
        whole = np.hypot(least, min(more, 1.0))
        share = COMMON_SHARE * least / (whole + 1e-12)
        return share * whole * (share * total + np.sqrt(1 - share**2) * apart), whole * total

    shape = LEAST_SHAPE_ERROR, SHAPE_MISFIT_ERROR * residual
    own = dict.fromkeys(("youngs_modulus", "creep"), (LEAST_ERROR, MISFIT_ERROR * misfit))
    own["loss_factor"] = LEAST_LOSS_ERROR, shape[1]
    drawn = {name: errors(x.usual_std, *own.get(name, shape)) for name, x in QUANTITIES.items()}
    offsets, common = ({name: pair[k] for name, pair in drawn.items()} for k in (1, 0))
    # At another rate it is the same material, with the same slow modulus.
    faster = RATE_STD * paired(rng.permutation(scores)) * np.isfinite(samples["relaxation_time"])
    stiffer = 2 / np.pi * np.arctan(np.nan_to_num(samples["loss_factor"])) * faster
    samples = samples.shifted(offsets).shifted({"youngs_modulus": stiffer})
    # Most bodies are smooth, and a few have ribs, rims or studs.
    uneven = np.exp(BUMP_SCATTER * np.append(0, rng.normal(size=count).repeat(2))).clip(0, 6)
    columns = samples.columns | {
        "roughness": BUMP_STD * min(np.hypot(*shape), 1.0) * uneven,
        "relaxation_time": samples["relaxation_time"] / np.exp(faster),
    }
    return replace(samples, columns=columns, common=common), errors(RANGE_STD, *shape)[1]
