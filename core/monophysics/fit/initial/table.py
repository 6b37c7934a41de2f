"""Whether the fall agrees with the table and the gravity that were given, and what to do if not."""

from dataclasses import replace

import numpy as np

from monophysics.capture.ballistics import (
    Bounces,
    Silhouettes,
    fit_bounces,
    fit_fall,
    level_axes,
    silhouettes,
)
from monophysics.capture.camera.placing import MAX_SIZE, MIN_SIZE, slow_motion, table_spread
from monophysics.clip import Clip
from monophysics.errors import UnusableDropError
from monophysics.fit.problem.fall import FRAME_HINT
from monophysics.rig import lift

# The tilt's prior is given up when it raises the bounces' cost by this: four standard deviations.
DISAGREEMENT = 8.0
# The bounces of a ball place the table of a body that is soft or not round no better, in its sizes.
BALL_ERROR = 0.15
# The chance that a named frame is not on the table, as a robot's base often is not; the scale of
# Cauchy's distribution for its offset, m; and the probability from which the frame is doubted.
OFFSET_CHANCE, OFFSET_SCALE, DOUBTFUL = 0.4, 0.15, 0.5
# Standard deviation of a tilt that is in question, and the most that is not a wrong frame, rad.
WIDE_TILT, MAX_TILT = 0.25, 0.6
# A fall that is this many times as far away as the table, and so large, is in slow motion, m.
SLOW_MOTION_RATIO, SLOW_MOTION_SIZE = 3.0, 0.25


def settle_table(clip: Clip, mass: float = 0.0, density: float = 0.0) -> Clip:
    """The clip with the table and the priors that its fall allows.

    The object's `mass`, kg, or `density`, kg/m^3, gives the air's drag; each is 0 if unknown.

    Raises:
        UnusableDropError: The fall is in slow motion, or far from the ground frame's gravity.
    """
    if not (clip.rig.anchored or mass or density) or not clip.whole.any():
        return clip
    seen, free = fit_fall(silhouettes(clip, mass, density), level_axes(clip.rig.tilt))
    if not clip.rig.anchored:
        # Capture has placed the camera by this fall, as if there were no air.
        if free is None or free.drag is None:
            return clip
        sunk = free.seen_as(free.table_point, seen.origins[0])[2]
        return replace(clip, camera=clip.camera.moved(lift(-float(sunk))))
    if free is None or free.size < MIN_SIZE:
        return clip if np.isfinite(clip.rig.height) else _with_spreads(clip, height=1.0)
    if not clip.rig.tilt > WIDE_TILT:
        clip, free = _settle_tilt(clip, seen, free)
    # Where the clip's own, possibly tilted, camera sees the place of the impact.
    height = float(free.seen_as(free.table_point, seen.origins[0])[2])
    elsewhere = _probability_elsewhere(height, free, clip.rig.height)
    if elsewhere < DOUBTFUL:
        return clip
    above = seen.origins[0, 2]
    far = above > 0 and above - free.table > SLOW_MOTION_RATIO * above
    if free.size > (SLOW_MOTION_SIZE if far else 3 * MAX_SIZE):
        raise UnusableDropError(slow_motion(clip, free.size))
    # The mean and the variance of the two possibilities together.
    variance = elsewhere * (table_spread(free) ** 2 + (1 - elsewhere) * height**2)
    if elsewhere < 1:
        variance += (1 - elsewhere) * clip.rig.height**2
    height *= elsewhere
    clip = replace(
        clip, camera=clip.camera.moved(lift(-height)), ground_height=clip.ground_height + height
    )
    return _with_spreads(clip, height=float(np.sqrt(variance)))


def _probability_elsewhere(height: float, bounces: Bounces, given_spread: float) -> float:
    """That the table is not at z = 0 within `given_spread`, if bounces put it at `height`, m."""
    spread = np.linalg.norm([given_spread, bounces.table_spread, BALL_ERROR * bounces.size])
    reach = max(OFFSET_SCALE, 2 * bounces.size)
    there = np.exp(-((height / spread) ** 2) / 2) / (np.sqrt(2 * np.pi) * spread)
    anywhere = OFFSET_CHANCE / (np.pi * reach * (1 + (height / reach) ** 2))
    return float(anywhere / (anywhere + (1 - OFFSET_CHANCE) * there))


def disagreements(given: Clip, height: float, tilt: float) -> tuple[str, ...]:
    """Warnings for a table at `height` (m) and a `tilt` (rad) that are far from a clip's own."""
    notes = []
    if given.rig.anchored and abs(height - given.ground_height) > 2.5 * given.rig.height > 0:
        notes.append(
            f"The object landed at z = {height:.3f} m in '{given.frame_id}', not at "
            f"z = {given.ground_height:g}, and the fall was trusted. If the table is known to be "
            "there, check the camera's calibration and the frame rate."
        )
    if given.rig.anchored and tilt > 3.5 * given.rig.tilt > 0:
        notes.append(
            f"Gravity is {np.degrees(tilt):.0f} degrees off the -z of '{given.frame_id}', and the "
            "fall was trusted. Check the camera's calibration."
        )
    return tuple(notes)


def _settle_tilt(clip: Clip, seen: Silhouettes, level: Bounces) -> tuple[Clip, Bounces]:
    # No tilt can gain more than all of the cost.
    free = fit_bounces(seen, level_axes(WIDE_TILT)) if level.cost > DISAGREEMENT else None
    # A tilt also excuses a body that is no ball, so it must explain most of the misfit.
    if free is None or level.cost - free.cost < DISAGREEMENT + 2 * free.cost:
        return clip, level
    angle = float(np.arccos(np.clip(free.tilt[2, 2], -1, 1)))
    if angle > MAX_TILT:
        raise UnusableDropError(
            f"The fall is {np.degrees(angle):.0f} degrees off the ground frame's gravity. "
            + FRAME_HINT
        )
    return _with_spreads(clip, tilt=max(angle, clip.rig.tilt)), free


def _with_spreads(clip: Clip, **spreads: float) -> Clip:
    return replace(clip, rig=replace(clip.rig, **spreads))  # type: ignore[arg-type]
