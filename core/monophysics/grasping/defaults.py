"""What follows every fit: the default grasp, a gripper's command, and advice on the next drop."""

from dataclasses import replace

from monophysics.errors import MonophysicsError
from monophysics.grasping.advice import advise
from monophysics.records.estimate import Estimate
from monophysics.records.squeeze import Squeeze
from monophysics.settings.grasp import GraspSettings

MOVING = "The prediction ends in motion, so the place of this grasp is rough. Raise fit.horizon."


def with_advice(estimate: Estimate) -> Estimate:
    """The estimate with any advice at the end of its message."""
    advice = advise(estimate)
    given = advice in estimate.message
    return estimate if given else replace(estimate, message=f"{estimate.message} {advice}")


def with_grasp(estimate: Estimate, settings: GraspSettings | None = None) -> Estimate:
    """The estimate `with_advice`, with its `grasp`, and with a named gripper's `pick`."""
    from monophysics.grasping.planning import squeeze  # no answer waits for its import

    estimate = replace(with_advice(estimate), grasp=None, pick=None)
    if estimate.twin is None or estimate.status == "poor_fit":
        return estimate
    try:
        estimate = replace(estimate, grasp=squeeze(estimate, at_rest=True))
    except Exception as error:  # no grasp is worth a fit
        estimate = _with_failure(estimate, "default grasp", error)
    if not (settings and settings.gripper):
        return estimate
    try:
        return replace(estimate, pick=pick(estimate, settings))
    except Exception as error:
        return _with_failure(estimate, "command", error)


def pick(estimate: Estimate, settings: GraspSettings) -> Squeeze:
    """The settings' gripper, from above, where the estimate's trajectory ends.

    Raises:
        InputError: The estimate gives no force, or the gripper cannot be read.
    """
    from monophysics.grasping.planning import squeeze
    from monophysics.records.pose import rest

    found = squeeze(estimate, at_rest=True, level=True, **vars(settings))
    moving = estimate.twin and not rest(estimate.twin).settled
    return replace(found, warnings=(*found.warnings, MOVING)) if moving else found


def _with_failure(estimate: Estimate, what: str, error: Exception) -> Estimate:
    cause = str(error) if isinstance(error, MonophysicsError) else repr(error)
    return replace(estimate, warnings=(*estimate.warnings, f"No {what}: {cause}"))
