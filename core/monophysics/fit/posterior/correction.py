"""Two corrections of a fit's modulus, for what its likelihood cannot weigh."""

import numpy as np

from monophysics.fit.initial.thin_bodies import is_given, is_shell
from monophysics.fit.problem.candidate import Fit
from monophysics.fit.problem.guess import MODEL_ERROR
from monophysics.fit.problem.problem import Problem

# A contact that falls between frames bounds the modulus only from below, and the fit ends near that
# bound. It is too soft by this in ln modulus, times the squared gap in transit times. Measured on
# finite-element drops.
UNSEEN_CONTACT, MAX_GAP = 0.45, 1.0


def modulus_offset(problem: Problem, fit: Fit, model_error: float) -> float:
    """What to add to ln modulus, given the standard deviation of the model's error in that.

    The search trusts its simulation, and so overrules the network's guess. With the model's error
    counted, that guess gets its due weight again.
    """
    guess, gap = problem.guess, np.median(np.diff(problem.observations.times))
    offset = UNSEEN_CONTACT * min(gap / problem.fall.transit_time, MAX_GAP) ** 2
    if guess.in_distribution and not (is_given(fit) or is_shell(fit)):
        std = 2 * np.hypot(guess.scales["wave"], MODEL_ERROR)
        apart = 2 * (guess.median("wave", float(fit["scale"])) - fit["wave"])
        offset += apart * model_error**2 / (model_error**2 + std**2)
    return float(offset)
