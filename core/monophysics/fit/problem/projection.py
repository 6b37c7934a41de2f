"""What the camera would see of a batch of rollouts, in the terms of `Observations`."""

from dataclasses import dataclass
from typing import no_type_check

import numpy as np

from monophysics.fit.problem.observations import Observations
from monophysics.fit.problem.problem import Problem
from monophysics.machine.compiler import ti
from monophysics.physics.body import Body
from monophysics.physics.kernels.algebra import dot, keep
from monophysics.physics.kernels.held import Held, hold
from monophysics.physics.kernels.lanes import (
    LANES,
    Floats,
    Indices,
    Rows,
    Static,
    as_rows,
    constant,
    from_lanes,
    lane_of,
    launch,
    load_rows,
    row_of,
    store_rows,
    threads,
    to_lanes,
    zero_lanes,
)
from monophysics.physics.kernels.transfer import carried, gather

# A frame's view: the projection matrix, then a + b * row, the share of the way from the frame's
# first instant to its second at which a row is exposed.
VIEW_ROWS = 14
MISSED = 1e4  # m; a face that a track misses ranks as if it were deeper than this
PROBES_AT_ONCE = 4  # hides the latency of each one's running minimum; divides a frame's probes


@dataclass(frozen=True)
class TrackAnchors:
    """Where on the surface each track starts.

    Attributes:
        vertices: (T, M, 3) a face's vertices.
        weights: (T, M, 3) barycentric.
    """

    vertices: np.ndarray
    weights: np.ndarray


@dataclass(frozen=True)
class Projection:
    """A batch of rollouts in the image.

    Attributes:
        surface: (blocks, T, S, 3, LANES) each vertex's column and row, px, and depth, m.
        distances: (B, T, K) from each probe to the nearest vertex, px.
        parallel: As `Device.particle_parallel`.
    """

    surface: Held
    distances: np.ndarray
    parallel: bool

    def anchor_tracks(self, faces: np.ndarray, observations: Observations) -> TrackAnchors:
        """Anchor the tracks to the first rollout's surface, or as near to it as they come."""
        shape = observations.track_errors.shape
        vertices, weights = np.zeros((*shape, 3), np.int32), np.zeros((*shape, 3), np.float32)
        _anchor_tracks(
            self.surface.rows,
            np.ascontiguousarray(faces, np.int32),
            observations.track_starts.astype(np.float32),
            vertices,
            weights,
            np.where(np.isfinite(observations.track_errors), np.inf, -np.inf).astype(np.float32),
            self.surface.shape[2],
            self.parallel,
        )
        return TrackAnchors(vertices, weights)

    def moves(self, anchors: TrackAnchors) -> np.ndarray:
        """(B, T, M, 2) how far the anchored points moved since the frame before, px."""
        blocks, frames, count, _ = self.surface.shape
        moves = zero_lanes(blocks, *anchors.vertices.shape[:2], 2)
        if moves.size:
            corners = anchors.vertices.ravel(), anchors.weights.ravel()
            arrays = self.surface.rows, *corners, as_rows(moves)
            launch(_move_anchors, *arrays, frames, count, parallel=self.parallel)
        return from_lanes(moves)


def project(problem: Problem, body: Body, frames: Held, tables: np.ndarray) -> Projection:
    """Project `Rollouts.frames`, each rollout's from above its own of `tables` (B,), m.

    The frames are at `Observations.instants`. Each pair gives a vertex's mean place and its
    velocity, along which it is moved to the time of its own row.
    """
    observations, parallel = problem.observations, problem.device.particle_parallel
    slots = frames.shape[0], len(observations)
    surface = hold(parallel, *slots, len(body.solid.vertices), 3)
    squares = zero_lanes(*slots, observations.probes.shape[1])
    views = np.tile(_view(problem), (slots[0] * LANES, 1, 1))
    views[: len(tables), :, 3:12:4] += views[: len(tables), :, 2:12:4] * tables[:, None, None]
    launch(
        _project_and_probe,
        frames.rows,
        *body.tables[:-1],
        as_rows(to_lanes(views)),
        observations.probes.astype(np.float32).ravel(),
        surface.rows,
        as_rows(squares),
        len(observations),
        slots[0] * slots[1],
        parallel=parallel,
    )
    with np.errstate(invalid="ignore"):
        return Projection(surface, np.sqrt(from_lanes(squares)), parallel)


def _view(problem: Problem) -> np.ndarray:
    """(T, VIEW_ROWS) of its frames."""
    camera, observations = problem.camera, problem.observations
    poses = camera.pose[None] if camera.path is None else camera.poses(observations.stamps)
    view = np.empty((len(observations), VIEW_ROWS))
    view[:, :12] = (camera.matrix @ np.linalg.inv(poses)[:, :3]).reshape(-1, 12)
    span = 2 * observations.half_span
    view[:, 12] = 0.5 - camera.readout * (problem.fall.row + observations.rows) / span
    view[:, 13] = camera.readout / span
    return view


@ti.kernel
@no_type_check
def _project_and_probe(
    frames: Rows,
    runs: Indices,
    splines: Floats,
    firsts: Indices,
    points: Indices,
    offsets: Floats,
    views: Rows,
    probes: Floats,
    surface: Rows,
    squares: Rows,
    frame_count: int,
    slots: int,
    parallel: Static,
):
    """A slot is one frame of one block of rollouts."""
    count, probe_count = points.shape[0], squares.shape[0] // slots
    particles, nodes = firsts.shape[0] - 1, frames.shape[0] // (6 * slots)
    ti.loop_config(block_dim=64)
    for item in range(threads(slots * (firsts.shape[0] - 1), parallel)):
        slot, p = row_of(item, parallel) // particles, row_of(item, parallel) % particles
        if firsts[p] < firsts[p + 1]:
            first = slot * 2 * nodes
            before = gather(frames, first, runs, splines, p, lane_of(item, parallel))
            after = gather(frames, first + nodes, runs, splines, p, lane_of(item, parallel))
            view = load_rows(views, slot * VIEW_ROWS, VIEW_ROWS, lane_of(item, parallel))
            for k in range(firsts[p], firsts[p + 1]):
                offset = load_rows(offsets, 3 * k, 3, None)
                pixel = _exposed(view, carried(before, offset), carried(after, offset))
                store_rows(surface, (slot * count + points[k]) * 3, pixel, lane_of(item, parallel))
    ti.loop_config(block_dim=16)
    for item in range(threads(ti.raw_div(squares.shape[0], PROBES_AT_ONCE), parallel)):
        row = row_of(item, parallel) * PROBES_AT_ONCE
        places = load_rows(probes, row % (frame_count * probe_count) * 2, 2 * PROBES_AT_ONCE, None)
        least = _nearest(
            surface, row // probe_count * count, count, places, lane_of(item, parallel)
        )
        store_rows(squares, row, least, lane_of(item, parallel))


@ti.func
@no_type_check
def _nearest(surface: Static, first: int, count: int, probes: Static, lane: Static):
    """The least squared distance from each of some probes to `count` vertices from `first` on."""
    least = [constant(1e12, lane) for _ in ti.static(range(PROBES_AT_ONCE))]
    for vertex in range(first, first + count):
        x, y = load_rows(surface, vertex * 3, 2, lane)
        for k in ti.static(range(PROBES_AT_ONCE)):
            dx, dy = x - probes[2 * k], y - probes[2 * k + 1]
            least[k] = ti.min(least[k], dx * dx + dy * dy)
    return least


@no_type_check
def _exposed(view, before, after):
    early, late = _pixel(view, before), _pixel(view, after)
    share = keep(view[12] + view[13] * (early[1] + late[1]) * 0.5)
    return [
        early[0] + share * (late[0] - early[0]),
        early[1] + share * (late[1] - early[1]),
        late[2],
    ]


@no_type_check
def _pixel(matrix, point):
    x, y, z = (dot(matrix[4 * k : 4 * k + 3], point) + matrix[4 * k + 3] for k in range(3))
    depth = ti.max(z, 1e-4)
    return [keep(x / depth), keep(y / depth), depth]


@ti.kernel
@no_type_check
def _move_anchors(
    surface: Rows,
    vertices: Indices,
    weights: Floats,
    moves: Rows,
    frames: int,
    count: int,
    parallel: Static,
):
    ti.loop_config(block_dim=256)
    for item in range(threads(ti.raw_div(moves.shape[0], 2), parallel)):
        row, anchors = row_of(item, parallel), vertices.shape[0] // 3
        now = row // (anchors // frames)
        before = now - ti.min(now % frames, 1)
        move = [constant(0.0, lane_of(item, parallel)) for _ in ti.static(range(2))]
        for corner in range(row % anchors * 3, row % anchors * 3 + 3):
            new = load_rows(
                surface, (now * count + vertices[corner]) * 3, 2, lane_of(item, parallel)
            )
            old = load_rows(
                surface, (before * count + vertices[corner]) * 3, 2, lane_of(item, parallel)
            )
            for k in ti.static(range(2)):
                move[k] = move[k] + (new[k] - old[k]) * weights[corner]
        store_rows(moves, row * 2, move, lane_of(item, parallel))


@ti.kernel
@no_type_check
def _anchor_tracks(
    surface: Rows,
    faces: ti.types.ndarray(ti.math.ivec3, 1),
    starts: ti.types.ndarray(ti.math.vec2, 2),
    vertices: ti.types.ndarray(ti.math.ivec3, 2),
    weights: ti.types.ndarray(ti.math.vec3, 2),
    scores: ti.types.ndarray(ti.f32, 2),
    count: int,
    parallel: Static,
):
    """Take the nearest face under each track, or else the front face that it misses least.

    A GPU's thread takes one track, and a CPU's all of a frame's. A negative score bars one.
    """
    ti.loop_config(block_dim=64 if ti.static(parallel) else 2)
    for frame, group in ti.ndrange(scores.shape[0], scores.shape[1] if ti.static(parallel) else 1):
        at_once = 1 if ti.static(parallel) else scores.shape[1]
        first = ti.max(frame - 1, 0) * count
        for f in range(faces.shape[0]):
            a, b, c = [
                ti.Vector(load_rows(surface, (first + faces[f][k]) * 3, 3, 0))
                for k in ti.static(range(3))
            ]
            area, middle = (b.xy - a.xy).cross(c.xy - a.xy), (a.xy + b.xy + c.xy) / 3
            reach = ti.max(
                (a.xy - middle).norm_sqr(), (b.xy - middle).norm_sqr(), (c.xy - middle).norm_sqr()
            )
            for track in range(group * at_once, (group + ti.i32(area < -1e-3)) * at_once):
                start, best = starts[frame, track], scores[frame, track]
                miss = (start - middle).norm_sqr()
                if best > 0 and (miss <= reach or MISSED + miss < best):
                    p, q, r = a.xy - start, b.xy - start, c.xy - start
                    shares = ti.Vector([q.cross(r), r.cross(p), p.cross(q)]) / area
                    score = a.z if shares.min() >= 0 else MISSED + miss
                    if score < best:
                        scores[frame, track], vertices[frame, track] = score, faces[f]
                        weights[frame, track] = ti.max(shares, 0) / ti.max(shares, 0).sum()
