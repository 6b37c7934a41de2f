"""Between the search's fits and the paper's refinement of Gaussians. Importing this loads torch."""

from dataclasses import replace

import numpy as np

from monophysics.clip import Clip
from monophysics.fit.budget import Budget
from monophysics.fit.problem.blocks import DENSITY
from monophysics.fit.problem.model import build_model
from monophysics.fit.problem.problem import Problem
from monophysics.fit.problem.solver import Fit, better, minimise, score
from monophysics.fit.refine.schedule import Schedule
from monophysics.fit.refine.stages import Refinement
from monophysics.fit.refine.state import DropState
from monophysics.fit.search import stages
from monophysics.gaussians import Gaussians
from monophysics.physics.batch import interpolate
from monophysics.physics.colliders import FREE_FALL
from monophysics.physics.flight import Flight
from monophysics.physics.rollout import simulate
from monophysics.settings.refine import RefineSettings
from monophysics.shape.modes import MAX_VOLUME_CHANGE, shape_space
from monophysics.shape.sampling import enclosed_volume
from monophysics.solid import Solid

# Of the prior's spread, what is left for a shape that has been refined.
REFINED_PRIOR_SCALE = 0.3
POLISH_ITERATIONS = 3
MAX_CELLS = 12.0  # across the body, in the search's rollouts


def to_drop_state(clip: Clip, problem: Problem, fit: Fit) -> DropState:
    """A fit as a drop at the clip's first frame."""
    body, batch = fit.model.body, problem.batch(fit.model, fit.vector[None])
    time = clip.times[:1] - clip.times[problem.fall.reference]
    motion = simulate(body, batch, time, problem.device, scene=FREE_FALL)
    nodes, volumes = motion.nodes(0).astype(float), motion.geometry.volumes[0]
    points, vertices = (interpolate(to, nodes)[0] for to in (body.to_particles, body.to_vertices))
    first = motion.flight.at(time[0])
    return DropState(
        solid=Solid(points, volumes, vertices, body.solid.faces),
        material=batch.material(0),
        velocity=first.velocity[0],
        spin=first.spin[0],
        cell=body.cell * float(np.cbrt(volumes.sum() / body.solid.volume)),
        dt_divisor=fit.model.dt_divisor,
    )


def to_fit(clip: Clip, problem: Problem, drop: DropState, like: Fit) -> Fit:
    """A drop at the clip's first frame as a fit, with the law and the camera of `like`."""
    solid, material = drop.solid, drop.material
    arms = solid.points - solid.centre
    moment = (arms.T * solid.volumes) @ arms
    flight = Flight(*(part[None] for part in (solid.centre, drop.velocity, drop.spin, moment)))
    flight, turns = flight.after(clip.times[[problem.fall.reference]] - clip.times[0])
    turn, spin, centre = turns[0], flight.spin[0], flight.centre[0]
    camera = problem.camera_for(like.vector, placing=True).at(problem.fall.stamp)
    scale = np.linalg.norm(centre - camera.position)
    vertices = camera.to_optical((solid.vertices - solid.centre) @ turn.T + centre) / scale

    # `Problem.batch` will take the readout's shear out of the shape again.
    rows = (vertices @ camera.matrix.T)[:, 1] / vertices[:, 2] - problem.fall.row
    vertices += np.outer(rows * camera.readout, flight.velocity[0] @ camera.rotation / scale)

    fit = like.with_values({"shape": 0.0, "offset": 0.0})
    finer = float(np.cbrt(len(solid.points) / len(like.model.body.solid.points)))
    model = build_model(
        problem.parameters,
        shape_space(vertices, solid.faces, REFINED_PRIOR_SCALE),
        fit.vector,
        like.model.law,
        min(like.model.cells * finer, MAX_CELLS),
    )
    wave = np.sqrt(material.youngs_modulus / material.density)
    values = {
        "scale": np.log(scale),
        "velocity": flight.velocity[0] / scale,
        "spin": spin,
        "wave": np.log(wave),
        "poisson": material.poisson_ratio,
        "friction": material.friction,
        "damping": np.log(material.damping_time * wave / (model.width * scale)),
    }
    if material.yield_stress is not None:
        values["yield"] = np.log(material.yield_stress / DENSITY)
    vector = fit.with_values(values).vector.clip(problem.prior.low, problem.prior.high)
    return Fit(replace(model, dt_divisor=drop.dt_divisor), vector)


def refine_fit(
    clip: Clip,
    problem: Problem,
    fit: Fit,
    schedule: Schedule,
    settings: RefineSettings,
    budget: Budget,
) -> tuple[Fit, Gaussians]:
    """Run the paper's method from a scored fit, which stays unless the result is better.

    The clip has the fit's camera and a global shutter. The Gaussians are in the simulation's frame.

    Raises:
        UnusableDropError: The method cannot start.
    """
    start = to_drop_state(clip, problem, fit)
    refinement = Refinement(
        clip,
        start,
        schedule,
        settings,
        problem.device,
        budget.progress,
        budget.deadline,
    )
    drop, best = refinement.dynamics(), fit
    if (
        enclosed_volume(drop.solid.vertices, drop.solid.faces)
        > start.solid.volume / MAX_VOLUME_CHANGE
    ):
        refined = to_fit(clip, problem, drop, fit)
        if schedule.follow_surface and not budget.exhausted:
            refined = _polished(problem, refined, budget)
        # The search's curvature stays: it has the doubt about the shape that the Gaussians lack.
        refined = replace(score(problem, refined), covariance=fit.covariance)
        if schedule.follow_surface:
            best = better(problem, fit, refined)
        elif refinement.improved and np.isfinite(refined.cost):
            # Its Gaussians are fitted to the masks and its surface is not, so the search's measure
            # would always go against it. The paper's own loss has decided.
            best = refined
    if best is fit:
        refinement.revert()
    return best, refinement.appearance()


def _polished(problem: Problem, fit: Fit, budget: Budget) -> Fit:
    budget.begin("polish", POLISH_ITERATIONS)
    free = stages.QUICK_FINAL.free(fit.model)
    restricted = stages.STANDARD_FINALS[-1].restrict(problem)
    fit = minimise(restricted, fit, free, POLISH_ITERATIONS, stages.MIN_GAIN, budget)
    budget.end()
    return fit
