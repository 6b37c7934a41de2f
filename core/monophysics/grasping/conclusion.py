"""What follows every fit: the default grasp, and advice on the next drop."""

from dataclasses import replace

from monophysics.errors import MonophysicsError
from monophysics.grasping.advice import advise
from monophysics.results.estimate import Estimate


def with_advice(estimate: Estimate) -> Estimate:
    """The estimate with any advice at the end of its message."""
    advice = advise(estimate)
    given = advice in estimate.message
    return estimate if given else replace(estimate, message=f"{estimate.message} {advice}")


def with_grasp(estimate: Estimate) -> Estimate:
    """The estimate `with_advice`, and with its `grasp`."""
    from monophysics.grasping.planning import squeeze  # no answer waits for its import

    estimate = replace(with_advice(estimate), grasp=None)
    if estimate.twin is None or estimate.status == "poor_fit":
        return estimate
    try:
        return replace(estimate, grasp=squeeze(estimate, at_rest=True))
    except Exception as error:  # no grasp is worth a fit
        cause = str(error) if isinstance(error, MonophysicsError) else repr(error)
        return replace(estimate, warnings=(*estimate.warnings, f"No default grasp: {cause}"))
