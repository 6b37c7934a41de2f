"""The loss factor of a thin body whose bounces were not followed.

A body of the wrong shape bounces the wrong way, and a fit does least harm by damping it. That
would make its slow modulus several times too low, so its loss gives way to its family's usual one.
"""

from dataclasses import replace

import numpy as np

from monophysics.fit.problem.blocks import IMPACT_RATE, USUAL_DAMPING
from monophysics.fit.problem.families import DENSE, POROUS
from monophysics.results.estimate import Twin

# Tuned. The fitted ln loss factor is off by as much as a family's varies, for each so much
# residual above the first. Both are in object sizes.
FOLLOWED, RESIDUAL_PER_SPREAD = 0.01, 0.009


def with_usual_loss(twin: Twin, porous: bool) -> Twin:
    """The twin with a loss factor nearer the usual, and intervals that hold both."""
    fitted = twin.material
    if not (twin.thickness_doubt and fitted.relaxation_time and fitted.loss_factor):
        return twin
    usual = (POROUS if porous else DENSE).loss_factor + IMPACT_RATE * USUAL_DAMPING
    trust = 1 / (1 + (max(twin.residual - FOLLOWED, 0) / RESIDUAL_PER_SPREAD) ** 2)
    change = min(usual / fitted.loss_factor, 1.0) ** (1 - trust)
    material = replace(
        fitted, loss_factor=fitted.loss_factor * change, damping_time=fitted.damping_time * change
    )
    intervals = dict(twin.intervals)
    for name in ("loss_factor", "damping_time", "slow_modulus"):
        (low, high), factor = intervals[name], getattr(material, name) / getattr(fitted, name)
        assert low is not None and high is not None, "an `ok` fit's intervals are closed"
        intervals[name] = float(low * np.minimum(factor, 1)), float(high * np.maximum(factor, 1))
    return replace(twin, material=material, intervals=intervals)
