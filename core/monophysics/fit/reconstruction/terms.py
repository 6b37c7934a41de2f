"""The reconstruction's residuals and their slopes: outlines, tracks, momentum and the table."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial.transform import Rotation
from scipy.special import expit, softmax

from monophysics.fit.problem.families import density_prior
from monophysics.fit.reconstruction.scene import (
    DRAG,
    READOUT,
    SURROUNDINGS,
    TABLE,
    TILT,
    ZOOM,
    Bodies,
    Views,
)

# The numbers in this file are tuned, on simulated drops. Their units are those of `scene`.

OUTLINE_FLOOR, OUTLINE_FREEDOM = 0.005, 8.0  # an outline's least error; its independent numbers
MESH_ERROR = 1.2  # over the number of vertices, of which a probe finds only the nearest
TRACK_FLOOR, TRACKS_FREEDOM = 0.004, 12.0
DENT_SHARE = 0.03  # an outline's error for each unit of the impulse that deforms it
CONTACT_TIME, RINGING_TIME = 0.15, 0.5  # over which that error rises, and dies away
LASTING_SHARE = 0.4  # of that error, if the dent stays
FLIGHT_ERROR, SPIN_ERROR = 0.002, 0.002  # of the momenta, in each root of the unit of time
FRICTION = 0.3  # a contact's impulse along the table over that across it
RELEASE_SPEED = 0.025
SLIP, SLIP_SHARE, SLIP_TIME = 0.02, 0.15, 0.5  # at rest; of a blow; for which a slip is remembered
CONTACT_DEPTH = 0.04  # of the part of the body that bears on the table
MIN_FACING = 0.25  # the cosine between a track's ray and its surface's normal


@dataclass(frozen=True)
class Term:
    """F groups of R residuals of each of N bodies. Group f ties together the poses from f on.

    Attributes:
        residuals: (N, F, R).
        weights: (N, F, R) their precisions.
        by_poses: (N, F, R, 6 * span) slopes by each pose's shift and turn, in ground axes.
        by_shared: (N, F, R, SURROUNDINGS + P) slopes by the surroundings and the shape.
        costs: (N, F) negative log likelihoods.
    """

    residuals: np.ndarray
    weights: np.ndarray
    by_poses: np.ndarray
    by_shared: np.ndarray
    costs: np.ndarray


@dataclass(frozen=True)
class Posed:
    """Bodies with their surfaces, in their own axes.

    Attributes:
        views: What they are to explain.
        bodies: N of them.
        vertices: (N, S, 3).
        areas: (N, S, 3) each vertex's share of the surface, along its outward normal.
        slopes: (N, S, 3, P) of the vertices by the shape's coefficients.
    """

    views: Views
    bodies: Bodies
    vertices: np.ndarray
    areas: np.ndarray
    slopes: np.ndarray

    def terms(self) -> list[Term]:
        """The outlines' first, and then all others that there are enough frames for."""
        count = self.bodies.centres.shape[1]
        terms = [self._outlines()] + ([self._tracks(), self._release()] if count > 1 else [])
        if count > 2:
            terms += [self._momenta(), self._table(), self._slips()]
        if self.views.unit_density and count > self.views.last_free + 1:
            terms.append(self._density())
        return terms

    def _outlines(self) -> Term:
        """Student's t for each frame, of each probe's distance to the nearest vertex."""
        views, frames = self.views, self.bodies.frames
        probes, valid = views.probes[frames], views.valid[frames]
        chosen = _nearest(probes, self._pixels)
        arms = self._at(self.vertices, chosen) @ self.bodies.turns.swapaxes(2, 3)
        pixels, by_place, by_zoom = self._project(arms, slice(None))
        shear = views.image_velocities[frames, None] * pixels[..., 1:]
        offsets = pixels + shear * self.bodies.surroundings[:, READOUT, None, None, None] - probes
        distances = np.linalg.norm(offsets, axis=-1)
        away, gaps = offsets / distances[..., None], (distances - views.distances[frames]) * valid
        along = np.einsum("ntka,ntkab->ntkb", away, by_place)
        by_shape = np.einsum(
            "ntka,ntkap->ntkp", along @ self.bodies.turns, self._at(self.slopes, chosen)
        )
        by_shared = _shared(by_shape)
        by_shared[..., READOUT] = (away * shear).sum(axis=-1)
        by_shared[..., ZOOM] = (away * by_zoom).sum(axis=-1)

        counts = np.maximum(valid.sum(axis=1), 1)
        floor = (
            OUTLINE_FLOOR**2
            + (MESH_ERROR / self.vertices.shape[1]) ** 2
            + views.errors[frames] ** 2
        )
        dents = (DENT_SHARE * self._recent_impulses) ** 2
        variances = floor + dents + (gaps**2).sum(axis=2) / counts
        freedom = views.weight * OUTLINE_FREEDOM * valid.mean(axis=1)
        weights = (freedom / counts / variances)[..., None] * valid
        costs = freedom * np.log(variances / floor) / 2
        return Term(gaps, weights, _by_pose(arms, along), by_shared, costs)

    def _tracks(self) -> Term:
        """Student's t for each track, of where the surface under its start has gone."""
        views, frames, turns = self.views, self.bodies.frames, self.bodies.turns
        starts, ends, errors = (
            part[frames][1:] for part in (views.track_starts, views.track_ends, views.track_errors)
        )
        rays = np.einsum("ntab,ta->ntb", turns[:, :-1], views.rays[frames][:-1])
        averted = rays @ self._normals.swapaxes(1, 2) > -MIN_FACING
        chosen = _nearest(starts, self._pixels[:, :-1] + 10 * averted[..., None].astype(np.float32))
        arms, normals = (
            self._at(part, chosen) @ turns[:, :-1].swapaxes(2, 3)
            for part in (self.vertices, self._normals)
        )
        # From that vertex, along its tangent plane to the track's own ray.
        pixels, by_start, _ = self._project(arms, slice(None, -1))
        misses = (starts - pixels).clip(-0.15, 0.15)
        right, down = by_start[..., 0, :], by_start[..., 1, :]
        across, along = np.cross(down, normals), np.cross(normals, right)
        slide = misses[..., :1] * across + misses[..., 1:] * along
        facing = (right * across).sum(axis=-1, keepdims=True)
        arms = arms + slide / np.copysign(np.maximum(np.abs(facing), MIN_FACING / 2), facing)
        later = arms @ turns[:, :-1] @ turns[:, 1:].swapaxes(2, 3)
        (before, by_start, start_zoom), (after, by_end, end_zoom) = (
            self._project(arms, slice(None, -1)),
            self._project(later, slice(1, None)),
        )
        speeds = views.image_velocities[frames, None]
        shear = speeds[1:] * after[..., 1:] - speeds[:-1] * before[..., 1:]
        readout = self.bodies.surroundings[:, READOUT, None, None, None]
        present = np.isfinite(errors)
        slips = (after - before + readout * shear - (ends - starts)) * present[..., None]
        in_body = by_end @ turns[:, 1:, None] - by_start @ turns[:, :-1, None]
        by_shared = _shared(in_body @ self._at(self.slopes, chosen))
        by_shared[..., READOUT], by_shared[..., ZOOM] = shear, end_zoom - start_zoom
        by_poses = np.concatenate(
            [-_by_pose(arms[..., None, :], by_start), _by_pose(later[..., None, :], by_end)],
            axis=-1,
        )
        dents = (DENT_SHARE * self._recent_impulses[:, 1:, None]) ** 2
        floor = 4 * (np.where(present, errors, 1.0) ** 2 + TRACK_FLOOR**2)
        variances = floor + dents + (slips**2).sum(axis=-1)
        freedom = views.weight * TRACKS_FREEDOM / errors.shape[1] * present
        weights = np.repeat(freedom / variances, 2, axis=-1)
        costs = (freedom * np.log(variances / floor)).sum(axis=-1) / 2
        by_poses, by_shared = (x.reshape(*weights.shape, -1) for x in (by_poses, by_shared))
        return Term(slips.reshape(weights.shape), weights, by_poses, by_shared, costs)

    def _momenta(self) -> Term:
        """Only the table changes them: it pushes on the lowest part, and mostly upwards."""
        views, bodies, (spans, _) = self.views, self.bodies, self._flights
        impulses, pushes, up = self._impulses, self._pushes[:, 1:-1], bodies.up[:, None]
        steps, (arms, patches, _) = (spans[:, 1:] + spans[:, :-1]) / 2, self._contacts
        arms, turns = arms[:, 1:-1], bodies.turns
        # A solid's second moment is three fifths of its surface's.
        moments = 0.6 * self.vertices.swapaxes(1, 2) @ self.vertices / self.vertices.shape[1]
        inertia = np.einsum("nii,jk->njk", moments, np.eye(3)) - moments
        inertia = turns @ inertia[:, None] @ turns.swapaxes(2, 3)
        inertia = (inertia[:, 1:] + inertia[:, :-1]) / 2 / spans[..., None, None]
        momenta = (inertia @ turns_between(turns)[..., None])[..., 0]
        torques = np.diff(momenta, axis=1) - np.cross(arms, impulses)

        by_poses = np.zeros((*pushes.shape, 6, 3, 6))
        lever, before, after = _crossing(arms), 1 / spans[:, :-1], 1 / spans[:, 1:]
        spins = inertia[:, :-1], -inertia[:, :-1] - inertia[:, 1:], inertia[:, 1:]
        for k, (rate, spin) in enumerate(zip((before, -before - after, after), spins, strict=True)):
            by_poses[:, :, :3, k, :3] = rate[..., None, None] * np.eye(3)
            by_poses[:, :, 3:, k, :3] = -rate[..., None, None] * lever
            by_poses[:, :, 3:, k, 3:] = spin
        by_poses[:, :, 3:, 1, 3:] -= _crossing(impulses) @ lever
        by_shared = _shared(np.zeros((*pushes.shape, 6, self.slopes.shape[-1])))
        by_shared[:, :, :2, TILT] = views.gravity * steps[..., None, None] * np.eye(2)
        delays, velocities = np.diff(views.rows[bodies.frames]), self._flights[1]
        by_shared[:, :, :3, READOUT] = (
            views.gravity * up * (delays[1:] + delays[:-1])[:, None] / 2
        ) - np.diff(velocities * (delays / spans)[..., None], axis=1)
        by_shared[:, :, :3, DRAG] = self._slowing
        by_shared[:, :, 3:] = -lever @ by_shared[:, :, :3]

        # Across the table, Cauchy's distribution also allows for a hand that has not yet let go.
        landed = np.arange(bodies.first + 1, bodies.frames.stop - 1) > views.last_free
        tails = np.where(landed, 1 / 30, 1 / 8)
        quiet = FLIGHT_ERROR**2 * steps
        upward = quiet + self._touching[:, 1:-1] * 0.1 + pushes**2 + impulses[..., 2] ** 2 / 4
        sideways = quiet + (FRICTION * pushes) ** 2 + tails * (impulses[..., :2] ** 2).sum(axis=-1)
        turning = SPIN_ERROR**2 * steps + pushes**2 * (patches[:, 1:-1] + (2 * CONTACT_DEPTH) ** 2)
        variances = np.stack([sideways, sideways, upward, turning, turning, turning], axis=-1)
        residuals = np.concatenate([impulses, torques], axis=-1)
        variances[..., 3:] += (torques**2).sum(axis=-1, keepdims=True) / 8
        costs = (residuals**2 / variances).sum(axis=-1) / 2
        return Term(
            residuals, 1 / variances, by_poses.reshape(*residuals.shape, 18), by_shared, costs
        )

    def _table(self) -> Term:
        """The body stays above it, and touches it for as long as it is borne."""
        views, bodies, (arms, _, gaps) = self.views, self.bodies, self._contacts
        spans, velocities = self._flights
        travel = np.pad(np.abs(velocities[..., 2]) * spans, ((0, 0), (1, 1)), mode="edge")
        variances = (CONTACT_DEPTH / 2) ** 2 + (0.25 * self._recent_impulses) ** 2 + gaps**2 / 4
        above = self._borne / (variances + (travel[:, 1:] ** 2 + travel[:, :-1] ** 2) / 4)
        weights = views.weight * np.where(gaps < 0, 1 / variances, above)
        up = np.broadcast_to(bodies.up[:, None], arms.shape)
        slopes = self._shares @ self.slopes.reshape(*self.vertices.shape[:2], -1)
        in_body = np.einsum("nta,ntab->ntb", up, bodies.turns)[..., None, :]
        by_shared = _shared(in_body @ slopes.reshape(*arms.shape, self.slopes.shape[-1]))
        by_shared[:, :, 0, TILT] = (bodies.centres + arms - views.landing)[..., :2]
        by_shared[:, :, 0, TABLE] = -1
        by_poses, costs = _by_pose(arms, up)[:, :, None], weights * gaps**2 / 2
        return Term(gaps[..., None], weights[..., None], by_poses, by_shared, costs)

    def _release(self) -> Term:
        """Cauchy's distribution for the first velocity along the table: few objects are thrown."""
        (spans, velocities), tilts = self._flights, self.bodies.surroundings[:, None, TILT]
        drifts = velocities[:, :1, :2] - tilts * velocities[:, :1, 2:]
        variances = RELEASE_SPEED**2 + (drifts**2).sum(axis=2, keepdims=True)
        by_poses = (np.eye(2, 12, 6) - np.eye(2, 12)) / spans[:, :1, None, None]
        by_shared = _shared(np.zeros((*drifts.shape, self.slopes.shape[-1])))
        by_shared[..., TILT] = -velocities[:, :1, 2:, None] * np.eye(2)
        costs = 1.5 * np.log(variances[..., 0] / RELEASE_SPEED**2)
        return Term(drifts, np.repeat(3 / variances, 2, axis=2), by_poses, by_shared, costs)

    def _slips(self) -> Term:
        """Friction soon stops the part that the table has borne: the body rests, rolls or leaps."""
        (spans, velocities), arms = self._flights, self._contacts[0][:, :-1]
        spins = turns_between(self.bodies.turns) / spans[..., None]
        slips = (velocities + np.cross(spins, arms))[..., :2]
        later = np.concatenate([np.broadcast_to(np.eye(3), (*arms.shape, 3)), -_crossing(arms)], -1)
        by_poses = np.concatenate([-later, later], axis=-1)[:, :, :2] / spans[..., None, None]
        # A blow sets that part ringing, and a body that turns is soon borne by another.
        floor = SLIP**2 + (SLIP_SHARE * self._recent_impulses[:, :-1]) ** 2
        floor += (spins**2).sum(axis=2) * (self._contacts[1][:, :-1] + CONTACT_DEPTH**2)
        variances = floor + (slips**2).sum(axis=2)
        freedom = 3 * self._borne[:, :-1] * np.minimum(spans / SLIP_TIME, 1)
        weights = np.repeat((freedom / variances)[..., None], 2, axis=2)
        by_shared = _shared(np.zeros((*slips.shape, self.slopes.shape[-1])))
        return Term(slips, weights, by_poses, by_shared, freedom * np.log(variances / floor) / 2)

    def _density(self) -> Term:
        """The user's mass suits a dense material or a porous one."""
        volumes = (self.vertices * self.areas).sum(axis=(1, 2)).clip(1e-6) / 3
        costs, offsets, precisions = density_prior(
            self.views.unit_density / volumes[:, None],
            self.views.dent_chance,
            self.views.hollow_chance,
        )
        slopes = -np.einsum("nsa,nsap->np", self.areas, self.slopes) / volumes[:, None]
        by_poses = np.zeros((len(volumes), 1, 1, 6))
        return Term(
            offsets[:, None], precisions[:, None], by_poses, _shared(slopes[:, None, None]), costs
        )

    @cached_property
    def _normals(self) -> np.ndarray:
        return self.areas / (np.linalg.norm(self.areas, axis=2, keepdims=True) + 1e-30)

    @cached_property
    def _cameras(self) -> np.ndarray:
        return self.views.cameras(self.bodies.surroundings[:, ZOOM], self.bodies.frames)

    @cached_property
    def _pixels(self) -> np.ndarray:
        """(N, T, S, 2) float32."""
        cameras, bodies = self._cameras, self.bodies
        matrices = (cameras[..., :3] @ bodies.turns).astype(np.float32)
        origins = cameras[..., :3] @ bodies.centres[..., None] + cameras[..., 3:]
        vertices = self.vertices.swapaxes(1, 2)[:, None].astype(np.float32)
        scaled = matrices @ vertices + origins.astype(np.float32)
        return (scaled[:, :, :2] / np.maximum(scaled[:, :, 2:], 1e-3)).swapaxes(2, 3)

    @cached_property
    def _flights(self) -> tuple[np.ndarray, np.ndarray]:
        """The times (N, T - 1) from each frame to the next, and the velocities (N, T - 1, 3)."""
        views, frames = self.views, self.bodies.frames
        gaps = np.diff(views.times[frames])
        delays = self.bodies.surroundings[:, [READOUT]] * np.diff(views.rows[frames])
        spans = np.maximum(gaps + delays, gaps / 2)
        return spans, np.diff(self.bodies.centres, axis=1) / spans[..., None]

    @cached_property
    def _slowing(self) -> np.ndarray:
        """(N, T - 2, 3) the velocity that a unit of drag takes away about each inner frame."""
        spans, velocities = self._flights
        each = velocities * (np.linalg.norm(velocities, axis=2) * spans)[..., None]
        return (each[:, 1:] + each[:, :-1]) / 2

    @cached_property
    def _impulses(self) -> np.ndarray:
        """(N, T - 2, 3) the table's about each inner frame, for a unit of mass."""
        (spans, velocities), bodies = self._flights, self.bodies
        weight = self.views.gravity * (spans[:, 1:] + spans[:, :-1])[..., None] / 2
        air = bodies.surroundings[:, DRAG, None, None] * self._slowing
        return np.diff(velocities, axis=1) + weight * bodies.up[:, None] + air

    @cached_property
    def _pushes(self) -> np.ndarray:
        """(N, T) their upward parts, where the body may touch the table."""
        pushes = np.pad(self._impulses[..., 2].clip(0), ((0, 0), (1, 1)), mode="edge")
        weight = self.views.gravity * np.median(self._flights[0])
        return np.maximum(pushes, weight / 2) * np.sqrt(self._touching)

    @cached_property
    def _borne(self) -> np.ndarray:
        """(N, T) from 0 to 1, how surely the table bears the body about each frame."""
        return np.minimum(self._pushes / (self.views.gravity * np.median(self._flights[0])), 1) ** 2

    @cached_property
    def _recent_impulses(self) -> np.ndarray:
        """(N, T) the impulses beyond the weight's that still deform the body."""
        times = self.views.times[self.bodies.frames]
        if len(times) < 3:
            return np.zeros(self.bodies.centres.shape[:2])
        weight = self.views.gravity * np.median(self._flights[0])
        since = times[:, None] - times
        left = np.exp(-np.abs(since) / np.where(since > 0, RINGING_TIME, CONTACT_TIME))
        left = np.maximum(left, LASTING_SHARE * self.views.dent_chance * (since > 0))
        return (self._pushes - weight).clip(0) @ left.T

    @cached_property
    def _touching(self) -> np.ndarray:
        """(N, T) the probability that the body meets the table about each frame."""
        spans, velocities = self._flights
        travel = np.pad(np.abs(velocities[..., 2]) * spans, ((0, 0), (1, 1)), mode="edge")
        reach = np.maximum(travel[:, 1:], travel[:, :-1]) + 3 * CONTACT_DEPTH
        near = expit((reach - self._contacts[2]) / (CONTACT_DEPTH / 2))
        since = np.arange(self.bodies.frames.start, self.bodies.frames.stop) - self.views.last_free
        return np.where(since > 2, near, since > 0)

    @cached_property
    def _heights(self) -> np.ndarray:
        """(N, T, S) of the vertices over the centre."""
        up = np.einsum("na,ntab->ntb", self.bodies.up, self.bodies.turns)
        return (up @ self.vertices.swapaxes(1, 2)).astype(np.float32)

    @cached_property
    def _shares(self) -> np.ndarray:
        """(N, T, S) of the load that each vertex would bear."""
        return softmax(self._heights / -CONTACT_DEPTH, axis=2)

    @cached_property
    def _contacts(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The lowest part's arm (N, T, 3), its variance (N, T), and its height (N, T)."""
        bodies, middles = self.bodies, self._shares @ self.vertices
        squares = (self._shares @ (self.vertices**2).sum(axis=2, keepdims=True))[..., 0]
        heights = ((bodies.centres - self.views.landing) @ bodies.up[..., None])[..., 0]
        gaps = heights + self._heights.min(axis=2) - bodies.surroundings[:, [TABLE]]
        arms = (bodies.turns @ middles[..., None])[..., 0]
        return arms, (squares - (middles**2).sum(axis=2)).clip(0) / 4, gaps

    def _project(self, arms: np.ndarray, frames: slice) -> tuple[np.ndarray, ...]:
        """Image points (N, T, K, 2) of `arms` (N, T, K, 3), and their slopes by place
        (N, T, K, 2, 3) and by zoom (N, T, K, 2)."""
        views, cameras = self.views, self._cameras[:, frames]
        places = arms + self.bodies.centres[:, frames, None]
        scaled = places @ cameras[..., :3].swapaxes(2, 3) + cameras[:, :, None, :, 3]
        depths = np.maximum(scaled[..., 2:], 1e-3)
        pixels = scaled[..., :2] / depths
        slopes = cameras[:, :, None, :2, :3] - pixels[..., None] * cameras[:, :, None, 2:, :3]
        kept = views.depth * np.exp(self.bodies.surroundings[:, ZOOM, None, None, None])
        off_axis = pixels - views.principal[self.bodies.frames][frames, None]
        return pixels, slopes / depths[..., None], off_axis * (1 - kept / depths)

    @staticmethod
    def _at(values: np.ndarray, chosen: np.ndarray) -> np.ndarray:
        """(N, T, K, ...) the `values` (N, S, ...) of the vertices `chosen` (N, T, K)."""
        return values[np.arange(len(values))[:, None, None], chosen]


def turns_between(turns: np.ndarray) -> np.ndarray:
    """(N, T - 1, 3) rotation vectors from each of `turns` (N, T, 3, 3) to the next."""
    steps = turns[:, 1:] @ turns[:, :-1].swapaxes(2, 3)
    sines = (steps - steps.swapaxes(2, 3))[..., [2, 0, 1], [1, 2, 0]] / 2
    sine = np.linalg.norm(sines, axis=-1, keepdims=True) + 1e-12
    return sines / sine * np.arctan2(sine, (np.einsum("ntii->nt", steps)[..., None] - 1) / 2)


def rotations(vectors: np.ndarray) -> np.ndarray:
    """(..., 3, 3) of rotation vectors (..., 3)."""
    return Rotation.from_rotvec(vectors.reshape(-1, 3)).as_matrix().reshape(*vectors.shape, 3)


def _nearest(points: np.ndarray, pixels: np.ndarray) -> np.ndarray:
    """(N, T, K) the index among `pixels` (N, T, S, 2) of the nearest to `points` (T, K, 2)."""
    lifted = np.concatenate([-2 * points, np.ones_like(points[..., :1])], axis=-1)
    x, y = pixels[..., 0], pixels[..., 1]
    return (lifted.astype(np.float32) @ np.stack([x, y, x * x + y * y], axis=2)).argmin(axis=-1)


def _by_pose(arms: np.ndarray, by_place: np.ndarray) -> np.ndarray:
    return np.concatenate([by_place, np.cross(arms, by_place)], axis=-1)


def _shared(by_shape: np.ndarray) -> np.ndarray:
    return np.concatenate([np.zeros((*by_shape.shape[:-1], SURROUNDINGS)), by_shape], axis=-1)


def _crossing(vectors: np.ndarray) -> np.ndarray:
    """(..., 3, 3) the matrices of the cross products with `vectors` (..., 3)."""
    return np.cross(np.eye(3), vectors[..., None, :])
