"""The object as a ball that flies and bounces: what its centre and size say about the camera.

Gravity is known, so the parabola gives the scale, and its axis the direction of gravity. The
contacts give the table. A light body falls more slowly, and would seem larger and farther, so the
air's drag counts where the mass or the density is known.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import cv2
import numpy as np
from scipy.optimize import least_squares

from monophysics.air import fly, usual_drag
from monophysics.capture.tracking.motion import CENTRE_ERROR, SIZE_SPREAD, USUAL_SIZE
from monophysics.clip import Clip, centroid
from monophysics.material import GRAVITY

MAX_BOUNCES = 12
MIN_REBOUND = 0.04  # object sizes
# Standard deviations. Of the logarithm of a size:
SIZE_ERROR = 0.01
# Of the centre's height from one contact to the next, in object sizes:
CONTACT_SPREAD = 0.1
# Of a contact's duration, in the time that the object takes to fall its own size:
CONTACT_TIME_SPREAD = 0.4
# Of the speed along the table at the release, and of its change in a bounce, in impact speeds:
THROW_SPREAD, SWERVE_SPREAD = 0.15, 0.1
# Of a centre that rocks or rolls on the table, about a ball's path, in object sizes:
ROLLING_ERROR = 0.15
# Of one that is partly hidden, as by a cable; and the least share of the usual area that must show:
HIDDEN_ERROR, MIN_AREA_SHARE = 0.05, 0.5
# Of the logarithm of the size, from a fall that is too brief:
VAGUE_SCALE = 0.12
# A lively body keeps a ball's clearance. Simulated soft ones, which sink in and lie flat, half.
RESTITUTIONS, CLEARANCES = (0.55, 0.75), (0.25, 0.5)
MIN_DRAG = 0.025  # 1/m; less changes the scale by under 1%

_DOWN = np.array([0, 0, -GRAVITY])


@dataclass(frozen=True)
class Silhouettes:
    """The N frames of a clip that show all of the object, or between those most of it.

    Attributes:
        frames: (N,) indices into the clip.
        times: (N,) from the clip's first frame, s.
        rays: (N, 3) unit vectors to its centre, in ground axes.
        origins: (N, 3) the camera's centre, m.
        sizes: (N,) diameter of the disc of its solid angle, rad.
        errors: (N,) of the outlines, in object sizes.
        mass: The object's, kg; 0 if unknown.
        density: The object's, kg/m^3; 0 if unknown.
    """

    frames: np.ndarray
    times: np.ndarray
    rays: np.ndarray
    origins: np.ndarray
    sizes: np.ndarray
    errors: np.ndarray
    mass: float = 0.0
    density: float = 0.0

    def drag(self, size: float) -> float:
        """The air's, 1/m, on a ball of this diameter, m. 0 if its weight is unknown."""
        return usual_drag(size, self.mass, self.density) if self.mass or self.density else 0.0


@dataclass(frozen=True)
class Bounces:
    """J + 1 parabolas end to end, in the ground frame once it is turned by `tilt`.

    Attributes:
        tilt: (3, 3) the turn about the camera's first centre that brings gravity along -z.
        size: The ball's diameter, m.
        starts: (J + 1,) when each begins, from the clip's first frame, s. All but the first are
            impacts.
        positions: (J + 1, 3) of the centre then, m.
        velocities: (J + 1, 3) just after, m/s.
        contact_time: How long a contact lasts, s. It rounds the corners between the parabolas.
        end: The time up to which the video was followed, s.
        tilt_spread: Standard deviation of the tilt, about its least certain axis, rad.
        scale_spread: Likewise, of the logarithm of the size.
        table_spread: Likewise, of the table's height, m.
        contact_spread: Likewise, of the contact's time, s.
        cost: Negative log posterior, up to a constant.
        residual: Median distance of the seen centres from the path, in object sizes.
        clearance: The centre's height over the table as a contact begins, in sizes.
        drag: The air's, which bends the parabolas, 1/m. None where it is unknown or negligible.
    """

    tilt: np.ndarray
    size: float
    starts: np.ndarray
    positions: np.ndarray
    velocities: np.ndarray
    contact_time: float = 0.0
    end: float = 0.0
    tilt_spread: float = 0.0
    scale_spread: float = 0.0
    table_spread: float = 0.0
    contact_spread: float = 0.0
    cost: float = 0.0
    residual: float = 0.0
    clearance: float = 0.5
    drag: float | None = None

    @property
    def table(self) -> float:
        """The table's height, m."""
        return float(self.contact_heights.mean()) - self.clearance * self.size

    @property
    def table_point(self) -> np.ndarray:
        """(3,) on the table, under the first impact, m."""
        return np.append(self.positions[1, :2], self.table)

    def seen_as(self, points: np.ndarray, origin: np.ndarray) -> np.ndarray:
        """Points (..., 3) in the frame before its turn about the camera's `origin` (3,), m."""
        return (points - origin) @ self.tilt + origin

    @cached_property
    def contact_heights(self) -> np.ndarray:
        """(J,) of the centre as each contact begins and ends, m."""
        falls, rises = np.abs(self.impact_speeds), np.abs(self.velocities[1:, 2])
        return self.positions[1:, 2] + self.contact_time * falls * rises / (falls + rises + 1e-9)

    @cached_property
    def impact_speeds(self) -> np.ndarray:
        """(J,) downwards, m/s."""
        return -fly(self.velocities[:-1], _DOWN, self.drag, np.diff(self.starts)[:, None])[1][:, 2]

    def centres(self, times: np.ndarray) -> np.ndarray:
        """(T, 3) m. After the last parabola, the ball stays on the table."""
        arc = np.maximum(np.searchsorted(self.starts, times, side="right") - 1, 0)
        since = (times - self.starts[arc])[:, None]
        centres = self.positions[arc] + fly(self.velocities[arc], _DOWN, self.drag, since)[0]
        last = arc == len(self.starts) - 1
        centres[last, 2] = np.maximum(centres[last, 2], self.positions[-1, 2])
        # The force of a contact is half a sine wave.
        span = self.contact_time + 1e-9
        phase = np.minimum(np.abs(times[:, None] - self.starts[1:]) / span, 0.5)
        rounding = 0.5 - phase - np.cos(np.pi * phase) / np.pi
        centres[:, 2] += rounding @ (self.impact_speeds + self.velocities[1:, 2]) * span / 2
        return centres


def level_axes(spread: float) -> np.ndarray:
    """(2, 3) as `fit_bounces` takes them, for a tilt of this standard deviation any way, rad."""
    return spread * np.eye(3)[:2]


def silhouettes(clip: Clip, mass: float = 0.0, density: float = 0.0) -> Silhouettes:
    """Measure the frames that show the object well. See `Silhouettes` for the other two."""
    whole, areas = np.flatnonzero(clip.whole), clip.masks.sum(axis=(1, 2))
    most = clip.seen & (areas > MIN_AREA_SHARE * np.median(areas[whole]))
    rows = []
    for frame in np.union1d(whole, whole[0] + np.flatnonzero(most[whole[0] : whole[-1]])):
        mask, camera = clip.masks[frame], clip.camera.at(clip.times[frame])
        centre = centroid(mask)
        ray, time = camera.rays(centre), clip.times[frame] + camera.row_delays(centre[1])
        slant = np.linalg.norm(ray)
        angle = mask.sum() / 255 / np.linalg.det(camera.matrix) / slant**3
        size = 2 * np.sqrt(angle / np.pi)
        error = np.hypot(clip.outline_errors[frame], 0 if clip.whole[frame] else HIDDEN_ERROR)
        rows.append(
            (
                frame,
                time - clip.times[0],
                camera.rotation @ ray / slant,
                camera.position,
                size,
                error,
            )
        )
    frames, times, rays, origins, sizes, errors = map(np.array, zip(*rows, strict=True))
    return Silhouettes(frames, times, rays, origins, sizes, errors, mass, density)


def fit_fall(seen: Silhouettes, tilt_axes: np.ndarray) -> tuple[Silhouettes, Bounces | None]:
    """`fit_bounces` for a body of any shape, and the silhouettes as it has weighted them.

    One that tumbles, rocks or rolls would pass for a larger ball, further away. So the fall gives
    the scale, unless it is too brief and the bounces are a ball's.
    """
    discounted = _discount_rolling(seen)
    fall = fit_bounces(discounted, tilt_axes)
    if fall:
        restitution = fall.velocities[1, 2] / fall.impact_speeds[0]
        fall = replace(fall, clearance=float(np.interp(restitution, RESTITUTIONS, CLEARANCES)))
    if fall and fall.scale_spread < VAGUE_SCALE:
        return discounted, fall
    whole = fit_bounces(seen, tilt_axes)
    return (seen, whole) if whole and whole.cost < len(seen.times) else (discounted, fall)


def _discount_rolling(seen: Silhouettes) -> Silhouettes:
    guess = _first_guess(seen)
    if guess is None:
        return seen
    since = seen.times - guess.starts[1]
    errors = np.hypot(seen.errors, ROLLING_ERROR * (since >= 0))
    # What does not leave the table tells nothing more.
    heights = seen.rays[since >= 0, 2] / np.median(seen.sizes)
    leaves = heights.max() - heights[0] > 1
    kept = leaves | (np.cumsum(since > 0) <= 3) | (since < 2 * guess.size / guess.impact_speeds[0])
    parts = (seen.frames, seen.times, seen.rays, seen.origins, seen.sizes, errors)
    frames, times, rays, origins, sizes, errors = (part[kept] for part in parts)
    return Silhouettes(frames, times, rays, origins, sizes, errors, seen.mass, seen.density)


def fit_bounces(
    seen: Silhouettes, tilt_axes: np.ndarray, table: tuple[float, float] | None = None
) -> Bounces | None:
    """The bounces that best explain the silhouettes; None if they show no fall and impact.

    Args:
        seen: The clip's silhouettes.
        tilt_axes: (2, 3) level axes about which the ground frame may be tilted, each as long as
            that tilt's standard deviation, rad.
        table: The mean and standard deviation of the table's height, m, if anything is known of it.
    """
    guess = _first_guess(seen)
    if guess is None:
        return None
    used = seen.times <= guess.end
    times, rays, sizes, errors = (a[used] for a in (seen.times, seen.rays, seen.sizes, seen.errors))
    count, origin, speed = len(guess.starts), seen.origins[0], guess.impact_speeds[0]
    travel, passing = seen.origins[used] - origin, guess.size / speed
    light = seen.drag(guess.size) > MIN_DRAG

    # Tumbling and lighting change the size slowly, so its errors do not average out.
    design = np.column_stack([np.ones(len(times)), rays - rays.mean(axis=0)])
    trend = design @ np.linalg.lstsq(design, np.log(sizes), rcond=0.01)[0]
    scatter = 1.25 * float(np.abs(np.log(sizes) - trend).mean())
    size_error = max(SIZE_ERROR, scatter) * np.sqrt(len(times) / 3)

    def unpack(vector: np.ndarray) -> Bounces:
        """Lengths are held in sizes, so that the scale is one unknown."""
        size = guess.size * np.exp(np.clip(vector[2], -4, 4))
        tilt = cv2.Rodrigues(vector[:2] @ tilt_axes)[0]
        starts = np.append(0, vector[6 : 5 + count] * passing)
        velocities = vector[5 + count : -1].reshape(-1, 3) * size / passing
        spans = np.diff(starts)[:, None]
        drag = seen.drag(size) if light else None
        moves = np.vstack([tilt @ vector[3:6] * size, fly(velocities[:-1], _DOWN, drag, spans)[0]])
        positions = origin + moves.cumsum(axis=0)
        return Bounces(
            tilt, size, starts, positions, velocities, abs(vector[-1]) * passing, drag=drag
        )

    def residuals(vector: np.ndarray, size_error: float) -> np.ndarray:
        path = unpack(vector)
        offsets = (path.centres(times) - origin) @ path.tilt - travel
        distances = np.linalg.norm(offsets, axis=1)
        aside = (offsets / distances[:, None] - rays) / sizes[:, None]
        level, pace = path.velocities[:, :2], path.size / passing
        priors = [
            vector[:2],
            [np.log(path.size / USUAL_SIZE) / SIZE_SPREAD],
            vector[-1:] / CONTACT_TIME_SPREAD,
            np.diff(path.contact_heights) / (CONTACT_SPREAD * path.size),
            level[0] / (THROW_SPREAD * pace),
            np.diff(level, axis=0).ravel() / (SWERVE_SPREAD * pace),
        ]
        if table:
            priors.append(
                [(path.table - table[0]) / np.hypot(table[1], CONTACT_SPREAD * path.size)]
            )
        measured = [
            (aside / np.hypot(CENTRE_ERROR, errors)[:, None]).ravel(),
            np.log(path.size / distances / sizes) / np.hypot(size_error, 2 * errors),
        ]
        # Cauchy's loss: a frame in contact, or a spoiled mask, counts for little.
        robust = [np.sign(part) * 2 * np.sqrt(np.log1p(part**2 / 4)) for part in measured]
        return np.concatenate([*robust, *priors])

    vector = np.concatenate(
        [
            np.zeros(3),
            (guess.positions[0] - origin) / guess.size,
            guess.starts[1:] / passing,
            guess.velocities.ravel() * passing / guess.size,
            [CONTACT_TIME_SPREAD],
        ]
    )
    vector = least_squares(residuals, vector, args=(5 * size_error,), ftol=1e-2, max_nfev=20).x
    found = least_squares(residuals, vector, args=(size_error,), ftol=1e-3, max_nfev=20)
    covariance = np.linalg.pinv(found.jac.T @ found.jac)
    path = unpack(found.x)
    offsets = (path.centres(times) - origin) @ path.tilt - travel
    aside = offsets / np.linalg.norm(offsets, axis=1, keepdims=True) - rays
    nudged = found.x + 1e-6 * np.eye(len(vector))
    slopes = np.array([unpack(one).table - path.table for one in nudged]) / 1e-6
    tilts = np.linalg.eigvalsh(tilt_axes.T @ covariance[:2, :2] @ tilt_axes)
    return replace(
        path,
        end=guess.end,
        tilt_spread=float(np.sqrt(abs(tilts.max()))),
        scale_spread=float(np.sqrt(abs(covariance[2, 2]))),
        table_spread=float(np.sqrt(abs(slopes @ covariance @ slopes))),
        contact_spread=float(np.sqrt(abs(covariance[-1, -1])) * passing),
        cost=float(found.cost),
        residual=float(np.median(np.linalg.norm(aside, axis=1) / sizes)),
    )


def _first_guess(seen: Silhouettes) -> Bounces | None:
    """With the ground frame taken as level, and the object as staying at one range."""
    if len(seen.times) < 4:
        return None
    heading = np.median(seen.rays[:, :2], axis=0)
    ranges = seen.rays[:, :2] @ heading / np.linalg.norm(heading)
    places, times = seen.rays / np.maximum(ranges, 0.1)[:, None], seen.times
    size = float(np.median(seen.sizes / np.maximum(ranges, 0.1)))
    impacts = _impacts(times, -places[:, 2] / size)
    if not impacts:
        return None
    # Two frames alone show no acceleration; then it is taken to start from rest.
    free = slice(0, max(impacts[0], 2))
    falls = 2 * (places[0, 2] - places[impacts[0], 2]) / (times[impacts[0]] - times[0]) ** 2
    if impacts[0] > 2:
        weights = 1 / np.hypot(CENTRE_ERROR, seen.errors[free])
        falls = max(-2 * np.polyfit(times[free], places[free, 2], 2, w=weights)[0], falls / 8)
    # A high bounce shows it better than the last few frames of a fall.
    arc = slice(impacts[0] + 1, impacts[1 % len(impacts)])
    if arc.stop - arc.start > max(impacts[0], 3) and np.ptp(places[arc, 2]) > size:
        falls = -2 * np.polyfit(times[arc], places[arc, 2], 2)[0]
    if not falls > 0:
        return None
    scale = GRAVITY / falls
    flown = np.diff(times[[0, *impacts]])
    end = min(times[impacts[-1]] + max(flown[-1], 0.15), times[-1])
    knots = [0, *impacts, int(np.searchsorted(times, end, side="right")) - 1]
    spans = np.maximum(np.diff(times[knots]), 1e-3)[:, None]
    velocities = np.diff(places[knots], axis=0) * scale / spans - _DOWN * spans / 2
    risen = max(places[impacts[-1] : knots[-1] + 1, 2].max() - places[impacts[-1], 2], 0.02 * size)
    velocities[-1, 2] = np.sqrt(2 * GRAVITY * risen * scale)
    positions = seen.origins[0] + places[knots[:-1]] * scale
    positions[0] -= velocities[0] * times[0] - _DOWN * times[0] ** 2 / 2
    velocities[0] -= _DOWN * times[0]
    starts = np.append(0, times[impacts])
    return Bounces(np.eye(3), size * scale, starts, positions, velocities, 0.0, float(end))


def _impacts(times: np.ndarray, depths: np.ndarray) -> list[int]:
    """The frames nearest to each impact, given how far down the centre is, in object sizes."""
    speeds = np.diff(depths) / np.diff(times)
    peaks = np.maximum.accumulate(speeds)
    stopped = np.flatnonzero((speeds < 0.3 * peaks) & (peaks > 0.5 * peaks[-1]))
    if not len(stopped) or peaks[-1] <= 0:
        return []
    impacts, flight = [int(stopped[0])], np.inf
    lowest, highest = impacts[0], np.inf
    fastest = int(speeds[: lowest + 1].argmax())
    gravity = (speeds[fastest] - speeds[0]) / max(times[fastest] - times[0], 1e-9)
    for frame in range(impacts[0] + 1, len(depths) - 1):
        highest = min(highest, depths[frame])
        turns = depths[frame - 1] < depths[frame] >= depths[frame + 1]
        rebound = depths[lowest] - highest
        down_again = depths[frame] - highest > max(0.4 * rebound, MIN_REBOUND)
        if turns and down_again and rebound > MIN_REBOUND and frame - lowest >= 3:
            # No bounce lasts longer than the one before.
            longer = times[frame] - times[lowest] > flight + 1.5 * np.median(np.diff(times))
            # A body that rocks rises far less than a flight of that length would.
            rocks = 5 * rebound < gravity * (times[frame] - times[lowest]) ** 2 / 8
            if longer or rocks or len(impacts) == MAX_BOUNCES:
                break
            flight, lowest, highest = times[frame] - times[lowest], frame, np.inf
            impacts.append(frame)
    return impacts
