"""The camera's pose over the table, where only the fall tells it."""

from dataclasses import replace

import numpy as np

from monophysics.bounces.fitting import fit_fall
from monophysics.bounces.path import Bounces, table_std
from monophysics.bounces.silhouettes import silhouettes
from monophysics.bounces.sizes import MAX_SIZE, MIN_SIZE, slow_motion
from monophysics.capture.outcomes import Refusal
from monophysics.records.clip import Clip
from monophysics.records.pose_path import PosePath
from monophysics.records.rig import lift, turn_about

ROLL_STD = np.radians(4)
"""How far from upright people hold a camera, rad."""


def placed_by_fall(clip: Clip, timed: bool) -> Clip | Refusal:
    """The clip with its camera above the origin, looking along x, at the height and tilt found.

    Args:
        clip: Its camera's pose is a guess, and its height means nothing.
        timed: Whether the user has stated the frames' times.
    """
    axes = np.diag([ROLL_STD, clip.rig.tilt, 0])[:2]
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
        f"the table, looking {pitch:.0f} +- {np.degrees(bounces.tilt_std):.0f} degrees down. "
        f"The size follows from gravity, within {bounces.scale_std:.0%}. camera_height and "
        "camera_pitch narrow this."
    )
    # The fit sees the same frames again, so these are wider than the bounces alone would have them.
    rig = replace(clip.rig, height=table_std(bounces), tilt=1.5 * bounces.tilt_std)
    return replace(clip, camera=camera, rig=rig, warnings=(*clip.warnings, note))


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
