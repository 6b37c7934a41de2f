"""An answer from the fall and the first impact alone, while the object still bounces.

The network gives the stiffness. A few steps of the search give a shape and a motion, and show
whether a soft body explains the impact at all: the network has seen no hard ones.
"""

from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from monophysics.clip import Clip
from monophysics.errors import UnusableDropError
from monophysics.fit.budget import Budget
from monophysics.fit.initial.table import settle_table
from monophysics.fit.posterior.intervals import NINETY, widened
from monophysics.fit.posterior.remarks import with_remarks
from monophysics.fit.posterior.verdict import assess, is_stiff
from monophysics.fit.problem.fall import from_first_sight
from monophysics.fit.problem.guess import MODEL_ERROR, Guess
from monophysics.fit.rigid.estimate import rigid_drop
from monophysics.fit.search.presets import early_search, problem_of
from monophysics.progress import Progress, silent
from monophysics.results.estimate import Estimate, Twin
from monophysics.settings import Settings

# Tuned on finite-element drops.
WIDENING = 1.4  # of the search's intervals: few starts leave few rivals to show what else would fit
LOSS_ERROR = 1.0  # of the relaxation from the impact's rate to a grasp's, at 90%, as a share of it

LAPLACE_NINETY = float(np.log(10))  # a 90% interval's reach, in mean absolute errors
EARLY = "Early answer, from the first impact alone."


def early_estimate(clip: Clip, settings: Settings, progress: Progress = silent) -> Estimate | None:
    """An `ok` estimate that is not final, from a clip that ends soon after its first impact.

    None unless the drop is like those that the network knows, and a soft body explains its impact.
    Every other verdict is left to the whole clip.
    """
    if settings.refine.shape or settings.refine.sam3d_checkout:
        return None
    budget, given = Budget(progress, settings.fit.time_budget), settings.fit
    try:
        with threadpool_limits(1, "blas"):
            clip = settle_table(from_first_sight(clip), given.mass, given.density)
            problem = problem_of(clip, settings, tracked=False)
            if not problem.guess.familiar:
                return None
            rigid = rigid_drop(clip, given.mass, given.density)
            if rigid and rigid.probability > 0.5:
                return None
            found = early_search(clip, problem, settings, budget)
            if is_stiff(found.problem, found.best):
                return None
            estimate = assess(clip, found.problem, found.bodies, found.rivals, given, budget)
    except UnusableDropError:
        return None
    if estimate.twin is None or estimate.status != "ok":
        return None
    twin = widened(estimate.twin, WIDENING)
    twin = _with_guessed_modulus(twin, problem.guess, float(found.best["scale"]), given.mass)
    message = f"The object is {'plastic' if twin.material.yield_stress else 'elastic'}. {EARLY}"
    message = with_remarks(message, twin)
    return replace(estimate, message=message, final=False, twin=twin, seconds=budget.seconds)


def _with_guessed_modulus(twin: Twin, guess: Guess, log_distance: float, mass: float) -> Twin:
    """The twin with the guess's modulus and interval, and with what follows from those."""
    fitted, intervals = twin.material, dict(twin.intervals)
    name, power, factor = ("wave_over_volume", 1, mass) if mass else ("wave", 2, fitted.density)
    modulus = factor * float(np.exp(power * guess.median(name, log_distance)))
    reach = LAPLACE_NINETY * float(np.hypot(power * guess.scales[name], MODEL_ERROR))
    gain = modulus / fitted.youngs_modulus
    material = replace(
        fitted,
        youngs_modulus=modulus,
        buckling_stress=fitted.buckling_stress and fitted.buckling_stress * gain,
    )
    relaxed = np.log(modulus / material.slow_modulus)
    reaches = {"youngs_modulus": reach, "slow_modulus": np.hypot(reach, LOSS_ERROR * relaxed)}
    for quantity, own in reaches.items():
        low, high = getattr(material, quantity) * np.exp([-own, own])
        intervals[quantity] = float(low), float(high)
    if fitted.buckling_stress:
        least, most = intervals["buckling_stress"]
        intervals["buckling_stress"] = least and least * gain, most and most * gain
    return replace(
        twin,
        material=material,
        intervals=intervals,
        unconstrained=tuple(one for one in twin.unconstrained if one not in reaches),
        # The twin's shape needed its own modulus to move as the object did, so a force may be that.
        stiffness_spread=float(np.hypot(reach, np.log(gain)) / NINETY),
    )
