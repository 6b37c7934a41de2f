"""What is believed of the material and the body before any rollout."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit, logit, xlogy

from monophysics.fit.problem.fall import Fall

CHOICES = {
    "law": ("viscoelastic", "foam", "plasticine"),
    "family": ("dense", "porous"),
    "body": ("round", "boxy", "long", "thin", "vessel", "hollow"),
}
"""What a guess has probabilities for. A hollow body is a closed shell."""

# Medians and mean absolute errors for an object that could be any, as in `at_unit_distance`.
POPULATION = {
    "wave": (1.5, 0.6),
    "volume": (-1.0, 1.0),
    "yield": (0.0, 0.7),
    "friction": (0.6, 0.3),
}

UNLIKELY = 0.1  # an option with a lower probability is not tried
PLAUSIBLE = 0.3  # one with a higher probability is worth a costly trial
LIKELY = 0.8  # one with a higher probability is assumed

DENT_CHANCE = 0.15  # of any soft household object

# Tuned on finite-element drops.
TEMPERING = 1.4  # of the expected errors
MIN_CHANCE = 0.02  # that the network has chosen wrongly, however sure it is
MODEL_ERROR = 0.14  # the mean error of a logarithm that the network's own simulator cannot show it


@dataclass(frozen=True)
class Guess:
    """Laplace distributions and probabilities, named as in `fit.learned.network`.

    Attributes:
        medians: Of each number, for a body at a distance of 1 m. See `median`.
        scales: The mean absolute error that is expected of each.
        probabilities: Of each law, family and kind of body.
        in_distribution: Whether the network gave them. Else they are the population's.
    """

    medians: dict[str, float]
    scales: dict[str, float]
    probabilities: dict[str, float]
    in_distribution: bool

    def median(self, name: str, log_distance: float) -> float:
        """In SI units, for a body that is so far from the camera, ln m."""
        return self.medians[name] + DISTANCE_POWERS.get(name, 0) * log_distance

    def chance(self, *options: str) -> float:
        """The probability of any of these laws, families or kinds of body."""
        return sum(self.probabilities[option] for option in options)

    @property
    def cavity(self) -> float:
        """The probability that the body holds far less material than its outline suggests."""
        return self.chance("hollow", "vessel") if self.in_distribution else 0.0

    def log_odds(self, option: str) -> float:
        """Of a law, a family or a kind of body; 0 for a drop outside the training distribution."""
        chance = np.clip(self.probabilities[option], MIN_CHANCE, 1 - MIN_CHANCE)
        return float(logit(chance)) if self.in_distribution else 0.0

    def law_chance(self, law: str, porous: bool) -> float:
        """The probability of a law, for a porous body or a dense one."""
        dents = float(expit(self.log_odds("plasticine"))) if self.in_distribution else DENT_CHANCE
        if law == "plasticine":
            return dents
        buckles = self.chance("foam") / (self.chance("foam", "viscoelastic") + 1e-9)
        buckles = float(np.clip(buckles, UNLIKELY, LIKELY)) if porous else 0.0
        return (1 - dents) * (buckles if law == "foam" else 1 - buckles)

    def std(self, name: str) -> float:
        """A number's standard deviation as a prior for the search, which sees the same outlines."""
        return float(np.hypot(TEMPERING * self.scales[name], MODEL_ERROR))

    def quantiles(self, name: str, log_distance: float, shares: ArrayLike) -> np.ndarray:
        """The values below which a number lies with these probabilities, as in `median`."""
        beyond = np.subtract(shares, 0.5)
        offsets = -xlogy(np.sign(beyond), 1 - 2 * np.abs(beyond))
        return self.median(name, log_distance) + self.scales[name] * offsets


DISTANCE_POWERS = {"wave": 1, "volume": 3, "wave_over_volume": -1, "yield": 2}
"""The power of the distance with which each of these logarithms' quantities grows."""


def population_guess(fall: Fall) -> Guess:
    """What the size and the speed of a fall alone suggest."""
    medians, scales = ({name: pair[k] for name, pair in POPULATION.items()} for k in (0, 1))
    even = {option: 1 / len(options) for options in CHOICES.values() for option in options}
    return Guess(
        at_unit_distance(medians, fall.speed, fall.size), scales, even, in_distribution=False
    )


def at_unit_distance(medians: dict[str, float], speed: float, size: float) -> dict[str, float]:
    """`Guess.medians` from numbers whose units are this speed and size, both per distance."""
    units = {"wave": speed, "volume": size**3, "wave_over_volume": speed**2 / size**3}
    units["yield"] = speed**2
    return {name: value + float(np.log(units.get(name, 1))) for name, value in medians.items()}
