"""Whether the motion before the impact is a free fall, before any material is fitted."""

import numpy as np

from monophysics.errors import UnusableDropError
from monophysics.fit.problem.candidate import Fit
from monophysics.fit.problem.problem import Problem

MAX_FLIGHT_ERROR = 0.06  # median outline error, object sizes


def check_flight(problem: Problem, flight: Fit) -> None:
    """Judge the best fit to the frames before the impact.

    Raises:
        UnusableDropError: The fall is not free.
    """
    if not np.median(flight.outline - problem.free_flight().observations.errors) < MAX_FLIGHT_ERROR:
        raise UnusableDropError(
            "The motion before the impact is not one object's free fall. Drop one object, "
            "untouched. If it was so dropped, check the masks and the frames' stamps."
        )
