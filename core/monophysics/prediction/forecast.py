"""From an ensemble's paths to where the object will be, and where and when it will rest."""

import numpy as np

from monophysics.physics.ballistics import ROLLING_RESISTANCE
from monophysics.prediction.draws import scores, shifts
from monophysics.records.estimate import Twin
from monophysics.records.material import GRAVITY
from monophysics.records.pose import REST_TRAVEL, REST_WINDOW
from monophysics.records.prediction import Forecast, spread_of
from monophysics.samples.from_intervals import samples_of

RESISTANCE_STD = 0.7  # of its logarithm: no clip is long enough to show it
ROLLING_STD = 0.15  # of a velocity that two sightings give, as a share of the speed
ROLLING_TIMES = 50


def forecast_of(twin: Twin) -> Forecast | None:
    """From a twin's last fitted frame on; None if it has no `centre_samples`."""
    times, paths = twin.trajectory.times, twin.trajectory.centre_samples
    if paths is None:
        return None
    first = int(np.abs(times - twin.last_seen).argmin())
    return _summary(times[first:], paths[:, first:].astype(float), *rests(twin, times, paths))


def sighted_forecast(twin: Twin, time: float, centre: np.ndarray, velocity: np.ndarray) -> Forecast:
    """That of an object which is seen on the table at a later `time`, s, with its `centre` (3,), m,
    and its `velocity` (3,), m/s. By then it only rolls, so nothing is simulated."""
    velocities = velocity + ROLLING_STD * np.linalg.norm(velocity) * scores(3, 3) * (1, 1, 0)
    spans = _stopping_times(velocities)[:, None]
    elapsed = np.unique(np.linspace(0, spans.max(), ROLLING_TIMES))
    rolled = np.minimum(elapsed, spans)
    reaches = (rolled - rolled**2 / (2 * spans + 1e-12))[..., None] * velocities[:, None]
    paths = centre + shifts(samples_of(twin))[:, None] + reaches
    return _summary(time + elapsed, paths, paths[:, -1], time + spans[:, 0])


def rests(twin: Twin, times: np.ndarray, paths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where (K, 3), m, and when (K,), s, the centres on `paths` (K, T, 3) at `times` (T,) stop.

    One that still moves at the end rolls on until the rolling resistance stops it.
    """
    ends, reach = (
        paths[:, -1].astype(float),
        REST_TRAVEL * np.ptp(twin.solid.vertices, axis=0).max(),
    )
    away = np.linalg.norm(paths - ends[:, None], axis=2) > reach
    stops = times[(away * np.arange(1, len(times) + 1)).max(axis=1)]
    start = max(int(np.searchsorted(times, times[-1] - REST_WINDOW, side="right")) - 1, 0)
    moving = stops > times[start]
    velocities = (ends - paths[:, start]) * (1, 1, 0) / (times[-1] - times[start] + 1e-12)
    spans = _stopping_times(velocities) * moving
    ends[moving, 2] = paths[moving, len(times) // 2 :, 2].min(axis=1)
    return ends + velocities * spans[:, None] / 2, np.where(moving, times[-1] + spans, stops)


def _stopping_times(velocities: np.ndarray) -> np.ndarray:
    resistances = ROLLING_RESISTANCE * np.exp(RESISTANCE_STD * scores(4, 1)[:, 0])
    return np.linalg.norm(velocities, axis=1) / (resistances * GRAVITY)


def _summary(
    times: np.ndarray, paths: np.ndarray, places: np.ndarray, stops: np.ndarray
) -> Forecast:
    both = np.concatenate([paths, places[:, None]], axis=1)
    means = both.mean(axis=0)
    radii = np.percentile(np.linalg.norm(both - means, axis=2), 90, axis=0)
    return Forecast(times, means[:-1], radii[:-1], means[-1], float(radii[-1]), spread_of(stops))
