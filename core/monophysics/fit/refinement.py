"""Between the search's fits and the paper's refinement of Gaussians. Importing this loads torch."""

import math
from dataclasses import replace

import numpy as np

from monophysics.clip import Clip
from monophysics.errors import UnusableDropError
from monophysics.fit import unknowns as at
from monophysics.fit.model import DENSITY, build_model
from monophysics.fit.pace import Pace
from monophysics.fit.problem import Problem
from monophysics.fit.refine.schedule import Schedule
from monophysics.fit.refine.stages import fit_appearance, refine_gaussians
from monophysics.fit.refine.state import Start
from monophysics.fit.solver import Fit
from monophysics.gaussians import Gaussians
from monophysics.physics.batch import carry
from monophysics.physics.flight import Flight
from monophysics.physics.rollout import simulate
from monophysics.settings.refine import RefineSettings
from monophysics.shape.modes import MOST_VOLUME_CHANGE, shape_space
from monophysics.shape.sampling import enclosed_volume
from monophysics.solid import Solid

# Of the prior's spread, what is left for a shape that has been refined.
REFINED_DOUBT = 0.3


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
    """A drop at the clip's first frame as a fit, with the law and resolution of `like`."""
    solid, material = drop.solid, drop.material
    arms = solid.points - solid.centre
    moment = (arms.T * solid.volumes) @ arms
    flight = Flight(*(part[None] for part in (solid.centre, drop.velocity, drop.spin, moment)))
    flight, turns = flight.after(clip.times[[problem.fall.reference]] - clip.times[0])
    turn, spin, centre = turns[0], flight.spin[0], flight.centre[0]
    scale = np.linalg.norm(centre - clip.camera.position)
    vertices = clip.camera.to_optical((solid.vertices - solid.centre) @ turn.T + centre) / scale

    vector = problem.prior.mean.copy()
    model = build_model(
        shape_space(vertices, solid.faces, REFINED_DOUBT),
        vector,
        like.model.plastic,
        like.model.cells,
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
    """Run the paper's method from a fit. The fit that comes back has not been scored."""
    deadline = None if math.isinf(pace.deadline) else pace.deadline
    start = to_start(clip, problem, fit)
    refined = refine_gaussians(
        clip, start, schedule, settings, problem.device, pace.progress, deadline
    )
    if (
        not enclosed_volume(refined.solid.vertices, refined.solid.faces)
        > start.solid.volume / MOST_VOLUME_CHANGE
    ):
        raise UnusableDropError("The refinement collapsed the object's shape.")
    return to_fit(clip, problem, refined, fit), _lifted(refined.gaussians, clip)


def dress_fit(
    clip: Clip, problem: Problem, fit: Fit, schedule: Schedule, settings: RefineSettings, pace: Pace
) -> Gaussians:
    """The appearance of a fit that stays as it is."""
    deadline = None if math.isinf(pace.deadline) else pace.deadline
    start = to_start(clip, problem, fit)
    return _lifted(
        fit_appearance(clip, start, schedule, settings, problem.device, pace.progress, deadline),
        clip,
    )


def _lifted(gaussians: Gaussians, clip: Clip) -> Gaussians:
    return replace(gaussians, means=gaussians.means + np.array([0, 0, clip.ground_height]))
