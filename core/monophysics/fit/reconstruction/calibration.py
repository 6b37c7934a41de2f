"""How far to believe a given table: some are exact, most are a little off, and some are wild."""

from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from monophysics.records.clip import Clip

# A mixture prior on a given table's height. These are the probabilities that it is exact, off by
# the usual error, near the named frame, or far from it, as a robot's base often is.
CHANCES = np.array([0.15, 0.45, 0.3, 0.1])
EXACT_SHARE = 0.2  # the first component's standard deviation, over the usual error
OFFSETS = (0.12, 0.6)  # the last two components' standard deviations, m
OVERCONFIDENCE = 1.6  # tuned: a reconstructed table's error over its own standard deviation


@dataclass(frozen=True)
class GivenTable:
    """Where the calibration has the table.

    Attributes:
        height: Above the clip's z = 0, m.
        usual_error: The standard deviation of that in an ordinary calibration, m.
    """

    height: float
    usual_error: float

    @staticmethod
    def of(given: Clip, settled: Clip) -> "GivenTable | None":
        """A `given` clip's, for that clip `settled`. None unless it has one that may be off."""
        if not (given.rig.anchored and 0 < given.rig.height < np.inf):
            return None
        return GivenTable(given.ground_height - settled.ground_height, given.rig.height)

    def normal_std(self, measured: float, std: float) -> float:
        """That of a normal prior about `height` which moves a `measured` height as far as the true
        prior does, m. The measurement claims the standard deviation `std`, m."""
        priors = np.array([EXACT_SHARE * self.usual_error, self.usual_error, *OFFSETS]) ** 2
        totals = priors + (OVERCONFIDENCE * std) ** 2
        fits = -((measured - self.height) ** 2 / totals + np.log(totals)) / 2
        trust = softmax(np.log(CHANCES) + fits) @ (priors / totals)
        return float(std * np.sqrt(trust / (1 - trust)))
