"""Free flight of a batch of rigid bodies, which needs no MPM."""

from dataclasses import dataclass, field

import numpy as np

from monophysics.material import GRAVITY
from monophysics.physics.tumbling import tumble

DOWN = np.array([0.0, 0.0, -GRAVITY])
LANDING_STEPS = 3


@dataclass(frozen=True)
class Flight:
    """B bodies at time 0.

    Attributes:
        centre: (B, 3) m.
        velocity: (B, 3) m/s.
        spin: (B, 3) rad/s.
        moment: (B, 3, 3) second moment of the mass about the centre, in any unit.
        gravity: Along -z, m/s^2.
    """

    centre: np.ndarray
    velocity: np.ndarray
    spin: np.ndarray
    moment: np.ndarray
    gravity: float = field(default=GRAVITY, kw_only=True)

    def __getitem__(self, bodies: np.ndarray | slice) -> "Flight":
        parts = self.centre, self.velocity, self.spin, self.moment
        return Flight(*(part[bodies] for part in parts), gravity=self.gravity)

    @property
    def down(self) -> np.ndarray:
        """(3,) the acceleration, m/s^2."""
        return np.array([0.0, 0.0, -self.gravity])

    def after(self, spans: np.ndarray) -> tuple["Flight", np.ndarray]:
        """The same flights with time 0 moved on by `spans` (B,), s, and their turns (B, 3, 3)."""
        times = spans[:, None]
        turn, spin = (part[:, 0] for part in self.turns(times))
        moment = turn @ self.moment @ turn.swapaxes(1, 2)
        centre, velocity = self.centres(times)[:, 0], self.velocity + self.down * times
        return Flight(centre, velocity, spin, moment, gravity=self.gravity), turn

    def centres(self, times: np.ndarray) -> np.ndarray:
        """(B, T, 3) centres at `times` (B, T), m."""
        t = times[..., None]
        return self.centre[:, None] + self.velocity[:, None] * t + self.down * t**2 / 2

    def turns(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Rotations (B, T, 3, 3) and spins (B, T, 3) at `times` (B, T), free of torque."""
        return tumble(self.moment, self.spin, times)

    def at(self, time: float) -> "Flight":
        """The same flights with time 0 moved to `time`, s."""
        return self.after(np.full(len(self.spin), time))[0]

    def lowest(self, arms: np.ndarray, times: np.ndarray) -> np.ndarray:
        """(B,) height of the lowest of the points `centre + arms` (B, S, 3) at `times` (B,), m."""
        up = self.turns(times[:, None])[0][:, 0, 2]
        return self.centres(times[:, None])[:, 0, 2] + (arms @ up[..., None])[..., 0].min(axis=1)

    def landing(self, arms: np.ndarray) -> np.ndarray:
        """(B,) a time from 0 on, just before any point `centre + arms` (B, S, 3) lands, s.

        Each step is the soonest that the lowest point could land, so none overshoots.
        """
        rim = np.linalg.norm(self.spin, axis=1) * np.sqrt((arms**2).sum(axis=2).max(axis=1))
        times = np.zeros(len(arms))
        for _ in range(LANDING_STEPS):
            gap = np.maximum(self.lowest(arms, times), 0)
            speed = rim - self.velocity[:, 2] + self.gravity * times
            soonest = (np.sqrt(speed**2 + 2 * self.gravity * gap) - speed) / self.gravity
            times = times + soonest * (gap > 0)
        return times
