"""Between the search's fits and the paper's refinement of Gaussians. Importing this loads torch."""

from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from monophysics.fit.budget import Budget
from monophysics.fit.posterior.verdict import POOR_ERROR, impact_error
from monophysics.fit.problem.blocks import material_values
from monophysics.fit.problem.candidate import Fit, better
from monophysics.fit.problem.problem import Problem
from monophysics.fit.problem.simulation import initial_batch
from monophysics.fit.problem.solver import score
from monophysics.fit.refine.schedule import Schedule
from monophysics.fit.refine.stages import Refinement
from monophysics.fit.refine.state import DropState
from monophysics.fit.search.stages import FINAL, settled
from monophysics.physics.batch import OWN_SPREAD, interpolate, measure
from monophysics.physics.coarse import MODULI, stiffening
from monophysics.physics.flight import Flight
from monophysics.physics.rollout import simulate
from monophysics.records.clip import Clip
from monophysics.records.gaussians import Gaussians
from monophysics.records.rig import lift
from monophysics.records.solid import Solid
from monophysics.settings.refine import RefineSettings
from monophysics.shape.sampling import enclosed_volume
from monophysics.shape.space import MAX_VOLUME_CHANGE

POLISH_ITERATIONS = 3
MAX_CELLS = 12.0  # across the body, in the search's rollouts


def to_drop_state(clip: Clip, problem: Problem, fit: Fit) -> DropState:
    """A fit as a drop at the clip's first frame, on the regular grid nearest to the fit's own."""
    body, batch = fit.model.body, initial_batch(problem, fit.model, fit.vector[None])
    time = clip.times[:1] - problem.fall.stamp
    motion = simulate(body, batch, time, problem.device)
    nodes, volumes = motion.nodes(0).astype(float), motion.geometry.volumes[0]
    points, vertices = (interpolate(to, nodes)[0] for to in (body.to_particles, body.to_vertices))
    solid, first = Solid(points, volumes, vertices, body.solid.faces), motion.flight.at(time[0])
    growth = float(np.cbrt(solid.volume / body.solid.volume))
    axes = Rotation.align_vectors(points - solid.centre, body.solid.points - body.solid.centre)[0]
    return DropState(
        solid=solid,
        material=batch.material(0),
        velocity=first.velocity[0],
        spin=first.spin[0],
        cell=body.cell * growth,
        dt_divisor=fit.model.dt_divisor,
        origin=solid.centre + growth * axes.apply(body.origin - body.solid.centre),
        axes=axes.as_matrix(),
    )


def to_fit(clip: Clip, problem: Problem, drop: DropState, like: Fit) -> Fit:
    """A drop that was refined from `like`, as a fit on the same particles and grid.

    The grid is bent to the new surface, so a drop that has not changed costs what `like` does. The
    curvature stays that of `like`: only that holds the uncertainty of the shape.
    """
    solid, material, model = drop.solid, drop.material, like.model
    finer = float(np.cbrt(len(solid.points) / len(model.body.solid.points)))
    if finer != 1:
        model = model.laid(like.vector, min(model.cells * finer, MAX_CELLS))
    old = measure(model.body, initial_batch(problem, model, like.vector[None]).nodes)
    arms = solid.points - solid.centre
    # The simulation's inertia: that of the particles' centres, and of their own extent.
    moment = (arms.T * solid.volumes) @ arms + OWN_SPREAD * drop.cell**2 * solid.volume * np.eye(3)
    flight = Flight(*(part[None] for part in (solid.centre, drop.velocity, drop.spin, moment)))
    flight = replace(flight, drag=material.air_drag or 0.0)
    flight, (turn,) = flight.after(problem.fall.stamp - clip.times[:1])
    centre = flight.centre[0]
    camera = replace(problem.camera, pose=lift(-float(like["table"])) @ problem.holder)
    growth = np.linalg.norm(centre - camera.position) / np.linalg.norm(old.centre - camera.position)
    scale = np.exp(like["scale"]) * growth
    vertices = solid.vertices[: old.surface_arms.shape[1]]
    new = camera.to_optical((vertices - solid.centre) @ turn.T + centre) / scale
    moves = new - camera.to_optical(old.centre + old.surface_arms[0]) * growth / scale
    model = replace(model.warped(moves), dt_divisor=drop.dt_divisor)

    moduli, factor = {name: getattr(material, name) for name in MODULI}, stiffening(model.cells)
    material = replace(material, **{n: x / factor for n, x in moduli.items() if x})
    values = {
        "scale": np.log(scale),
        "velocity": flight.velocity[0] / scale,
        "spin": flight.spin[0],
        **material_values(material, problem.parameters.values(like.vector), model.width * scale),
    }
    vector = like.with_values(values).vector.clip(like.model.prior.low, like.model.prior.high)
    return replace(like, model=model, vector=vector)


def on_grid(fit: Fit, cells: float) -> Fit:
    """A fit with at least this many cells across. Its cost is stale until it is scored."""
    finer = cells > fit.model.cells
    return replace(fit, model=fit.model.laid(fit.vector, cells)) if finer else fit


def fitted_part(clip: Clip, problem: Problem) -> Clip:
    """The frames that the search fits. Later bounces are chaotic, and give no useful gradient."""
    return clip.part(slice(problem.observations.frames[-1] + 1))


def refine_fit(
    clip: Clip,
    problem: Problem,
    fit: Fit,
    schedule: Schedule,
    settings: RefineSettings,
    budget: Budget,
    dynamics: bool = True,
) -> tuple[Fit, Gaussians]:
    """Run the paper's method from a scored fit, which stays unless the result is better.

    The clip has the fit's camera and a global shutter. The Gaussians are in the simulation's frame.
    Without `dynamics`, only their appearance is fitted.

    Raises:
        UnusableDropError: The method cannot start.
    """
    first = on_grid(fit, schedule.cells)
    start = to_drop_state(clip, problem, first)
    refinement = Refinement(
        fitted_part(clip, problem),
        start,
        schedule,
        settings,
        problem.device,
        budget.progress,
        budget.deadline,
    )
    if not dynamics:
        return fit, refinement.appearance()
    drop, best = refinement.dynamics(), fit
    if refinement.improved and (
        enclosed_volume(drop.solid.vertices, drop.solid.faces)
        > start.solid.volume / MAX_VOLUME_CHANGE
    ):
        refined = to_fit(clip, problem, drop, first)
        if schedule.polished and not budget.exhausted:
            refined = _polished(problem, refined, budget)
        refined = replace(score(problem, refined), covariance=fit.covariance)
        if schedule.polished:
            best = better(fit, refined)
        elif np.isfinite(refined.cost) and impact_error(problem, refined) <= max(
            POOR_ERROR, impact_error(problem, fit)
        ):
            best = refined  # the paper's own loss has decided
    if best is fit:
        refinement.revert()
    return best, refinement.appearance()


def _polished(problem: Problem, fit: Fit, budget: Budget) -> Fit:
    budget.begin("polish", POLISH_ITERATIONS)
    fit = settled(
        problem, fit, replace(FINAL, cells=fit.model.cells, iterations=POLISH_ITERATIONS), budget
    )
    budget.end()
    return fit
