"""The latest few frames, which show whether a dropped object lies still, and where."""

from dataclasses import dataclass

import numpy as np

from monophysics.capture.camera.rig import CameraState, Rig
from monophysics.capture.detection.timeline import LONGEST_GAP, Shot, Timeline
from monophysics.errors import InputError

LAGS = (0.26, 0.15, 0.0)  # s, the ages of its frames; uneven, so no bouncing is in step with them


@dataclass(frozen=True)
class Snapshot:
    """A look at the scene.

    Attributes:
        shots: Oldest first.
        masks: The user's for each, if there is a mask topic.
        camera_state: With a pose for each.
        still: Whether nothing in the image has changed since the first.
    """

    shots: list[Shot]
    masks: list[Shot] | None
    camera_state: CameraState
    still: bool


def take_snapshot(
    images: Timeline, masks: Timeline | None, rig: Rig, last_change: float
) -> Snapshot | None:
    """Of a scene that last changed at this time, s. None without the frames or their poses."""
    now = (masks or images).latest
    try:
        # A moving camera's transforms lag a little. One that has stopped sending them stands still.
        posed = now if rig.unplaced else rig.posed_until()
        now = posed if now - LONGEST_GAP < posed < now else now
        theirs = _nearest(masks, now - np.array(LAGS)) if masks else None
        shots = _nearest(images, [one.time for one in theirs] if theirs else now - np.array(LAGS))
        times = np.array([shot.time for shot in shots])
        if not shots or np.ptp(times) < LAGS[1] or theirs == []:
            return None
        state = rig.camera_state(shots[0].frame.width, shots[0].frame.height, times)
    except InputError:
        return None
    return Snapshot(shots, theirs, state, bool(last_change < times[0]))


def _nearest(line: Timeline, times: np.ndarray | list[float]) -> list[Shot]:
    return [min(line.shots, key=lambda shot: abs(shot.time - t)) for t in times if line.shots]
