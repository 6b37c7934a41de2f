"""How far each sharp outline departs from the usual one, told without any simulation.

Each outline is its radius by angle. A deformation is smooth and takes area from somewhere. A mask's
faults are ragged, or only add area, as a shadow does.
"""

from dataclasses import dataclass

import numpy as np

from monophysics.bounces.path import Bounces
from monophysics.bounces.silhouettes import Silhouettes
from monophysics.fit.problem.observations import head_on_outline
from monophysics.records.clip import Clip

ANGLES = np.linspace(-np.pi, np.pi, 64, endpoint=False)
SMOOTH_HARMONICS = 5
MIN_FRAMES = 4
EXACT_ERROR = 0.003  # of the best masks, in object sizes


@dataclass(frozen=True)
class Departures:
    """Of the N sharp frames that show the whole object.

    Attributes:
        times: (N,) from the clip's first frame, s.
        values: (N,) RMS of what is smooth and inward, in object sizes.
        errors: (N,) how much of that the mask's own faults may explain.
        unevenness: RMS distance of the usual outline from a circle, in object sizes.
        typical: The clip's frame that shows the usual outline best.
    """

    times: np.ndarray
    values: np.ndarray
    errors: np.ndarray
    unevenness: float
    typical: int


def outline_departures(clip: Clip, seen: Silhouettes, bounces: Bounces) -> Departures | None:
    """None if too few frames are sharp, or none after the impact."""
    own = (clip.whole & ~clip.is_borrowed)[seen.frames]
    frames, times, errors = seen.frames[own], seen.times[own], seen.errors[own]
    if len(frames) < MIN_FRAMES or times[-1] < bounces.starts[1]:
        return None
    radii = np.array([_radii(clip, frame) for frame in frames])
    falling = np.diff(bounces.centres(np.add.outer(times, [0, 1e-3]).ravel())[:, 2])[::2]
    departures = _departures(radii, np.median(radii, axis=0))
    departures = _departures(_unstretched(radii, departures, falling), np.median(radii, axis=0))
    spectrum = np.fft.rfft(departures, axis=1)
    spectrum[:, SMOOTH_HARMONICS + 1 :] = 0
    smooth = np.fft.irfft(spectrum, axis=1)
    inward, ragged = np.sqrt(2) * _rms(np.minimum(smooth, 0)), _rms(departures - smooth)
    unevenness = float(np.median(radii, axis=0).std())
    typical = int(frames[np.argmin(_rms(departures) + errors)])
    return Departures(times, inward, np.hypot(ragged, errors), unevenness, typical)


def _radii(clip: Clip, frame: int) -> np.ndarray:
    """An outline's radius at `ANGLES`, seen head-on, in object sizes."""
    turned = head_on_outline(clip, frame)
    x, y = (turned[:, :2] / turned[:, 2:]).T
    radii = np.interp(ANGLES, np.arctan2(y, x), np.hypot(x, y), period=2 * np.pi)
    return radii / (2 * np.median(radii))


def _departures(radii: np.ndarray, typical: np.ndarray) -> np.ndarray:
    """(N, A) radii less the typical outline, once that is moved and scaled to fit most of each."""
    basis = np.column_stack([typical, np.cos(ANGLES), np.sin(ANGLES)])
    weights = np.ones_like(radii)
    for _ in range(8):
        weighted = basis.T * weights[:, None]
        fitted = np.linalg.solve(weighted @ basis, weighted @ radii[..., None])[..., 0]
        departures = radii - fitted @ basis.T
        weights = 1 / (EXACT_ERROR + np.abs(departures))
    return departures


def _unstretched(radii: np.ndarray, departures: np.ndarray, falling: np.ndarray) -> np.ndarray:
    """Radii without the stretch that goes with the speed, which is a rolling shutter's."""
    upright, falling = np.cos(2 * ANGLES), falling - np.median(falling)
    fast = np.abs(falling) > 0.3 * np.abs(falling).max()
    if fast.sum() < MIN_FRAMES:
        return radii
    stretches = departures[fast] @ upright / (upright @ upright)
    return radii - np.median(stretches / falling[fast]) * np.outer(falling, upright)


def _rms(values: np.ndarray) -> np.ndarray:
    return np.sqrt(np.square(values).mean(axis=1))
