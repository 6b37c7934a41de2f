"""An answer from the fall and the first impact alone, while the object still bounces.

A few steps of the search lead from the network's guess, and show whether a soft body explains the
impact at all: the network has seen no hard ones.
"""

from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from monophysics.errors import UnusableDropError
from monophysics.fit.budget import Budget
from monophysics.fit.mass import settle_mass
from monophysics.fit.plausibility import checked
from monophysics.fit.posterior.verdict import assess
from monophysics.fit.problem.fall import from_first_sight
from monophysics.fit.reconstruction.calibration import GivenTable
from monophysics.fit.reconstruction.first_guess import settle_table
from monophysics.fit.reconstruction.starts import reconstructed
from monophysics.fit.search.presets import early_search, problem_of
from monophysics.machine.progress import Progress, silent
from monophysics.records.clip import Clip
from monophysics.records.estimate import Estimate
from monophysics.results.remarks import with_remarks
from monophysics.settings import Settings

STIFF_WAVE = 8.0  # impact speeds; a stiffer body deforms too slightly for this
EARLY = "Early answer, from the first impact alone."


def early_estimate(clip: Clip, settings: Settings, progress: Progress = silent) -> Estimate | None:
    """An `ok` estimate that is not final, from a clip that ends soon after its first impact.

    None unless the drop is like those that the network knows, and a soft body explains its impact.
    Every other verdict is left to the whole clip.
    """
    if settings.refine.gives_shape:
        return None
    clip, settings = settle_mass(clip, settings)
    budget, given = Budget(progress, settings.fit.time_budget), settings.fit
    try:
        with threadpool_limits(1, "blas"):
            whole = from_first_sight(clip)
            clip = settle_table(whole, given.mass, given.density)
            problem = problem_of(clip, settings, tracked=False)
            if not problem.guess.in_distribution:
                return None
            budget.begin("free flight", 25)
            table = GivenTable.of(whole, clip)
            found = early_search(reconstructed(problem, table, limbs=False), budget)
            best = found.best
            wave = np.exp(best["wave"] - best["scale"]) / best.model.bending_time_factor
            if wave > STIFF_WAVE * problem.fall.speed:
                return None
            estimate = checked(assess(clip, found, given, budget), given, clip)
    except UnusableDropError:
        return None
    if estimate.twin is None or estimate.status != "ok":
        return None
    twin = estimate.twin
    message = f"The object is {'plastic' if twin.material.yield_stress else 'elastic'}. {EARLY}"
    message = with_remarks(message, twin)
    return replace(estimate, message=message, final=False, seconds=budget.seconds)
