"""The table that the drops have shown, remembered between them."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from monophysics.records.clip import Clip
from monophysics.records.estimate import Estimate
from monophysics.records.rig import lift

# A camera that has moved further than this, in m and rad, has not stayed put.
MAX_SHIFT, MAX_TURN = 0.005, 0.01
MIN_STD = 0.004  # m; a table is not quite flat, nor does a tilted frame see it as level
SAME_PLACE = 0.5  # m; two impacts that are closer than this were on one table
MAX_DISAGREEMENT = 3.0  # standard deviations between two heights of one table
MOVED_STD = 0.01  # m; what a calibration's error adds to that, if the camera has moved


class _Table(NamedTuple):
    drop_id: int
    frame_id: str
    camera_pose: np.ndarray
    point: np.ndarray
    spread: float


class TableMemory:
    """The latest table that no earlier drop contradicted."""

    def __init__(self) -> None:
        self._latest: _Table | None = None

    def forget(self) -> None:
        self._latest = None

    def learn(self, drop_id: int, clip: Clip, estimate: Estimate) -> str:
        """Remember the table of a clip's estimate, or return why that cannot be the table."""
        twin, old = estimate.twin, self._latest
        if not (twin and twin.rig and clip.rig.anchored) or estimate.status == "poor_fit":
            return ""
        spread = max(twin.rig.height_spread, MIN_STD)
        new = _Table(drop_id, clip.frame_id, _pose(clip), twin.rig.table_point, spread)
        if old and old.drop_id != drop_id and old.frame_id == new.frame_id:
            std = np.linalg.norm([old.spread, spread, MOVED_STD * _has_moved(old, clip)])
            *aside, higher = new.point - old.point
            if np.hypot(*aside) < SAME_PLACE and abs(higher) > MAX_DISAGREEMENT * std:
                return (
                    f"This drop puts the table at z = {new.point[2]:.3f} m, and drop {old.drop_id} "
                    f"at {old.point[2]:.3f} m, so no command is given. Check the images' stamps "
                    "and the calibration. If the table has moved, deactivate and activate the node."
                )
        self._latest = new
        return ""

    def recall(self, clip: Clip) -> Clip:
        """The clip with the remembered table as its prior, where that applies and says more."""
        old = self._latest
        if not (old and clip.rig.anchored and old.frame_id == clip.frame_id):
            return clip
        height, spread = float(old.point[2]), old.spread
        if _has_moved(old, clip) or spread > clip.rig.height:
            return clip
        camera = clip.camera.moved(lift(clip.ground_height - height))
        return replace(
            clip, camera=camera, ground_height=height, rig=replace(clip.rig, height=spread)
        )


def _has_moved(table: _Table, clip: Clip) -> bool:
    moved = np.linalg.inv(table.camera_pose) @ _pose(clip)
    turn, shift = Rotation.from_matrix(moved[:3, :3]).magnitude(), np.linalg.norm(moved[:3, 3])
    return bool(shift > MAX_SHIFT or turn > MAX_TURN)


def _pose(clip: Clip) -> np.ndarray:
    return lift(clip.ground_height) @ clip.camera.poses(clip.times[0])
