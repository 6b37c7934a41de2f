"""Keep a fitted simulation on the object through its later bounces.

Each bounce magnifies a small error of shape, so any simulation loses the object in the end. A
planner needs to know where it really went. Small kicks, fitted a few frames at a time, steer the
simulation along the video. They never change the material.
"""

from dataclasses import replace

import numpy as np

from monophysics.fit import unknowns as at
from monophysics.fit.pace import Pace
from monophysics.fit.problem import Misfit, Problem
from monophysics.fit.solver import Fit, damped_moves, normal_equations
from monophysics.physics.batch import State
from monophysics.physics.body import Body
from monophysics.physics.rollout import resume

ASTRAY = 0.025  # outline error that calls for a kick, object sizes
LOOK_AHEAD, MIN_LOOK_AHEAD = 1.5, 4  # passing times; frames
# A kick's standard deviations, in impact speeds and in radians per passing time.
KICK_SPREAD = np.repeat([0.08, 0.2], 3)
KICK_STEP = 0.03  # standard deviations
ITERATIONS = 3
LAST_FRAMES = 3


def follow(problem: Problem, fit: Fit, pace: Pace) -> tuple[np.ndarray, float]:
    """Kicks (T, 6) at the sequel's frames, and the outline error they leave at its end, in sizes.

    The kicks are in m/s and rad/s, and are all zero unless they bring the end nearer.
    """
    seen, body = problem.sequel, fit.model.body
    whole, kicks = replace(problem, evidence=seen), np.zeros((len(seen), 6))
    errors = whole.misfit(fit.model, fit.vector[None]).outline[0]
    unsteered = float(np.median(errors[-LAST_FRAMES:]))
    if not ASTRAY < unsteered < np.inf:
        return kicks, unsteered

    gap = np.median(np.diff(seen.times[len(seen) // 2 :]))
    ahead = max(round(LOOK_AHEAD * problem.fall.passing_time / gap), MIN_LOOK_AHEAD)
    landed = int(np.searchsorted(seen.times, problem.fall.impact_time + problem.fall.impact_doubt))
    start = max(int(np.argmax((errors > ASTRAY) & (np.arange(len(seen)) > landed))) - 2, landed + 1)
    state = (
        whole.until(seen.times[: start + 1][-2]).simulate(fit.model, fit.vector[None]).checkpoint(0)
    )
    speed = problem.fall.speed * np.exp(fit.vector[at.SCALE])
    spread = KICK_SPREAD * np.repeat([speed, 1 / problem.fall.passing_time], 3)
    while state is not None and not pace.late:
        start = int(np.searchsorted(seen.times.astype(np.float32), state.clock, side="right"))
        if start >= len(seen) - 2:
            break
        stretch = replace(problem, evidence=seen.between(start, start + ahead), worth=1.0)
        kicks[start], errors[start : start + ahead] = _best_kick(stretch, body, state, spread)
        taken = slice(start, start + ahead // 2)
        state = resume(
            body, state, seen.times[taken], problem.device, kicks[None, taken]
        ).checkpoint(0)
        pace.step()
    steered = float(np.median(errors[-LAST_FRAMES:]))
    finished = start >= len(seen) - ahead and steered < unsteered
    return (kicks, steered) if finished else (np.zeros_like(kicks), unsteered)


def _best_kick(
    stretch: Problem, body: Body, state: State, spread: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The kick (6,) at a stretch's first frame that best explains it, and the outline errors."""

    def misfit(strains: np.ndarray, like: Misfit | None = None) -> Misfit:
        kicks = np.zeros((len(strains), len(stretch.evidence), 6))
        kicks[:, 0] = strains * spread
        passage = resume(body, state, stretch.evidence.times, stretch.device, kicks)
        found = stretch.compare(body, passage, like.pins if like else None)
        return replace(found, costs=found.costs + (strains**2).sum(axis=1) / 2)

    strain = np.zeros(6)
    for _ in range(ITERATIONS):
        here = misfit(strain + np.vstack([np.zeros(6), KICK_STEP * np.eye(6)]))
        errors = here.outline[0]
        if np.isinf(here.costs[0]) or errors[-2:].min() < ASTRAY / 2:
            break
        trials = strain + KICK_STEP * damped_moves(
            *normal_equations(here, np.full(6, KICK_STEP), strain)
        )
        there = misfit(trials, here)
        best = there.costs.argmin()
        if not there.costs[best] < here.costs[0]:
            break
        strain, errors = trials[best], there.outline[best]
    return strain * spread, errors
