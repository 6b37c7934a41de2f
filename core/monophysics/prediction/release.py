"""Release an identified object anew, and find from how high it may be let go."""

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from monophysics.errors import InputError
from monophysics.grasping.arguments import check_range, finite_numbers
from monophysics.machine.progress import Progress
from monophysics.physics.gpu_process import run_on
from monophysics.prediction.draws import MEMBERS
from monophysics.prediction.ensemble import Ensemble, simulate_ensemble
from monophysics.prediction.outcomes import outcomes
from monophysics.records.estimate import Estimate, Twin
from monophysics.records.material import GRAVITY
from monophysics.records.pose import impact_speed
from monophysics.records.prediction import OUTCOMES, Limit, Prediction, Release, spread_of
from monophysics.records.solid import Solid
from monophysics.records.units import millimetres
from monophysics.settings.grasp import MAX_DENT, MAX_REBOUND

FRAME_RATE = 120.0  # Hz
MAX_DURATION = 30.0  # s
MAX_HEIGHT = 100.0  # m
MAX_SPEED = 50.0  # m/s
MAX_SPIN = 200.0  # rad/s
CONTACT_TIME = 0.15  # s, the longest
BOUNCES = 4.0  # times to fall, after which little is left of them
NOTABLY_FASTER = 1.1
PROBABILITY = 0.9
# The heights that `place` tries, as shares of the one that was seen.
HEIGHT_SHARES = 2.0 ** np.array([-7, -5, -3, -2, -1, 0, 1])


@dataclass(frozen=True)
class _Fall:
    """A solid over a table at z = 0, with its velocity and its spin (6,)."""

    solid: Solid
    motion: np.ndarray = field(default_factory=lambda: np.zeros(6))

    @staticmethod
    def of(twin: Twin, height: float, orientation: ArrayLike | None) -> "_Fall":
        quaternion = finite_numbers("orientation", _or(orientation, (0, 0, 0, 1)), 4)
        if np.linalg.norm(quaternion) < 1e-6:
            raise InputError("orientation is all zero; give a quaternion x y z w, such as 0 0 0 1.")
        turn, centre = Rotation.from_quat(quaternion), twin.solid.centre
        place = *centre[:2], height - turn.apply(twin.solid.vertices - centre)[:, 2].min()
        return _Fall(twin.solid.mapped(lambda points: turn.apply(points - centre) + place))

    @property
    def height(self) -> float:
        return max(float(self.solid.vertices[:, 2].min()), 0.0)

    @property
    def speed(self) -> float:
        """Downward, at the impact."""
        return float(np.sqrt(self.motion[2] ** 2 + 2 * GRAVITY * self.height))

    def time_after(self, falls: float) -> float:
        """The time of the impact's end, and of so many times to fall after it."""
        return float(self.motion[2] + (1 + falls) * self.speed) / GRAVITY + CONTACT_TIME


def predict(
    estimate: Estimate,
    height: float,
    orientation: ArrayLike | None = None,
    velocity: ArrayLike | None = None,
    angular_velocity: ArrayLike | None = None,
    duration: float = 1.0,
    device: str = "auto",
) -> Prediction:
    """As `monophysics.predict`, which describes the arguments."""
    if (twin := estimate.twin) is None:
        raise InputError(f"That fit failed, so there is no object to simulate. {estimate.message}")
    check_range("height", height, least=0, most=MAX_HEIGHT, unit="m")
    check_range("duration", duration, least=1e-3, most=MAX_DURATION, unit="s")
    motion = np.append(
        _vector("velocity", velocity, MAX_SPEED),
        _vector("angular_velocity", angular_velocity, MAX_SPIN),
    )
    fall = replace(_Fall.of(twin, height, orientation), motion=motion)
    prediction = run_on(device, _predict, twin, fall, duration)
    return replace(prediction, warnings=_warnings(estimate, fall.speed))


def place(
    estimate: Estimate,
    max_dent: float = MAX_DENT,
    max_rebound: float = MAX_REBOUND,
    orientation: ArrayLike | None = None,
    device: str = "auto",
) -> Release:
    """As `monophysics.place`, which describes the arguments."""
    if (twin := estimate.twin) is None or estimate.status == "poor_fit":
        raise InputError(
            f"That fit is `{estimate.status}`, so it gives no height. {estimate.message}"
        )
    check_range("max_dent", max_dent, least=0, most=1, unit="m")
    check_range("max_rebound", max_rebound, least=0, most=MAX_HEIGHT, unit="m")
    heights = HEIGHT_SHARES * impact_speed(twin) ** 2 / (2 * GRAVITY)
    falls = [_Fall.of(twin, height, orientation) for height in heights]
    reached = run_on(device, _limiting_heights, twin, falls, np.array([max_rebound, max_dent]))
    height = float(np.quantile(reached.min(axis=1), 1 - PROBABILITY, method="lower"))
    rebounds, dents = (reached <= height).sum(axis=0)
    limit: Limit = "evidence" if height > heights[-1] else "dent" if dents > rebounds else "rebound"
    reason = {
        "evidence": "The drop shows nothing of a higher fall.",
        "dent": f"From higher, it may keep a dent of over {millimetres(max_dent)}.",
        "rebound": f"From higher, it may bounce by over {millimetres(max_rebound)}.",
    }[limit]
    height = min(height, float(heights[-1]))
    message = f"Let go from at most {millimetres(height)} above the table. {reason}"
    warnings = _warnings(estimate, np.sqrt(2 * GRAVITY * height))
    return Release(height, max_dent, max_rebound, limit, message, warnings)


def _predict(twin: Twin, fall: _Fall, duration: float, _: Progress) -> Prediction:
    count = int(np.ceil(duration * FRAME_RATE)) + 1
    later = np.arange(duration, min(fall.time_after(BOUNCES), MAX_DURATION), 1 / FRAME_RATE)[1:]
    times = np.append(np.linspace(0, duration, count), later)
    ensemble, found = _simulate(twin, fall, times)
    table, paths = np.array([0, 0, twin.ground_height]), ensemble.centres[:, :count]
    parts = *(x[:count] for x in ensemble.paths(0, fall.solid)), paths
    spreads = dict(zip(OUTCOMES, map(spread_of, found.T), strict=True))
    positions, surface, paths = ((part + table).astype(np.float32) for part in parts)
    return Prediction(times[:count], positions, surface, paths, warnings=(), **spreads)


def _limiting_heights(
    twin: Twin, falls: list[_Fall], limits: np.ndarray, _: Progress
) -> np.ndarray:
    """(N, 2) from which height each sample passes `limits` (2,) on its rebound and its dent, m;
    infinite if that is above all `falls`, or too high to matter."""
    low = 0.0
    before: np.ndarray = np.zeros(2)
    reached: np.ndarray = np.full((1, 2), np.inf)
    for fall in falls:
        times = np.arange(0, fall.time_after(2), 1 / FRAME_RATE)
        found = _simulate(twin, fall, times)[1][:, :2]
        shares = (limits - before) / (found - before).clip(1e-12)
        crossed = np.where(found > limits, low + shares * (fall.height - low), np.inf)
        reached = np.where(np.isinf(reached), crossed, reached)
        if np.isfinite(reached).any(axis=1).mean() > 1 - PROBABILITY:
            break
        low, before = fall.height, found
    return reached


def _simulate(twin: Twin, fall: _Fall, times: np.ndarray) -> tuple[Ensemble, np.ndarray]:
    """The ensemble, and its `outcomes`."""
    ensemble = simulate_ensemble(twin, fall.solid, np.tile(fall.motion, (MEMBERS, 1)), times)
    if ensemble is None:
        raise InputError(
            "The impact crushes the object beyond simulation; lower height or velocity."
        )
    return ensemble, outcomes(twin, ensemble, times, fall.speed / impact_speed(twin))


def _warnings(estimate: Estimate, speed: float) -> tuple[str, ...]:
    assert estimate.twin is not None
    seen = impact_speed(estimate.twin)
    beyond = (
        f"It lands at {speed:.1f} m/s, and was seen only at {seen:.1f} m/s. The intervals are "
        "wider for that, but the drop does not show whether such strains break or dent it."
    )
    return tuple(filter(None, [estimate.caveat, beyond * bool(speed > NOTABLY_FASTER * seen)]))


def _vector(name: str, given: ArrayLike | None, most: float) -> np.ndarray:
    vector = finite_numbers(name, _or(given, (0, 0, 0)), 3)
    if np.linalg.norm(vector) > most:
        raise InputError(
            f"{name} is {vector.tolist()}; give one no larger than {most:g}, in SI units."
        )
    return vector


def _or(given: ArrayLike | None, default: ArrayLike) -> ArrayLike:
    return default if given is None else given
