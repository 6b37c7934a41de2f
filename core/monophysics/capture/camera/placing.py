"""The camera's pose over the table, where only the fall tells it."""

from dataclasses import replace

import numpy as np

from monophysics.capture.ballistics import Bounces, fit_fall, silhouettes
from monophysics.capture.outcomes import Refusal
from monophysics.capture.tracking.motion import USUAL_SIZE
from monophysics.clip import Clip
from monophysics.pose_path import PosePath
from monophysics.rig import lift, turn_about

MAX_SIZE = 0.5
"""A video of an object that seems larger than this is taken for slow motion, m."""

MIN_SIZE = 0.008
"""Of the smallest object, m."""

ROLL_SPREAD = np.radians(4)
"""How far from upright people hold a camera, rad."""


def placed_by_fall(clip: Clip, timed: bool) -> Clip | Refusal:
    """The clip with its camera above the origin, looking along x, at the height and tilt found.

    Args:
        clip: Its camera's pose is a guess, and its height means nothing.
        timed: Whether the user vouches for the frames' times.
    """
    axes = np.diag([ROLL_SPREAD, clip.rig.tilt, 0])[:2]
    bounces = _bounces(clip, axes) if clip.whole.any() else None
    if bounces is not None and clip.camera.path is not None:
        clip = _travel_rescaled(clip, bounces)
        bounces = _bounces(clip, axes)
    if bounces is None:
        message = (
            "An object fell, but too few frames show all of it to place the camera. Film more of "
            "the fall, or give camera_height and camera_pitch."
        )
        return Refusal("too_little_seen", message, float(clip.times[0]))
    if bounces.size < MIN_SIZE:
        message = "Something came down, but much faster than a thing of its size falls."
        return Refusal("no_drop", message, float(clip.times[0]))
    if bounces.size > MAX_SIZE and not timed:
        return Refusal("slow_motion", slow_motion(clip, bounces.size), float(clip.times[0]))
    origin = clip.camera.poses(clip.times[0])[:3, 3]
    camera = clip.camera.moved(lift(-bounces.table) @ turn_about(bounces.tilt, origin))
    pose = camera.poses(clip.times[0])
    pitch = np.degrees(np.arcsin(-pose[2, 2]))
    note = (
        f"The camera's pose was not given, so it was taken from the fall: {pose[2, 3]:.2f} m above "
        f"the table, looking {pitch:.0f} +- {np.degrees(bounces.tilt_spread):.0f} degrees down. "
        f"The size follows from gravity, within {bounces.scale_spread:.0%}. camera_height and "
        "camera_pitch narrow this."
    )
    # The fit sees the same frames again, so these are wider than the bounces alone would have them.
    rig = replace(clip.rig, height=table_spread(bounces), tilt=1.5 * bounces.tilt_spread)
    return replace(clip, camera=camera, rig=rig, warnings=(*clip.warnings, note))


def table_spread(bounces: Bounces) -> float:
    """The standard deviation to allow a table that the bounces placed, m."""
    return float(np.hypot(1.5 * bounces.table_spread, 0.3 * bounces.size))


def slow_motion(clip: Clip, size: float) -> str:
    """The message for a clip whose fall implies an object of this size, m."""
    rate = 1 / np.median(np.diff(clip.times))
    return (
        f"This looks like slow motion: at {rate:.0f} frames a second, only an object of "
        f"{size:.1f} m falls so slowly. One of {100 * USUAL_SIZE:.0f} cm would have been filmed at "
        f"about {rate * np.sqrt(size / USUAL_SIZE):.0f}. Give the true frame rate with "
        "--frame-rate, or mend the stamps."
    )


def _bounces(clip: Clip, tilt_axes: np.ndarray) -> Bounces | None:
    return fit_fall(silhouettes(clip), tilt_axes)[1]


def _travel_rescaled(clip: Clip, bounces: Bounces) -> Clip:
    """The camera's travel, which was measured against a guessed table, against the one found."""
    assert clip.camera.path is not None
    poses = clip.camera.path.poses.copy()
    origin = poses[0, :3, 3].copy()
    drop = origin[2] - bounces.seen_as(bounces.table_point, origin)[2]
    poses[:, :3, 3] = origin + (poses[:, :3, 3] - origin) * np.clip(drop / origin[2], 0.1, 10)
    return replace(clip, camera=replace(clip.camera, path=PosePath(clip.camera.path.times, poses)))
