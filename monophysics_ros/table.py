"""The table that the drops have shown, remembered between them."""

from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from monophysics.records.clip import Clip
from monophysics.records.estimate import Estimate
from monophysics.records.rig import lift

# A camera that has moved further than this, in m and rad, has not stayed put.
MAX_SHIFT, MAX_TURN = 0.005, 0.01
MIN_STD = 0.004  # m; a table is not quite flat, nor does a tilted frame see it as level


class TableMemory:
    """The latest table, for as long as the camera stays where it was."""

    def __init__(self) -> None:
        self._latest: tuple[str, np.ndarray, float, float] | None = None

    def learn(self, clip: Clip, estimate: Estimate) -> None:
        """Remember the table of a clip's estimate, if that can be trusted."""
        twin = estimate.twin
        if twin and twin.rig and clip.rig.anchored and estimate.status != "poor_fit":
            spread = max(twin.rig.height_spread, MIN_STD)
            self._latest = clip.frame_id, _pose(clip), twin.ground_height, spread

    def recall(self, clip: Clip) -> Clip:
        """The clip with the remembered table as its prior, where that applies and says more."""
        if self._latest is None or not clip.rig.anchored:
            return clip
        frame_id, pose, height, spread = self._latest
        moved = np.linalg.inv(pose) @ _pose(clip)
        turn, shift = Rotation.from_matrix(moved[:3, :3]).magnitude(), np.linalg.norm(moved[:3, 3])
        if (
            frame_id != clip.frame_id
            or shift > MAX_SHIFT
            or turn > MAX_TURN
            or spread > clip.rig.height
        ):
            return clip
        camera = clip.camera.moved(lift(clip.ground_height - height))
        return replace(
            clip, camera=camera, ground_height=height, rig=replace(clip.rig, height=spread)
        )


def _pose(clip: Clip) -> np.ndarray:
    return lift(clip.ground_height) @ clip.camera.poses(clip.times[0])
