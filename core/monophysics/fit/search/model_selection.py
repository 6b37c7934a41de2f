"""How likely each body is: by its simulated bounce, by all frames' outlines, and beforehand."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from monophysics.fit.initial import thin_bodies
from monophysics.fit.problem.candidate import Fit, ranking_cost
from monophysics.fit.problem.families import DENSE
from monophysics.fit.problem.problem import TEMPERATURE, Problem
from monophysics.fit.reconstruction.following import follow
from monophysics.fit.search.stages import first_bounce
from monophysics.shape.sampling import face_areas, thickness

OPEN_SHARE = 0.25  # of a shell's outer surface is opening
MIN_WEIGHT = 0.01  # a less likely minimum moves no quantile
LIMBED = 0.245  # see `thickness`; a ball has 1/3


@dataclass(frozen=True)
class WeightedFit:
    """A minimum of the cost, and the probability that the truth lies about it."""

    fit: Fit
    weight: float


def body_probabilities(
    problem: Problem, fits: list[Fit], hints: Sequence[np.ndarray]
) -> list[WeightedFit]:
    """Fits of different bodies that were scored on one problem, the likeliest first.

    `hints` are for `follow`.
    """
    usable = [fit for fit in fits if np.isfinite(fit.cost) and fit.covariance is not None]
    if len(usable) < 2:
        return [WeightedFit((usable or fits)[0], 1.0)]
    vessel = problem.guess.log_odds("vessel")
    evidence = [
        vessel * thin_bodies.is_shell(fit)
        + fit.model.space.rarity  # `follow` counts those frames anew
        - ranking_cost(fit) / fit.temperature
        - follow(problem, fit, hints).cost / TEMPERATURE
        for fit in usable
    ]
    return _sorted(usable, softmax(evidence))


def candidate_probabilities(ends: list[Fit]) -> list[WeightedFit]:
    """Ends of one stage of the search, the likeliest first."""
    usable = [end for end in ends if np.isfinite(end.cost) and end.covariance is not None]
    evidence = [-ranking_cost(end) / end.temperature for end in usable]
    return _sorted(usable, softmax(evidence)) if usable else []


def bounce_error(problem: Problem, fit: Fit) -> float:
    """RMS error of the first bounce's outlines, beyond that of their masks, in object sizes.

    The cost forgives a few bad frames, but those of the deepest dent tell a solid from a shell.
    """
    frames = first_bounce(problem)
    squares = np.minimum(fit.outline[frames], 0.2) ** 2 - problem.observations.errors[frames] ** 2
    return float(np.sqrt(max(squares.mean() if len(squares) else 0.0, 0.0) + 0.004**2))


def is_limbed(fit: Fit) -> bool:
    """Whether a fit's body is far thinner than a ball of its volume."""
    return thickness(fit.model.space.surface(fit["shape"]), fit.model.space.faces) < LIMBED


def could_be_dense_shell(problem: Problem, solid: Fit) -> bool:
    """Whether the user's mass would make a wall of a dense material within a solid's surface."""
    volume = problem.mass / DENSE.density[0]
    surface = solid.model.space.surface(solid["shape"]) * np.exp(solid["scale"])
    area = (1 - OPEN_SHARE) * face_areas(surface, solid.model.space.faces).sum()
    wall = volume / area / np.sqrt(area / np.pi)
    return bool(volume < thin_bodies.MAX_SHELL_SHARE * solid.volume and wall > thin_bodies.MIN_WALL)


def _sorted(fits: list[Fit], weights: np.ndarray) -> list[WeightedFit]:
    return [WeightedFit(fits[k], float(weights[k])) for k in np.argsort(-weights, kind="stable")]
