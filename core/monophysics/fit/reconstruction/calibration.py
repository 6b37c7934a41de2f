"""How far to believe a given table: some are exact, most are a little off, and some are wild."""

from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from monophysics.clip import Clip

# The chances that a table is exact, as far off as usual, beside the named frame, or far from it,
# as a robot's base often is. An exact one is off by a share of the usual; the last two by so much.
CHANCES = np.array([0.15, 0.45, 0.3, 0.1])
EXACT_SHARE, OFFSETS = 0.2, (0.12, 0.6)  # m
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

    def normal_spread(self, measured: float, spread: float) -> float:
        """That of a normal prior about `height` which moves a `measured` height as far as the true
        prior does, m. The measurement claims the standard deviation `spread`, m."""
        priors = np.array([EXACT_SHARE * self.usual_error, self.usual_error, *OFFSETS]) ** 2
        totals = priors + (OVERCONFIDENCE * spread) ** 2
        fits = -((measured - self.height) ** 2 / totals + np.log(totals)) / 2
        trust = softmax(np.log(CHANCES) + fits) @ (priors / totals)
        return float(spread * np.sqrt(trust / (1 - trust)))
