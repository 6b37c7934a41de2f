"""How likely each kind of body is, from the video and from the density that it would have."""

from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from monophysics.clip import Clip
from monophysics.fit.initial import thin_bodies
from monophysics.fit.problem.families import DENSE, POROUS
from monophysics.fit.problem.problem import Problem
from monophysics.fit.problem.solver import Fit
from monophysics.fit.search.carving import carve
from monophysics.fit.search.stages import first_bounce
from monophysics.shape.sampling import face_areas, thickness

# Beforehand: of soft objects with a cup's outline, and of any others, so many are shells for each
# solid. Their walls vary by this much in ln thickness. A few solids have an odd density.
VESSEL_ODDS, SHELL_ODDS = 1.0, 0.15
WALL_SPREAD = 0.55
ODD_DENSITY = 0.012  # probability per unit of ln density
OPEN_SHARE = 0.25  # of a shell's outer surface is opening

# The other numbers in this file are tuned, on simulated drops.

LIMBED = 0.245  # see `thickness`; a ball has 1/3
# The odds between two bodies go as the ratio of their errors to this power.
EVIDENCE = 10.0
# The standard deviation of ln volume that a fit of a limbed solid leaves.
VOLUME_SPREAD = 0.35


@dataclass(frozen=True)
class Rival:
    """The best fit of one kind of body, and the probability of that kind: 0 if it was given up."""

    fit: Fit
    weight: float


def weigh(clip: Clip, problem: Problem, fits: list[Fit]) -> list[Rival]:
    """Sort scored fits of different kinds of body by their odds. The first is the free solid."""
    fits = fits[:1] + [
        fit for fit in fits[1:] if np.isfinite(fit.cost) and fit.covariance is not None
    ]
    if len(fits) == 1:
        return [Rival(fits[0], 1.0)]
    scores = [
        np.log(_prior(problem, fit, fits[0]))
        + _guessed(problem, fit)
        - EVIDENCE * np.log(shape_error(clip, problem, fit))
        for fit in fits
    ]
    rivals = [Rival(fit, float(w)) for fit, w in zip(fits, softmax(scores), strict=True)]
    return sorted(rivals, key=lambda rival: -rival.weight)


def bounce_error(problem: Problem, fit: Fit) -> float:
    """RMS error of the first bounce's outlines, beyond that of their masks, in object sizes.

    The cost forgives a few bad frames, but those of the deepest dent tell a solid from a shell.
    """
    return _excess(problem, fit.outline)


def shape_error(clip: Clip, problem: Problem, fit: Fit) -> float:
    """The geometric mean of `bounce_error` and of what no carving and no other pose removes."""
    left = carve(clip, problem, fit, thin_bodies.symmetry_of(fit)).errors
    left = np.where(np.isnan(left), fit.outline, left)
    return float(np.sqrt(bounce_error(problem, fit) * _excess(problem, left)))


def is_limbed(fit: Fit) -> bool:
    """Whether a fit's body is far thinner than a ball of its volume."""
    return thickness(fit.model.space.surface(fit["shape"]), fit.model.space.faces) < LIMBED


def could_be_dense_shell(problem: Problem, solid: Fit) -> bool:
    """Whether the user's mass would make a wall of a dense material within a solid's surface."""
    share = problem.mass / DENSE.density[0] / solid.volume
    return share < thin_bodies.MAX_SHELL_SHARE and wall(solid, share) > thin_bodies.MIN_WALL


def wall(solid: Fit, share: float) -> float:
    """The thickness, over the width, of an open shell that holds this share of a solid's volume."""
    surface = solid.model.space.surface(solid["shape"]) * np.exp(solid["scale"])
    area = (1 - OPEN_SHARE) * face_areas(surface, solid.model.space.faces).sum()
    return float(share * solid.volume / area / np.sqrt(area / np.pi))


def shell_odds(problem: Problem, solid: Fit) -> float:
    """The odds, before the bounce is seen, that a solid's surface is that of some open shell."""
    if not problem.mass:
        return SHELL_ODDS
    thick = wall(solid, problem.mass / DENSE.density[0] / solid.volume)
    likelihood = _log_normal(thick, thin_bodies.USUAL_WALL, WALL_SPREAD)
    return SHELL_ODDS * likelihood / _density_prior(problem.mass / solid.volume)


def _prior(problem: Problem, fit: Fit, solid: Fit) -> float:
    """Of a fit's kind of body and of the mass, up to a factor."""
    density = _density_prior(problem.mass / fit.volume) if problem.mass else 1.0
    if not thin_bodies.is_shell(fit):
        return density * np.exp(-((np.log(fit.volume / solid.volume) / VOLUME_SPREAD) ** 2) / 2)
    odds = VESSEL_ODDS if thin_bodies.is_vessel(fit) else SHELL_ODDS
    if not (problem.mass and could_be_dense_shell(problem, solid)):
        return odds * density
    thick = wall(solid, fit.volume / solid.volume)
    return odds * _log_normal(thick, thin_bodies.USUAL_WALL, WALL_SPREAD)


def _guessed(problem: Problem, fit: Fit) -> float:
    """ln of how well a fit's volume and its kind of body agree with the network's guess."""
    guess = problem.guess
    if not guess.familiar:
        return 0.0
    gap = np.log(fit.volume) - guess.median("volume", float(fit["scale"]))
    vessel = guess.log_odds("vessel") * thin_bodies.is_shell(fit)
    # The two go wrong together, so they count as one.
    return float(vessel - abs(gap) / guess.spread("volume")) / 2


def _density_prior(density: float) -> float:
    """Probability per unit of ln density."""
    return ODD_DENSITY + sum(_log_normal(density, *one.density) for one in (DENSE, POROUS)) / 2


def _log_normal(value: float, median: float, spread: float) -> float:
    return float(
        np.exp(-((np.log(value / median) / spread) ** 2) / 2) / spread / np.sqrt(2 * np.pi)
    )


def _excess(problem: Problem, errors: np.ndarray) -> float:
    frames = first_bounce(problem)
    squares = np.minimum(errors[frames], 0.2) ** 2 - problem.observations.errors[frames] ** 2
    return float(np.sqrt(max(squares.mean() if len(squares) else 0.0, 0.0) + 0.004**2))
