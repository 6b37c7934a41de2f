"""Where the search starts: shapes that fit the silhouette, and their flights."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from monophysics.clip import Clip
from monophysics.fit.budget import Budget
from monophysics.fit.initial.balls import ball_prior_scale
from monophysics.fit.problem.model import build_model
from monophysics.fit.problem.parameters import Phase
from monophysics.fit.problem.problem import Problem
from monophysics.fit.problem.solver import Fit, minimise
from monophysics.material import NEO_HOOKEAN
from monophysics.physics.laws import LAWS
from monophysics.settings.refine import RefineSettings
from monophysics.shape.boxes import boxy_sheets, ellipticity
from monophysics.shape.given import candidate_shapes
from monophysics.shape.inflate import inflate
from monophysics.shape.modes import ShapeSpace, shape_space
from monophysics.shape.posed import posed_space
from monophysics.shape.view import head_on

# The numbers in this file are tuned, on simulated drops.

VERTICES = 600
BOXES, END_ON_BOXES = 4, 2
END_ON_RARITY = 3.4  # -ln of the chance that a can's axis is within 15 degrees of the line of sight
# How much of the prior's spread is left for a shape that was recognised, or learned by SAM 3D.
BOX_PRIOR_SCALE = 0.5
LEARNED_LOOSENESS = 0.5
FLIGHT_MODES = 13
FLIGHT_LAW = LAWS[NEO_HOOKEAN]  # any would do: a flight is rigid
FLIGHT_CELLS = 3.0
FLIGHT_ITERATIONS, FLIGHT_GAIN = 6, 0.05
# A shape whose flight costs this much more than the best one's is not tried further.
PRUNE_GAP = 12.0


def first_shapes(
    clip: Clip,
    frame: int,
    settings: RefineSettings,
    waiting: Callable[[], None] = lambda: None,
    boxes: int = BOXES,
) -> list[ShapeSpace]:
    """Shapes that cast a frame's silhouette: the user's, or else a round one and some boxy ones."""
    if given := candidate_shapes(clip, frame, settings, VERTICES, waiting):
        looseness = 0.0 if settings.shape else LEARNED_LOOSENESS
        return [posed_space(*surface, looseness) for surface in given]
    view = head_on(clip.masks[frame], clip.camera)
    half = inflate(view)
    if ball := ball_prior_scale(clip, frame):
        return [shape_space(*view.surface(np.ones_like(half), half, VERTICES), ball)]
    end_on = ellipticity(view)
    boxes = min(boxes, END_ON_BOXES) if end_on == 1 else boxes
    boxy = [view.surface(*sheets, VERTICES) for sheets in boxy_sheets(view, half, boxes)]
    rounded = shape_space(*view.surface(np.ones_like(half), half, VERTICES), 1.0)
    spaces = (shape_space(*box, BOX_PRIOR_SCALE) for box in boxy)
    return [rounded, *(replace(one, boxy=True, rarity=END_ON_RARITY * end_on) for one in spaces)]


def flight_unknowns(problem: Problem) -> np.ndarray:
    """The places of the unknowns that the frames before the impact can tell."""
    return problem.parameters.free(Phase.FLIGHT, FLIGHT_LAW, FLIGHT_MODES)


def fit_flights(problem: Problem, spaces: Sequence[ShapeSpace], budget: Budget) -> list[Fit]:
    """Fit each shape to the frames before the impact. Returns the hopeful ones, best first."""
    fits: list[Fit] = []
    mean, free = problem.prior.mean, flight_unknowns(problem)
    for space in spaces:
        if fits and budget.exhausted:
            break
        # Any shape falls about alike, but their spins differ.
        start = fits[0].with_values({"shape": 0.0, "spin": 0.0}).vector if fits else mean
        fit = Fit(build_model(problem.parameters, space, mean, FLIGHT_LAW, FLIGHT_CELLS), start)
        fits.append(
            minimise(problem.free_flight(), fit, free, FLIGHT_ITERATIONS, FLIGHT_GAIN, budget)
        )
    fits.sort(key=lambda fit: fit.cost)
    return [fit for fit in fits if fit.cost <= fits[0].cost + PRUNE_GAP]


def other_flights(problem: Problem, flight: Fit, count: int, seed: int) -> list[Fit]:
    """Draws from what a flight leaves open about the shape and the motion, in opposite pairs."""
    if flight.covariance is None:
        return []
    free = flight_unknowns(problem)
    covariance = flight.covariance[np.ix_(free, free)]
    noise = np.random.default_rng(seed).normal(size=(-(-count // 2), len(free)))
    spread = np.sqrt(np.diag(covariance))
    draws = noise @ np.linalg.cholesky(covariance / np.outer(spread, spread)).T * spread
    vectors = np.tile(flight.vector, (2 * len(draws), 1))
    vectors[:, free] += 1.5 * np.concatenate([draws, -draws])
    vectors = vectors.clip(flight.model.prior.low, flight.model.prior.high)
    valid = flight.model.space.is_valid(vectors[:, problem.parameters["shape"]])
    return [replace(flight, vector=vector) for vector in vectors[valid]]
