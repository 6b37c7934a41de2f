"""From a finished search to an estimate that says how far it can be trusted."""

from dataclasses import replace

import numpy as np

from monophysics.errors import UnusableDropError
from monophysics.fit.budget import Budget
from monophysics.fit.initial.materials import FOAM_WAVE
from monophysics.fit.initial.thin_bodies import is_given, is_shell
from monophysics.fit.mass import with_mass_error
from monophysics.fit.posterior.materials import MODULI
from monophysics.fit.posterior.remarks import shape_remark
from monophysics.fit.posterior.sampling import draw_samples
from monophysics.fit.posterior.shape_check import shape_mismatch
from monophysics.fit.posterior.steering import steer
from monophysics.fit.posterior.twin import DIVERGED, make_twin, to_results
from monophysics.fit.problem.candidate import LOST_ERROR, Fit
from monophysics.fit.problem.problem import Problem
from monophysics.fit.reconstruction.following import follow
from monophysics.fit.search.model_selection import is_limbed
from monophysics.fit.search.presets import SearchResult
from monophysics.fit.search.stages import first_bounce_error
from monophysics.physics.laws.foam import FOAM
from monophysics.records.clip import Clip
from monophysics.records.estimate import Estimate, Interval, Status, Twin
from monophysics.records.samples import Samples
from monophysics.results.remarks import stiff_verdict, with_remarks
from monophysics.samples.density import drawn_densities, with_unknown_density
from monophysics.samples.intervals import with_samples
from monophysics.settings.fit import FitSettings

# Errors of the outline, in object sizes. The first is the median over the frames after the impact.
POOR_ERROR = 0.06
POOR_RIGID_ERROR = 0.1  # a hard body tumbles chaotically from the start, and gets only a bound
POOR_SHAPE = 0.15  # of `shape_mismatch`
CAVITY_LOG_VOLUME_STD = (
    0.25  # the standard deviation of ln volume from which a compact body may be hollow
)
MIN_DEFORMATION = 0.01  # the RMS deformation that counts as seen, object sizes
NOISE_MARGIN = 1.4  # half of that counts too, if it is this many times the fit's residual
STIFF_WAVE = 8.0  # impact speeds
# If no deformation was seen, the contact fell between two frames. That bounds the wave speed from
# below, since a contact lasts at least this many of a wave's crossings.
MIN_CONTACT_CROSSINGS = 2.0
STIFF_BOUNDS = (2.0, 4.0)  # the bound is kept within these, impact speeds
MAX_RELAXATION = 4.5  # the modulus at an impact over that in a grasp, at a loss factor of 0.6
MIN_FAMILY_CHANCE = 0.2  # a bounce tells a porous body from a dense one only four times in five
POOR_REMEDY = "Drop one solid object on a clear, flat table, and check the masks in the report."
HURRIED_REMEDY = "The time budget ended the fit early: raise fit.time_budget."
OUT_OF_DISTRIBUTION = "This drop is unlike the training data, so the search had no first guess."
LOST = (
    "The simulation lost the object in its later bounces, so the last pose and the prediction are "
    "rough. The material comes from the first bounces."
)


def assess(
    clip: Clip,
    found: SearchResult,
    settings: FitSettings,
    budget: Budget,
    error_inflation: float = 1.0,
    corrected: bool = True,
) -> Estimate:
    """The estimate of a search's best fit, with the posterior over all that it found.

    `error_inflation` multiplies the model's least error. `corrected` is for the search's own fits:
    see `modulus_offset`.

    Raises:
        UnusableDropError: The fit's simulation diverges.
    """
    problem, fit = found.problem, found.best
    if np.isinf(fit.cost) or fit.covariance is None:
        raise UnusableDropError(DIVERGED)
    course = follow(
        problem, fit, found.reconstruction.hints, "yield_stress" in fit.model.law.parameters
    )
    steering = steer(problem, fit, course, budget)
    twin = make_twin(clip, problem, fit, steering.kicks, settings)
    turn, size = to_results(clip, problem, fit)[:3, :3], problem.fall.size * np.exp(fit["scale"])
    drift = np.eye(3) * (min(steering.last_error, 1.0) * size) ** 2
    last_covariance = turn @ course.last_covariance @ turn.T + drift
    samples = draw_samples(
        problem, found.modes, twin, last_covariance, clip.fingerprint, error_inflation, corrected
    )
    if clip.mass and clip.mass == settings.mass:
        samples = with_mass_error(samples, clip.mass_error)
    twin = with_samples(twin, samples)
    frames = problem.observations.frames
    landed = np.flatnonzero(frames > problem.fall.last_free)
    least_error = impact_error(problem, fit)
    # A frame shows only as much of a deformation as exceeds its mask's error.
    deformations = deformation(twin, frames) - clip.outline_errors[frames]
    # Where the simulation has lost the object, its deformation is not the video's.
    shown = ~clip.is_borrowed[frames] & (np.cumsum(fit.outline > LOST_ERROR) < 2)
    deformed = float(deformations[shown].max(initial=0))
    speed = problem.fall.speed * np.exp(fit["scale"])
    status: Status
    mismatch = shape_mismatch(clip, twin)
    # A dent stays to be seen in every later frame, however brief the contact was.
    dented = twin.material.yield_stress and np.median(deformations[landed]) > MIN_DEFORMATION
    visible = np.clip(NOISE_MARGIN * fit.residual, MIN_DEFORMATION / 2, MIN_DEFORMATION)
    unresolved = deformed < visible and not dented
    off_outline = least_error > (POOR_RIGID_ERROR if unresolved else POOR_ERROR)
    if off_outline or mismatch > POOR_SHAPE:
        status = "poor_fit"
        fault = f"after the impact its outline is off by {least_error:.0%} of the object's size"
        if not off_outline:
            fault = f"its shape is {mismatch:.0%} off what the sharp frames show"
        unbounded: Interval = (None, None)
        twin = replace(
            twin,
            intervals=dict.fromkeys(twin.intervals, unbounded),
            unconstrained=tuple(twin.intervals),
            geometry_intervals={},
            samples=None,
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
        moduli = {name: float(samples[name][0]) for name in MODULI if getattr(twin.material, name)}
        twin = with_samples(replace(twin, material=replace(twin.material, **moduli)), samples)
        twin = replace(twin, thickness_doubt=_log_thickness_std(fit, samples))
        porous = sum(mode.weight * float(mode.fit["porous"]) for mode in found.modes)
        porous = float(np.clip(porous, MIN_FAMILY_CHANCE, 1 - MIN_FAMILY_CHANCE))
        twin = with_unknown_density(twin, drawn_densities(samples, porous))
        message = (
            f"The object is {'plastic' if twin.material.yield_stress else 'elastic'}. "
            + shape_remark(twin, is_shell(fit), bool(problem.mass))
        ).strip()
    if status == "ok" and not problem.guess.in_distribution:
        message = f"{message} {OUT_OF_DISTRIBUTION}"
    lost = status != "poor_fit" and not steering.last_error < LOST_ERROR
    return Estimate(
        status,
        message if status == "poor_fit" else with_remarks(message, twin),
        stamp=float(clip.times[0]),
        frame_id=clip.frame_id,
        twin=twin,
        warnings=(*clip.warnings, *[LOST] * lost),
    )


def impact_error(problem: Problem, fit: Fit) -> float:
    """The outline's median error after the impact or, if less, in the first bounce; in sizes."""
    landed = problem.observations.frames > problem.fall.last_free
    return min(float(np.median(fit.outline[landed])), first_bounce_error(problem, fit))


def is_stiff(problem: Problem, fit: Fit) -> bool:
    """Whether a fit's body is so stiff that its impact deforms it only slightly."""
    wave = np.exp(fit["wave"] - fit["scale"]) / fit.model.bending_time_factor
    if fit.model.law.name == FOAM:
        wave /= np.exp(FOAM_WAVE)
    return bool(wave > STIFF_WAVE * problem.fall.speed)


def too_stiff(twin: Twin, speed: float, sharp: np.ndarray) -> tuple[Twin, str]:
    """A twin with only a lower bound on its modulus, and the verdict in words.

    Args:
        twin: Its modulus is a stand-in.
        speed: Of the impact, m/s.
        sharp: (N,) times of the frames that show an outline, from the impact, s.
    """
    material, size = twin.material, np.cbrt(6 / np.pi * twin.solid.volume)
    frame_gap = sharp[sharp > 0].min(initial=1.0) - sharp[sharp <= 0].max(initial=-1.0)
    wave = np.clip(MIN_CONTACT_CROSSINGS * size / frame_gap, *np.multiply(STIFF_BOUNDS, speed))
    bound = float(min(material.density * wave**2, material.youngs_modulus / 2))
    intervals = {"youngs_modulus": (bound, None), "damping_time": (0.0, None)}
    intervals |= {"slow_modulus": (bound / MAX_RELAXATION, None), "loss_factor": (0.0, None)}
    if material.buckling_stress is not None:
        intervals["buckling_stress"] = (0.0, None)
    if material.yield_stress is not None:
        intervals["yield_stress"] = (twin.intervals["yield_stress"][0] or 0.0, None)
    known = twin.intervals | intervals
    unconstrained = tuple(n for n in known if n != "friction" or n in twin.unconstrained)
    twin = replace(twin, intervals=known, unconstrained=unconstrained, samples=None)
    twin = with_unknown_density(twin)
    return twin, stiff_verdict(twin)


def _log_thickness_std(fit: Fit, samples: Samples) -> float:
    """See `Twin`."""
    std = samples.moments(np.log(samples["volume"]))[1]
    compact = not (is_limbed(fit) or std > CAVITY_LOG_VOLUME_STD)
    return 0.0 if compact or is_given(fit) else std


def deformation(twin: Twin, frames: np.ndarray) -> np.ndarray:
    """(T,) how far the surface departs from a rigid motion in these frames: RMS, in sizes."""
    surface = twin.trajectory.surface[frames].astype(float)
    surface -= surface.mean(axis=1, keepdims=True)
    left, _, right = np.linalg.svd(surface[0].T @ surface)
    squares = ((surface - surface[0] @ left @ right) ** 2).sum(axis=2).mean(axis=1)
    return np.sqrt(squares) / np.cbrt(6 / np.pi * twin.solid.volume)
