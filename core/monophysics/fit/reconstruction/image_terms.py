"""What the frames say: outlines and the texture's tracks; and what they leave unseen."""

import numpy as np

from monophysics.fit.problem.observations import passing_times
from monophysics.fit.problem.problem import TEMPERATURE
from monophysics.fit.reconstruction.posed import Posed
from monophysics.fit.reconstruction.scene import (
    READOUT,
    STREAK,
    ZOOM,
)
from monophysics.fit.reconstruction.terms import Term, pose_slopes, shared_slopes

# The numbers in this file are tuned, on simulated drops. Their units are those of `scene`.

OUTLINE_FLOOR, TRACK_FLOOR = 0.005, 0.004  # the least errors, object sizes
OUTLINE_FREEDOM, TRACKS_FREEDOM = 8.0, 12.0  # independent measurements in one frame
MESH_ERROR = 1.2  # over the number of vertices, of which a probe finds only the nearest
DENT_SHARE = 0.03  # an outline's error for each unit of the impulse that deforms it
MIN_FACING = 0.25  # the cosine between a track's ray and its surface's normal
EDGE_REACH = 0.06  # the radius of the least hollow that an edge tells
UNSEEN_STD = 0.25  # of ln thickness
EXTENT_NORM = 16  # the norm of the vertices' offsets that stands for their greatest
SEEN_TURN = 0.5  # rad; a line of sight that varies by this much, RMS, begins to show it
_FAN = np.array([f(np.linspace(0, np.pi, 12, endpoint=False)) for f in (np.cos, np.sin)])


def outline_term(posed: Posed) -> Term:
    """Student's t for each frame, of each probe's distance to the nearest vertex."""
    views, frames = posed.views, posed.bodies.frames
    probes, valid = views.probes[frames], views.valid[frames]
    streaks, velocities = posed.bodies.surroundings[:, STREAK], views.blur_velocities[frames]
    passing = passing_times(probes, velocities, streaks)
    probes = probes - passing[..., None] * velocities[:, None]
    chosen = at_edges(posed) if views.close else _nearest(probes, posed.pixels)
    arms = _at(posed.vertices, chosen) @ posed.bodies.turns.swapaxes(2, 3)
    pixels, by_place, by_zoom = posed.project(arms, slice(None))
    shear = views.image_velocities[frames, None] * pixels[..., 1:]
    offsets = pixels + shear * posed.bodies.surroundings[:, READOUT, None, None, None] - probes
    distances = np.linalg.norm(offsets, axis=-1)
    away, gaps = offsets / distances[..., None], (distances - views.distances[frames]) * valid
    along = np.einsum("ntka,ntkab->ntkb", away, by_place)
    by_shape = np.einsum("ntka,ntkap->ntkp", along @ posed.bodies.turns, _at(posed.slopes, chosen))
    by_shared = shared_slopes(by_shape)
    by_shared[..., READOUT] = (away * shear).sum(axis=-1)
    by_shared[..., ZOOM] = (away * by_zoom).sum(axis=-1)
    by_shared[..., STREAK] = -np.abs(away @ velocities[..., None])[..., 0] / 2

    counts = np.maximum(valid.sum(axis=1), 1)
    floor = (
        OUTLINE_FLOOR**2 + (MESH_ERROR / posed.vertices.shape[1]) ** 2 + views.errors[frames] ** 2
    )
    dents = (DENT_SHARE * posed.recent_impulses) ** 2
    variances = floor + dents + (gaps**2).sum(axis=2) / counts
    freedom = views.weight * OUTLINE_FREEDOM * valid.mean(axis=1)
    weights = (freedom / counts / variances)[..., None] * valid
    costs = freedom * np.log(variances / floor) / 2
    return Term(gaps, weights, pose_slopes(arms, along), by_shared, costs)


def at_edges(posed: Posed) -> np.ndarray:
    """(N, T, C) the vertex that reaches farthest out at each of the edges.

    One that lies beyond the outline belongs to the edges near it, not to those across a gap.
    """
    views, frames, pixels = posed.views, posed.bodies.frames, posed.pixels
    edges, normals = (part[frames].astype(np.float32) for part in (views.edges, views.normals))
    places = np.concatenate([pixels, np.ones_like(pixels[..., :1])], axis=-1).swapaxes(2, 3)
    out, aside = (
        np.concatenate([way, -(way * edges).sum(axis=-1, keepdims=True)], axis=-1) @ places
        for way in (normals, np.stack([-normals[..., 1], normals[..., 0]], axis=-1))
    )
    aside *= aside
    squares = out * out + aside
    nearest = squares.min(axis=2, keepdims=True, initial=1.0, where=views.valid[frames, :, None])
    out -= (out > 0) & (squares > 2 * nearest + EDGE_REACH**2)
    return (out - aside / (2 * EDGE_REACH)).argmax(axis=3)


def track_term(posed: Posed) -> Term:
    """Student's t for each track, of where the surface under its start has gone."""
    views, frames, turns = posed.views, posed.bodies.frames, posed.bodies.turns
    starts, ends, errors = (
        part[frames][1:] for part in (views.track_starts, views.track_ends, views.track_errors)
    )
    rays = np.einsum("ntab,ta->ntb", turns[:, :-1], views.rays[frames][:-1])
    averted = rays @ posed.normals.swapaxes(1, 2) > -MIN_FACING
    chosen = _nearest(starts, posed.pixels[:, :-1] + 10 * averted[..., None].astype(np.float32))
    arms, normals = (
        _at(part, chosen) @ turns[:, :-1].swapaxes(2, 3) for part in (posed.vertices, posed.normals)
    )
    # From that vertex, along its tangent plane to the track's own ray.
    pixels, by_start, _ = posed.project(arms, slice(None, -1))
    misses = (starts - pixels).clip(-0.15, 0.15)
    right, down = by_start[..., 0, :], by_start[..., 1, :]
    across, along = np.cross(down, normals), np.cross(normals, right)
    slide = misses[..., :1] * across + misses[..., 1:] * along
    facing = (right * across).sum(axis=-1, keepdims=True)
    arms = arms + slide / np.copysign(np.maximum(np.abs(facing), MIN_FACING / 2), facing)
    later = arms @ turns[:, :-1] @ turns[:, 1:].swapaxes(2, 3)
    (before, by_start, start_zoom), (after, by_end, end_zoom) = (
        posed.project(arms, slice(None, -1)),
        posed.project(later, slice(1, None)),
    )
    speeds = views.image_velocities[frames, None]
    shear = speeds[1:] * after[..., 1:] - speeds[:-1] * before[..., 1:]
    readout = posed.bodies.surroundings[:, READOUT, None, None, None]
    present = np.isfinite(errors)
    slips = (after - before + readout * shear - (ends - starts)) * present[..., None]
    in_body = by_end @ turns[:, 1:, None] - by_start @ turns[:, :-1, None]
    by_shared = shared_slopes(in_body @ _at(posed.slopes, chosen))
    by_shared[..., READOUT], by_shared[..., ZOOM] = shear, end_zoom - start_zoom
    by_poses = np.concatenate(
        [-pose_slopes(arms[..., None, :], by_start), pose_slopes(later[..., None, :], by_end)],
        axis=-1,
    )
    dents = (DENT_SHARE * posed.recent_impulses[:, 1:, None]) ** 2
    floor = 4 * (np.where(present, errors, 1.0) ** 2 + TRACK_FLOOR**2)
    variances = floor + dents + (slips**2).sum(axis=-1)
    freedom = views.weight * TRACKS_FREEDOM / errors.shape[1] * present
    weights = np.repeat(freedom / variances, 2, axis=-1)
    costs = (freedom * np.log(variances / floor)).sum(axis=-1) / 2
    by_poses, by_shared = (x.reshape(*weights.shape, -1) for x in (by_poses, by_shared))
    return Term(slips.reshape(weights.shape), weights, by_poses, by_shared, costs)


def unseen_term(posed: Posed) -> Term:
    """Along a line of sight that hardly turns in it, a body is about as thick as its least width.

    A disc or a rod casts a ball's outline only from one direction, which a camera seldom has.
    """
    rays = np.einsum("ntab,ta->ntb", posed.bodies.turns, posed.views.rays[posed.bodies.frames])
    shares, axes = np.linalg.eigh(rays.swapaxes(1, 2) @ rays / rays.shape[1])
    across = axes[..., :2] @ _FAN
    narrowest = np.ptp(posed.vertices @ across, axis=1).argmin(axis=1)
    ways = np.stack([axes[..., 2], across[np.arange(len(across)), :, narrowest]], axis=2)
    reaches = posed.vertices @ ways
    powers = (reaches**EXTENT_NORM).sum(axis=1)
    pulls = (reaches ** (EXTENT_NORM - 1) / powers[:, None] * [1, -1]) @ ways.swapaxes(1, 2)
    slopes = np.einsum("nsa,nsap->np", pulls, posed.slopes)
    residuals = np.log(powers[:, :1] / powers[:, 1:]) / EXTENT_NORM
    unseen = np.exp(-(1 - shares[:, 2:]) / SEEN_TURN**2)
    weights = TEMPERATURE * unseen / UNSEEN_STD**2
    by_poses, by_shared = np.zeros((len(rays), 1, 1, 6)), shared_slopes(slopes[:, None, None])
    costs = weights * residuals**2 / 2
    return Term(residuals[:, None], weights[:, None], by_poses, by_shared, costs)


def _nearest(points: np.ndarray, pixels: np.ndarray) -> np.ndarray:
    """(N, T, K) the index among `pixels` (N, T, S, 2) of the nearest to `points` (..., T, K, 2)."""
    lifted = np.concatenate([-2 * points, np.ones_like(points[..., :1])], axis=-1)
    x, y = pixels[..., 0], pixels[..., 1]
    return (lifted.astype(np.float32) @ np.stack([x, y, x * x + y * y], axis=2)).argmin(axis=-1)


def _at(values: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """(N, T, K, ...) the `values` (N, S, ...) of the vertices `chosen` (N, T, K)."""
    return values[np.arange(len(values))[:, None, None], chosen]
