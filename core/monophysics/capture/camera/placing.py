"""The camera's pose over the table, where only the fall tells it."""

from dataclasses import replace

import numpy as np

from monophysics.capture.ballistics import fit_bounces, silhouettes
from monophysics.capture.detection.flight import SIZES
from monophysics.capture.outcomes import Refusal
from monophysics.clip import Clip

MAX_SIZE = 0.5
"""A video of an object that seems larger than this is taken for slow motion, m."""

USUAL_SIZE = 0.07
"""Of what people drop, m."""

ROLL_SPREAD = np.radians(4)
"""How far from upright people hold a camera, rad."""


def placed_by_fall(clip: Clip, pitch_spread: float, timed: bool) -> Clip | Refusal:
    """The clip with its camera above the origin, looking along x, at the height and tilt found.

    Args:
        clip: Its camera's pose is a guess, and its height means nothing.
        pitch_spread: Standard deviation of that guess's pitch, rad.
        timed: Whether the user vouches for the frames' times.
    """
    axes = np.diag([ROLL_SPREAD, pitch_spread, 0])[:2]
    bounces = fit_bounces(silhouettes(clip), axes) if clip.whole.any() else None
    if bounces is None:
        message = (
            "An object fell, but too few frames show all of it to place the camera. Film more of "
            "the fall, or give camera_height and camera_pitch."
        )
        return Refusal("too_little_seen", message, float(clip.times[0]))
    if bounces.size < SIZES[0]:
        message = "Something came down, but much faster than a thing of its size falls."
        return Refusal("no_drop", message, float(clip.times[0]))
    if bounces.size > MAX_SIZE and not timed:
        rate = 1 / np.median(np.diff(clip.times))
        message = (
            f"This looks like slow motion: at {rate:.0f} frames a second, only an object of "
            f"{bounces.size:.1f} m falls so slowly. One of {100 * USUAL_SIZE:.0f} cm would have "
            f"been filmed at about {rate * np.sqrt(bounces.size / USUAL_SIZE):.0f}. Give the rate "
            "at which it was filmed with --frame-rate."
        )
        return Refusal("slow_motion", message, float(clip.times[0]))
    pose = clip.camera.pose.copy()
    pose[:3, :3] = bounces.tilt @ pose[:3, :3]
    pose[2, 3] -= bounces.table
    pitch = np.degrees(np.arcsin(-pose[2, 2]))
    note = (
        f"The camera's pose was not given, so it was taken from the fall: {pose[2, 3]:.2f} m above "
        f"the table, looking {pitch:.0f} +- {np.degrees(bounces.tilt_spread):.0f} degrees down. The "
        f"size follows from gravity, within {bounces.scale_spread:.0%}. camera_height and "
        "camera_pitch narrow this."
    )
    return replace(clip, camera=replace(clip.camera, pose=pose), warnings=(*clip.warnings, note))
