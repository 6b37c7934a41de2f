"""The path of a bouncing ball: free flights, joined by brief contacts."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from monophysics.physics.ballistics import DOWN, fly


@dataclass(frozen=True)
class Bounces:
    """J + 1 parabolas end to end, in the ground frame once it is turned by `tilt`.

    Attributes:
        tilt: (3, 3) the turn about the camera's first centre that brings gravity along -z.
        size: The ball's diameter, m.
        starts: (J + 1,) when each begins, from the clip's first frame, s. All but the first are
            impacts.
        positions: (J + 1, 3) of the centre then, m.
        velocities: (J + 1, 3) just after, m/s.
        contact_time: How long a contact lasts, s. It rounds the corners between the parabolas.
        end: The time up to which the video was followed, s.
        tilt_std: Standard deviation of the tilt, about its least certain axis, rad.
        scale_std: Likewise, of the logarithm of the size.
        table_std: Likewise, of the table's height, m.
        cost: Negative log posterior, up to a constant.
        residual: Median distance of the seen centres from the path, in object sizes.
        clearance: The centre's height over the table as a contact begins, in sizes.
        drag: The air's, which bends the parabolas, 1/m. None where it is unknown or negligible.
    """

    tilt: np.ndarray
    size: float
    starts: np.ndarray
    positions: np.ndarray
    velocities: np.ndarray
    contact_time: float = 0.0
    end: float = 0.0
    tilt_std: float = 0.0
    scale_std: float = 0.0
    table_std: float = 0.0
    cost: float = 0.0
    residual: float = 0.0
    clearance: float = 0.5
    drag: float | None = None

    @property
    def table(self) -> float:
        """The table's height, m."""
        return float(self.contact_heights.mean()) - self.clearance * self.size

    @property
    def table_point(self) -> np.ndarray:
        """(3,) on the table, under the first impact, m."""
        return np.append(self.positions[1, :2], self.table)

    def seen_as(self, points: np.ndarray, origin: np.ndarray) -> np.ndarray:
        """Points (..., 3) in the frame before its turn about the camera's `origin` (3,), m."""
        return (points - origin) @ self.tilt + origin

    @cached_property
    def contact_heights(self) -> np.ndarray:
        """(J,) of the centre as each contact begins and ends, m."""
        falls, rises = np.abs(self.impact_speeds), np.abs(self.velocities[1:, 2])
        return self.positions[1:, 2] + self.contact_time * falls * rises / (falls + rises + 1e-9)

    @cached_property
    def impact_speeds(self) -> np.ndarray:
        """(J,) downwards, m/s."""
        return -fly(self.velocities[:-1], DOWN, self.drag, np.diff(self.starts)[:, None])[1][:, 2]

    def centres(self, times: np.ndarray) -> np.ndarray:
        """(T, 3) m. After the last parabola, the ball stays on the table."""
        arc = np.maximum(np.searchsorted(self.starts, times, side="right") - 1, 0)
        since = (times - self.starts[arc])[:, None]
        centres = self.positions[arc] + fly(self.velocities[arc], DOWN, self.drag, since)[0]
        last = arc == len(self.starts) - 1
        centres[last, 2] = np.maximum(centres[last, 2], self.positions[-1, 2])
        # The force of a contact is half a sine wave.
        span = self.contact_time + 1e-9
        phase = np.minimum(np.abs(times[:, None] - self.starts[1:]) / span, 0.5)
        rounding = 0.5 - phase - np.cos(np.pi * phase) / np.pi
        centres[:, 2] += rounding @ (self.impact_speeds + self.velocities[1:, 2]) * span / 2
        return centres


def table_std(bounces: Bounces) -> float:
    """The standard deviation to allow a table that the bounces placed, m."""
    return float(np.hypot(1.5 * bounces.table_std, 0.3 * bounces.size))
