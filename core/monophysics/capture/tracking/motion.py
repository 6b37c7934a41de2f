"""One likelihood for a track: a free fall with bounces, against being carried or slid.

The motion is a switching linear Gaussian model. Each explanation is a strength of gravity and a
sequence of modes, with its own Kalman filter, and a beam search keeps the likeliest. Lengths are in
object sizes, so gravity is unknown until the fall shows it. Axis 0 points down and axis 1 sideways.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from enum import IntEnum

import numpy as np

from monophysics.bounces.sizes import SIZE_STD, USUAL_SIZE
from monophysics.records.material import GRAVITY


class MotionMode(IntEnum):
    """How the object moves from one frame to the next. From CONTACT on, it has landed."""

    ERRATIC = 0  # the track is not of one thing
    STEADY = 1  # held still, or moved as a robot moves it
    CARRIED = 2
    THROWN = 3  # still in a hand, which swings
    SET_DOWN = 4  # what was carried has met the table
    SLID = 5
    FALLING = 6
    CONTACT = 7
    BOUNCING = 8
    ROLLING = 9  # or rocking
    RESTING = 10
    LOST = 11  # the track has strayed to something else


_SIZES = np.geomspace(0.005, 8.0, 17)  # m; slow motion looks like a very large object
# The chance of a size that is nothing like those expected. A thing that is lowered smoothly looks
# much like a fall in slow motion, so it takes bounces to show one.
_ANY_SIZE = 1e-5


@dataclass(frozen=True)
class _Dynamics:
    """Of one mode. Costs are negative log probabilities.

    Attributes:
        changes: The cost of each mode that may follow.
        acceleration: Standard deviation of its Ornstein-Uhlenbeck process, g. 0 in the air.
        wander: That of the velocity's change in a second, in g times a second.
        first_cost: Of a track's beginning in it.
        first_speed: Standard deviation of the velocity then, in g times a second.
    """

    changes: dict[MotionMode, float]
    acceleration: float = 0.0
    wander: float = 0.0
    first_cost: float = np.inf
    first_speed: float = 0.0


# What follows a fall can also follow none, at the same cost, so only the fall itself is evidence.
_LET_GO = {MotionMode.FALLING: 3.0, MotionMode.SLID: 7.0, MotionMode.ERRATIC: 10.0}
_DYNAMICS = {
    MotionMode.ERRATIC: _Dynamics(
        {MotionMode.CARRIED: 8.0, MotionMode.FALLING: 10.0},
        wander=1.0,
        first_cost=0.0,
        first_speed=0.2,
    ),
    MotionMode.STEADY: _Dynamics(
        {MotionMode.CARRIED: 3.0, MotionMode.SET_DOWN: 4.0, **_LET_GO},
        acceleration=0.02,
        first_cost=0.0,
        first_speed=0.05,
    ),
    MotionMode.CARRIED: _Dynamics(
        {MotionMode.STEADY: 3.0, MotionMode.THROWN: 4.0, MotionMode.SET_DOWN: 4.0, **_LET_GO},
        acceleration=0.3,
        wander=0.003,
        first_cost=0.0,
        first_speed=0.05,
    ),
    MotionMode.THROWN: _Dynamics(
        {MotionMode.CARRIED: 4.0, MotionMode.FALLING: 2.0},
        acceleration=1.2,
        wander=0.02,
        first_cost=1.0,
        first_speed=0.2,
    ),
    MotionMode.SET_DOWN: _Dynamics(
        {MotionMode.CARRIED: 4.0, MotionMode.SLID: 4.0}, acceleration=0.02
    ),
    MotionMode.SLID: _Dynamics(
        {
            MotionMode.SET_DOWN: 2.0,
            MotionMode.STEADY: 3.0,
            MotionMode.FALLING: 3.0,
            MotionMode.ERRATIC: 10.0,
        },
        acceleration=0.5,
        wander=0.05,
    ),
    MotionMode.FALLING: _Dynamics(
        {MotionMode.CONTACT: 2.0}, wander=0.01, first_cost=1.0, first_speed=0.3
    ),
    MotionMode.CONTACT: _Dynamics(
        {MotionMode.BOUNCING: 0.5, MotionMode.ROLLING: 1.0, MotionMode.RESTING: 1.0}, wander=0.03
    ),
    MotionMode.BOUNCING: _Dynamics({MotionMode.CONTACT: 2.0, MotionMode.LOST: 10.0}, wander=0.03),
    MotionMode.ROLLING: _Dynamics(
        {MotionMode.CONTACT: 4.0, MotionMode.RESTING: 2.0, MotionMode.LOST: 10.0},
        acceleration=0.5,
        wander=0.05,
    ),
    MotionMode.RESTING: _Dynamics(
        {MotionMode.ROLLING: 4.0, MotionMode.LOST: 10.0}, acceleration=0.02
    ),
    MotionMode.LOST: _Dynamics({}, wander=1.0),
}
_TRANSITIONS = np.array(
    [
        [0 if new is old else _DYNAMICS[old].changes.get(new, np.inf) for new in MotionMode]
        for old in MotionMode
    ]
)
_ACCELERATION, _WANDER, _FIRST_COST, _FIRST_SPEED = np.array(
    [(one.acceleration, one.wander, one.first_cost, one.first_speed) for one in _DYNAMICS.values()]
).T
_AIRBORNE = np.isin(list(MotionMode), [MotionMode.FALLING, MotionMode.CONTACT, MotionMode.BOUNCING])
_STILL = np.isin(list(MotionMode), [MotionMode.STEADY, MotionMode.SET_DOWN, MotionMode.RESTING])

# Nothing is smoother than a steady hold, or any long, smooth motion would pass for slow motion.
_LEAST_WANDER = 0.4  # sizes/s in a second
_CORRELATION_TIME = 0.15  # of an acceleration, s
_GRAVITY_STD = np.array([0.22, 0.12])  # by the grid of sizes, perspective and a tilt; in g

# A contact takes about this share of the impact's speed in this share of the time to move one size.
_IMPULSE, _CONTACT_TIME = 0.8, 0.5
_IMPULSE_STD = np.array([0.6, 0.25])  # in impact speeds
_STOPPED = 0.4  # in impact speeds
_SET_DOWN_SPEED = 6.0  # standard deviation of the speed at which a carried thing lands, sizes/s
_LEAST_BRAKING = 4.0  # g
_LEAST_DROP = 0.1  # the height whose speed an impact has at least, in sizes

_OUTLIER_COST = 7.0  # the most that one frame can count against an explanation
_BEAM_WIDTH, _BEAM_DEPTH = 80, 25.0  # explanations a mode; cost above the best


@dataclass(frozen=True)
class Explanation:
    """The likeliest motion of one kind, over N sightings.

    Attributes:
        cost: Negative log probability of it and the track, up to a constant.
        modes: (N,) of the step that ends at each sighting.
        velocities: (N, 2) as filtered, sizes/s.
    """

    cost: float
    modes: np.ndarray
    velocities: np.ndarray


@dataclass(frozen=True)
class Explanations:
    """The likeliest motion of each kind; None where there is no such.

    Attributes:
        landed: A free fall, an impact, and whatever follows.
        falling: A free fall that lasts to the track's end.
        carried: No fall.
    """

    landed: Explanation | None
    falling: Explanation | None
    carried: Explanation

    @property
    def least_cost(self) -> float:
        """Of any kind."""
        return min(one.cost for one in (self.landed, self.falling, self.carried) if one)


@dataclass(frozen=True)
class _Beam:
    """H explanations up to one sighting.

    Attributes:
        cost: (H,).
        mode: (H,) of the last step.
        since: (H,) the sighting at which that mode began.
        parent: (H,) the place of each in the beam before.
        gravity: (H,) sizes/s^2.
        impact_speed: (H,) of the latest impact, sizes/s.
        mean: (H, 2, 3) each axis's position, velocity and acceleration.
        covariance: (H, 2, 3, 3).
    """

    cost: np.ndarray
    mode: np.ndarray
    since: np.ndarray
    parent: np.ndarray
    gravity: np.ndarray
    impact_speed: np.ndarray
    mean: np.ndarray
    covariance: np.ndarray

    @property
    def unit(self) -> np.ndarray:
        """(H,) the mode's g, sizes/s^2. How still a thing lies says nothing of how it came down."""
        return np.where(_STILL[self.mode], GRAVITY / USUAL_SIZE, self.gravity)

    def __getitem__(self, chosen: np.ndarray) -> "_Beam":
        return _Beam(*(getattr(self, field.name)[chosen] for field in fields(self)))


def explain(
    times: np.ndarray,
    places: np.ndarray,
    errors: np.ndarray,
    sizes: Sequence[float] = (USUAL_SIZE,),
) -> Explanations:
    """Explain a track.

    Args:
        times: (N,) rising, s.
        places: (N, 2) of the centre, down and sideways, in object sizes.
        errors: (N,) their standard deviations, likewise.
        sizes: Those that the object may well have, m.
    """
    beams = [_first_beam(places[0], errors[0], sizes)]
    for index in range(1, len(times)):
        beam = _predicted(beams[-1], float(times[index] - times[index - 1]), index)
        beams.append(_pruned(_updated(beam, places[index], errors[index])))
    modes = beams[-1].mode
    kinds = modes >= MotionMode.CONTACT, modes == MotionMode.FALLING, modes < MotionMode.FALLING
    landed, falling, carried = (_traced(beams, np.flatnonzero(kind)) for kind in kinds)
    assert carried is not None, "the best of each mode is always kept"
    return Explanations(landed, falling, carried)


def _first_beam(place: np.ndarray, error: float, expected: Sequence[float]) -> _Beam:
    mode, size = (
        grid.ravel() for grid in np.meshgrid(np.flatnonzero(np.inf > _FIRST_COST), _SIZES)
    )
    gravity, count = GRAVITY / size, len(size)
    scores = np.log(size[:, None] / expected) / SIZE_STD
    cost = -np.log(np.exp(-(scores**2) / 2).max(axis=1) + _ANY_SIZE)
    cost += _FIRST_COST[mode]
    mean, covariance = np.zeros((count, 2, 3)), np.zeros((count, 2, 3, 3))
    mean[..., 0], covariance[..., 0, 0] = place, error**2
    unit = np.where(_STILL[mode], GRAVITY / USUAL_SIZE, gravity)
    covariance[..., 1, 1] = np.square(_FIRST_SPEED[mode] * unit)[:, None]
    covariance[mode == MotionMode.FALLING, 1, 1, 1] /= 9  # most of a fall's speed is downward
    zeros = np.zeros(count, int)
    beam = _Beam(cost, mode, zeros, zeros, gravity, np.zeros(count), mean, covariance)
    _restart_acceleration(beam, np.ones(count, bool))
    return beam


def _restart_acceleration(beam: _Beam, chosen: np.ndarray) -> None:
    """Give the chosen explanations their mode's prior on the acceleration, in place."""
    mode, gravity = beam.mode[chosen], beam.unit[chosen, None]
    airborne = _AIRBORNE[mode, None]
    beam.mean[chosen, :, 2] = airborne * gravity * (1, 0)
    beam.covariance[chosen, :, 2] = beam.covariance[chosen, :, :, 2] = 0
    spread = np.where(airborne, _GRAVITY_STD, _ACCELERATION[mode, None]) * gravity
    beam.covariance[chosen, :, 2, 2] = spread**2


def _predicted(old: _Beam, step: float, index: int) -> _Beam:
    """Each explanation continued in each mode that may follow, for `step` seconds."""
    costs = _TRANSITIONS[old.mode]
    arrival = old.mean[:, 0, 1] + _AIRBORNE[old.mode] * old.mean[:, 0, 2] * step / 2
    gentle = arrival < np.sqrt(2 * old.gravity * _LEAST_DROP)
    costs[gentle & (old.mode != MotionMode.CONTACT), MotionMode.CONTACT] = np.inf
    hard = np.minimum((arrival / _SET_DOWN_SPEED) ** 2 / 2, _OUTLIER_COST)
    costs[:, MotionMode.SET_DOWN] += hard * (old.mode != MotionMode.SET_DOWN)
    costs[(arrival < 0) & (old.mode < MotionMode.SET_DOWN), MotionMode.SET_DOWN] = np.inf
    # A contact lasts until the table has stopped the fall.
    sinking = (old.mode == MotionMode.CONTACT) & (old.mean[:, 0, 1] > _STOPPED * old.impact_speed)
    costs[sinking, MotionMode.BOUNCING :] = np.inf
    parent, mode = np.nonzero(np.isfinite(costs))
    beam, before = old[parent], old.mode[parent]
    lands = (mode == MotionMode.CONTACT) & (before != mode)
    beam = replace(
        beam,
        cost=beam.cost + costs[parent, mode],
        mode=mode,
        since=np.where(before == mode, beam.since, index),
        parent=parent,
        impact_speed=np.where(lands, arrival[parent], beam.impact_speed),
    )
    airborne, gravity = _AIRBORNE[mode], beam.unit[:, None]
    stops = np.isin(mode, (MotionMode.SET_DOWN, MotionMode.RESTING)) & (before != mode)
    _restart_acceleration(beam, (mode != before) & ~(airborne & _AIRBORNE[before]))

    # A release, or a stop on the table, comes in the middle of its step.
    released = (mode == MotionMode.FALLING) & (before != mode)
    acting = np.where(released, step / 2, step)
    kept = np.where(airborne, 1.0, np.exp(-step / _CORRELATION_TIME))
    advance = np.tile(np.eye(3), (len(mode), 1, 1, 1))
    advance[:, 0, 0, 1] = step
    advance[:, 0, :, 2] = np.column_stack([acting**2 / 2, acting, kept])
    advance[stops, 0, :2, 1] = step / 2, 0
    mean = (advance @ beam.mean[..., None])[..., 0]
    covariance = advance @ beam.covariance @ advance.swapaxes(2, 3)

    contact, speed = (mode == MotionMode.CONTACT)[:, None], beam.impact_speed[:, None] + 1e-9
    duration = np.minimum(_CONTACT_TIME / speed, speed / (_LEAST_BRAKING * gravity))
    delivered = contact * speed * np.minimum(step / duration, 1)
    mean[:, 0] -= _IMPULSE * delivered * (step / 2, 1, 0)
    # An impulse comes at any time within the step, and so does a release.
    impulse_variance = (
        np.square(np.maximum(_WANDER[mode, None] * gravity, _LEAST_WANDER)) * step
        + np.square(_IMPULSE_STD * delivered)
        + released[:, None] * np.square(gravity * step) * (1 / 12, 0)
    )
    impulse = np.array([[step**2 / 3, step / 2, 0], [step / 2, 1, 0], [0, 0, 0]])
    covariance += impulse_variance[..., None, None] * impulse
    lost_speed = _IMPULSE * delivered[:, 0] + stops * arrival[parent]
    covariance[:, 0, 0, 0] += np.square(lost_speed * step) / 12
    change = np.square(_ACCELERATION[mode, None] * gravity) * (1 - kept[:, None] ** 2)
    ramp = np.array([step**2 / 6, step / 2, 1])
    covariance += change[..., None, None] * np.outer(ramp, ramp)
    return replace(beam, mean=mean, covariance=covariance)


def _updated(beam: _Beam, place: np.ndarray, error: float) -> _Beam:
    """With one more sighting, which each explanation may pass over as an outlier."""
    innovation, variance = place - beam.mean[..., 0], beam.covariance[..., 0, 0] + error**2
    surprise = (innovation**2 / variance).sum(axis=1) / 2
    gain = beam.covariance[..., 0] / variance[..., None] * (surprise < _OUTLIER_COST)[:, None, None]
    cost = np.minimum(surprise, _OUTLIER_COST + np.log1p(surprise / _OUTLIER_COST))
    return replace(
        beam,
        cost=beam.cost + cost + np.log(variance).sum(axis=1) / 2,
        mean=beam.mean + gain * innovation[..., None],
        covariance=beam.covariance - gain[..., None] * beam.covariance[:, :, :1],
    )


def _pruned(beam: _Beam) -> _Beam:
    """The best of each mode. Of those that differ only in an earlier mode, one is enough."""
    order = np.lexsort((beam.cost, beam.since, beam.gravity, beam.mode))
    keys = np.column_stack([beam.mode, beam.gravity, beam.since])[order]
    distinct = order[np.append(True, (keys[1:] != keys[:-1]).any(axis=1))]
    order = distinct[np.lexsort((beam.cost[distinct], beam.mode[distinct]))]
    ranks = np.arange(len(order)) - np.searchsorted(beam.mode[order], beam.mode[order])
    hopeful = (beam.cost[order] < beam.cost.min() + _BEAM_DEPTH) | (ranks < len(_SIZES))
    return beam[order[hopeful & (ranks < _BEAM_WIDTH)]]


def _traced(beams: list[_Beam], ends: np.ndarray) -> Explanation | None:
    if not len(ends):
        return None
    place = ends[beams[-1].cost[ends].argmin()]
    cost, modes, velocities = float(beams[-1].cost[place]), [], []
    for beam in reversed(beams):
        modes.append(beam.mode[place])
        velocities.append(beam.mean[place, :, 1])
        place = beam.parent[place]
    return Explanation(cost, np.array(modes[::-1]), np.array(velocities[::-1]))
