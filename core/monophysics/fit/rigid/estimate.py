"""The estimate of an object that keeps its outline: a rigid body on the bounces that were seen.

MPM would take its shortest steps here, and learn nothing from them.
"""

from dataclasses import dataclass, replace

import numpy as np

from monophysics.bounces.fitting import fit_bounces, level_axes
from monophysics.bounces.path import Bounces
from monophysics.bounces.prediction import predicted_centres
from monophysics.bounces.silhouettes import Silhouettes, silhouettes
from monophysics.fit.initial.starts import VERTICES
from monophysics.fit.posterior.remarks import seems_hollow
from monophysics.fit.posterior.twin import PARTICLES, density_of, trajectory_stamps
from monophysics.fit.posterior.verdict import too_stiff
from monophysics.fit.rigid.evidence import rigid_probability
from monophysics.fit.rigid.outlines import Departures, outline_departures
from monophysics.machine.device import Device
from monophysics.physics.batch import Batch, interpolate
from monophysics.physics.body import lay_grid
from monophysics.physics.drop import PARTICLES_PER_CELL
from monophysics.physics.rollout import simulate_with_retries
from monophysics.records.clip import Clip
from monophysics.records.estimate import Estimate, Trajectory, Twin
from monophysics.records.material import Material
from monophysics.records.rig import RigEstimate, lift, sensor_rows
from monophysics.records.solid import Solid
from monophysics.results.remarks import with_remarks
from monophysics.settings.fit import FitSettings
from monophysics.shape.inflate import inflate
from monophysics.shape.sampling import fill
from monophysics.shape.view import head_on

# The stand-in material.
STAND_IN_WAVE = 10.0  # impact speeds
STAND_IN_POISSON = 0.3
STAND_IN_FRICTION = 0.4
DAMPINGS = np.geomspace(0.004, 0.8, 8)  # tried for it, in a wave's times to cross the body
STAND_IN_CELLS = 6.0
MAX_RESIDUAL = 0.06  # of the bounces, object sizes


@dataclass(frozen=True)
class RigidDrop:
    """A drop as a rigid body's bounces.

    Attributes:
        seen: What was seen of it.
        bounces: Its path.
        departures: Of its outline from the usual one.
        probability: That no frame shows more than this model does.
    """

    seen: Silhouettes
    bounces: Bounces
    departures: Departures
    probability: float


def rigid_drop(clip: Clip, mass: float = 0.0, density: float = 0.0) -> RigidDrop | None:
    """The clip as a rigid body's bounces; None if it does not bounce as a ball does.

    Its `mass`, kg, or `density`, kg/m^3, gives the air's drag; each is 0 if unknown.
    """
    if not clip.whole.any():
        return None
    seen = silhouettes(clip, mass, density)
    # A pose that came from these bounces is not corrected by them twice.
    axes = level_axes(clip.rig.tilt * clip.rig.anchored)
    bounces = fit_bounces(seen, axes, (0.0, clip.rig.height))
    if bounces is None or bounces.residual > MAX_RESIDUAL:
        return None
    departures = outline_departures(clip, seen, bounces)
    if departures is None:
        return None
    probability = rigid_probability(departures, bounces, clip.camera.exposure)
    return RigidDrop(seen, bounces, departures, probability)


def rigid_estimate(clip: Clip, drop: RigidDrop, settings: FitSettings, device: Device) -> Estimate:
    """A `too_stiff` estimate, whose stand-in material bounces as high as the object did."""
    seen, bounces, departures = drop.seen, drop.bounces, drop.departures
    stamps = trajectory_stamps(clip.times, settings.horizon)
    centres = predicted_centres(seen, bounces, stamps - clip.times[0])
    solid = _solid(clip, departures.typical, bounces.size)
    # The path is in the levelled frame; results are where the clip's camera sees them.
    origin, up = seen.origins[0], np.array([0, 0, clip.ground_height])
    centres = bounces.seen_as(centres, origin) + up
    rig = RigEstimate(
        bounces.seen_as(bounces.table_point, origin) + up,
        bounces.tilt[2],
        bounces.table_std,
        lift(clip.ground_height) @ clip.camera.poses(clip.times[0]),
        readout=clip.camera.readout * sensor_rows(clip.camera, clip.rig),
        exposure=clip.camera.exposure,
        clock_offset=clip.rig.clock_offset,
    )
    speed = float(bounces.impact_speeds[0])
    material = _stand_in(solid, speed, float(bounces.velocities[1, 2]) / speed, device)
    material = replace(material.with_density(density_of(solid, settings)), air_drag=bounces.drag)
    moving = (part + centres[:, None] for part in (solid.points, solid.vertices))
    twin = Twin(
        material=material,
        intervals={"poisson_ratio": (0.0, 0.5), "friction": (0.0, None)},
        unconstrained=("friction",),
        density_assumed=not (settings.density or settings.mass),
        solid=solid.mapped(lambda points: points + centres[0]),
        initial_velocity=bounces.velocities[0] @ bounces.tilt,
        angular_velocity=np.zeros(3),
        trajectory=Trajectory(stamps, *(part.astype(np.float32) for part in moving)),
        last_seen=float(clip.times[seen.frames[-1]]),
        residual=bounces.residual,
        ground_height=float(rig.table_point[2]),
        rig=rig,
        hollow=seems_hollow(material, solid),
        colours=clip.colours,
    )
    twin, message = too_stiff(twin, speed, departures.times - bounces.starts[1])
    stamp, message = float(clip.times[0]), with_remarks(message, twin)
    return Estimate("too_stiff", message, stamp, clip.frame_id, twin=twin, warnings=clip.warnings)


def _solid(clip: Clip, frame: int, size: float) -> Solid:
    """A frame's silhouette, inflated, in ground axes about its own centre."""
    view = head_on(clip.masks[frame], clip.camera)
    half = inflate(view)
    vertices, faces = view.surface(np.ones_like(half), half, VERTICES)
    seen = 2 * np.sqrt(view.mask.sum() / np.pi) * view.pitch
    vertices = vertices @ clip.camera.at(clip.times[frame]).rotation.T * size / seen
    solid = fill(vertices, faces, size * np.cbrt(np.pi / 6 / PARTICLES))
    return solid.mapped(lambda points: points - solid.centre)


def _stand_in(solid: Solid, speed: float, restitution: float, device: Device) -> Material:
    """A stiff material, damped so that the solid leaves the table as fast as the object did."""
    size = np.cbrt(6 / np.pi * solid.volume)
    material = Material(
        youngs_modulus=1000 * (STAND_IN_WAVE * speed) ** 2,
        poisson_ratio=STAND_IN_POISSON,
        yield_stress=None,
        friction=STAND_IN_FRICTION,
    )
    cell, crossing = size / STAND_IN_CELLS, size / (STAND_IN_WAVE * speed)
    lifted = solid.vertices - (0, 0, solid.vertices[:, 2].min())
    body = lay_grid(fill(lifted, solid.faces, cell / PARTICLES_PER_CELL), cell)
    batch = Batch.single(body.nodes, np.array([0, 0, -speed]), np.zeros(3), material)
    batch = batch[np.zeros(len(DAMPINGS), int)]
    batch = replace(batch, materials=batch.materials | {"damping_time": DAMPINGS * crossing})
    motion = simulate_with_retries(body, batch, np.array([6, 7]) * crossing, device)
    heights = [interpolate(body.to_particles, motion.nodes(k))[..., 2] for k in range(len(batch))]
    rises = np.diff(np.array(heights) @ body.solid.volumes / body.solid.volume)[:, 0] / crossing
    rises = np.minimum.accumulate(np.nan_to_num(rises))
    damping = np.exp(np.interp(-restitution * speed, -rises, np.log(DAMPINGS)))
    return replace(material, damping_time=float(damping * crossing))
