"""The twin's motion in its clip: simulated while that explains the video, and then as seen.

Each bounce magnifies a small error of shape, so any simulation loses the object in the end. A
planner needs to know where it really went.
"""

import numpy as np

from monophysics.fit.problem.candidate import Fit
from monophysics.fit.problem.cost import misfit_of
from monophysics.fit.problem.problem import Problem
from monophysics.fit.problem.simulation import initial_batch
from monophysics.fit.reconstruction.course import Course
from monophysics.physics.rollout import simulate

MAX_DRIFT = 0.015  # an outline's error from which the course is better, object sizes
LAST_FRAMES = 3


def fitted_motion(
    problem: Problem, fit: Fit, course: Course, arms: np.ndarray, times: np.ndarray
) -> tuple[np.ndarray, float]:
    """A fit's nodes (T, n, 3), m, at the simulation's `times` (T,), s, and the error of the last
    outlines in object sizes. The `course` and the `arms` are from `follow`."""
    errors = misfit_of(problem.whole(), fit.model, fit.vector[None]).outline[0]
    own, reachable = (float(np.median(x[-LAST_FRAMES:])) for x in (errors, course.outlines))
    if own < max(MAX_DRIFT, reachable):
        return simulated_motion(problem, fit, times), own
    landed = course.times > problem.fall.impact_time + problem.fall.transit_time
    drifted = landed & ~(errors < np.maximum(MAX_DRIFT, course.outlines))
    kept = times < np.append(course.times[drifted], course.times[-1])[0]
    parts = simulated_motion(problem, fit, times[kept]), course.carry(arms, times[~kept])
    return np.concatenate(parts), reachable


def simulated_motion(problem: Problem, fit: Fit, times: np.ndarray) -> np.ndarray:
    """The same from the rollout that was fitted, alone."""
    batch, model = initial_batch(problem, fit.model, fit.vector[None]), fit.model
    return simulate(model.body, batch, times, problem.device, dt_divisor=model.dt_divisor).nodes(0)
