"""The estimator that the node and the command line share: a quick answer, then a better one."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from importlib.util import find_spec

import numpy as np
from threadpoolctl import threadpool_limits

from monophysics.clip import Clip
from monophysics.device import save_kernels, start
from monophysics.errors import InputError, UnusableDropError
from monophysics.fit.budget import Budget
from monophysics.fit.initial.checks import check_flight
from monophysics.fit.initial.starts import first_shapes, fit_flights
from monophysics.fit.initial.table import disagreements, settle_table
from monophysics.fit.posterior.twin import to_results
from monophysics.fit.posterior.verdict import assess, is_stiff
from monophysics.fit.practice_clip import practice_clip
from monophysics.fit.problem.blocks import blocks_for
from monophysics.fit.problem.fall import from_first_sight
from monophysics.fit.problem.problem import Problem, build_problem
from monophysics.fit.problem.solver import Fit, better, minimise, score
from monophysics.fit.refine.schedule import PAPER, STANDARD
from monophysics.fit.rigid.estimate import rigid_drop, rigid_estimate
from monophysics.fit.search import stages
from monophysics.fit.search.multistart import (
    QUICK_RESTARTS,
    STANDARD_RESTARTS,
    Multistart,
    multistart,
    restart,
)
from monophysics.fit.shutter import global_shutter_clip
from monophysics.gaussians import Gaussians
from monophysics.progress import Progress, silent
from monophysics.results.estimate import Estimate
from monophysics.rig import RigPrior
from monophysics.settings import Settings
from monophysics.shape.optional_parts import check_optional_parts

# Tuned. The most work for the quick fit's starts, its last stage and its steering. An ordinary drop
# takes about a third of this; a small, stiff, fast one would take minutes without it.
QUICK_WORK = (1.2e8, 5e7, 3e7)
OUT_OF_TIME = "The time budget ended the fit early; raise fit.time_budget for a better estimate."
NO_TORCH = "The refinement needs torch and geomloss: in the checkout, pip install '.[refine]'."


@dataclass(frozen=True)
class _Search:
    """Where the quick fit left off, with the table's height and the prior that it settled on."""

    problem: Problem
    coarse: Multistart
    best: Fit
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
    budget, given = Budget(progress, settings.fit.time_budget), from_first_sight(clip)
    try:
        # BLAS threads gain nothing on these small matrices, and spin against the kernels' own.
        with threadpool_limits(1, "blas"):
            clip, device = settle_table(given), start(settings.fit.device)
            shaped = settings.refine.shape or settings.refine.sam3d_checkout
            rigid = None if shaped else rigid_drop(clip)
            conclusive = rigid is not None and rigid.outline.conclusive
            found = None if conclusive else _quick_search(clip, settings, budget)
            # A stiff fit's dent that neither an outline nor a contact shows is only its excuse.
            if found and not (
                rigid and rigid.rules_out_a_dent and is_stiff(found.problem, found.best)
            ):
                estimate = assess(
                    clip, found.problem, found.best, found.coarse.full, settings.fit, budget
                )
            else:
                assert rigid is not None
                estimate = rigid_estimate(clip, rigid, settings.fit, device)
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
    wanted = settings.fit.preset != "quick" and estimate.status != "too_stiff"
    notes = (
        [OUT_OF_TIME] if budget.out_of_time else [NO_TORCH] if wanted and not _can_refine() else []
    )
    final = not wanted or bool(notes)
    estimate = _finished(given, estimate, budget, notes)
    return replace(estimate, final=final, resume=None if final else found)


def refine_estimate(
    clip: Clip, quick: Estimate, settings: Settings, progress: Progress = silent
) -> Estimate:
    """The final estimate, which explains the video at least as well as `quick`, its start."""
    assert isinstance(quick.resume, _Search), "only an estimate that is not final can be refined"
    budget, given = (
        Budget(progress, settings.fit.time_budget, quick.seconds),
        from_first_sight(clip),
    )
    found = quick.resume
    clip = replace(given, camera=found.problem.camera, ground_height=found.table, rig=found.rig)
    problem = replace(found.problem, device=start(settings.fit.device))
    notes: list[str] = []
    try:
        with threadpool_limits(1, "blas"):
            best, rivals, gaussians = found.best, found.coarse.full, None
            if settings.fit.preset == "standard":
                best, rivals = _longer_search(problem, found, budget)
            try:
                best, gaussians = _paper_method(clip, problem, best, settings, budget)
            except UnusableDropError as error:
                notes = [f"The search's estimate stands, without a splat. {error}"]
            estimate = assess(clip, problem, best, rivals, settings.fit, budget)
        assert estimate.twin is not None
        twin = replace(estimate.twin, gaussians=gaussians)
        estimate = replace(estimate, twin=twin)
    except UnusableDropError as error:
        estimate, notes = quick, [f"The quick estimate stands. {error}"]
    estimate = _finished(given, estimate, budget, notes + [OUT_OF_TIME] * budget.out_of_time)
    return replace(estimate, stage="refined", final=True, resume=None)


def warm_up(settings: Settings) -> None:
    """Compile the kernels that these settings need, by fitting a tiny made-up clip for a moment."""
    check_optional_parts(settings.refine)
    clip, budget = practice_clip(), Budget(silent, budget=1e-9)
    problem = build_problem(clip, start(settings.fit.device))
    brief = replace(Settings().refine, iterations=1, appearance_iterations=1)
    flights = fit_flights(problem, first_shapes(clip, problem.fall.reference, brief), budget)
    for fit in multistart(problem, flights, budget).full:
        if settings.fit.preset != "quick" and _can_refine():
            from monophysics.fit.handover import to_drop_state
            from monophysics.fit.refine.stages import Refinement

            both = Refinement(
                clip, to_drop_state(clip, problem, fit), STANDARD, brief, problem.device
            )
            both.dynamics()
            both.appearance()
    save_kernels()


def _quick_search(clip: Clip, settings: Settings, budget: Budget) -> _Search:
    budget.begin("free flight", 25)
    blocks = blocks_for(settings.fit.mass, settings.fit.density)
    problem = build_problem(clip, start(settings.fit.device), settings.fit.material, blocks)
    problem = replace(problem, mass=settings.fit.mass, density=settings.fit.density)
    flights = fit_flights(
        problem, first_shapes(clip, problem.fall.reference, settings.refine), budget
    )
    check_flight(problem, flights[0])
    budget.begin("quick fit", 150)
    budget.max_work = QUICK_WORK[0]
    coarse = multistart(problem, flights, budget)
    coarse = restart(problem, coarse, QUICK_RESTARTS, budget)
    budget.max_work = budget.work + QUICK_WORK[1]
    best = stages.run_stages(problem, coarse.full, (stages.QUICK_FINAL,), budget)[0]
    best = _settled(problem, best, budget)
    budget.max_work = budget.work + QUICK_WORK[2]
    return _Search(problem, coarse, best, clip.ground_height, clip.rig)


def _longer_search(problem: Problem, found: _Search, budget: Budget) -> tuple[Fit, list[Fit]]:
    """More starts, more shape modes and a finer grid. Returns the best fit and its rivals."""
    budget.begin("shape search", 300)
    coarse = restart(problem, found.coarse, STANDARD_RESTARTS, budget)
    rivals = stages.run_stages(problem, coarse.full, stages.STANDARD_FINALS[:1], budget)
    best = stages.run_stages(problem, rivals, stages.STANDARD_FINALS[1:], budget)[0]
    return better(found.best, _settled(problem, best, budget)), rivals


def _paper_method(
    clip: Clip, problem: Problem, fit: Fit, settings: Settings, budget: Budget
) -> tuple[Fit, Gaussians | None]:
    """Refine the Gaussians, and keep their physics if it explains the video better."""
    if budget.exhausted:
        return fit, None
    from monophysics.fit.handover import refine_fit

    schedule = STANDARD if settings.fit.preset == "standard" else PAPER
    level = global_shutter_clip(clip, problem.camera_for(fit.vector))
    best, gaussians = refine_fit(level, problem, fit, schedule, settings.refine, budget)
    # They are as of when the object's row was exposed in the first frame, not as of its stamp.
    flight = problem.free_flight().simulate(best.model, best.vector[None]).flight
    times = np.array([level.times[0], clip.times[0]]) - problem.epoch(best.vector)
    transform = to_results(clip, problem, best)
    transform[:3, 3] += transform[:3, :3] @ np.diff(flight.centres(times[None])[0], axis=0)[0]
    return best, gaussians.moved(transform)


def _settled(problem: Problem, fit: Fit, budget: Budget) -> Fit:
    """A fit with its outline on the whole clip and a full curvature, even if time ran out."""
    if budget.out_of_time:
        free = stages.QUICK_FINAL.free(fit.model)
        fit = minimise(problem, fit, free, 1, 0.0, budget)
    return score(problem, fit)


def _finished(given: Clip, estimate: Estimate, budget: Budget, notes: list[str]) -> Estimate:
    budget.end()
    twin = estimate.twin
    if twin is not None and twin.rig is not None and estimate.status != "poor_fit":
        found = disagreements(given, twin.ground_height, twin.rig.tilt)
        notes = [*(note for note in found if note not in estimate.warnings), *notes]
    return replace(estimate, seconds=budget.seconds, warnings=(*estimate.warnings, *notes))


def _can_refine() -> bool:
    return all(find_spec(name) for name in ("torch", "geomloss"))
