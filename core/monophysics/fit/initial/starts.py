"""Where the search starts: shapes that fit the silhouette, and their flights."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from monophysics.fit.budget import Budget
from monophysics.fit.problem.candidate import Fit
from monophysics.fit.problem.model import build_model
from monophysics.fit.problem.parameters import Phase
from monophysics.fit.problem.problem import Problem
from monophysics.fit.problem.solver import minimise
from monophysics.machine.progress import silent
from monophysics.physics.laws import LAWS
from monophysics.records.clip import Clip
from monophysics.records.material import NEO_HOOKEAN
from monophysics.shape.given import GivenShape
from monophysics.shape.inflate import inflate
from monophysics.shape.modes import ShapeSpace, shape_space
from monophysics.shape.posed import GUESS_LOOSENESS, posed_space
from monophysics.shape.view import head_on

# The numbers in this file are tuned, on simulated drops.

VERTICES = 600
FLIGHT_MODES = 13
FLIGHT_LAW = LAWS[NEO_HOOKEAN]  # any would do: a flight is rigid
FLIGHT_CELLS = 3.0
FLIGHT_ITERATIONS, FLIGHT_GAIN = 6, 0.05
# A shape whose flight costs this much more than the best one's is not tried further.
PRUNE_GAP = 12.0


def first_shapes(clip: Clip, frame: int, given: GivenShape | None = None) -> list[ShapeSpace]:
    """Shapes that cast a frame's silhouette: the `given` one, or else that silhouette, inflated."""
    if given:
        looseness = 0.0 if given.exact else GUESS_LOOSENESS
        spaces = [posed_space(p.place(given.vertices), given.faces, looseness) for p in given.poses]
        return [replace(space, sheared=False, given=True) for space in spaces]
    view = head_on(clip.masks[frame], clip.camera)
    half = inflate(view)
    return [shape_space(*view.surface(np.ones_like(half), half, VERTICES), 1.0)]


def flight_unknowns(problem: Problem) -> np.ndarray:
    """The places of the unknowns that the frames before the impact can tell."""
    return problem.parameters.free(Phase.FLIGHT, FLIGHT_LAW, FLIGHT_MODES)


def fit_flights(
    problem: Problem, spaces: Sequence[ShapeSpace], budget: Budget, start: np.ndarray | None = None
) -> list[Fit]:
    """Fit each shape to the frames before the impact. Returns the promising ones, best first.

    The first begins at `start` (P,), or else at the prior's mean.
    """
    fits: list[Fit] = []
    mean, free = problem.prior.mean if start is None else start, flight_unknowns(problem)
    for space in spaces:
        if fits and budget.exhausted:
            break
        # Any shape falls about alike, but their spins differ.
        vector = fits[0].with_values({"shape": 0.0, "spin": 0.0}).vector if fits else mean
        fit = Fit(build_model(problem.parameters, space, mean, FLIGHT_LAW, FLIGHT_CELLS), vector)
        fits.append(
            minimise(problem.free_flight(), fit, free, FLIGHT_ITERATIONS, FLIGHT_GAIN, budget)
        )
    fits.sort(key=lambda fit: fit.cost)
    return [fit for fit in fits if fit.cost <= fits[0].cost + PRUNE_GAP]


def other_flights(problem: Problem, flight: Fit, count: int, seed: int) -> list[Fit]:
    """Draws from what a flight leaves open about the shape and the motion, in opposite pairs."""
    free = flight_unknowns(problem)
    if flight.covariance is None:
        flight = minimise(problem.free_flight(), flight, free, 1, FLIGHT_GAIN, Budget(silent))
    if flight.covariance is None:
        return []
    covariance = flight.covariance[np.ix_(free, free)]
    noise = np.random.default_rng(seed).normal(size=(-(-count // 2), len(free)))
    std = np.sqrt(np.diag(covariance))
    draws = noise @ np.linalg.cholesky(covariance / np.outer(std, std)).T * std
    vectors = np.tile(flight.vector, (2 * len(draws), 1))
    vectors[:, free] += 1.5 * np.concatenate([draws, -draws])
    vectors = vectors.clip(flight.model.prior.low, flight.model.prior.high)
    valid = flight.model.space.is_valid(vectors[:, problem.parameters["shape"]])
    return [replace(flight, vector=vector) for vector in vectors[valid]]
