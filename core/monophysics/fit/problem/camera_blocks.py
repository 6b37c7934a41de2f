"""The unknowns of the rig: the table, the tilt, the focal length, the readout and the clock.

Each function's `fall.distance` is the body's own, so that a change can keep it in its place in the
reference image.
"""

from dataclasses import replace

import cv2
import numpy as np

from monophysics.fit.problem.fall import Fall
from monophysics.fit.problem.parameters import Block, Phase
from monophysics.optimisation.prior import Prior
from monophysics.records.camera import Camera
from monophysics.records.clip import Clip
from monophysics.records.pose_path import PosePath
from monophysics.records.rig import lift, sensor_rows, turn_about

# A table that is less certain than this, in object sizes, is sought from the first stage on.
LOOSE_TABLE = 0.2
# A tilt that is less certain than this turns the body too far for its rollout to be shared, rad.
LOOSE_TILT = 0.05
# Standard deviation of a readout, in times between frames. None is longer than that time.
READOUT_STD = 0.4


def _table_prior(clip: Clip, fall: Fall, loose: bool = False) -> Prior | None:
    """The table's height above the clip's z = 0, m."""
    size = fall.size * fall.distance
    if not clip.rig.height or loose != (clip.rig.height > LOOSE_TABLE * size):
        return None
    return Prior.of(mean=0.0, std=clip.rig.height, step=0.003 * size)


def _loose_table_prior(clip: Clip, fall: Fall) -> Prior | None:
    return _table_prior(clip, fall, loose=True)


def _table(camera: Camera, values: np.ndarray, _: Fall) -> Camera:
    return camera.moved(lift(-values[0]))


def _tilt_prior(clip: Clip, _: Fall, loose: bool = False) -> Prior | None:
    """About the ground frame's x and y, rad."""
    if not clip.rig.tilt or loose != (clip.rig.tilt > LOOSE_TILT):
        return None
    return Prior.of(mean=np.zeros(2), std=clip.rig.tilt, step=0.002, low=-0.6, high=0.6)


def _loose_tilt_prior(clip: Clip, fall: Fall) -> Prior | None:
    return _tilt_prior(clip, fall, loose=True)


def _tilt(camera: Camera, values: np.ndarray, fall: Fall) -> Camera:
    pivot = camera.at(fall.stamp).to_ground(fall.ray * fall.distance)
    return camera.moved(turn_about(cv2.Rodrigues(np.append(values, 0))[0], pivot))


def _focal_prior(clip: Clip, _: Fall) -> Prior | None:
    """ln of the focal length over the clip's."""
    return (
        Prior.of(mean=0.0, std=clip.rig.focal, step=0.01, low=-0.7, high=0.7)
        if clip.rig.focal
        else None
    )


def _focal(camera: Camera, values: np.ndarray, fall: Fall) -> Camera:
    """The camera zooms in and backs away, and turns to keep the object where it was."""
    zoom = float(np.exp(values[0]))
    point = fall.ray * fall.distance * (1, 1, zoom)
    ray = point / np.linalg.norm(point)
    relative = np.eye(4)
    relative[:3, :3] = cv2.Rodrigues(np.cross(ray, fall.ray))[0]
    relative[:3, 3] = fall.ray * fall.distance - relative[:3, :3] @ point
    path = camera.path and PosePath(camera.path.times, camera.path.poses @ relative)
    matrix = camera.matrix @ np.diag([zoom, zoom, 1])
    return replace(camera, matrix=matrix, pose=camera.pose @ relative, path=path)


def _readout_prior(clip: Clip, fall: Fall) -> Prior | None:
    """s a row of the clip."""
    if clip.rig.readout_known:
        return None
    longest = float(np.median(np.diff(clip.times))) / sensor_rows(clip.camera, clip.rig)
    step = 0.005 * fall.transit_time / (fall.size * clip.camera.matrix[1, 1])
    return Prior.of(
        mean=0.0,
        std=READOUT_STD * longest,
        step=min(step, longest / 20),
        low=0.0,
        high=longest,
    )


def _readout(camera: Camera, values: np.ndarray, _: Fall) -> Camera:
    return replace(camera, readout=float(values[0]))


def _clock_prior(clip: Clip, _: Fall) -> Prior | None:
    """By how much more the images are stamped late, s."""
    return (
        Prior.of(mean=0.0, std=clip.rig.clock, step=1e-3)
        if clip.camera.path and clip.rig.clock
        else None
    )


def _clock(camera: Camera, values: np.ndarray, fall: Fall) -> Camera:
    """The pose of the reference frame stays: a change of that is the table's and the tilt's."""
    assert camera.path is not None
    later = replace(camera, path=PosePath(camera.path.times + values[0], camera.path.poses))
    return later.moved(camera.poses(fall.stamp) @ np.linalg.inv(later.poses(fall.stamp)))


CAMERA_BLOCKS = (
    Block("table", _table_prior, Phase.FINE, camera=_table),
    Block("table", _loose_table_prior, Phase.ALL, camera=_table),
    Block("tilt", _tilt_prior, Phase.FLIGHT | Phase.FINE, camera=_tilt, needs_rollout=False),
    Block("tilt", _loose_tilt_prior, Phase.FLIGHT | Phase.FINE, camera=_tilt),
    # It also shears the body, whose shape came from a frame that was read out row by row.
    Block("readout", _readout_prior, Phase.ALL, camera=_readout),
    Block("focal", _focal_prior, Phase.FINE, camera=_focal, needs_rollout=False),
    Block("clock", _clock_prior, Phase.FINE, camera=_clock, needs_rollout=False),
)
