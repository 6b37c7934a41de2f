"""The estimate of an object that keeps its outline: a rigid body on the bounces that were seen.

MPM would take its shortest steps here, and learn nothing from them.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import median_filter

from monophysics.capture.ballistics import (
    Bounces,
    Silhouettes,
    fit_bounces,
    level_axes,
    silhouettes,
)
from monophysics.clip import Clip
from monophysics.device import Device
from monophysics.fit.initial.starts import VERTICES
from monophysics.fit.posterior.remarks import seems_hollow
from monophysics.fit.posterior.twin import PARTICLES, density_of, trajectory_stamps
from monophysics.fit.posterior.verdict import too_stiff
from monophysics.fit.rigid.evidence import rigid_probability
from monophysics.fit.rigid.outlines import Departures, outline_departures
from monophysics.material import GRAVITY, Material
from monophysics.physics.batch import Batch, interpolate
from monophysics.physics.body import lay_grid
from monophysics.physics.drop import PARTICLES_PER_CELL
from monophysics.physics.rollout import simulate_with_retries
from monophysics.results.estimate import Estimate, Trajectory, Twin
from monophysics.results.remarks import with_remarks
from monophysics.rig import RigEstimate, lift, sensor_rows
from monophysics.settings.fit import FitSettings
from monophysics.shape.inflate import inflate
from monophysics.shape.sampling import fill
from monophysics.shape.view import head_on
from monophysics.solid import Solid

# The stand-in material: its wave speed in impact speeds, its Poisson's ratio and its friction.
STAND_IN = 10.0, 0.3, 0.4
DAMPINGS = np.geomspace(0.004, 0.8, 8)  # tried for it, in a wave's times to cross the body
STAND_IN_CELLS = 6.0
MAX_RESIDUAL = 0.06  # of the bounces, object sizes
ROLLING_RESISTANCE = 0.01  # of the weight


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
    centres = _path(seen, bounces, stamps - clip.times[0])
    solid = _solid(clip, departures.typical, bounces.size)
    # The path is in the levelled frame; results are where the clip's camera sees them.
    origin, up = seen.origins[0], np.array([0, 0, clip.ground_height])
    centres = bounces.seen_as(centres, origin) + up
    rig = RigEstimate(
        bounces.seen_as(bounces.table_point, origin) + up,
        bounces.tilt[2],
        bounces.table_spread,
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


def _path(seen: Silhouettes, bounces: Bounces, times: np.ndarray) -> np.ndarray:
    """(T, 3) the centre: on the parabolas, then where it was seen, then dying away."""
    falls, rises = bounces.impact_speeds, bounces.velocities[1:, 2]
    restitution = float(np.clip(np.median((rises / falls)[:3]), 0, 0.97))
    floor, start, rise = bounces.positions[-1, 2], bounces.starts[-1], max(rises[-1], 0.0)
    centres = bounces.centres(np.minimum(times, bounces.end))
    while rise**2 > 1e-3 * GRAVITY * bounces.size and start < times[-1]:
        later = (times > max(start, bounces.end)) & (times > start)
        since = times[later] - start
        centres[later, 2] = floor + np.maximum(rise * since - GRAVITY * since**2 / 2, 0)
        start, rise = start + 2 * rise / GRAVITY, rise * restitution
    centres[times > max(start, bounces.end), 2] = floor
    # Along the table, it goes where its direction and size put it.
    ranges = bounces.size / median_filter(seen.sizes, 5, mode="nearest")
    offsets = seen.origins - seen.origins[0] + seen.rays * ranges[:, None]
    places = (offsets @ bounces.tilt.T)[:, :2]
    later, last = times > bounces.end, seen.times[-1]
    followed = np.column_stack([np.interp(times, seen.times, axis) for axis in places.T])
    centres[later, :2] += followed[later] - followed[~later][-1]
    recent = (times <= last) & (times >= max(last - 0.3, bounces.starts[1]))
    if recent.sum() > 1:
        velocity = np.polyfit(times[recent], centres[recent, :2], 1)[0]
        stop = np.linalg.norm(velocity) / (ROLLING_RESISTANCE * GRAVITY) + 1e-9
        since = np.clip(times - last, 0, stop)
        centres[:, :2] += np.outer(since - since**2 / (2 * stop), velocity)
    return centres


def _stand_in(solid: Solid, speed: float, restitution: float, device: Device) -> Material:
    """A stiff material, damped so that the solid leaves the table as fast as the object did."""
    size, (ratio, poisson, friction) = np.cbrt(6 / np.pi * solid.volume), STAND_IN
    material = Material(1000 * (ratio * speed) ** 2, poisson, None, friction)
    cell, crossing = size / STAND_IN_CELLS, size / (ratio * speed)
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
