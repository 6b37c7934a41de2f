"""A hard body: the reconstruction, with nothing left over for a deformation to explain.

MPM would take its shortest steps here, lose the object as it tumbles, and learn nothing.
"""

from dataclasses import dataclass, replace

import numpy as np

from monophysics.fit.posterior.twin import make_twin, seen_stamps, with_prediction
from monophysics.fit.problem.blocks import DENSITY
from monophysics.fit.problem.candidate import LOST_ERROR
from monophysics.fit.problem.problem import Problem
from monophysics.fit.reconstruction.scene import DRAG
from monophysics.fit.reconstruction.starts import Reconstructed
from monophysics.machine.device import Device
from monophysics.physics.batch import Batch, interpolate
from monophysics.physics.body import Body
from monophysics.physics.coarse import coarse_body, stiffened
from monophysics.physics.rollout import simulate_with_retries
from monophysics.prediction.ensemble import CELLS
from monophysics.records.clip import Clip
from monophysics.records.estimate import Estimate
from monophysics.records.material import GRAVITY, Material
from monophysics.records.solid import ball_width
from monophysics.records.units import Interval
from monophysics.results.remarks import stiff_verdict, with_remarks
from monophysics.samples.density import with_unknown_density

# Tuned, on simulated drops.
IMPACT_TIME = 1.5  # from the last frame of the fall, in the times to fall one object size
CLEAR_ERROR = 0.005  # object sizes
MAX_FRICTION, MAX_STRAY = 1.5, 2.0  # the second in impact speeds
DEAD, LIVELY = 0.35, 0.5  # restitutions

# If no deformation was seen, the contact fell between two frames. That bounds the wave speed from
# below, since a contact shows for at least this many of a wave's crossings.
MIN_CONTACT_CROSSINGS = 1.5
LEAST_DEFORMATION = 0.05  # that a frame in it shows, in sizes, times the wave over the impact speed
STIFF_BOUNDS = (2.0, 4.0)  # the bound is kept within these, impact speeds
MAX_RELAXATION = 4.5  # the modulus at an impact over that in a grasp, at a loss factor of 0.6

# The stand-in material.
STAND_IN_WAVE = 15.0  # impact speeds
STAND_IN_POISSON = 0.3
STAND_IN_FRICTION = 0.4
DAMPINGS = np.geomspace(0.004, 0.8, 8)  # tried for it, in a wave's times to cross the body


@dataclass(frozen=True)
class Leftover:
    """What speaks against a hard body. Errors are of outlines, in object sizes.

    Attributes:
        usual: The reconstruction's error in the fall or, if more, after the first impact.
        excess: The most that a sharp frame of that impact adds to it; None without such a frame.
        restitution: The root of the share of the centre's energy that the impact leaves.
        stray: The sum of the impulses along the table that no friction gives, impact speeds.
    """

    usual: float
    excess: float | None
    restitution: float
    stray: float

    @property
    def is_followed(self) -> bool:
        """Whether one rigid body, left to itself, explains the video at all."""
        return self.usual < LOST_ERROR and self.stray < MAX_STRAY

    @property
    def is_none(self) -> bool:
        """Whether it bounces well, and no frame could tell its modulus."""
        unseen = self.excess is None or self.usual + self.excess < CLEAR_ERROR
        return self.is_followed and unseen and self.restitution > LIVELY

    @property
    def is_faint(self) -> bool:
        """Whether it bounces well, or its impact is explained about as well as the rest."""
        least = DEAD if (self.excess or 0) < self.usual else LIVELY
        return self.is_followed and self.restitution > least


def leftover(clip: Clip, found: Reconstructed) -> Leftover:
    """That of a clip's reconstruction."""
    posed, errors = found.likeliest.posed, found.likeliest.outlines
    views, since = posed.views, np.arange(len(errors)) - posed.views.last_free
    impact = (since > 0) & ((views.times < views.times[since == 0] + IMPACT_TIME) | (since <= 2))
    parts = errors[since <= 0], errors[~impact & (since > 0)]
    usual = max(np.median(part) for part in parts if len(part))
    sharp = ~clip.blurred[found.problem.all_observations.frames]
    excess = np.sqrt((errors**2 - usual**2 - (2 * views.errors) ** 2).clip(0))[impact & sharp]
    heights = posed.bodies.centres[0] @ posed.bodies.up[0]
    energies = (posed.flights[1][0] ** 2).sum(axis=1) / 2 + views.gravity * (
        (heights[1:] + heights[:-1]) / 2 - heights[since >= 0].min()
    )
    after = energies[~impact[:-1] & (since[:-1] > 0)][:3]
    share = np.median(after) / energies[: views.last_free + 1].max() if len(after) else 0.0
    most = float(excess.max()) if len(excess) else None
    sideways = np.linalg.norm(posed.impulses[0, :, :2], axis=1)
    stray = (sideways - MAX_FRICTION * posed.pushes[0, 1:-1]).clip(0).sum()
    return Leftover(float(usual), most, float(np.sqrt(np.clip(share, 0, 1))), float(stray))


def rigid_estimate(
    clip: Clip, found: Reconstructed, horizon: float, most: float = np.inf
) -> Estimate:
    """A `too_stiff` estimate. It follows the poses that were seen, and then a stand-in material
    for the `horizon`, s. Its bound on the modulus over the density is at `most` this, m^2/s^2.

    Raises:
        UnusableDropError: The stand-in's simulation diverges.
    """
    problem, fit, seen = found.problem, found.flights[0], found.likeliest
    length = seen.posed.views.length
    body = coarse_body(seen.vertices * length, seen.faces, CELLS)
    speed = float(problem.fall.speed * np.exp(fit["scale"]))
    left = leftover(clip, found)
    material = _stand_in(body, speed, left.restitution, problem.device)
    material = replace(material, air_drag=float(seen.bodies.surroundings[0, DRAG] / length) or None)
    stamps = seen_stamps(clip, problem)
    nodes = found.course.carry(body.nodes, stamps - problem.epoch)
    twin = make_twin(clip, problem, fit, material, body, nodes, stamps)
    wave = min(_least_wave(clip, problem, fit.volume), LEAST_DEFORMATION / left.usual * speed)
    bound = twin.material.density * min((speed * np.clip(wave / speed, *STIFF_BOUNDS)) ** 2, most)
    intervals: dict[str, Interval] = {
        "youngs_modulus": (bound, None),
        "slow_modulus": (bound / MAX_RELAXATION, None),
        "poisson_ratio": (0.0, 0.5),
        **dict.fromkeys(("friction", "damping_time", "loss_factor"), (0.0, None)),
    }
    twin = replace(twin, intervals=intervals, unconstrained=(*intervals,), residual=seen.residual)
    twin = with_unknown_density(with_prediction(twin, clip, problem, fit, found.course, horizon))
    stamp, message = float(clip.times[0]), with_remarks(stiff_verdict(twin), twin)
    return Estimate("too_stiff", message, stamp, clip.frame_id, twin=twin, warnings=clip.warnings)


def _least_wave(clip: Clip, problem: Problem, volume: float) -> float:
    """The wave speed, m/s, below which a body of this `volume`, m^3, would touch the table in a
    sharp frame."""
    seen = problem.observations
    sharp = seen.times[~clip.blurred[seen.frames]] - problem.fall.impact_time
    gap = sharp[sharp > 0].min(initial=1.0) - sharp[sharp <= 0].max(initial=-1.0)
    return float(MIN_CONTACT_CROSSINGS * ball_width(volume) / gap)


def _stand_in(body: Body, speed: float, restitution: float, device: Device) -> Material:
    """A stiff material, damped so that the body leaves the table as fast as the object did."""
    size = body.solid.size
    material = Material(
        youngs_modulus=DENSITY * (STAND_IN_WAVE * speed) ** 2,
        poisson_ratio=STAND_IN_POISSON,
        yield_stress=None,
        friction=STAND_IN_FRICTION,
    )
    crossing, lifted = size / (STAND_IN_WAVE * speed), body.nodes.copy()
    lifted[:, 2] -= body.solid.vertices[:, 2].min()
    batch = Batch.single(lifted, np.array([0, 0, -speed]), np.zeros(3), material)
    batch = batch[np.zeros(len(DAMPINGS), int)]
    materials = stiffened(batch.materials, CELLS) | {"damping_time": DAMPINGS * crossing}
    batch = replace(batch, materials=materials)
    motion = simulate_with_retries(body, batch, np.array([0, 6, 7]) * crossing, device)
    heights = [interpolate(body.to_particles, motion.nodes(k))[..., 2] for k in range(len(batch))]
    first, *later = (np.array(heights) @ body.solid.volumes / body.solid.volume).T
    energies = np.diff(later, axis=0)[0] ** 2 / crossing**2 + GRAVITY * (sum(later) - 2 * first)
    rises = np.minimum.accumulate(np.sqrt(np.nan_to_num(energies).clip(0)))
    damping = np.exp(np.interp(-restitution * speed, -rises, np.log(DAMPINGS)))
    return replace(material, damping_time=float(damping * crossing))
