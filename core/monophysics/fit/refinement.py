"""Between the search's fits and the paper's refinement of Gaussians. Importing this loads torch."""

from dataclasses import replace

import numpy as np

from monophysics.clip import Clip
from monophysics.fit import rounds
from monophysics.fit import unknowns as at
from monophysics.fit.model import DENSITY, build_model
from monophysics.fit.pace import Pace
from monophysics.fit.problem import Problem
from monophysics.fit.refine.schedule import Schedule
from monophysics.fit.refine.stages import Refinement
from monophysics.fit.refine.state import Start
from monophysics.fit.solver import Fit, better, descend, score
from monophysics.gaussians import Gaussians
from monophysics.physics.batch import carry
from monophysics.physics.flight import Flight
from monophysics.physics.rollout import simulate
from monophysics.settings.refine import RefineSettings
from monophysics.shape.modes import MAX_VOLUME_CHANGE, shape_space
from monophysics.shape.sampling import enclosed_volume
from monophysics.solid import Solid

# Of the prior's spread, what is left for a shape that has been refined.
REFINED_DOUBT = 0.3
POLISH_ITERATIONS = 3
MAX_CELLS = 12.0  # across the body, in the search's rollouts


def to_start(clip: Clip, problem: Problem, fit: Fit) -> Start:
    """A fit as a drop at the clip's first frame."""
    body, batch = fit.model.body, fit.model.batch(fit.vector[None], clip.camera)
    time = clip.times[:1] - clip.times[problem.fall.reference]
    motion = simulate(body, batch, time, problem.device, table=False)
    nodes, volumes = motion.nodes(0).astype(float), motion.geometry.volumes[0]
    points, vertices = (carry(to, nodes)[0] for to in (body.to_particles, body.to_vertices))
    first = motion.flight.at(time[0])
    return Start(
        solid=Solid(points, volumes, vertices, body.solid.faces),
        material=batch.material(0),
        velocity=first.velocity[0],
        spin=first.spin[0],
        cell=body.cell * float(np.cbrt(volumes.sum() / body.solid.volume)),
        caution=fit.model.caution,
    )


def to_fit(clip: Clip, problem: Problem, drop: Start, like: Fit) -> Fit:
    """A drop at the clip's first frame as a fit, with the law of `like`."""
    solid, material = drop.solid, drop.material
    arms = solid.points - solid.centre
    moment = (arms.T * solid.volumes) @ arms
    flight = Flight(*(part[None] for part in (solid.centre, drop.velocity, drop.spin, moment)))
    flight, turns = flight.after(clip.times[[problem.fall.reference]] - clip.times[0])
    turn, spin, centre = turns[0], flight.spin[0], flight.centre[0]
    scale = np.linalg.norm(centre - clip.camera.position)
    vertices = clip.camera.to_optical((solid.vertices - solid.centre) @ turn.T + centre) / scale

    vector = problem.prior.mean.copy()
    finer = float(np.cbrt(len(solid.points) / len(like.model.body.solid.points)))
    model = build_model(
        shape_space(vertices, solid.faces, REFINED_DOUBT),
        vector,
        like.model.plastic,
        min(like.model.cells * finer, MAX_CELLS),
    )
    wave = np.sqrt(material.youngs_modulus / material.density)
    vector[at.SCALE], vector[at.SPIN], vector[at.WAVE] = np.log(scale), spin, np.log(wave)
    vector[at.VELOCITY] = flight.velocity[0] / scale
    vector[at.POISSON], vector[at.FRICTION] = material.poisson_ratio, material.friction
    vector[at.DAMPING] = np.log(material.damping_time * wave / (model.width * scale))
    if material.yield_stress is not None:
        vector[at.YIELD] = np.log(material.yield_stress / DENSITY)
    return Fit(
        replace(model, caution=drop.caution),
        vector.clip(problem.prior.low, problem.prior.high),
    )


def refine_fit(
    clip: Clip, problem: Problem, fit: Fit, schedule: Schedule, settings: RefineSettings, pace: Pace
) -> tuple[Fit, Gaussians]:
    """Run the paper's method from a scored fit, which stays unless the result is better.

    Raises:
        UnusableDropError: The method cannot start.
    """
    start = to_start(clip, problem, fit)
    refinement = Refinement(
        clip, start, schedule, settings, problem.device, pace.progress, pace.deadline
    )
    drop, best = refinement.dynamics(), fit
    if (
        enclosed_volume(drop.solid.vertices, drop.solid.faces)
        > start.solid.volume / MAX_VOLUME_CHANGE
    ):
        refined = to_fit(clip, problem, drop, fit)
        if schedule.follow_surface and not pace.late:
            refined = _polished(problem, refined, pace)
        # The search's curvature stays: it has the doubt about the shape that the Gaussians lack.
        refined = replace(score(problem, refined), covariance=fit.covariance)
        if schedule.follow_surface:
            best = better(problem, fit, refined)
        elif refinement.improved and np.isfinite(refined.cost):
            # Its Gaussians are fitted to the masks and its surface is not, so the search's measure
            # would always go against it. The paper's own loss has decided.
            best = refined
    if best is fit:
        refinement.take_back()
    gaussians = refinement.appearance()
    return best, replace(gaussians, means=gaussians.means + np.array([0, 0, clip.ground_height]))


def _polished(problem: Problem, fit: Fit, pace: Pace) -> Fit:
    pace.begin("polish", POLISH_ITERATIONS)
    free = rounds.free_unknowns(fit.model.plastic, rounds.QUICK_FINAL.lanes)
    posed = rounds.STANDARD_FINALS[-1].posed(problem)
    fit = descend(posed, fit, free, POLISH_ITERATIONS, rounds.ENOUGH_GAIN, pace)
    pace.end()
    return fit
