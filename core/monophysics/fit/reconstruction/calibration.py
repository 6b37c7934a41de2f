"""How far to believe a calibration: some are exact, most are a little off, and some are wild."""

from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from monophysics.errors import UnusableDropError
from monophysics.records.clip import Clip

# A mixture prior on a given table's height. These are the probabilities that it is exact, off by
# the usual error, near the named frame, or far from it, as a robot's base often is.
CHANCES = np.array([0.15, 0.45, 0.3, 0.1])
EXACT_SHARE = 0.2  # the first component's standard deviation, over the usual error
OFFSETS = (0.12, 0.6)  # the last two components' standard deviations, m
USUAL_RESIDUAL = 0.02  # object sizes
# A right focal length is within 2.5 standard deviations of what a drop alone makes it, on 80 drops.
MAX_FOCAL_SCORE = 3.5
RIGID_RESIDUAL = 0.015  # object sizes; a body that is explained worse tells that much less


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

    def normal_std(self, measured: float, std: float, inflation: float = 1.0) -> float:
        """That of a normal prior about `height` which moves a `measured` height as far as the true
        prior does, m. The measurement claims `std`, m, and errs by `inflation` times that."""
        priors = np.array([EXACT_SHARE * self.usual_error, self.usual_error, *OFFSETS]) ** 2
        totals = priors + (inflation * std) ** 2
        fits = -((measured - self.height) ** 2 / totals + np.log(totals)) / 2
        # The frame is on the table or it is not, and a height between the two would suit neither.
        chances = softmax(np.log(CHANCES) + fits)
        likelier = slice(0, 2) if chances[:2].sum() > 0.5 else slice(2, 4)
        trust = np.average((priors / totals)[likelier], weights=chances[likelier])
        return float(std * np.sqrt(trust / (1 - trust)))


def overconfidence(residual: float, dent_chance: float) -> float:
    """A reconstruction's errors over its own standard deviations, given its outlines' `residual`
    in object sizes. Measured on the tables of 67 simulated drops."""
    return float(np.hypot(1, residual / USUAL_RESIDUAL) * (1 + dent_chance / 2))


def check_focal(found: float, std: float, given_std: float, residual: float) -> None:
    """Judge ln of a focal length over the given one, as it was `found` with `std`, from a prior of
    `given_std`, by a reconstruction with this `residual`, object sizes.

    Raises:
        UnusableDropError: The drop alone contradicts the given one.
    """
    told = given_std**2 - std**2  # by how much the drop has narrowed the prior
    if found**2 > told * (MAX_FOCAL_SCORE * max(residual / RIGID_RESIDUAL, 1)) ** 2 > 0:
        fault = "short" if found > 0 else "long"
        raise UnusableDropError(
            f"The fall contradicts the calibration: its focal length is far too {fault}, which "
            "would put the object in a wrong place. Calibrate the camera, or give --field-of-view."
        )
