"""The twin's motion: simulated while that explains the video, then as seen, then predicted.

Each bounce magnifies a small error of shape, so any simulation loses the object in the end. A
planner needs to know where it really went.
"""

import numpy as np
from scipy.spatial.transform import Rotation, Slerp

from monophysics.errors import UnusableDropError
from monophysics.fit.problem.candidate import Fit
from monophysics.fit.problem.cost import misfit_of
from monophysics.fit.problem.problem import Problem
from monophysics.fit.problem.simulation import initial_batch
from monophysics.fit.reconstruction.course import Course
from monophysics.machine.device import Device
from monophysics.physics.batch import Batch
from monophysics.physics.body import Body
from monophysics.physics.rollout import simulate_with_retries
from monophysics.records.material import Material

MAX_DRIFT = 0.015  # an outline's error from which the course is better, object sizes
LAST_FRAMES = 3
DIVERGED = "The simulation diverges: the impact crushes the object. Drop it from a lower height."


def fitted_motion(
    problem: Problem, fit: Fit, course: Course, arms: np.ndarray, times: np.ndarray
) -> tuple[np.ndarray, float]:
    """A fit's nodes (T, n, 3), m, at the simulation's `times` (T,), s, and the error of the last
    outlines in object sizes. The `course` and the `arms` are from `follow`.

    Raises:
        UnusableDropError: The simulation diverges.
    """
    errors = misfit_of(problem.whole(), fit.model, fit.vector[None]).outline[0]
    own, reachable = (float(np.median(x[-LAST_FRAMES:])) for x in (errors, course.outlines))
    if own < max(MAX_DRIFT, reachable):
        return simulated_motion(problem, fit, times), own
    landed = course.times > problem.fall.impact_time + problem.fall.transit_time
    drifted = landed & ~(errors < np.maximum(MAX_DRIFT, course.outlines))
    kept = times < np.append(course.times[drifted], course.times[-1])[0]
    material = initial_batch(problem, fit.model, fit.vector[None]).material(0)
    later = along_course(fit.model.body, arms, course, times[~kept], material, problem.device)
    return np.concatenate([simulated_motion(problem, fit, times[kept]), later]), reachable


def simulated_motion(problem: Problem, fit: Fit, times: np.ndarray) -> np.ndarray:
    """The same from its simulation alone. Within the clip it is the rollout that was fitted."""
    batch, model = initial_batch(problem, fit.model, fit.vector[None]), fit.model
    seen = problem.all_observations.times[-1]
    return _simulated(model.body, batch, times, problem.device, model.dt_divisor, seen)


def along_course(
    body: Body,
    arms: np.ndarray,
    course: Course,
    times: np.ndarray,
    material: Material,
    device: Device,
) -> np.ndarray:
    """(T, n, 3) nodes at `arms` (n, 3), m, carried along a course and simulated from its end."""
    end = course.times[-1]
    past = np.append(times[times <= end].clip(course.times[0]), end)
    turns = Slerp(course.times, Rotation.from_matrix(course.turns))(past).as_matrix()
    places = np.column_stack([np.interp(past, course.times, axis) for axis in course.centres.T])
    *nodes, last = arms @ turns.swapaxes(1, 2) + places[:, None]
    if len(nodes) < len(times):
        sunk = min((body.to_vertices @ last)[:, 2].min(), 0.0)
        batch = Batch.single(last - (0, 0, sunk), course.velocity, course.spin, material)
        nodes += list(_simulated(body, batch, times[len(nodes) :] - end, device, 1.0, 0.0))
    return np.reshape(nodes, (len(times), *arms.shape))


def _simulated(
    body: Body, batch: Batch, times: np.ndarray, device: Device, divisor: float, coast_from: float
) -> np.ndarray:
    motion = simulate_with_retries(body, batch, times, device, divisor, coast_from)
    if motion.diverged[0]:
        raise UnusableDropError(DIVERGED)
    return motion.nodes(0)
