"""The object as a ball that flies and bounces: what its centre and size say about the camera.

Gravity is known, so the parabola gives the scale, and its axis the direction of gravity. The
contacts give the table. A light body falls more slowly, and would seem larger and farther, so the
air's drag counts where the mass or the density is known.
"""

from dataclasses import replace

import cv2
import numpy as np
from scipy.optimize import least_squares

from monophysics.bounces.path import Bounces
from monophysics.bounces.silhouettes import (
    CENTRE_ERROR,
    Silhouettes,
)
from monophysics.bounces.sizes import SIZE_STD, USUAL_SIZE
from monophysics.physics.ballistics import DOWN, fly
from monophysics.records.material import GRAVITY

MAX_BOUNCES = 12
MIN_REBOUND = 0.04  # object sizes
# Standard deviations:
SIZE_ERROR = 0.01  # of ln apparent size
CONTACT_STD = 0.1  # of the centre's height from one contact to the next, object sizes
CONTACT_TIME_STD = 0.4  # of a contact's duration, over the time to fall one object size
THROW_STD = 0.15  # of the horizontal speed at the release, impact speeds
SWERVE_STD = 0.1  # of that speed's change in a bounce, impact speeds
ROLLING_ERROR = 0.15  # of a rocking or rolling centre about a ball's path, object sizes
MAX_SCALE_STD = 0.12  # of ln size; above this, the fall alone is too brief to give the scale
# The centre's height at a contact, in object sizes, at two restitutions. A bouncy body lands like a
# ball. A soft one sinks in and lies flat.
RESTITUTIONS, CLEARANCES = (0.55, 0.75), (0.25, 0.5)
MIN_DRAG = 0.025  # 1/m; less changes the scale by under 1%


def level_axes(std: float) -> np.ndarray:
    """(2, 3) as `fit_bounces` takes them, for a tilt of this standard deviation any way, rad."""
    return std * np.eye(3)[:2]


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
    if fall and fall.scale_std < MAX_SCALE_STD:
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


def fit_bounces(seen: Silhouettes, tilt_axes: np.ndarray) -> Bounces | None:
    """The bounces that best explain the silhouettes; None if they show no fall and impact.

    Args:
        seen: The clip's silhouettes.
        tilt_axes: (2, 3) level axes about which the ground frame may be tilted, each as long as
            that tilt's standard deviation, rad.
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
        moves = np.vstack([tilt @ vector[3:6] * size, fly(velocities[:-1], DOWN, drag, spans)[0]])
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
            [np.log(path.size / USUAL_SIZE) / SIZE_STD],
            vector[-1:] / CONTACT_TIME_STD,
            np.diff(path.contact_heights) / (CONTACT_STD * path.size),
            level[0] / (THROW_STD * pace),
            np.diff(level, axis=0).ravel() / (SWERVE_STD * pace),
        ]
        measured = [
            (aside / np.hypot(CENTRE_ERROR, errors)[:, None]).ravel(),
            np.log(path.size / distances / sizes) / np.hypot(size_error, 2 * errors),
        ]
        # Cauchy's loss: a frame in contact, or a corrupted mask, counts for little.
        robust = [np.sign(part) * 2 * np.sqrt(np.log1p(part**2 / 4)) for part in measured]
        return np.concatenate([*robust, *priors])

    vector = np.concatenate(
        [
            np.zeros(3),
            (guess.positions[0] - origin) / guess.size,
            guess.starts[1:] / passing,
            guess.velocities.ravel() * passing / guess.size,
            [CONTACT_TIME_STD],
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
        tilt_std=float(np.sqrt(abs(tilts.max()))),
        scale_std=float(np.sqrt(abs(covariance[2, 2]))),
        table_std=float(np.sqrt(abs(slopes @ covariance @ slopes))),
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
    impacts = _impacts(times, -np.arcsin(seen.rays[:, 2]) / np.median(seen.sizes))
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
    velocities = np.diff(places[knots], axis=0) * scale / spans - DOWN * spans / 2
    risen = max(places[impacts[-1] : knots[-1] + 1, 2].max() - places[impacts[-1], 2], 0.02 * size)
    velocities[-1, 2] = np.sqrt(2 * GRAVITY * risen * scale)
    positions = seen.origins[0] + places[knots[:-1]] * scale
    positions[0] -= velocities[0] * times[0] - DOWN * times[0] ** 2 / 2
    velocities[0] -= DOWN * times[0]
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
