"""Draws for a small ensemble. They are spread evenly, so that no few of them bias its mean."""

import numpy as np
from scipy.special import ndtri

from monophysics.records.samples import SHIFTS, Samples

MEMBERS = 16  # one block of rollouts


def even_steps(weights: np.ndarray, values: np.ndarray, count: int) -> np.ndarray:
    """The rows (K,) at evenly spaced quantiles of weighted `values` (N,)."""
    order = np.argsort(values)
    total = weights[order].cumsum()
    return order[np.searchsorted(total, (np.arange(count) + 0.5) / count * total[-1])]


def scores(seed: int, columns: int, count: int = MEMBERS) -> np.ndarray:
    """(count, columns) standard normal: 0 for the twin itself, and then a Latin hypercube."""
    steps = np.tile(ndtri((np.arange(count - 1) + 0.5) / (count - 1))[:, None], columns)
    return np.vstack([np.zeros(columns), np.random.default_rng(seed).permuted(steps, axis=0)])


def shifts(samples: Samples) -> np.ndarray:
    """(K, 3) by how much a seen place may lie elsewhere, m. The first is 0, and so is the mean."""
    every = np.column_stack([samples[name] for name in SHIFTS])
    half = every[even_steps(samples.weights, np.linalg.norm(every, axis=1), MEMBERS // 2)]
    half[0] = 0
    return np.concatenate([half, -half])
