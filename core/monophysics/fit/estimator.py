"""The estimator that the node and the command line share: a quick answer, then a better one."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from threadpoolctl import threadpool_limits

from monophysics.errors import InputError, UnusableDropError
from monophysics.fit.budget import Budget
from monophysics.fit.devices import QUICK, choose, estimate_on, refinement_job
from monophysics.fit.mass import settle_mass
from monophysics.fit.plausibility import checked
from monophysics.fit.posterior.twin import to_results
from monophysics.fit.posterior.verdict import assess
from monophysics.fit.problem.candidate import Fit
from monophysics.fit.problem.fall import from_first_sight
from monophysics.fit.problem.problem import Problem
from monophysics.fit.problem.simulation import simulate_drops
from monophysics.fit.reconstruction.calibration import GivenTable
from monophysics.fit.reconstruction.first_guess import disagreements, settle_table
from monophysics.fit.reconstruction.starts import reconstructed
from monophysics.fit.refine.schedule import PAPER, STANDARD
from monophysics.fit.rigid import leftover, rigid_estimate
from monophysics.fit.search.presets import SearchResult, longer_search, problem_of, quick_search
from monophysics.fit.shutter import global_shutter_clip
from monophysics.fit.warm_up import can_refine, load_kernels, warm_up_clip
from monophysics.machine.device import save_kernels, start
from monophysics.machine.progress import Progress, silent
from monophysics.physics.gpu_process import GpuError, run_on
from monophysics.records.camera import Camera
from monophysics.records.clip import Clip
from monophysics.records.estimate import Estimate
from monophysics.records.gaussians import Gaussians
from monophysics.records.rig import RigPrior
from monophysics.settings import Settings
from monophysics.shape.given import GivenShape, given_shape
from monophysics.shape.optional_parts import check_optional_parts

OUT_OF_TIME = "The time budget ended the fit early; raise fit.time_budget for a better estimate."
MESH_MARGIN = 2.0  # a true mesh's residual has been up to 1.5 times that of the video's own shape
MESH_LOST = (
    "The given mesh was not used: its outline is off by {:.1%} of the object's size, and that of "
    "the video's own shape by {:.1%}. Give a mesh of this object alone, without a floor or a stand."
)
NO_TORCH = "The refinement needs torch and geomloss: in the checkout, pip install '.[refine]'."


@dataclass(frozen=True)
class _Resume:
    """Where the quick fit left off, with the camera, the table and the prior of `settle_table`."""

    found: SearchResult
    camera: Camera
    table: float
    rig: RigPrior


def estimates(clip: Clip, settings: Settings, progress: Progress = silent) -> Iterator[Estimate]:
    """Yield the quick estimate of a clip and then, unless that is final, the refined one.

    A clip that cannot be fitted gives the status `failed`. Raise from `progress` to cancel.

    Raises:
        InputError: The settings cannot be used.
    """
    quick = quick_estimate(clip, settings, progress)
    yield quick
    if not quick.final:
        yield refine_estimate(clip, quick, settings, progress)


def quick_estimate(clip: Clip, settings: Settings, progress: Progress = silent) -> Estimate:
    """The first estimate, from outlines, tracks and batches of rollouts. See `estimates`."""
    if settings.fit.density and settings.fit.mass:
        raise InputError("Both fit.density and fit.mass are set; give only one.")
    check_optional_parts(settings.refine)
    return estimate_on(settings.fit.device, QUICK, _quick, clip, settings, progress=progress)


def refine_estimate(
    clip: Clip, quick: Estimate, settings: Settings, progress: Progress = silent
) -> Estimate:
    """The final estimate, which explains the video at least as well as `quick`, its start."""
    asked, job = settings.fit.device, refinement_job(settings)
    return estimate_on(asked, job, _refined, clip, quick, settings, progress=progress)


def warm_up(settings: Settings) -> None:
    """Compile the kernels that these settings need, by fitting a tiny made-up clip for a moment."""
    check_optional_parts(settings.refine)
    jobs = [QUICK] if settings.fit.preset == "quick" else [QUICK, refinement_job(settings)]
    for name in {"cpu", *(choose(settings.fit.device, job, lasting=True) for job in jobs)}:
        try:
            run_on(name, _warm_up, settings)
        except GpuError:
            if settings.fit.device != "auto":
                raise


def _quick(clip: Clip, settings: Settings, progress: Progress) -> Estimate:
    clip, settings = settle_mass(clip, settings)
    budget, given = Budget(progress, settings.fit.time_budget), from_first_sight(clip)
    try:
        # BLAS threads gain nothing on these small matrices, and spin against the kernels' own.
        with threadpool_limits(1, "blas"):
            clip = settle_table(given, settings.fit.mass, settings.fit.density)
            estimate, found = _with_better_shape(clip, GivenTable.of(given, clip), settings, budget)
    except UnusableDropError as error:
        stamp = float(given.times[0])
        return Estimate(
            "failed",
            str(error),
            stamp,
            clip.frame_id,
            seconds=budget.seconds,
            warnings=clip.warnings,
        )
    estimate = checked(estimate, settings.fit, clip)
    wanted = settings.fit.preset != "quick" and estimate.status in ("ok", "poor_fit")
    notes = (
        [OUT_OF_TIME] if budget.out_of_time else [NO_TORCH] if wanted and not can_refine() else []
    )
    final = not wanted or bool(notes)
    estimate = _finished(given, estimate, budget, notes)
    resume = (
        None
        if final or found is None
        else _Resume(found, clip.camera, clip.ground_height, clip.rig)
    )
    return replace(estimate, final=final, resume=resume)


def _refined(clip: Clip, quick: Estimate, settings: Settings, progress: Progress) -> Estimate:
    assert isinstance(quick.resume, _Resume), "only an estimate that is not final can be refined"
    clip, settings = settle_mass(clip, settings)
    budget, given = (
        Budget(progress, settings.fit.time_budget, quick.seconds),
        from_first_sight(clip),
    )
    resume = quick.resume
    found = resume.found.on(start())
    problem = found.problem
    clip = replace(given, camera=resume.camera, ground_height=resume.table, rig=resume.rig)
    notes: list[str] = []
    try:
        with threadpool_limits(1, "blas"):
            gaussians = None
            if settings.fit.preset == "standard":
                found = longer_search(found, budget)
            try:
                best, gaussians = _paper_method(clip, problem, found.best, settings, budget)
                found = found.with_best(best)
            except UnusableDropError as error:
                notes = [f"The search's estimate stands, without a splat. {error}"]
            estimate = assess(clip, found, settings.fit, budget)
        assert estimate.twin is not None
        estimate = replace(estimate, twin=replace(estimate.twin, gaussians=gaussians))
    except UnusableDropError as error:
        estimate, notes = quick, [f"The quick estimate stands. {error}"]
    estimate = checked(estimate, settings.fit, clip)
    notes += [note for note in quick.warnings if note.startswith(MESH_LOST[:20])]
    estimate = _finished(given, estimate, budget, notes + [OUT_OF_TIME] * budget.out_of_time)
    return replace(estimate, stage="refined", final=True, resume=None)


def _warm_up(settings: Settings, _: Progress) -> None:
    brief = replace(Settings().refine, iterations=1, appearance_iterations=1)
    clip = warm_up_clip()
    landed = list(load_kernels(settings))[1:]
    if settings.fit.preset != "quick" and can_refine():
        from monophysics.fit.handover import to_drop_state
        from monophysics.fit.refine.stages import Refinement

        for problem, fit in landed:
            drop = to_drop_state(clip, problem, fit)
            both = Refinement(clip, drop, STANDARD, brief, problem.device)
            both.dynamics()
            both.appearance()
    save_kernels()
    # Saving unloads them, and tracing them again would add seconds to the first drop.
    list(load_kernels(settings))


def _with_better_shape(
    clip: Clip, table: GivenTable | None, settings: Settings, budget: Budget
) -> tuple[Estimate, SearchResult | None]:
    """`_with_shape`: the user's, unless the video's own explains it far better."""
    budget.begin("free flight", 25)
    problem = problem_of(clip, settings)
    given = given_shape(clip, problem.fall.reference, settings.refine, waiting=budget.step)
    answer = _with_shape(clip, problem, table, given, settings, budget)
    if given is None or budget.out_of_time:
        return answer
    try:
        own, found = _with_shape(clip, problem, table, None, settings, budget)
    except UnusableDropError:
        return answer
    assert own.twin is not None and answer[0].twin is not None
    errors = answer[0].twin.residual, own.twin.residual
    margin = 1.0 if own.status == "ok" != answer[0].status else MESH_MARGIN
    if own.status == "poor_fit" or errors[0] < margin * errors[1]:
        return answer
    return replace(own, warnings=(*own.warnings, MESH_LOST.format(*errors))), found


def _with_shape(
    clip: Clip,
    problem: Problem,
    table: GivenTable | None,
    given: GivenShape | None,
    settings: Settings,
    budget: Budget,
) -> tuple[Estimate, SearchResult | None]:
    """A rigid body's estimate if the evidence is for that, and else the search's, with its end."""
    reconstruction = reconstructed(problem, table, given)
    if leftover(clip, reconstruction).is_none:
        return rigid_estimate(clip, reconstruction, settings.fit.horizon), None
    found = quick_search(reconstruction, settings, budget)
    return assess(clip, found, settings.fit, budget), found


def _paper_method(
    clip: Clip, problem: Problem, fit: Fit, settings: Settings, budget: Budget
) -> tuple[Fit, Gaussians | None]:
    """Refine the Gaussians, and keep their physics if it explains the video better."""
    if budget.exhausted:
        return fit, None
    from monophysics.fit.handover import refine_fit

    schedule = STANDARD if settings.fit.preset == "standard" else PAPER
    level = global_shutter_clip(clip, problem.camera_for(fit.vector))
    refine = settings.refine
    # Gaussians see only outlines, and would spoil a known mesh or a wall that the mass has fixed.
    refine = replace(
        refine, geometry=refine.geometry and not (fit.model.space.exact or fit.model.space.shell)
    )
    # After the longer search, gradient steps do not lower the errors.
    dynamics = schedule is PAPER or refine.iterations > 0
    best, gaussians = refine_fit(level, problem, fit, schedule, refine, budget, dynamics)
    # They are as of when the object's row was exposed in the first frame, not as of its stamp.
    flight = simulate_drops(problem.until(0.0), best.model, best.vector[None]).flight
    times = np.array([level.times[0], clip.times[0]]) - problem.epoch
    transform = to_results(clip, problem, best)
    transform[:3, 3] += transform[:3, :3] @ np.diff(flight.centres(times[None])[0], axis=0)[0]
    return best, gaussians.moved(transform)


def _finished(given: Clip, estimate: Estimate, budget: Budget, notes: list[str]) -> Estimate:
    budget.end()
    twin = estimate.twin
    if twin is not None and twin.rig is not None and estimate.status != "poor_fit":
        notes = [*disagreements(given, twin.ground_height, twin.rig.tilt), *notes]
    return replace(
        estimate,
        seconds=budget.seconds,
        warnings=tuple(dict.fromkeys((*estimate.warnings, *notes))),
    )
