"""From a finished search to an estimate that says how far it can be trusted."""

from dataclasses import replace

import numpy as np

from monophysics.clip import Clip
from monophysics.errors import UnusableDropError
from monophysics.fit.budget import Budget
from monophysics.fit.posterior.intervals import with_intervals
from monophysics.fit.posterior.loss import with_usual_loss
from monophysics.fit.posterior.remarks import with_remarks
from monophysics.fit.posterior.shape_check import shape_mismatch
from monophysics.fit.posterior.steering import steer
from monophysics.fit.posterior.thickness import with_thickness_doubt
from monophysics.fit.posterior.twin import DIVERGED, make_twin
from monophysics.fit.problem.problem import Problem
from monophysics.fit.problem.solver import Fit
from monophysics.fit.search.body_odds import Rival
from monophysics.fit.search.stages import first_bounce_error
from monophysics.results.estimate import Estimate, Interval, Status, Twin
from monophysics.settings.fit import FitSettings

# Errors of the outline, in object sizes. The first is the median over the frames after the impact.
POOR_ERROR = 0.06
POOR_RIGID_ERROR = 0.1  # a hard body tumbles chaotically from the start, and gets only a bound
LOST_ERROR = 0.2
POOR_SHAPE = 0.15  # of `shape_mismatch`
MIN_ERROR = 0.004  # what a fit can hide by bending the shape
MIN_DEFORMATION = 0.01  # RMS, in object sizes; less is never resolved
SPRING_BACK = 3.0  # the deformation that tells of a plastic body's modulus, in yield strains
STIFF_WAVE = 8.0  # impact speeds
# An object whose deformation was not resolved has a wave speed above a bound within these, in
# impact speeds. Its contact, which lasts so many of a wave's crossings, fitted between two frames.
STIFF_BOUNDS, CONTACT_CROSSINGS = (2.0, 4.0), 2.0
MAX_RELAXATION = 4.5  # the modulus at an impact over that in a grasp, at a loss factor of 0.6
POOR_REMEDY = "Drop one solid object on a clear, flat table, and check the masks in the report."
HURRIED_REMEDY = "The time budget ended the fit early: raise fit.time_budget."
UNFAMILIAR = "The drop is unlike those that the network has learnt, so the search began blind."
LOST = (
    "The simulation lost the object in its later bounces, so the last pose and the prediction are "
    "rough. The material comes from the first bounces."
)


def assess(
    clip: Clip,
    problem: Problem,
    bodies: list[Rival],
    rivals: list[Fit],
    settings: FitSettings,
    budget: Budget,
) -> Estimate:
    """The estimate of the first of `bodies`. `rivals` are the search's other ends with that body.

    Raises:
        UnusableDropError: The fit's simulation diverges.
    """
    fit = bodies[0].fit
    if np.isinf(fit.cost):
        raise UnusableDropError(DIVERGED)
    steering, last_error = steer(problem, fit, budget)
    twin = make_twin(clip, problem, fit, steering, settings)
    frames = problem.observations.frames
    landed = np.flatnonzero(frames > problem.fall.last_free)
    error = float(np.median(fit.outline[landed]))
    least_error = min(error, first_bounce_error(problem, fit))
    # A frame shows only as much of a deformation as exceeds the doubt about its mask.
    deformations = deformation(twin, frames) - clip.outline_errors[frames]
    # Where the simulation has lost the object, its deformation is not the video's.
    shown = ~clip.is_borrowed[frames] & (np.cumsum(fit.outline > LOST_ERROR) < 2)
    deformed = float(deformations[shown].max(initial=0))
    blur = (error + MIN_ERROR) / max(deformed, MIN_DEFORMATION)
    # A dent tells of the yield stress. Only the part that springs back tells of the modulus.
    yield_strain = (twin.material.yield_stress or np.inf) / twin.material.youngs_modulus
    sprung = (error + MIN_ERROR) / max(SPRING_BACK * yield_strain, MIN_DEFORMATION)
    twin = with_intervals(twin, fit, rivals, blur, settings.mass > 0, max(blur, sprung))
    speed = problem.fall.speed * np.exp(fit["scale"])
    status: Status
    mismatch = shape_mismatch(clip, twin)
    # A dent stays to be seen in every later frame, however brief the contact was.
    dented = twin.material.yield_stress and np.median(deformations[landed]) > MIN_DEFORMATION
    unresolved = deformed < MIN_DEFORMATION and not dented
    astray = least_error > (POOR_RIGID_ERROR if unresolved else POOR_ERROR)
    if astray or mismatch > POOR_SHAPE:
        status = "poor_fit"
        fault = f"after the impact its outline is off by {least_error:.0%} of the object's size"
        if not astray:
            fault = f"its shape is {mismatch:.0%} off what the sharp frames show"
        unbounded: Interval = (None, None)
        twin = replace(
            twin,
            intervals=dict.fromkeys(twin.intervals, unbounded),
            unconstrained=tuple(twin.intervals),
        )
        message = (
            f"The simulation does not explain the video: {fault}. Do not use these values. "
            + (HURRIED_REMEDY if budget.out_of_time else POOR_REMEDY)
        )
    elif unresolved:
        sharp = problem.observations.times[~clip.is_borrowed[frames]] - problem.fall.impact_time
        status, (twin, message) = "too_stiff", too_stiff(twin, float(speed), sharp)
    else:
        status = "ok"
        twin, doubt = with_thickness_doubt(twin, problem, bodies, deformed)
        twin = with_usual_loss(twin, bool(fit["porous"]))
        message = (
            f"The object is {'plastic' if twin.material.yield_stress else 'elastic'}. "
            f"The simulated outline follows the video within {twin.residual:.1%} of its size. "
            + doubt
        ).strip()
    if status == "ok" and not problem.guess.familiar:
        message = f"{message} {UNFAMILIAR}"
    lost = status != "poor_fit" and not last_error < LOST_ERROR
    return Estimate(
        status,
        message if status == "poor_fit" else with_remarks(message, twin),
        stamp=float(clip.times[0]),
        frame_id=clip.frame_id,
        twin=twin,
        warnings=(*clip.warnings, *[LOST] * lost),
    )


def is_stiff(problem: Problem, fit: Fit) -> bool:
    """Whether a fit's body is so stiff that its impact deforms it only slightly."""
    wave = np.exp(fit["wave"] - fit["scale"]) / fit.model.slowness
    return bool(wave > STIFF_WAVE * problem.fall.speed)


def too_stiff(twin: Twin, speed: float, sharp: np.ndarray) -> tuple[Twin, str]:
    """A twin with only a lower bound on its modulus, and the verdict in words.

    Args:
        twin: Its modulus is a stand-in.
        speed: Of the impact, m/s.
        sharp: (N,) times of the frames that show an outline, from the impact, s.
    """
    material, size = twin.material, np.cbrt(6 / np.pi * twin.solid.volume)
    blind_time = sharp[sharp > 0].min(initial=1.0) - sharp[sharp <= 0].max(initial=-1.0)
    wave = np.clip(CONTACT_CROSSINGS * size / blind_time, *np.multiply(STIFF_BOUNDS, speed))
    bound = float(min(material.density * wave**2, material.youngs_modulus / 2))
    intervals = {"youngs_modulus": (bound, None), "damping_time": (0.0, None)}
    intervals |= {"slow_modulus": (bound / MAX_RELAXATION, None), "loss_factor": (0.0, None)}
    if material.buckling_stress is not None:
        intervals["buckling_stress"] = (0.0, None)
    if material.yield_stress is not None:
        intervals["yield_stress"] = (twin.intervals["yield_stress"][0] or 0.0, None)
    known = twin.intervals | intervals
    unconstrained = tuple(n for n in known if n != "friction" or n in twin.unconstrained)
    message = (
        f"No frame shows a deformation: Young's modulus is above {bound:.2g} Pa. A higher drop, a "
        "faster camera or a shorter exposure resolves stiffer objects."
    )
    return replace(twin, intervals=known, unconstrained=unconstrained), message


def deformation(twin: Twin, frames: np.ndarray) -> np.ndarray:
    """(T,) how far the surface departs from a rigid motion in these frames: RMS, in sizes."""
    surface = twin.trajectory.surface[frames].astype(float)
    surface -= surface.mean(axis=1, keepdims=True)
    left, _, right = np.linalg.svd(surface[0].T @ surface)
    squares = ((surface - surface[0] @ left @ right) ** 2).sum(axis=2).mean(axis=1)
    return np.sqrt(squares) / np.cbrt(6 / np.pi * twin.solid.volume)
