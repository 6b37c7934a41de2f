"""Widen the intervals to the bodies that remain possible, and say that the shape is the doubt."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit, ndtr

from monophysics.fit.initial import thin_bodies
from monophysics.fit.posterior.intervals import NINETY, QUANTITIES
from monophysics.fit.problem.families import DENSE
from monophysics.fit.problem.problem import Problem
from monophysics.fit.problem.solver import Fit
from monophysics.fit.search import body_odds
from monophysics.fit.search.body_odds import Rival
from monophysics.results.estimate import Twin

# The numbers in this file are tuned, on simulated drops.

# Standard deviations of ln thickness: of a wall that a mass fixes, and of a solid's limbs.
WEIGHED_WALL_SPREAD, LIMB_SPREAD = 0.16, 0.09
# A bending stiffness goes with the cube of the thickness and a mass with its first power. So at a
# given density, a body that moves alike has a modulus that goes with the inverse square.
BENDING_POWER = 2.0
# For a solid that is really a shell the power is of the volume, and varies with the shape.
HOLLOW_POWER, HOLLOW_POWER_SPREAD = 1.3, 0.8
# The first bounce's error, in object sizes: a floor, and shares of the deformation for the right
# kind of body and for the wrong kind. Its logarithm has this standard deviation.
ERROR_FLOOR, RIGHT_SHARE, WRONG_SHARE, ERROR_SPREAD = 0.008, 0.13, 0.35, 0.4
BENDING_ERROR = 0.1  # of the grid, in ln modulus, for each unit of ln `Model.slowness`
POSE_ERROR = 0.28  # in ln modulus: which limb of a known shape lands first hangs on its pose
MISSED = 0.15  # the chance that a search for a shell fails to find it
# From about this error of the first bounce on, the fit has not told the stiffness at all. Its
# logarithm then has the standard deviation of the last.
LOST_ERROR, LOST_SPREAD, UNTOLD_SPREAD = 0.065, 0.006, 1.6
MIN_WEIGHT = 0.03
NOTED_DOUBT = 0.1
MESH = "A mesh of the object (--shape) would settle it."


@dataclass(frozen=True)
class _Body:
    """A possible body. Its logarithms are of ratios to the answer's."""

    weight: float
    log_volume: float
    log_stress: float
    thickness_spread: float
    stress_spread: float


def with_thickness_doubt(
    twin: Twin, problem: Problem, bodies: list[Rival], deformation: float
) -> tuple[Twin, str]:
    """The twin of the first of `bodies` with wider intervals, and a remark if that matters.

    `deformation` is the largest that was seen, in object sizes.
    """
    answer = bodies[0].fit
    possible = [_fitted(problem, rival, answer) for rival in bodies if rival.weight]
    if not (twin.hollow or thin_bodies.is_shell(answer) or thin_bodies.is_given(answer)):
        tried = any(thin_bodies.is_shell(rival.fit) for rival in bodies)
        tried |= not problem.guess.leaves_open("vessel")
        chance = _unseen_shell_chance(problem, answer, deformation, MISSED if tried else 1.0)
        possible = [replace(body, weight=body.weight * (1 - chance)) for body in possible]
        possible.append(_unseen_shell(problem, answer, chance))
    lost = float(expit((body_odds.bounce_error(problem, answer) - LOST_ERROR) / LOST_SPREAD))
    possible = [replace(body, weight=body.weight * (1 - lost)) for body in possible] + [
        replace(_untold(problem, answer, body), weight=body.weight * lost) for body in possible
    ]
    possible = [body for body in possible if body.weight > MIN_WEIGHT]
    weights = np.array([body.weight for body in possible]) / sum(b.weight for b in possible)
    doubt = float(np.sqrt(weights @ [b.log_volume**2 + b.thickness_spread**2 for b in possible]))
    if not any(body.stress_spread or body.log_stress for body in possible):
        return twin, ""

    intervals = dict(twin.intervals)
    for name, (low, high) in twin.intervals.items():
        if QUANTITIES[name].stress and low and high:
            own = np.log(high / low) / (2 * NINETY)
            spreads = np.hypot(own, [body.stress_spread for body in possible])
            ends = _ends(weights, np.array([body.log_stress for body in possible]), spreads)
            ends = np.sqrt(low * high) * np.exp(ends)
            intervals[name] = min(low, float(ends[0])), max(high, float(ends[1]))
    remark = ""
    if thin_bodies.is_shell(answer):
        wall = "what the mass gives in a dense material" if problem.mass else "a guess"
        remark = f"It bends as a hollow shell does. The shape is the doubt: its wall is {wall}. "
    elif doubt > NOTED_DOUBT:
        remark = "The shape is the doubt: the object may be thinner than it looks, or hollow. "
    return replace(twin, intervals=intervals, thickness_doubt=doubt), remark and remark + MESH


def _fitted(problem: Problem, rival: Rival, answer: Fit) -> _Body:
    fit, weighed = rival.fit, bool(problem.mass)
    if thin_bodies.is_given(fit):
        errors = BENDING_ERROR * np.log(fit.model.slowness), POSE_ERROR * body_odds.is_limbed(fit)
        return _Body(1.0, 0.0, 0.0, 0.0, float(np.hypot(*errors)))
    log_volume = float(np.log(fit.volume / answer.volume))
    spread = LIMB_SPREAD * body_odds.is_limbed(fit)
    if thin_bodies.is_shell(fit):
        dense = problem.mass / fit.volume > DENSE.density[0] * thin_bodies.MAX_SHELL_SHARE
        spread = WEIGHED_WALL_SPREAD if dense else body_odds.WALL_SPREAD
    log_stress = float(2 * (fit["wave"] - answer["wave"])) - weighed * log_volume
    return _Body(rival.weight, log_volume, log_stress, spread, (BENDING_POWER + weighed) * spread)


def _unseen_shell_chance(problem: Problem, solid: Fit, deformation: float, odds: float) -> float:
    """Of a shell that was not simulated. The worse the solid's bounce, the likelier it is."""
    if not (
        body_odds.could_be_dense_shell(problem, solid)
        if problem.mass
        else body_odds.is_limbed(solid)
    ):
        return 0.0
    expected = ERROR_FLOOR + deformation * np.array([RIGHT_SHARE, WRONG_SHARE])
    right, wrong = (np.log(body_odds.bounce_error(problem, solid) / expected) / ERROR_SPREAD) ** 2
    return float(expit(np.log(odds * body_odds.shell_odds(problem, solid)) + (right - wrong) / 2))


def _unseen_shell(problem: Problem, solid: Fit, chance: float) -> _Body:
    share = problem.mass / DENSE.density[0] / solid.volume
    share = share or thin_bodies.USUAL_WALL / body_odds.wall(solid, 1.0)
    thinning = -float(np.log(min(share, thin_bodies.MAX_SHELL_SHARE)))
    power = HOLLOW_POWER + bool(problem.mass)
    return _Body(chance, -thinning, power * thinning, 0.0, HOLLOW_POWER_SPREAD * thinning)


def _untold(problem: Problem, answer: Fit, body: _Body) -> _Body:
    """The same body with any stiffness that a drop could show, whatever the answer's is."""
    wave, thinning = problem.parameters["wave"], max(-body.log_volume, 0.0)
    usual = 2 * (problem.prior.mean[wave] + np.log(answer.model.slowness) - answer["wave"])
    log_stress = usual + HOLLOW_POWER * thinning - bool(problem.mass) * body.log_volume
    return replace(body, log_stress=float(log_stress), stress_spread=UNTOLD_SPREAD)


def _ends(weights: np.ndarray, means: np.ndarray, spreads: np.ndarray) -> np.ndarray:
    """The 5% and 95% quantiles of a mixture of normal distributions."""
    tails = ndtr(np.array([-NINETY, NINETY]))
    grid = np.linspace((means - 4 * spreads).min(), (means + 4 * spreads).max(), 400)
    return np.interp(tails, ndtr((grid[:, None] - means) / spreads) @ weights, grid)
