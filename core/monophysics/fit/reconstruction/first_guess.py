"""Whether the fall agrees with the table and the gravity that were given, and what to do if not."""

from dataclasses import replace

import numpy as np

from monophysics.bounces.fitting import fit_bounces, fit_fall, level_axes
from monophysics.bounces.path import Bounces, table_std
from monophysics.bounces.silhouettes import Silhouettes, silhouettes
from monophysics.bounces.sizes import MAX_SIZE, MIN_SIZE, slow_motion
from monophysics.errors import UnusableDropError
from monophysics.fit.problem.fall import FRAME_HINT
from monophysics.records.clip import Clip
from monophysics.records.rig import lift

# The tilt's prior is given up when it raises the bounces' cost by this: four standard deviations.
DISAGREEMENT = 8.0
# The bounces of a ball place the table of a body that is soft or not round no better, in its sizes.
BALL_ERROR = 0.15
OFFSET_CHANCE = 0.4  # that a named frame is not on the table, as a robot's base often is not
OFFSET_SCALE = 0.15  # of Cauchy's distribution for that offset, m
RELOCATING_PROBABILITY = 0.5  # of an offset, from which the table is moved
WIDE_TILT = 0.25  # the standard deviation of a tilt whose prior was given up, rad
MAX_TILT = 0.6  # rad; a larger one means that the frame is wrong
# A video is in slow motion if its fall seems this many times as far away as the table,
SLOW_MOTION_RATIO = 3.0
SLOW_MOTION_SIZE = 0.25  # and the object seems larger than this, m.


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
        return clip if np.isfinite(clip.rig.height) else _with_stds(clip, height=1.0)
    if not clip.rig.tilt > WIDE_TILT:
        clip, free = _settle_tilt(clip, seen, free)
    # Where the clip's own, possibly tilted, camera sees the place of the impact.
    height = float(free.seen_as(free.table_point, seen.origins[0])[2])
    elsewhere = _probability_elsewhere(height, free, clip.rig.height)
    if elsewhere < RELOCATING_PROBABILITY:
        return clip
    above = seen.origins[0, 2]
    far = above > 0 and above - free.table > SLOW_MOTION_RATIO * above
    if free.size > (SLOW_MOTION_SIZE if far else 3 * MAX_SIZE):
        raise UnusableDropError(slow_motion(clip, free.size))
    # The mean and the variance of the two possibilities together.
    variance = elsewhere * (table_std(free) ** 2 + (1 - elsewhere) * height**2)
    if elsewhere < 1:
        variance += (1 - elsewhere) * clip.rig.height**2
    height *= elsewhere
    clip = replace(
        clip, camera=clip.camera.moved(lift(-height)), ground_height=clip.ground_height + height
    )
    return _with_stds(clip, height=float(np.sqrt(variance)))


def _probability_elsewhere(height: float, bounces: Bounces, given_std: float) -> float:
    """That the table is not at z = 0 within `given_std`, if bounces put it at `height`, m."""
    std = np.linalg.norm([given_std, bounces.table_std, BALL_ERROR * bounces.size])
    reach = max(OFFSET_SCALE, 2 * bounces.size)
    there = np.exp(-((height / std) ** 2) / 2) / (np.sqrt(2 * np.pi) * std)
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
    # A tilt also absorbs the error of a body that is no ball, so it must remove most of the cost.
    if free is None or level.cost - free.cost < DISAGREEMENT + 2 * free.cost:
        return clip, level
    angle = float(np.arccos(np.clip(free.tilt[2, 2], -1, 1)))
    if angle > MAX_TILT:
        raise UnusableDropError(
            f"The fall is {np.degrees(angle):.0f} degrees off the ground frame's gravity. "
            + FRAME_HINT
        )
    return _with_stds(clip, tilt=max(angle, clip.rig.tilt)), free


def _with_stds(clip: Clip, **stds: float) -> Clip:
    return replace(clip, rig=replace(clip.rig, **stds))  # type: ignore[arg-type]
