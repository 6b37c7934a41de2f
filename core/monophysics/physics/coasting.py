"""Skip the MPM steps of a body that lies at rest, or flies between bounces without ringing.

The host looks at the rollouts between bursts of steps, and also slows those that roll. Each is
judged on its own state alone, so a result still does not depend on the rest of its batch.
"""

from dataclasses import dataclass

import numpy as np

from monophysics.physics.ballistics import DOWN, ROLLING_RESISTANCE
from monophysics.physics.batch import interpolate
from monophysics.physics.body import Body
from monophysics.physics.flight import Flight
from monophysics.physics.kernels import step as mpm
from monophysics.physics.kernels.lanes import LANES, from_lanes
from monophysics.records.material import GRAVITY

# The numbers in this file are tuned, on simulated drops.

STEPS_PER_CHECK = 96
SUPPORTED = 0.06  # radii; the watched vertices of a body on the table come this near it
WATCHED_VERTICES = 128  # surface vertices, about
# Ringing has died when the surface's RMS speed is below this many shear wave speeds, which is a
# strain of that order. The nodes would not do: nothing damps their motion that no particle feels.
MAX_RINGING = 3e-3
# A body rests when its surface stays within this many radii for this many sqrt(radius / gravity).
REST_TRAVEL, REST_TIME = 5e-3, 4.0
MAX_STRIDES = 3  # of a flight in one check; each costs the host about as much as a burst of steps


@dataclass(frozen=True)
class _Rigid:
    """The rigid part of B rollouts' motion, at their clocks.

    Attributes:
        flight: The body as a whole.
        arms: (B, n, 3) from the centre to the nodes, m.
        ringing: (B, n, 3) the rest of the nodes' velocities, m/s.
    """

    flight: Flight
    arms: np.ndarray
    ringing: np.ndarray


class Coaster:
    """Moves idle rollouts ahead in closed form, and writes the frames that they pass.

    Args:
        body: The rollouts' body.
        state: The arrays of `State`, in the layout of `lanes`. They are changed in place.
        times: (T,) float32, of the frames, s.
        frames: As in `Rollouts`.
    """

    def __init__(
        self, body: Body, state: list[np.ndarray], times: np.ndarray, frames: np.ndarray
    ) -> None:
        self._body, self._times, self._frames = body, times, frames
        self._position, self._velocity, self._force, nodes, self._particles, *_, self._rows = state
        nodes, rows = from_lanes(nodes).astype(float), from_lanes(self._rows).astype(float)
        masses, arms = 1 / nodes[..., mpm.INVERSE_MASS], nodes[..., mpm.ARM : mpm.ARM + 3]
        mass = masses.sum(axis=1)
        self._drags = rows[:, mpm.AIR_DRAG]
        self._shares, self._tethers = masses / mass[:, None], nodes[..., mpm.NODE_TETHER]
        self._levers = (arms * self._shares[..., None]).swapaxes(1, 2)
        # What `step.affine_acceleration` takes off the lumped masses' inertia.
        lumped = self._levers @ arms
        inverse = np.linalg.inv(lumped)
        affine = rows[:, mpm.AFFINE : mpm.CONSTANTS].reshape(-1, 3, 3) * mass[:, None, None]
        self._excess = inverse @ (lumped - np.linalg.inv(inverse + affine)) @ inverse
        volume = from_lanes(self._particles[:, :, mpm.VOLUME]).sum(axis=1)
        self._shear_speed = np.sqrt(rows[:, mpm.CONSTANTS] * volume / mass)
        self._radius = np.sqrt(np.einsum("bii->b", lumped))
        self._to_watched = body.to_vertices[:: max(len(body.solid.vertices) // WATCHED_VERTICES, 1)]
        # Where each surface was when it last moved, and when that was.
        self._place = np.full((len(rows), self._to_watched.shape[0], 3), np.nan)
        self._placed = rows[:, mpm.CLOCK]
        self._was_quiet, self._checked = np.zeros(len(rows), bool), self._placed.copy()

    @property
    def clocks(self) -> np.ndarray:
        """(B,) s."""
        return self._rows[:, mpm.CLOCK].ravel().astype(float)

    def skip_idle(self) -> None:
        """Move on every rollout that has nothing to simulate just now."""
        clocks, steps = self.clocks, self._rows[:, mpm.STEP].ravel().astype(float)
        # The kernel takes the step that reaches the last frame.
        room = self._times[-1] - clocks - 2 * steps
        surface = interpolate(self._to_watched, from_lanes(self._position))
        with np.errstate(invalid="ignore", over="ignore"):
            wanted = np.isfinite(surface).all(axis=(1, 2)) & (room > STEPS_PER_CHECK * steps)
            moved = ~(np.abs(surface - self._place).max(axis=(1, 2)) < REST_TRAVEL * self._radius)
        self._place[moved], self._placed[moved] = surface[moved], clocks[moved]
        resting = wanted & (clocks - self._placed > REST_TIME * np.sqrt(self._radius / GRAVITY))
        for rollout in np.flatnonzero(resting):
            self._rest(rollout, clocks[rollout], room[rollout])

        supported = np.flatnonzero(
            wanted & ~resting & (surface[..., 2].min(axis=1) < SUPPORTED * self._radius)
        )
        if len(supported):
            self._resist(supported, steps[supported], (clocks - self._checked)[supported])
        # One check could fall on the turning point of a ringing, so two must find it quiet.
        was_quiet, self._was_quiet = self._was_quiet, np.zeros_like(wanted)
        aloft = np.flatnonzero(wanted & ~resting & (surface[..., 2].min(axis=1) > 0))
        if len(aloft):
            ringing = interpolate(self._to_watched, self._rigid(aloft, steps[aloft]).ringing)
            speeds = np.sqrt((ringing**2).sum(axis=2).mean(axis=1))
            self._was_quiet[aloft] = speeds < MAX_RINGING * self._shear_speed[aloft]
        quiet = np.flatnonzero(self._was_quiet & was_quiet)
        if len(quiet):
            self._fly(quiet, clocks[quiet], steps[quiet], room[quiet])
        self._checked = self.clocks

    def _resist(self, chosen: np.ndarray, steps: np.ndarray, spans: np.ndarray) -> None:
        """Brake the spin as on a ball for `spans` (B,), s. Friction then slows the body."""
        rigid = self._rigid(chosen, steps)
        braking = 2 * ROLLING_RESISTANCE * GRAVITY * spans / self._radius[chosen]
        shares = np.minimum(braking / (np.linalg.norm(rigid.flight.spin, axis=1) + 1e-12), 1)
        blocks, lanes = np.divmod(chosen, LANES)
        change = rigid.arms @ _crossing(shares[:, None] * rigid.flight.spin)
        self._velocity[blocks, ..., lanes] -= change

    def _rigid(self, chosen: np.ndarray, steps: np.ndarray) -> _Rigid:
        shares, levers = self._shares[chosen], self._levers[chosen]
        x, v = (_of(array, chosen).astype(float) for array in (self._position, self._velocity))
        centre, velocity = shares[:, None] @ x, shares[:, None] @ v
        arms, v = x - centre, v - velocity
        # The velocities are half a step behind the positions.
        earlier = arms - v * steps[:, None, None] / 2
        weighted = (earlier * shares[..., None]).swapaxes(1, 2)
        weighted -= (levers @ earlier).swapaxes(1, 2) @ self._excess[chosen] @ levers
        moment, swirl = weighted @ earlier, weighted @ v
        momentum = (swirl - swirl.swapaxes(1, 2))[:, [1, 2, 0], [2, 0, 1]]
        inertia = np.einsum("bii,jk->bjk", moment, np.eye(3)) - moment
        spin = np.linalg.solve(inertia, momentum[..., None])[..., 0]
        pace = velocity[:, 0] + DOWN * steps[:, None] / 2
        flight = Flight(centre[:, 0], pace, spin, moment, drag=self._drags[chosen])
        return _Rigid(flight, arms, v - earlier @ _crossing(spin))

    def _rest(self, rollout: int, clock: float, span: float) -> None:
        block, lane = divmod(rollout, LANES)
        self._rows[block, mpm.CLOCK, lane] = end = np.float32(clock + span)
        passed = (self._times > clock) & (self._times <= end)
        self._frames[block, passed, :, :, lane] = self._position[block, ..., lane]

    def _fly(
        self, chosen: np.ndarray, clocks: np.ndarray, steps: np.ndarray, room: np.ndarray
    ) -> None:
        """Fly to just before the next landing, in strides that are known to be free."""
        rigid = self._rigid(chosen, steps)
        flight, surface = rigid.flight, interpolate(self._body.to_vertices, rigid.arms)
        turn, now = np.tile(np.eye(3), (len(chosen), 1, 1)), clocks
        going = np.ones(len(chosen), bool)
        for _ in range(MAX_STRIDES):
            free = np.minimum(
                flight.landing(surface @ turn.swapaxes(1, 2)) - 2 * steps, clocks + room - now
            )
            going &= free > STEPS_PER_CHECK * steps
            if not going.any():
                break
            # Clocks are float32, and the frames must be shared out as the kernel will see them.
            end = (now + going * free).astype(np.float32).astype(float)
            self._record(chosen, flight, rigid.arms, turn, now, end)
            flight, more = flight.after(end - now)
            turn, now = more @ turn, end
        moved = now > clocks
        back = turn.swapaxes(1, 2)
        arms = rigid.arms @ back
        crossing = _crossing(flight.spin)
        earlier = arms - arms @ crossing * steps[:, None, None] / 2
        drift = flight.velocity - DOWN * steps[:, None] / 2
        position = flight.centre[:, None] + arms
        previous = _of(self._particles[:, :, mpm.PREVIOUS : mpm.VOLUME], chosen)
        previous = turn[:, None] @ previous.reshape(len(chosen), -1, 3, 3)
        blocks, lanes = np.divmod(chosen[moved], LANES)
        for array, values in (
            (self._position, position),
            (self._velocity, drift[:, None] + earlier @ crossing + rigid.ringing @ back),
            (self._force, -self._tethers[chosen, :, None] * position),
            (
                self._particles[:, :, mpm.PREVIOUS : mpm.VOLUME],
                previous.reshape(len(chosen), -1, 9),
            ),
            (self._rows[:, mpm.CLOCK], now),
        ):
            array[blocks, ..., lanes] = values[moved]

    def _record(
        self,
        chosen: np.ndarray,
        flight: Flight,
        arms: np.ndarray,
        turn: np.ndarray,
        start: np.ndarray,
        end: np.ndarray,
    ) -> None:
        """Write the frames after `start` and up to `end` of flights that have turned by `turn`."""
        owners, due = np.nonzero((self._times > start[:, None]) & (self._times <= end[:, None]))
        if len(due):
            there, more = flight[owners].after(self._times[due] - start[owners])
            nodes = there.centre[:, None] + arms[owners] @ (more @ turn[owners]).swapaxes(1, 2)
            blocks, lanes = np.divmod(chosen[owners], LANES)
            self._frames[blocks, due, :, :, lanes] = nodes


def _of(array: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    blocks, lanes = np.divmod(chosen, LANES)
    return array[blocks, ..., lanes]


def _crossing(spin: np.ndarray) -> np.ndarray:
    """(B, 3, 3) such that `arms @ _crossing(spin)` is spin x arms."""
    return np.cross(spin[:, None], np.eye(3))
