"""The true clock of a video whose frame rate was lowered by leaving frames out.

Such a video's stamps are even, but the object leaps a double step at regular intervals.
"""

import numpy as np

RATIOS = np.geomspace(1.08, 2.6, 120)
"""Of the camera's frame rate to the video's."""
PHASES = np.arange(10) / 10
CHOICE_COST = float(np.log(RATIOS.size * PHASES.size))
"""Negative log probability of any one such clock."""
NUDGE_COST = 1.0
"""Likewise, of a skip that is off its beat."""


def clock_with_skips(
    times: np.ndarray, frames: np.ndarray, places: np.ndarray, errors: np.ndarray
) -> np.ndarray | None:
    """(T,) the times, s, that make a track smoothest; None unless they beat the stamps.

    Args:
        times: (T,) the stamps, s.
        frames: (N,) those in which the object was found.
        places: (N, 2) its centres.
        errors: (N,) their standard deviations.
    """
    gaps = np.diff(times)
    if len(frames) < 8 or np.ptp(gaps) > 0.1 * gaps.mean():
        return None
    ratios, phases = (grid.reshape(-1, 1) for grid in np.meshgrid(RATIOS, PHASES))
    order = np.arange(len(times))
    options, least = np.floor(order * ratios + phases), np.inf
    nudges = np.vstack([np.eye(len(times)), -np.eye(len(times))])
    # Phones keep no strict beat, so each skip may then come a frame sooner or later.
    while (costs := _roughness(options[:, frames], places, errors)).min() < least - NUDGE_COST:
        ticks, least = options[costs.argmin()], costs.min()
        options = ticks + nudges
        options = options[(np.diff(options) > 0).all(axis=1)]
    if least > _roughness(order[None, frames], places, errors)[0] - CHOICE_COST / 2:
        return None
    return np.polyval(np.polyfit(ticks, times, 1), ticks)


def _roughness(clocks: np.ndarray, places: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """(C,) Cauchy's loss of each four sightings about a parabola, under clocks (C, N)."""
    fours = np.arange(len(places) - 3)[:, None] + np.arange(4)
    times = clocks[:, fours]
    weights = 1 / (times[..., None] - times[..., None, :] + np.eye(4)).prod(axis=-1)
    differences = np.einsum("cnk,nka->cna", weights, places[fours])
    variances = np.square(weights * errors[fours]).sum(axis=-1)
    return np.log1p(4 * differences**2 / variances[..., None]).sum(axis=(1, 2))
