"""After a drop's recording has closed, a look at the scene now and then, until it is still."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from monophysics.capture.camera.rig import CameraState, Rig
from monophysics.capture.detection.timeline import Shot, Timeline
from monophysics.errors import InputError

PERIOD = 1.0  # s between snapshots
TIMEOUT = 30.0  # s after which the last is taken, even if the scene still moves
LAGS = (0.26, 0.15, 0.0)  # s, the ages of its frames; uneven, so no bouncing is in step with them


@dataclass(frozen=True)
class Snapshot:
    """A few frames that show whether a dropped object has come to rest, and where.

    Attributes:
        recording: The `Recording.stamp` of its drop, s.
        shots: Oldest first; none if the frames or their poses are lost.
        masks: The user's for each, if there is a mask topic.
        camera_state: With a pose for each; None without shots.
        last: Whether no other will follow.
    """

    recording: float
    shots: list[Shot]
    masks: list[Shot] | None
    camera_state: CameraState | None
    last: bool


class SnapshotTaker:
    """Hands snapshots at `images`, and at the user's `masks` if any, to `deliver`."""

    def __init__(
        self,
        images: Timeline,
        masks: Timeline | None,
        rig: Rig,
        deliver: Callable[[Snapshot], None],
    ) -> None:
        self._images, self._masks, self._rig, self._deliver = images, masks, rig, deliver
        self._due: dict[float, float] = {}

    def begin(self, recording: float) -> None:
        """Watch the object of the recording with this stamp, s."""
        self._due[recording] = -np.inf

    def update(self, still: bool) -> None:
        """Take the snapshots that are due. When the scene is `still`, they are the last."""
        now = (self._masks or self._images).latest
        for recording, due in list(self._due.items()):
            last = still or now > recording + TIMEOUT
            if last or now >= due:
                self._due[recording] = now + PERIOD
                if last:
                    del self._due[recording]
                self._deliver(self._glance(recording, now, last))

    def _glance(self, recording: float, now: float, last: bool) -> Snapshot:
        lost = Snapshot(recording, [], None, None, last)
        masks = _nearest(self._masks, now - np.array(LAGS)) if self._masks else None
        shots = _nearest(
            self._images, [one.time for one in masks] if masks else now - np.array(LAGS)
        )
        times = np.array([shot.time for shot in shots])
        if not shots or np.ptp(times) < LAGS[1] or masks == []:
            return lost
        try:
            state = self._rig.camera_state(shots[0].frame.width, shots[0].frame.height, times)
        except InputError:
            return lost
        return Snapshot(recording, shots, masks, state, last)


def _nearest(line: Timeline, times: np.ndarray | list[float]) -> list[Shot]:
    return [min(line.shots, key=lambda shot: abs(shot.time - t)) for t in times if line.shots]
