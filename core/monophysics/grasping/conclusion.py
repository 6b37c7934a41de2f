"""What follows every fit: the default grasp, and advice on the next drop."""

from dataclasses import replace

from monophysics.errors import MonophysicsError
from monophysics.grasping.advice import advise
from monophysics.grasping.planning import squeeze
from monophysics.results.estimate import Estimate


def with_grasp(estimate: Estimate) -> Estimate:
    """The estimate with its `grasp`, and any advice at the end of its message."""
    advice, estimate = advise(estimate), replace(estimate, grasp=None)
    if advice not in estimate.message:
        estimate = replace(estimate, message=f"{estimate.message} {advice}")
    if estimate.twin is None or estimate.status == "poor_fit":
        return estimate
    try:
        return replace(estimate, grasp=squeeze(estimate, at_rest=True))
    except Exception as error:  # no grasp is worth a fit
        cause = str(error) if isinstance(error, MonophysicsError) else repr(error)
        return replace(estimate, warnings=(*estimate.warnings, f"No default grasp: {cause}"))
