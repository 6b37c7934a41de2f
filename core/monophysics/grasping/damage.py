"""From which travel each sample yields or buckles."""

import numpy as np

from monophysics.grasping.compression import Compression
from monophysics.records.samples import Samples

LASTING_DENT = 0.01  # of the width: what counts as yield or buckling, as a proof stress's offset


def onset_travels(samples: Samples, steps: Compression, width: float) -> np.ndarray | None:
    """(N,) m, for a twin of this `width`, m; None if that does neither within its `steps`."""
    onset = reached(steps.travel, steps.inelastic, LASTING_DENT * width)
    limits = np.fmin(samples["yield_stress"], samples["buckling_stress"])
    strains = limits / samples["youngs_modulus"]
    return None if onset is None else onset * np.nan_to_num(strains / strains[0], nan=1.0)


def denting_travels(samples: Samples, steps: Compression, width: float) -> np.ndarray:
    """(N,) likewise for a dent that stays, m; infinite for a sample that springs back."""
    strains = samples["yield_stress"] / samples["youngs_modulus"]
    onsets = onset_travels(samples, steps, width) if np.isfinite(strains[0]) else None
    if onsets is None:
        onsets = np.fmax(width * (strains + LASTING_DENT), steps.travel[-1] * strains / strains[0])
    return np.where(np.isnan(strains), np.inf, onsets)


def reached(travel: np.ndarray, values: np.ndarray, level: float) -> float | None:
    """The first travel (K,) at which `values` (K,), which start from 0, reach a level."""
    past = int(np.argmax(values >= level))
    span = slice(past - 1, past + 1)
    return float(np.interp(level, values[span], travel[span])) if past else None
