"""From a finished search to an estimate that says how far it can be trusted."""

from dataclasses import replace

import numpy as np

from monophysics.errors import UnusableDropError
from monophysics.fit.budget import Budget
from monophysics.fit.mass import with_mass_error
from monophysics.fit.posterior.motion import fitted_motion
from monophysics.fit.posterior.remarks import shape_remark
from monophysics.fit.posterior.sampling import draw_samples
from monophysics.fit.posterior.twin import make_twin, seen_stamps, to_results, with_prediction
from monophysics.fit.problem.blocks import DENSITY
from monophysics.fit.problem.candidate import LOST_ERROR, Fit, WeightedFit
from monophysics.fit.problem.families import DENSE, POROUS
from monophysics.fit.problem.problem import Problem
from monophysics.fit.problem.simulation import mean_nodes
from monophysics.fit.reconstruction.course import follow
from monophysics.fit.rigid import leftover, rigid_estimate
from monophysics.fit.search.presets import SearchResult
from monophysics.fit.search.stages import first_bounce_error
from monophysics.physics.batch import interpolate
from monophysics.prediction.onward import DIVERGED
from monophysics.records.clip import Clip
from monophysics.records.estimate import Estimate, Status, Twin
from monophysics.records.pose import rigid_poses
from monophysics.records.samples import Samples
from monophysics.records.solid import ball_width
from monophysics.records.units import Interval
from monophysics.results.remarks import with_remarks
from monophysics.samples.density import drawn_densities, with_unknown_density
from monophysics.samples.intervals import with_samples
from monophysics.settings.fit import FitSettings

# Of `impact_error`, in object sizes.
POOR_ERROR = 0.06
POOR_RIGID_ERROR = 0.1  # a hard body tumbles chaotically from the start, and gets only a bound
MIN_DEFORMATION = 0.005  # the RMS deformation that counts as seen, object sizes
# A wrong shape passes for a deformation. So in a body that might be hard, that must be this share
# of the simulation's own error. Hard bodies have reached 0.55.
NOISE_MARGIN = 0.65
WRONG_FAMILY_CHANCE = 0.2  # a bounce tells a porous body from a dense one only four times in five
POOR_REMEDY = "Drop one solid object on a clear, flat table, and check the masks in the report."
HURRIED_REMEDY = "The time budget ended the fit early: raise fit.time_budget."
OUT_OF_DISTRIBUTION = "This drop is unlike the training data, so the search had no first guess."
LOST = (
    "The fit lost the object in its later bounces, so the last pose and the prediction are "
    "rough. The material comes from the first bounces."
)


def assess(
    clip: Clip,
    found: SearchResult,
    settings: FitSettings,
    budget: Budget,
) -> Estimate:
    """The estimate of a search's best fit, with the posterior over all that it found.

    Raises:
        UnusableDropError: The fit's simulation diverges.
    """
    problem, fit = found.problem, found.best
    if np.isinf(fit.cost) or fit.covariance is None:
        raise UnusableDropError(DIVERGED)
    left, error = leftover(clip, found.reconstruction), impact_error(problem, fit)
    noise = error * NOISE_MARGIN * left.is_faint
    deformation = seen_deformation(clip, problem, fit)
    resolved = deformation > max(MIN_DEFORMATION, noise) and not _is_open_at_the_top(fit)
    if not (resolved and error < POOR_ERROR) and (
        left.is_faint or (left.is_followed and not resolved and error < POOR_RIGID_ERROR)
    ):
        most = fit.material.youngs_modulus / DENSITY / 2
        return rigid_estimate(clip, found.reconstruction, settings.horizon, most)

    course, arms = follow(problem, fit, found.reconstruction.hints)
    stamps = seen_stamps(clip, problem)
    nodes, last_error = fitted_motion(problem, fit, course, arms, stamps - problem.epoch)
    twin = make_twin(clip, problem, fit, fit.material, fit.model.body, nodes, stamps)
    turn, size = to_results(clip, problem, fit)[:3, :3], problem.fall.size * np.exp(fit["scale"])
    drift = np.eye(3) * (min(last_error, 1.0) * size) ** 2
    last_covariance = turn @ course.last_covariance @ turn.T + drift
    if twin.density_assumed:
        found = replace(found, modes=_in_either_family(found.modes))
    samples = draw_samples(problem, found.modes, twin, last_covariance, clip.fingerprint)
    if clip.mass and clip.mass == settings.mass:
        samples = with_mass_error(samples, clip.mass_error)
    twin = with_prediction(
        with_samples(twin, samples), clip, problem, fit, course, settings.horizon
    )
    status: Status
    if error < POOR_ERROR:
        status, (twin, message) = "ok", _answer(found, twin, samples)
    else:
        status, (twin, message) = "poor_fit", _refusal(twin, error, budget)
    lost = status == "ok" and not last_error < LOST_ERROR
    warnings = (*clip.warnings, *[LOST] * lost)
    return Estimate(
        status, message, float(clip.times[0]), clip.frame_id, twin=twin, warnings=warnings
    )


def _is_open_at_the_top(fit: Fit) -> bool:
    """Whether the stiffest body that is simulated lies within two standard deviations."""
    assert fit.covariance is not None
    wave = fit.model.parameters["wave"]
    return bool(fit["wave"] + 2 * np.sqrt(fit.covariance[wave, wave]) > fit.model.prior.high[wave])


def _in_either_family(modes: list[WeightedFit]) -> list[WeightedFit]:
    """For a body of unknown density: each minimum, and then the same in the other family."""
    own, others = [], []
    for fit, weight in ((mode.fit, mode.weight) for mode in modes):
        chance = WRONG_FAMILY_CHANCE * (fit.material.yield_stress is None)  # a paste is dense
        porous = float(fit["porous"])
        loss = fit["loss"] + (2 * porous - 1) * np.log(POROUS.loss_factor / DENSE.loss_factor)
        other = fit.with_values({"porous": 1 - porous, "loss": loss})
        own.append(WeightedFit(fit, weight * (1 - chance)))
        others.append(WeightedFit(other, weight * chance))
    return own + others


def _answer(found: SearchResult, twin: Twin, samples: Samples) -> tuple[Twin, str]:
    porous = sum(mode.weight * float(mode.fit["porous"]) for mode in found.modes)
    twin = with_unknown_density(twin, drawn_densities(samples, min(porous, 1.0)))
    sentences = [
        f"The object is {'plastic' if twin.material.yield_stress else 'elastic'}.",
        shape_remark(twin, found.best.model.space, bool(found.problem.mass)),
        OUT_OF_DISTRIBUTION * (not found.problem.guess.in_distribution),
    ]
    return twin, with_remarks(" ".join(filter(None, sentences)), twin)


def _refusal(twin: Twin, error: float, budget: Budget) -> tuple[Twin, str]:
    unbounded: Interval = (None, None)
    twin = replace(
        twin,
        intervals=dict.fromkeys(twin.intervals, unbounded),
        unconstrained=tuple(twin.intervals),
        geometry_intervals={},
        samples=None,
    )
    return twin, (
        f"The simulation does not explain the video: after the impact its outline is off by "
        f"{error:.0%} of the object's size. Do not use these values. "
        + (HURRIED_REMEDY if budget.out_of_time else POOR_REMEDY)
    )


def impact_error(problem: Problem, fit: Fit) -> float:
    """The outline's median error after the impact or, if less, in the first bounce; in sizes."""
    landed = problem.observations.frames > problem.fall.last_free
    return min(float(np.median(fit.outline[landed])), first_bounce_error(problem, fit))


def seen_deformation(clip: Clip, problem: Problem, fit: Fit) -> float:
    """The most by which a sharp frame shows a scored fit's surface off a rigid motion, beyond its
    mask's error: RMS, in object sizes."""
    (arms, nodes), to_vertices = (
        mean_nodes(problem, fit.model, fit.vector),
        fit.model.body.to_vertices,
    )
    arms, surfaces = to_vertices @ arms, interpolate(to_vertices, nodes)
    frames = problem.observations.frames
    centres, turns = rigid_poses(arms, surfaces)
    squares = (((surfaces - centres[:, None]) @ turns - arms) ** 2).sum(axis=2).mean(axis=1)
    deformations = np.sqrt(squares) / ball_width(fit.volume) - clip.outline_errors[frames]
    # Where the simulation has lost the object, its deformation is not the video's.
    shown = ~clip.blurred[frames] & (np.cumsum(fit.outline > LOST_ERROR) < 2)
    return float(deformations[shown].max(initial=0))
