"""Keep a fitted simulation on the object through its later bounces.

Each bounce magnifies a small error of shape, so any simulation loses the object in the end. A
planner needs to know where it really went. Small kicks steer the simulation along the course that
the body was followed on. They never change the material.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.transform import Rotation

from monophysics.fit.budget import Budget
from monophysics.fit.problem.candidate import Fit
from monophysics.fit.problem.cost import misfit_of, misfit_of_rollouts
from monophysics.fit.problem.problem import Problem
from monophysics.fit.problem.simulation import simulate_drops
from monophysics.fit.reconstruction.following import Course
from monophysics.physics.batch import interpolate
from monophysics.physics.rollout import Rollouts, resume
from monophysics.records.pose import rigid_poses

# The numbers in this file are tuned, on simulated drops.

MAX_DRIFT = 0.015  # outline error that calls for a kick, object sizes
LOOK_AHEAD, MIN_LOOK_AHEAD = 1.0, 2  # transit times; frames
MAX_KICK = 0.4  # in impact speeds, and twice that in radians per transit time
LAST_FRAMES = 3


@dataclass(frozen=True)
class Steering:
    """How a fit's simulation goes through all frames.

    Attributes:
        kicks: (T, 6) at each frame's first instant, m/s and rad/s.
        last_error: Of the outline at the end, object sizes.
    """

    kicks: np.ndarray
    last_error: float


def steer(problem: Problem, fit: Fit, course: Course, budget: Budget) -> Steering:
    """Kicks that are all zero unless they bring the last outlines nearer."""
    seen, body = problem.all_observations, fit.model.body
    whole, kicks = replace(problem, observations=seen), np.zeros((len(seen), 6))
    errors = misfit_of(whole, fit.model, fit.vector[None]).outline[0]
    unsteered = Steering(kicks.copy(), float(np.median(errors[-LAST_FRAMES:])))
    reachable = float(np.median(course.outlines[-LAST_FRAMES:]))
    if not max(MAX_DRIFT, reachable) < unsteered.last_error < np.inf:
        return unsteered

    gap = np.median(np.diff(seen.times[len(seen) // 2 :]))
    ahead = max(round(LOOK_AHEAD * problem.fall.transit_time / gap), MIN_LOOK_AHEAD)
    landed = int(np.searchsorted(seen.times, problem.fall.impact_time + problem.fall.transit_time))
    drifted = (errors > np.maximum(MAX_DRIFT, course.outlines)) & (np.arange(len(seen)) > landed)
    start = min(max(int(np.argmax(drifted)) - ahead, landed), len(seen) - 2)
    motion = simulate_drops(whole.until(seen.times[start - 1]), fit.model, fit.vector[None])
    state, arms = motion.checkpoint(0), motion.geometry.surface_arms[0]
    camera = problem.camera_for(fit.vector)
    instants = seen.instants(camera.readout).astype(np.float32)
    limits = np.array([problem.fall.speed * np.exp(fit["scale"]), 2 / problem.fall.transit_time])
    while state is not None and not budget.out_of_time:
        start = int(np.searchsorted(instants[:, 0], state.clock, side="right"))
        aim = min(start + ahead, len(seen) - 1)
        if start < aim:
            free = resume(body, state, instants[[aim]].mean(axis=1), problem.device)
            if free.diverged[0]:
                break
            miss = _miss(course, aim, arms, interpolate(body.to_vertices, free.nodes(0)))
            kick = miss / (instants[aim].mean() - instants[start, 0])
            sizes = np.linalg.norm(kick, axis=1) / (MAX_KICK * limits)
            kicks[start] = (kick / sizes.clip(1)[:, None]).ravel()
        if aim == len(seen) - 1 and aim - start <= ahead // 2 + 1:
            end = replace(problem, observations=seen.between(start, len(seen)))
            pushes = np.stack([kicks[start:], 0 * kicks[start:]], axis=1).reshape(1, -1, 6)
            if start > aim:
                break
            last: Rollouts = resume(body, state, instants[start:].ravel(), problem.device, pushes)
            steered = Steering(
                kicks, float(misfit_of_rollouts(end, body, last, camera).outline[0, -1])
            )
            return steered if steered.last_error < unsteered.last_error else unsteered
        taken = slice(start, start + max(ahead // 2, 1))
        state = resume(
            body, state, instants[taken, 0], problem.device, kicks[None, taken]
        ).checkpoint(0)
        budget.step()
    return unsteered


def _miss(course: Course, frame: int, arms: np.ndarray, surface: np.ndarray) -> np.ndarray:
    """(2, 3) the shift, m, and the turn, rad, from a `surface` (1, S, 3) to a frame's own pose."""
    (centre,), (turn,) = rigid_poses(arms, surface.astype(float))
    turning = Rotation.from_matrix(course.turns[frame] @ turn.T).as_rotvec()
    return np.array([course.centres[frame] - centre, turning])
