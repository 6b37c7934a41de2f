"""Free flight of a batch of rigid bodies, which needs no MPM."""

from dataclasses import dataclass, field, replace

import numpy as np

from monophysics.physics.ballistics import DOWN, fly
from monophysics.physics.tumbling import tumble
from monophysics.records.material import GRAVITY

LANDING_STEPS = 3


@dataclass(frozen=True)
class Flight:
    """B bodies at time 0.

    Attributes:
        centre: (B, 3) m.
        velocity: (B, 3) m/s.
        spin: (B, 3) rad/s.
        moment: (B, 3, 3) second moment of the mass about the centre, in any unit.
        drag: (B,) or one for all: `Material.air_drag`, 1/m.
    """

    centre: np.ndarray
    velocity: np.ndarray
    spin: np.ndarray
    moment: np.ndarray
    drag: np.ndarray | float = field(default=0.0, kw_only=True)

    def __getitem__(self, bodies: np.ndarray | slice) -> "Flight":
        parts = self.centre, self.velocity, self.spin, self.moment
        drag = np.broadcast_to(self.drag, len(self.spin))[bodies]
        return Flight(*(part[bodies] for part in parts), drag=drag)

    def after(self, spans: np.ndarray) -> tuple["Flight", np.ndarray]:
        """The same flights with time 0 moved on by `spans` (B,), s, and their turns (B, 3, 3)."""
        times = spans[:, None]
        turn, spin = (part[:, 0] for part in self.turns(times))
        moment = turn @ self.moment @ turn.swapaxes(1, 2)
        move, velocity = (part[:, 0] for part in self._flown(times))
        moved = replace(self, centre=self.centre + move, velocity=velocity)
        return replace(moved, spin=spin, moment=moment), turn

    def centres(self, times: np.ndarray) -> np.ndarray:
        """(B, T, 3) centres at `times` (B, T), m."""
        return self.centre[:, None] + self._flown(times)[0]

    def velocities(self, times: np.ndarray) -> np.ndarray:
        """(B, T, 3) of the centres at `times` (B, T), m/s."""
        return self._flown(times)[1]

    def _flown(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        drag = np.reshape(self.drag, (-1, 1, 1)) if np.any(self.drag) else None
        return fly(self.velocity[:, None], DOWN, drag, times[..., None])

    def turns(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Rotations (B, T, 3, 3) and spins (B, T, 3) at `times` (B, T), free of torque."""
        return tumble(self.moment, self.spin, times)

    def at(self, time: float) -> "Flight":
        """The same flights with time 0 moved to `time`, s."""
        return self.after(np.full(len(self.spin), time))[0]

    def lowest(self, arms: np.ndarray, times: np.ndarray) -> np.ndarray:
        """(B,) height of the lowest of the points `centre + arms` (B, S, 3) at `times` (B,), m."""
        if not times.any():
            return self.centre[:, 2] + arms[..., 2].min(axis=1)
        up = self.turns(times[:, None])[0][:, 0, 2]
        return self.centres(times[:, None])[:, 0, 2] + np.einsum("bsa,ba->bs", arms, up).min(axis=1)

    def landing(self, arms: np.ndarray) -> np.ndarray:
        """(B,) a time from 0 on, just before any point `centre + arms` (B, S, 3) lands, s.

        Each step is the soonest that the lowest point could land, so none overshoots.
        """
        rim = np.linalg.norm(self.spin, axis=1) * np.sqrt((arms**2).sum(axis=2).max(axis=1))
        times = np.zeros(len(arms))
        for _ in range(LANDING_STEPS):
            gap = np.maximum(self.lowest(arms, times), 0)
            velocity = self.velocities(times[:, None])[:, 0]
            speed, rise = rim - velocity[:, 2], np.maximum(velocity[:, 2], 0)
            pull = GRAVITY + self.drag * rise * np.linalg.norm(velocity, axis=1)
            soonest = (np.sqrt(speed**2 + 2 * pull * gap) - speed) / pull
            times = times + soonest * (gap > 0)
        return times
