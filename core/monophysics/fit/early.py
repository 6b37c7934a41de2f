"""An answer from the fall and the first impact alone, while the object still bounces."""

from dataclasses import replace

from threadpoolctl import threadpool_limits

from monophysics.clip import Clip
from monophysics.errors import UnusableDropError
from monophysics.fit.budget import Budget
from monophysics.fit.initial.table import settle_table
from monophysics.fit.posterior.intervals import widened
from monophysics.fit.posterior.thickness import NOTED_DOUBT
from monophysics.fit.posterior.verdict import assess, is_stiff
from monophysics.fit.problem.fall import from_first_sight
from monophysics.fit.search.bodies import GOOD_ERROR
from monophysics.fit.search.body_odds import bounce_error
from monophysics.fit.search.presets import early_search
from monophysics.progress import Progress, silent
from monophysics.results.estimate import Estimate
from monophysics.settings import Settings

WIDENING = 1.4  # of the intervals: few starts leave few rivals to show what else would fit
EARLY = "Early answer, from the first impact alone."


def early_estimate(clip: Clip, settings: Settings, progress: Progress = silent) -> Estimate | None:
    """An `ok` estimate that is not final, from a clip that ends soon after its first impact.

    None unless a compact solid plainly explains that impact. Every other verdict is left to the
    whole clip.
    """
    if settings.refine.shape or settings.refine.sam3d_checkout:
        return None
    budget = Budget(progress, settings.fit.time_budget)
    try:
        with threadpool_limits(1, "blas"):
            clip = settle_table(from_first_sight(clip), settings.fit.mass, settings.fit.density)
            found = early_search(clip, settings, budget)
            problem, best = found.problem, found.best
            if is_stiff(problem, best) or not bounce_error(problem, best) < GOOD_ERROR:
                return None
            estimate = assess(clip, problem, found.bodies, found.rivals, settings.fit, budget)
    except UnusableDropError:
        return None
    assert estimate.twin is not None
    if estimate.status != "ok" or estimate.twin.thickness_doubt > NOTED_DOUBT:
        return None
    return replace(
        estimate,
        message=f"{estimate.message} {EARLY}",
        final=False,
        twin=widened(estimate.twin, WIDENING),
        seconds=budget.seconds,
    )
