"""Robust losses on the residuals, so that a bad mask or a missed bounce counts for little."""

import numpy as np

from monophysics.fit.problem.problem import Problem
from monophysics.optimisation.cost_term import CostTerm

# The numbers in this file are tuned, on simulated drops.

# The errors of neighbouring probes and tracks are correlated. One frame counts as this many
# independent measurements.
OUTLINE_WEIGHT = 8.0
TRACKS_WEIGHT = 6.0
# The errors that even the right simulation has, in object sizes.
OUTLINE_FLOOR = 0.007
TRACK_FLOOR = 0.004
# Beyond this error the simulation has lost the object, and the loss levels off.
OUTLINE_CEILING = 0.15


def outline_loss(problem: Problem, residuals: np.ndarray) -> CostTerm:
    """Student's t for each frame, of its probes' `residuals` (B, T, K) in object sizes."""
    seen, probes = problem.observations, residuals.shape[2]
    counts = seen.valid.sum(axis=1)
    weight = problem.weight * OUTLINE_WEIGHT * counts / probes
    floor = (OUTLINE_FLOOR * problem.tolerance) ** 2 + seen.errors**2
    variance = (residuals**2).sum(axis=2) / np.maximum(counts, 1) + floor
    levelling = 1 / (1 + variance / (OUTLINE_CEILING * problem.tolerance) ** 2)
    weights = weight / np.maximum(counts, 1) * (levelling / variance)[0]
    costs = np.log(levelling * variance / floor) @ weight / 2
    return CostTerm(costs, residuals, np.repeat(weights, probes))


def track_loss(problem: Problem, residuals: np.ndarray) -> CostTerm:
    """Student's t for each track, of its move's `residuals` (B, T, M, 2) in object sizes."""
    errors = problem.observations.track_errors / problem.observations.size
    present = np.isfinite(errors)
    floor = 4 * (errors[present] ** 2 + (TRACK_FLOOR * problem.tolerance) ** 2)
    weight = problem.weight * TRACKS_WEIGHT / errors.shape[1] * 2
    residuals = residuals[:, present]
    variance = (residuals**2).sum(axis=2) + floor
    costs = weight * np.log(variance / floor).sum(axis=1) / 2
    return CostTerm(costs, residuals, np.repeat(weight / variance[0], 2))
