"""Whether the fall agrees with gravity and with the table, before any material is fitted."""

from dataclasses import replace

import numpy as np

from monophysics.clip import Clip
from monophysics.errors import UnusableDropError
from monophysics.fit.budget import Budget
from monophysics.fit.initial.starts import flight_unknowns
from monophysics.fit.problem.fall import FRAME_HINT
from monophysics.fit.problem.problem import Problem
from monophysics.fit.problem.solver import Fit, minimise

MAX_FLIGHT_ERROR = 0.06  # median outline error, object sizes
# The two scales disagree when their log ratio passes this, plus so many standard deviations.
SCALE_SLACK, SCALE_DEVIATIONS = 0.1, 3.0


def check_flight(clip: Clip, problem: Problem, flight: Fit, budget: Budget) -> None:
    """Compare the scale that gravity gives with the one that the contact gives.

    Raises:
        UnusableDropError: The fall is not free, or it does not end on the table.
    """
    flying = replace(problem.free_flight(), lands=False)
    free = minimise(flying, flight, flight_unknowns(problem), 10, 0.2, budget)
    if not np.median(free.outline) < MAX_FLIGHT_ERROR:
        raise UnusableDropError(
            "The motion before the impact is not one object's free fall under the ground frame's "
            f"gravity. Drop one object, untouched. {FRAME_HINT}"
        )
    height = float(flying.impact_heights(flying.simulate(free.model, free.vector[None]))[0])
    above = problem.camera_for(free.vector, placing=True).at(problem.fall.stamp).position[2]
    ratio = (above - height) / above
    spread = free.spread({"scale": 1})
    timing = problem.fall.impact_sigma * problem.fall.speed * np.exp(free["scale"]) / above
    if ratio <= 0 or abs(np.log(ratio)) > SCALE_SLACK + SCALE_DEVIATIONS * spread + timing:
        raise UnusableDropError(
            "The fall disagrees with the table: by gravity, the object lands at "
            f"z = {height + clip.ground_height:.2f} m in '{clip.frame_id}', not at "
            f"z = {clip.ground_height:g}. Name a ground frame on the table or set "
            "capture.ground_height. If both are right, check the images' stamps or frame rate."
        )
