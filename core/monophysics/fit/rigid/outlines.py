"""Whether the outline keeps its shape through the impacts, told without any simulation.

Each outline is its radius by angle, less the median outline. A deformation is smooth, takes area
from somewhere and comes with an impact. A mask's faults are ragged, as common in mid-air, or only
add area, as a shadow does.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from monophysics.capture.ballistics import Bounces, Silhouettes
from monophysics.clip import Clip
from monophysics.fit.problem.observations import outline_of

ANGLES = np.linspace(-np.pi, np.pi, 64, endpoint=False)
SMOOTH_HARMONICS = 5
MIN_FRAMES = 4
# Tuned. RMS departures, in object sizes: what is always allowed, and the most that is typical of
# an object that keeps its outline.
MIN_DEFORMATION, MAX_USUAL = 0.003, 0.02
# A deformation must exceed the usual departure, and its own frame's raggedness, so many times.
USUAL_MULTIPLE, RAGGED_MULTIPLE = 2.5, 1.5
# A body rings for this many transit times after an impact of this share of the first's speed.
RINGING, HARD_IMPACT = 2.0, 0.6
# One that comes back slower than this share may have been dented for good.
LIVELY = 0.4
# A contact that is shorter than this many transit times is a stiff body's. A frame that is further
# from an impact than half of the second figure is not in it.
SHORT_CONTACT, USUAL_CONTACT = 0.2, 0.5


@dataclass(frozen=True)
class SteadyOutline:
    """An outline that does not change.

    Attributes:
        frame: The clip's frame that shows it best.
        blind_time: The time around the first impact in which no frame shows an outline, s.
        conclusive: Whether that is all that the clip can tell. If frames show a contact, a
            simulation may still find the slight dent of a round, soft body.
        lingers: Whether the bounces show that a contact takes time.
    """

    frame: int
    blind_time: float
    conclusive: bool
    lingers: bool


def steady_outline(clip: Clip, seen: Silhouettes, bounces: Bounces) -> SteadyOutline | None:
    """The object's one outline; None if it turns or deforms, or if too few frames tell."""
    own = ~clip.is_borrowed[seen.frames]
    frames, times, errors = seen.frames[own], seen.times[own], seen.errors[own]
    speeds, impacts = bounces.impact_speeds, bounces.starts[1:]
    lively = bounces.velocities[1, 2] > LIVELY * speeds[0]
    before = times < impacts[0]
    if len(frames) < MIN_FRAMES or before.all() or not (lively or before.any()):
        return None
    transit = bounces.size / speeds[0]
    since = (times[:, None] - impacts[speeds > HARD_IMPACT * speeds[0]]) / transit
    contact = max(USUAL_CONTACT, 1.2 * bounces.contact_time / transit)
    brief = bounces.contact_time + bounces.contact_spread < SHORT_CONTACT * transit
    conclusive = bool(brief or not (np.abs(since) < contact / 2).any())
    radii = np.array([_radii(clip, frame) for frame in frames])
    falling = np.diff(bounces.centres(np.add.outer(times, [0, 1e-3]).ravel())[:, 2])[::2]
    departures = _departures(radii, np.median(radii, axis=0))
    departures = _departures(_unstretched(radii, departures, falling), np.median(radii, axis=0))
    spectrum = np.fft.rfft(departures, axis=1)
    spectrum[:, SMOOTH_HARMONICS + 1 :] = 0
    smooth = np.fft.irfft(spectrum, axis=1)
    inward, ragged = np.sqrt(2) * _rms(np.minimum(smooth, 0)), _rms(departures - smooth)
    suspect = ((since > -0.5) & (since < RINGING)).any(axis=1) if lively else np.ones_like(before)
    calm = inward[~suspect] if (~suspect).sum() > 2 else inward
    allowed = MIN_DEFORMATION + USUAL_MULTIPLE * np.median(calm) + RAGGED_MULTIPLE * ragged + errors
    if np.median(inward - errors) > MAX_USUAL or (inward > allowed)[suspect].any():
        return None
    blind = times[~before].min() - times[before].max(initial=0)
    best = int(frames[np.argmin(_rms(departures) + errors)])
    lingers = bounces.contact_time > 2 * bounces.contact_spread
    return SteadyOutline(best, float(blind), conclusive, lingers)


def _radii(clip: Clip, frame: int) -> np.ndarray:
    """An outline's radius at `ANGLES`, seen head-on, in object sizes."""
    rays = clip.camera.rays(outline_of(clip.masks[frame]))
    turned = rays @ Rotation.align_vectors([rays.mean(axis=0)], [[0, 0, 1]])[0].as_matrix()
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
        weights = 1 / (MIN_DEFORMATION + np.abs(departures))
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
