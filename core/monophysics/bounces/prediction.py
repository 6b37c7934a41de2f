"""Where a bouncing ball goes after the bounces that were fitted."""

import numpy as np
from scipy.ndimage import median_filter

from monophysics.bounces.path import Bounces
from monophysics.bounces.silhouettes import Silhouettes
from monophysics.physics.ballistics import DOWN, fly
from monophysics.records.material import GRAVITY

BALL_ROLLING_RESISTANCE = 0.01  # of the weight


def predicted_centres(seen: Silhouettes, bounces: Bounces, times: np.ndarray) -> np.ndarray:
    """(T, 3) the centre at `times` (T,), m: on the fitted path, then in ever lower bounces."""
    falls, rises = bounces.impact_speeds, bounces.velocities[1:, 2]
    restitution = float(np.clip(np.median((rises / falls)[:3]), 0, 0.97))
    floor, start, rise = bounces.positions[-1, 2], bounces.starts[-1], max(rises[-1], 0.0)
    centres = bounces.centres(np.minimum(times, bounces.end))
    while rise**2 > 1e-3 * GRAVITY * bounces.size and start < times[-1]:
        later = (times > max(start, bounces.end)) & (times > start)
        heights = fly(rise, DOWN[2], drag=None, times=times[later] - start)[0]
        centres[later, 2] = floor + np.maximum(heights, 0)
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
        stop = np.linalg.norm(velocity) / (BALL_ROLLING_RESISTANCE * GRAVITY) + 1e-9
        since = np.clip(times - last, 0, stop)
        centres[:, :2] += np.outer(since - since**2 / (2 * stop), velocity)
    return centres
