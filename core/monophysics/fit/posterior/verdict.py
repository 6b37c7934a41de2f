"""From a finished search to an estimate that says how far it can be trusted."""

from dataclasses import replace

import numpy as np

from monophysics.clip import Clip
from monophysics.errors import UnusableDropError
from monophysics.fit.budget import Budget
from monophysics.fit.posterior.intervals import material_intervals
from monophysics.fit.posterior.steering import steer
from monophysics.fit.posterior.twin import DIVERGED, make_twin
from monophysics.fit.problem.problem import Problem
from monophysics.fit.problem.solver import Fit
from monophysics.fit.search.stages import GROWING_STAGES
from monophysics.results.estimate import Estimate, Interval, Status, Twin
from monophysics.settings.fit import FitSettings

# Errors of the outline, in object sizes. The first is the median over the frames after the impact.
POOR_ERROR = 0.12
LOST_ERROR = 0.2
MIN_ERROR = 0.004  # what a fit can hide by bending the shape
# A deformation (RMS, in object sizes) below the first of these is never resolved. One below the
# second is not, if the body is stiff and the outline's error is larger still.
MIN_DEFORMATION, CLEAR_DEFORMATION = 0.01, 0.03
STIFF_WAVE = 8.0  # impact speeds
# An object whose deformation was not resolved has a wave speed above this, in impact speeds.
STIFF_BOUND = 4.0
POOR_REMEDY = "Drop one solid object on a clear, flat table, and check the masks in the report."
HURRIED_REMEDY = "The time budget ended the fit early: raise fit.time_budget."
LOST = (
    "The simulation lost the object in its later bounces, so the last pose and the prediction are "
    "rough. The material comes from the first bounces."
)


def assess(
    clip: Clip, problem: Problem, fit: Fit, rivals: list[Fit], settings: FitSettings, budget: Budget
) -> Estimate:
    """The estimate of a fit that was scored on the problem. `rivals` are the search's other ends.

    Raises:
        UnusableDropError: The fit's simulation diverges.
    """
    if np.isinf(fit.cost):
        raise UnusableDropError(DIVERGED)
    steering, last_error = steer(problem, fit, budget)
    twin = make_twin(clip, problem, fit, steering, settings)
    frames = problem.observations.frames
    landed = np.flatnonzero(frames > problem.fall.last_free)
    error = float(np.median(fit.outline[landed]))
    # Later bounces are chaotic, so the first one is enough to clear a fit.
    first_bounce = landed[landed < len(GROWING_STAGES[0].restrict(problem).observations)]
    least_error = min(error, float(np.median(fit.outline[first_bounce])))
    deformed = deformation(twin, frames)
    blur = (error + MIN_ERROR) / max(deformed, MIN_DEFORMATION)
    intervals, unconstrained = material_intervals(fit, rivals, twin.material, blur)
    speed = problem.fall.speed * np.exp(fit["scale"])
    stiff = np.exp(fit["wave"]) > STIFF_WAVE * speed

    status: Status
    if least_error > POOR_ERROR:
        status, unconstrained = "poor_fit", tuple(intervals)
        unbounded: Interval = (None, None)
        intervals = dict.fromkeys(intervals, unbounded)
        message = (
            "The simulation does not explain the video: after the impact its outline is off by "
            f"{least_error:.0%} of the object's size. Do not use these values. "
            + (HURRIED_REMEDY if budget.exhausted else POOR_REMEDY)
        )
    elif deformed < MIN_DEFORMATION or (stiff and deformed < min(error, CLEAR_DEFORMATION)):
        # The fit's own modulus counts too: a soft object can touch down between two frames.
        bound = float(
            min(
                twin.material.density * (STIFF_BOUND * speed) ** 2, twin.material.youngs_modulus / 2
            )
        )
        intervals |= {"youngs_modulus": (bound, None), "damping_time": (0.0, None)}
        if twin.material.yield_stress is not None:
            intervals["yield_stress"] = (intervals["yield_stress"][0], None)
        status = "too_stiff"
        unconstrained = tuple(n for n in intervals if n != "friction" or n in unconstrained)
        message = (
            f"No deformation was resolved: Young's modulus is above {bound:.2g} Pa. A higher drop "
            "or a faster camera resolves stiffer objects."
        )
    else:
        status = "ok"
        message = (
            f"The object is {'plastic' if twin.material.yield_stress else 'elastic'}. "
            f"The simulated outline follows the video within {twin.residual:.1%} of its size."
        )
    lost = status != "poor_fit" and not last_error < LOST_ERROR
    return Estimate(
        status,
        message,
        stamp=float(clip.times[0]),
        frame_id=clip.frame_id,
        twin=replace(twin, intervals=intervals, unconstrained=unconstrained),
        warnings=(*clip.warnings, *[LOST] * lost),
    )


def deformation(twin: Twin, frames: np.ndarray) -> float:
    """The most that the surface departs from a rigid motion in these frames: RMS, in sizes."""
    surface = twin.trajectory.surface[frames].astype(float)
    surface -= surface.mean(axis=1, keepdims=True)
    left, _, right = np.linalg.svd(surface[0].T @ surface)
    squares = ((surface - surface[0] @ left @ right) ** 2).sum(axis=2).mean(axis=1)
    return float(np.sqrt(squares.max()) / np.cbrt(6 / np.pi * twin.solid.volume))
