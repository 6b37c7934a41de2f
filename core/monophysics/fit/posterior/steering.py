"""Keep a fitted simulation on the object through its later bounces.

Each bounce magnifies a small error of shape, so any simulation loses the object in the end. A
planner needs to know where it really went. Small kicks, fitted a few frames at a time, steer the
simulation along the video. They never change the material.
"""

from dataclasses import replace

import numpy as np

from monophysics.camera import Camera
from monophysics.fit.budget import Budget
from monophysics.fit.problem.problem import Misfit, Problem
from monophysics.fit.problem.solver import Fit
from monophysics.least_squares import TRIALS, Prior, levenberg_marquardt
from monophysics.physics.batch import State
from monophysics.physics.body import Body
from monophysics.physics.rollout import resume

# The numbers in this file are tuned, on simulated drops.

MAX_DRIFT = 0.025  # outline error that calls for a kick, object sizes
LOOK_AHEAD, MIN_LOOK_AHEAD = 1.5, 4  # transit times; frames
# A kick's standard deviations, in impact speeds and in radians per transit time.
KICK_SPREAD = np.repeat([0.08, 0.2], 3)
KICK_STEP = 0.06  # standard deviations
ITERATIONS = 2
LAST_FRAMES = 3


def steer(problem: Problem, fit: Fit, budget: Budget) -> tuple[np.ndarray, float]:
    """Kicks (T, 6) at each frame's first instant, and the last outline error, in sizes.

    The kicks are in m/s and rad/s, and are all zero unless they bring the end nearer.
    """
    seen, body = problem.all_observations, fit.model.body
    whole, kicks = replace(problem, observations=seen), np.zeros((len(seen), 6))
    errors = whole.misfit(fit.model, fit.vector[None]).outline[0]
    unsteered = float(np.median(errors[-LAST_FRAMES:]))
    if not MAX_DRIFT < unsteered < np.inf:
        return kicks, unsteered

    gap = np.median(np.diff(seen.times[len(seen) // 2 :]))
    ahead = max(round(LOOK_AHEAD * problem.fall.transit_time / gap), MIN_LOOK_AHEAD)
    landed = int(np.searchsorted(seen.times, problem.fall.impact_time + problem.fall.impact_sigma))
    start = max(
        int(np.argmax((errors > MAX_DRIFT) & (np.arange(len(seen)) > landed))) - 2, landed + 1
    )
    state = (
        whole.until(seen.times[: start + 1][-2]).simulate(fit.model, fit.vector[None]).checkpoint(0)
    )
    speed = problem.fall.speed * np.exp(fit["scale"])
    spread = KICK_SPREAD * np.repeat([speed, 1 / problem.fall.transit_time], 3)
    camera = problem.camera_for(fit.vector)
    instants = seen.instants(camera.readout).astype(np.float32)
    while state is not None and not budget.exhausted:
        start = int(np.searchsorted(instants[:, 0], state.clock, side="right"))
        if start >= len(seen) - 2:
            break
        stretch = replace(problem, observations=seen.between(start, start + ahead), weight=1.0)
        kicks[start], errors[start : start + ahead] = _best_kick(
            stretch, camera, body, state, spread
        )
        taken = slice(start, start + ahead // 2)
        state = resume(
            body, state, instants[taken, 0], problem.device, kicks[None, taken]
        ).checkpoint(0)
        budget.step(stretch.work(fit.model, fit.vector) * ITERATIONS * (len(spread) + TRIALS))
    steered = float(np.median(errors[-LAST_FRAMES:]))
    finished = start >= len(seen) - ahead and steered < unsteered
    return (kicks, steered) if finished else (np.zeros_like(kicks), unsteered)


def _best_kick(
    stretch: Problem, camera: Camera, body: Body, state: State, spread: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The kick (6,) at a stretch's first frame that best explains it, and the outline errors."""

    instants = stretch.observations.instants(camera.readout).ravel()

    def evaluate(trials: np.ndarray, here: Misfit | None) -> Misfit:
        kicks = np.zeros((len(trials), len(instants), 6))
        kicks[:, 0] = trials
        rollouts = resume(body, state, instants, stretch.device, kicks)
        return stretch.compare(body, rollouts, camera, here.anchors if here else None)

    def on_track(here: Misfit) -> bool:
        return bool(here.outline[0, -2:].min() < MAX_DRIFT / 2)

    kick, errors = np.zeros(6), np.full(len(stretch.observations), np.inf)
    prior = Prior.of(kick, spread, KICK_STEP * spread)
    for step in levenberg_marquardt(evaluate, kick, prior, ITERATIONS, solved=on_track):
        kick, errors = step.point, step.evaluation.outline[step.index]
        if not step.gain > 0:
            break
    return kick, errors
