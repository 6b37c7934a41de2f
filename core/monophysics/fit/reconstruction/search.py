"""Superquadrics from many starts, followed frame by frame. The worst are dropped on the way."""

from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from monophysics.fit.reconstruction.adjustment import Adjusted, adjust
from monophysics.fit.reconstruction.posed import rotations, turns_between
from monophysics.fit.reconstruction.scene import Bodies, Views
from monophysics.fit.reconstruction.shapes import HeldSuperquadrics, Shapes, Superquadrics
from monophysics.shape import superquadric as sq

# The numbers in this file are tuned, on simulated drops. Their units are those of `scene`.

STARTS, FIRST_STEPS = 60, 7
COARSE = Superquadrics((5, 5, 6))
# Each start's exponents, and its length and flatness: a ball, a box, a can, a rod, a slab.
KINDS = (
    (sq.ROUND, sq.ROUND, 0.2, 0.0),
    (sq.SQUARE, sq.SQUARE, 0.2, 0.3),
    (sq.ROUND, sq.SQUARE, 0.3, 0.0),
    (sq.ROUND, 0.7, 0.9, 0.1),
    (sq.SQUARE, sq.SQUARE, 0.3, 0.7),
    (sq.ROUND, sq.SQUARE, 0.8, 0.0),
)
STRIDE = 1.0  # the time by which the window grows at once
IMPACT_SPIN = 0.5  # the standard deviation of what an impact adds to a spin
STRIDE_STEPS = 3  # Gauss-Newton steps after each stride
SIDE_SHAPES = 3  # further shapes, from the frame with the longest outline
SIDE_SURVIVORS = 6  # of their poses
PRUNE_GAP, PRUNE_FACTOR = 60.0, 1.5  # a body that costs this much more than the best is dropped
SURVIVORS = (24, 22, 16, 10, 6, 4, 4, 3)  # before each stride, and before all later ones
MAX_STRIDES, FOLLOWING_STRIDES = 10, 4
SAME_SURFACE = 0.04  # RMS difference of two bodies' support functions

_DIRECTIONS = Rotation.random(60, random_state=0).as_matrix()[:, 0]


def search_superquadrics(views: Views) -> Adjusted:
    """The few that explain all frames best, about in that order."""
    falling = adjust(views, COARSE, _starts(views, views.reference, STARTS), FIRST_STEPS)
    bodies = distinct(COARSE, falling, SURVIVORS[0] - SIDE_SURVIVORS)
    found = through_the_clip(views, COARSE, bodies.joined(_as_seen_later(views)))
    # One outline's errors turn every start into a can or a box, and no descent leads back.
    best = found.bodies[found.costs.argsort()[:1]]
    ball = np.zeros_like(best.shapes)
    ball[:, sq.SIZE], ball[:, sq.ROUNDNESS] = np.log(np.median(sq.half_axes(best.shapes))), sq.ROUND
    turns = best.turns @ best.turns[0, views.reference].T
    return adjust(views, COARSE, found.bodies.joined(replace(best, shapes=ball, turns=turns)), 4)


def through_the_clip(views: Views, shapes: Shapes, bodies: Bodies) -> Adjusted:
    """Of bodies in the reference frame, the few that go on to explain all frames best."""
    found = adjust(views, shapes, _through_the_fall(views, bodies), FIRST_STEPS)
    for stride, stop in enumerate(_stops(views, found.bodies, MAX_STRIDES)):
        count = SURVIVORS[min(stride, len(SURVIVORS) - 1)]
        bodies = _extended(views, distinct(shapes, found, count), stop, count)
        found = adjust(views, shapes, bodies, STRIDE_STEPS)
    return adjust(views, shapes, distinct(shapes, found, len(found.bodies)), 2)


def in_one_frame(views: Views, frame: int, shapes: np.ndarray, turns: np.ndarray) -> Bodies:
    """Bodies of `shapes` (N, P) with `turns` (N, 3, 3), above the place where the object lands."""
    centres = _above(views, slice(frame, frame + 1), views.landing[None, None])
    surroundings = np.tile(views.prior.mean, (len(shapes), 1))
    return Bodies(shapes, surroundings, centres.repeat(len(shapes), axis=0), turns[:, None], frame)


def followed(views: Views, shapes: Shapes, bodies: Bodies) -> Bodies:
    """Bodies that explain the first frames, followed through the others."""
    for stop in _stops(views, bodies, FOLLOWING_STRIDES):
        bodies = adjust(views, shapes, _extended(views, bodies, stop), STRIDE_STEPS).bodies
    return bodies


def _starts(views: Views, frame: int, count: int) -> Bodies:
    """Bodies of each kind, turned at random, in one frame alone."""
    kinds = np.array(KINDS)[np.arange(count) % len(KINDS)]
    shapes = np.zeros((count, sq.COEFFICIENTS))
    shapes[:, sq.ROUNDNESS], shapes[:, sq.ASPECTS] = kinds[:, :2], kinds[:, 2:]
    shapes[:, sq.SIZE] = np.log(0.5) - 0.12 * (2 - kinds[:, :2].sum(axis=1))
    return in_one_frame(views, frame, shapes, Rotation.random(count, random_state=0).as_matrix())


def _as_seen_later(views: Views) -> Bodies:
    """Shapes that cast the longest outline, posed in the reference frame.

    A pear that falls end-on is a ball until it has landed, and no descent makes it a pear then.
    """
    reaches = np.linalg.norm(views.probes, axis=2) - views.distances
    lengths = reaches.max(axis=1) / np.maximum(reaches.mean(axis=1), 1e-3) - 5 * views.errors
    frame = int(np.argmax(np.where(views.valid.all(axis=1), lengths, -np.inf)))
    found = adjust(views, COARSE, _starts(views, frame, STARTS // 2), FIRST_STEPS)
    shapes = found.bodies.shapes[np.argsort(found.costs)[:SIDE_SHAPES]]
    starts = _starts(views, views.reference, STARTS // 2)
    starts = replace(starts, shapes=shapes[np.arange(len(starts)) % SIDE_SHAPES])
    held = HeldSuperquadrics(COARSE.cuts)
    return distinct(held, adjust(views, held, starts, FIRST_STEPS), SIDE_SURVIVORS)


def _through_the_fall(views: Views, bodies: Bodies) -> Bodies:
    """Bodies of the reference frame, falling straight down without a spin."""
    frames = slice(0, views.last_free + 1)
    centres = _above(views, frames, bodies.centres)
    return replace(bodies, centres=centres, turns=bodies.turns.repeat(frames.stop, axis=1), first=0)


def _stops(views: Views, bodies: Bodies, most: int) -> list[int]:
    """How many frames there are after each stride."""
    times, known = views.times, bodies.frames.stop
    stride = max(STRIDE, (times[-1] - times[known - 1]) / most)
    ends = np.append(np.arange(times[known - 1] + stride, times[-1] - stride / 2, stride), np.inf)
    return [int(stop) for stop in np.unique(np.searchsorted(times, ends, "right")) if stop > known]


def _extended(views: Views, bodies: Bodies, stop: int, count: int = 0) -> Bodies:
    """The bodies up to the frame `stop`, at their last range and with their last spin.

    An impact may change that, so copies with other spins make up their number to `count`.
    """
    known, times, own = bodies.frames.stop, views.times, len(bodies)
    bodies = bodies[np.arange(max(count, own)) % own]
    spins = np.random.default_rng(stop).normal(0, IMPACT_SPIN, (len(bodies), 1, 3))
    spins[:own] = 0
    if known > 1:
        spins += turns_between(bodies.turns[:, -2:]) / (times[known - 1] - times[known - 2])
    turns = rotations(spins * (times[known:stop, None] - times[known - 1])) @ bodies.turns[:, -1:]
    centres = _above(views, slice(known, stop), bodies.centres[:, -1:])
    return replace(
        bodies,
        centres=np.concatenate([bodies.centres, centres], axis=1),
        turns=np.concatenate([bodies.turns, turns], axis=1),
    )


def _above(views: Views, frames: slice, places: np.ndarray) -> np.ndarray:
    """(N, T, 3) on the frames' rays, as far along the table as `places` (N, 1, 3)."""
    eyes, rays = views.eyes[frames], views.rays[frames]
    ranges = np.linalg.norm((places - eyes)[..., :2], axis=-1) / np.linalg.norm(rays[:, :2], axis=1)
    return eyes + ranges[..., None] * rays


def distinct(shapes: Shapes, found: Adjusted, count: int) -> Bodies:
    """The best this many that differ in their first and last frames."""
    bodies = found.bodies
    vertices = shapes.surfaces(bodies.shapes)[0]
    directions = _DIRECTIONS @ bodies.turns[:, [0, -1]]
    supports = (directions @ vertices.swapaxes(1, 2)[:, None]).max(axis=-1).reshape(len(bodies), -1)
    supports /= supports.mean(axis=1, keepdims=True) * 2
    bar = found.costs.min() + PRUNE_GAP + (PRUNE_FACTOR - 1) * abs(found.costs.min())
    kept: list[int] = []
    for n in np.argsort(found.costs):
        if kept and (len(kept) == count or not found.costs[n] < bar):
            break
        if (np.std(supports[n] - supports[kept], axis=1) > SAME_SURFACE).all():
            kept.append(n)
    return bodies[np.array(kept)]
