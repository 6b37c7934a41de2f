"""What the fit compares a simulation with: outlines, and the motion of the object's texture."""

from dataclasses import dataclass, replace
from functools import partial

import cv2
import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.spatial import cKDTree

from monophysics.fit.flow.dis import estimate_flow
from monophysics.fit.problem.fall import Fall
from monophysics.machine.cores import map_on_threads
from monophysics.records.clip import Clip, centroid, flight_velocities

# An outline is measured by its distance from probes around it. Far probes see its convex hull and
# still pull when the simulation is far off; near ones reach into its hollows.
FAR_PROBES, FAR_REACH = 12, 8.0  # object sizes
NEAR_PROBES, NEAR_REACH = 28, 0.45
EDGES = 64  # points on the outline itself, which tell the details of a body whose poses are known
CUT_GAP = 0.3  # hidden stretches of outline that are further apart are distinct, object sizes
MIN_HALF_SPAN = 0.01  # transit times, over which a velocity is taken
TRACK_GRID = 4  # tracks along each side of the object
MAX_FLOW_ERROR = 0.025  # object sizes
TURN_ERROR = 0.15  # of the spread of one frame's moves
MAX_FRAMES = 48
# The frames just after the first impact tell the most, so thinning keeps more of them.
IMPACT_SPAN = 2.0  # transit times
IMPACT_DENSITY = 4.0
# Once it moves less than this for good, further frames add nothing.
REST_MOTION = 0.012  # object sizes
REST_FRAMES = 3

_NEIGHBOURS = np.array([(1, 0), (0, 1), (-1, 0), (0, -1)])


@dataclass(frozen=True)
class Observations:
    """T frames' measurements, in pixels of the clip.

    Attributes:
        size: The object's size in the reference frame, px.
        half_span: A frame is simulated this long before its time and after it, s.
        frames: (T,) indices into the clip.
        stamps: (T,) on the images' clock, s.
        times: (T,) after the reference frame, s.
        centres: (T, 2) of the masks.
        rows: (T,) of the object's centre, less that in the reference frame.
        blur_velocities: (T, 2) of the centre, px/s.
        probes: (T, K, 2).
        distances: (T, K) from each probe to the seen outline.
        valid: (T, K) bool, where the outline nearest the probe is the object's own.
        edges: (T, EDGES, 4) points on the outline, and its outward normals; 0 where it is cut off.
        errors: (T,) expected RMS error of the seen outline, object sizes.
        track_starts: (T, M, 2) textured points on the object in the frame before.
        track_moves: (T, M, 2) how far they moved to this frame.
        track_errors: (T, M) expected error of the moves; infinite where there is no track.
    """

    size: float
    half_span: float
    frames: np.ndarray
    stamps: np.ndarray
    times: np.ndarray
    centres: np.ndarray
    rows: np.ndarray
    blur_velocities: np.ndarray
    probes: np.ndarray
    distances: np.ndarray
    valid: np.ndarray
    edges: np.ndarray
    errors: np.ndarray
    track_starts: np.ndarray
    track_moves: np.ndarray
    track_errors: np.ndarray

    def __len__(self) -> int:
        return len(self.frames)

    def instants(self, readout: float) -> np.ndarray:
        """(T, 2) just before and after the object's centre is exposed, s after it was in the
        reference frame, under a `readout` in s a row."""
        pairs = (self.times + readout * self.rows)[:, None] + [-self.half_span, self.half_span]
        return np.maximum.accumulate(pairs.ravel()).reshape(-1, 2)

    def sharpened(self, streak: float) -> "Observations":
        """As they would be of the body in mid-exposure, if the masks take in `streak` of it, s."""
        arms, velocities = self.probes - self.centres[:, None], self.blur_velocities
        times = passing_times(arms, velocities, np.array(streak))
        return replace(self, probes=self.probes - times[..., None] * velocities[:, None])

    def between(self, start: int, stop: int) -> "Observations":
        """The frames from index `start` to before `stop`."""
        parts = {
            name: value[start:stop].copy() for name, value in vars(self).items() if np.ndim(value)
        }
        parts["track_errors"][:1] = np.inf
        return replace(self, **parts)

    def until(self, time: float) -> "Observations":
        """The frames up to `time`, s."""
        return self.between(0, int(np.searchsorted(self.times, time, side="right")))


def measure_clip(clip: Clip, fall: Fall, tracked: bool = True) -> Observations:
    """Measure up to MAX_FRAMES of a clip's frames for the fit, and as many after its end.

    Unless it is `tracked`, there are no tracks, which take most of the time.
    """
    size = float(2 * np.sqrt((clip.masks[fall.reference] > 127).sum() / np.pi))
    times = clip.times - clip.times[fall.reference]
    frames = _until_rest(clip, fall, size)
    early, late = frames[times[frames] <= fall.fit_end], frames[times[frames] > fall.fit_end]
    since = (times[early] - fall.impact_time) / (IMPACT_SPAN * fall.transit_time)
    density = np.where((since > -0.25) & (since < 1), IMPACT_DENSITY, 1.0)
    chosen = [_thinned(early, density), _thinned(late, np.ones(len(late)))]
    frames = np.union1d(np.concatenate(chosen), [fall.reference])
    outlines = [_probe(clip.masks[k], clip.hidden[k], size) for k in frames]
    sources = [frames[0], *frames[:-1]] if tracked else frames
    centres = np.array([centroid(clip.masks[k]) for k in frames])
    tracks = map_on_threads(partial(_track, clip, size=size), sources, frames)
    probes, distances, valid = (np.array(part) for part in zip(*outlines, strict=True))
    return Observations(
        size,
        # Half coverage is the median place, which across a bounce is that at a quarter exposure.
        max(clip.camera.exposure / 4, MIN_HALF_SPAN * fall.transit_time),
        frames,
        clip.times[frames],
        times[frames],
        centres,
        centres[:, 1] - fall.row,
        flight_velocities(centres, times[frames]),
        probes,
        distances,
        valid,
        np.array([_edges(clip.masks[k], clip.hidden[k], size) for k in frames]),
        clip.outline_errors[frames],
        *(np.array(part) for part in zip(*tracks, strict=True)),
    )


def passing_times(arms: np.ndarray, velocities: np.ndarray, streaks: np.ndarray) -> np.ndarray:
    """(..., T, K) when, from mid-exposure, a body is nearest to probes at `arms` (T, K, 2) from it.

    A mask shows the body swept at its `velocities` (T, 2) for the time `streaks` (...). A sensor
    sums light before its gamma curve, so that is nearly the whole exposure for a bright object, and
    negative for a dark one. The swept outline is as far from a probe as the body is at that time.
    """
    level = (arms @ velocities[..., None])[..., 0] / ((velocities**2).sum(axis=1)[:, None] + 1e-12)
    return np.sign(level) * np.minimum(np.abs(level), streaks[..., None, None] / 2)


def outline_of(mask: np.ndarray) -> np.ndarray:
    """(N, 2) columns and rows, px, along the longest outline of an (H, W) uint8 coverage."""
    left, top, width, height = cv2.boundingRect(mask)
    crop = np.pad(mask[top : top + height, left : left + width], 3).astype(np.float32)
    crop = cv2.GaussianBlur(crop, (0, 0), 0.7) - 127.5
    borders = cv2.findContours((crop > 0).view(np.uint8), cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_NONE)
    border = max(borders[0], key=len)[:, 0].astype(int)
    # Half coverage is crossed between each pixel of the border and each neighbour outside.
    around = border[:, None] + _NEIGHBOURS
    pixel, side = np.nonzero(crop[around[..., 1], around[..., 0]] <= 0)
    inner, outer = (crop[at[:, 1], at[:, 0]] for at in (border[pixel], around[pixel, side]))
    shares = inner / (inner - outer)
    return border[pixel] + _NEIGHBOURS[side] * shares[:, None] + (left - 3, top - 3)


def unhidden(
    probes: np.ndarray, distances: np.ndarray, outline: np.ndarray, hidden: np.ndarray, size: float
) -> np.ndarray:
    """(K,) False for each probe (K, 2) that the object could reach unseen, where it is cut off.

    All lengths are in px. `distances` (K,) are the probes' from the `outline` (N, 2).
    """
    blind = cv2.dilate(np.pad(hidden, 1, constant_values=True).view(np.uint8), np.ones((5, 5)))
    column, row = np.rint(outline + 1).astype(int).T
    cut = outline[blind[row.clip(0, len(blind) - 1), column.clip(0, blind.shape[1] - 1)] > 0]
    valid = np.ones(len(probes), bool)
    gaps = np.flatnonzero(np.linalg.norm(np.diff(cut, axis=0), axis=1) > CUT_GAP * size)
    for stretch in np.split(cut, gaps + 1) if len(cut) else ():
        reach = 0.25 * np.linalg.norm(np.ptp(stretch, axis=0))
        valid &= cKDTree(stretch).query(probes)[0] > distances + reach + 0.5
    return valid


def _until_rest(clip: Clip, fall: Fall, size: float) -> np.ndarray:
    """The seen frames, without most of those in which the object lies still."""
    last = clip.masks[fall.seen[-1]]
    changes = [cv2.norm(clip.masks[k], last, cv2.NORM_L1) / 255 for k in fall.seen]
    moving = np.flatnonzero(np.array(changes) > REST_MOTION * np.pi * size**2 / 2)
    return fall.seen[: moving.max(initial=0) + 1 + REST_FRAMES]


def _thinned(frames: np.ndarray, density: np.ndarray) -> np.ndarray:
    if len(frames) <= MAX_FRAMES:
        return frames
    shares = np.cumsum(density)
    return frames[np.searchsorted(shares, np.linspace(shares[0], shares[-1], MAX_FRAMES) - 1e-9)]


def _probe(mask: np.ndarray, hidden: np.ndarray, size: float) -> tuple[np.ndarray, ...]:
    """One frame's probes (K, 2), their distances to the outline (K,) and their validity (K,)."""
    outline = outline_of(mask)
    centre, tree = outline.mean(axis=0), cKDTree(outline)

    # Walk in along rays until the outline is NEAR_REACH away, then space the probes evenly.
    angles = np.linspace(0, 2 * np.pi, 4 * NEAR_PROBES + 1)
    rays = np.column_stack([np.cos(angles), np.sin(angles)])
    radii = np.full(len(rays), np.linalg.norm(outline - centre, axis=1).max() + NEAR_REACH * size)
    for _ in range(4):
        radii -= tree.query(centre + radii[:, None] * rays)[0] - NEAR_REACH * size
    ring = radii[:, None] * rays
    lengths = np.append(0, np.cumsum(np.linalg.norm(np.diff(ring, axis=0), axis=1)))
    places = np.linspace(0, lengths[-1], NEAR_PROBES, endpoint=False)
    near = np.column_stack([np.interp(places, lengths, axis) for axis in ring.T])
    turns = np.linspace(0, 2 * np.pi, FAR_PROBES, endpoint=False)
    far = FAR_REACH * size * np.column_stack([np.cos(turns), np.sin(turns)])
    probes = centre + np.concatenate([near, far])
    distances = tree.query(probes)[0]
    return probes, distances, unhidden(probes, distances, outline, hidden, size)


def _edges(mask: np.ndarray, hidden: np.ndarray, size: float) -> np.ndarray:
    """(EDGES, 4) points along an outline, and its outward normals there; 0 where it is cut off."""
    outline = outline_of(mask)
    chosen, spacing = np.arange(EDGES) * len(outline) // EDGES, len(outline) / EDGES
    along = gaussian_filter1d(outline, max(spacing / 2, 1.5), axis=0, order=1, mode="wrap")[chosen]
    normals = along[:, ::-1] * (-1, 1) / (np.linalg.norm(along, axis=1, keepdims=True) + 1e-9)
    seen = unhidden(outline[chosen], np.zeros(EDGES), outline, hidden, size)
    return np.hstack([outline[chosen], normals * seen[:, None]])


def _track(clip: Clip, source: int, target: int, size: float) -> tuple[np.ndarray, ...]:
    """The most certain point of the flow in each cell of a grid: starts, moves and errors."""
    count = TRACK_GRID**2
    starts, moves, errors = np.zeros((count, 2)), np.zeros((count, 2)), np.full(count, np.inf)
    if source == target or clip.blurred[[source, target]].any():
        return starts, moves, errors
    flow = estimate_flow(clip, source, target)
    sigma = flow.uncertainty
    rows, columns = (np.linspace(0, n, TRACK_GRID + 1).astype(int) for n in sigma.shape)
    for k, (i, j) in enumerate(np.ndindex(TRACK_GRID, TRACK_GRID)):
        cell = sigma[rows[i] : rows[i + 1], columns[j] : columns[j + 1]]
        if cell.size and cell.min() < MAX_FLOW_ERROR * size:
            row, column = np.add(np.unravel_index(cell.argmin(), cell.shape), (rows[i], columns[j]))
            starts[k] = np.add(flow.origin, (column, row))
            moves[k], errors[k] = flow.vectors[row, column], sigma[row, column]
    # The flow understates its error where the object turns or deforms fast.
    found = np.isfinite(errors)
    if found.any():
        errors += TURN_ERROR * np.sqrt(moves[found].var(axis=0).sum())
    return starts, moves, errors
