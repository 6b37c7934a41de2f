"""A convolution over time, pooled by attention, in NumPy. `training/start` makes the weights."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
from scipy.special import softmax

from monophysics.fit.learned.features import mirroring
from monophysics.fit.problem.guess import CHOICES

WEIGHTS = Path(__file__).with_name("network.npz")
DILATIONS = (1, 1, 2, 4, 1)

NUMBERS = {
    "wave": 1.5,  # ln sqrt(E / density), in impact speeds
    "volume": -1.0,  # ln, in cubes of the size
    "wave_over_volume": 4.0,  # ln (wave^2 / volume), which times the mass is the modulus
    "yield": 0.0,  # ln (yield stress / density), in squared impact speeds
    "loss": -1.6,  # ln of the loss factor
    "friction": 0.6,
    "poisson": 0.35,
    "thickness": -1.4,  # ln, see `shape.sampling.thickness`
}
"""What it gives Laplace distributions for, and a usual value of each, which its output adds to.

A hollow body's are those of the solid that is as stiff and as heavy.
"""

OUTPUTS = 2 * len(NUMBERS) + sum(map(len, CHOICES.values()))


@dataclass(frozen=True)
class Prediction:
    """The network's answer for one drop.

    Attributes:
        medians: Of each of `NUMBERS`.
        scales: The mean absolute error that it expects of each.
        probabilities: Of each option of `CHOICES`, by the option's name.
        novelty: How far the drop is from those of its training: 1 for the 99.9th percentile of
            those, by the Mahalanobis distance of its pooled features.
    """

    medians: dict[str, float]
    scales: dict[str, float]
    probabilities: dict[str, float]
    novelty: float


@cache
def shipped_weights() -> dict[str, np.ndarray]:
    """The package's, by name."""
    with np.load(WEIGHTS) as stored:
        return {name: values.astype(np.float32) for name, values in stored.items()}


def predict(rows: np.ndarray, weights: Mapping[str, np.ndarray] | None = None) -> Prediction:
    """The mean answer for a `network_input` (F, CHANNELS) and for its mirror image."""
    weights, (channels, signs) = weights or shipped_weights(), mirroring()
    pooled = np.array([_pooled(one, weights) for one in (rows, rows[:, channels] * signs)])
    outputs = _layer(_relu(_layer(pooled, weights, "hidden")), weights, "out").mean(axis=0)
    ends = np.cumsum([len(NUMBERS), len(NUMBERS), *map(len, CHOICES.values())])
    medians, log_scales, *logits = np.split(outputs.astype(float), ends[:-1])
    whitened = (pooled - weights["usual"]) @ weights["whitening"]
    return Prediction(
        dict(zip(NUMBERS, (medians + list(NUMBERS.values())).tolist(), strict=True)),
        dict(zip(NUMBERS, np.exp(log_scales).tolist(), strict=True)),
        {
            option: float(probability)
            for options, part in zip(CHOICES.values(), logits, strict=True)
            for option, probability in zip(options, softmax(part), strict=True)
        },
        float(np.linalg.norm(whitened, axis=1).mean()),
    )


def _pooled(rows: np.ndarray, weights: Mapping[str, np.ndarray]) -> np.ndarray:
    state = _relu(_layer(rows, weights, "embed"))
    for index, gap in enumerate(DILATIONS):
        padded = np.pad(state, ((gap, gap), (0, 0)))
        window = np.hstack([padded[: len(state)], state, padded[2 * gap :]])
        state = state + _relu(_layer(window, weights, f"mix.{index}"))
    attention = softmax(_layer(state, weights, "attend"), axis=0)
    # Each head pools its own share of the channels.
    heads = _layer(state, weights, "value").reshape(len(state), attention.shape[1], -1)
    return np.einsum("fh,fhc->hc", attention, heads).ravel()


def _layer(inputs: np.ndarray, weights: Mapping[str, np.ndarray], name: str) -> np.ndarray:
    return inputs @ weights[f"{name}.weight"].T + weights[f"{name}.bias"]


def _relu(values: np.ndarray) -> np.ndarray:
    return np.maximum(values, 0)
