"""What a random camera and an imperfect segmenter make of a simulated drop."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator
from scipy.signal import lfilter

from monophysics.fit.learned.features import (
    AXES,
    DIRECTIONS,
    Outlines,
    measure_outlines,
    network_input,
    steiner_point,
)
from monophysics.fit.learned.network import NUMBERS
from monophysics.fit.problem.guess import CHOICES
from training.start.drops import Drop

MIN_FRAMES = 5

_ANGLES = np.arctan2(AXES[1], AXES[0])
_HARMONICS = np.array([f(k * _ANGLES) / np.sqrt(1 + k) for k in range(6) for f in (np.cos, np.sin)])
_HARMONICS /= np.sqrt((_HARMONICS**2).sum(axis=0).mean())


def draw_view(random: Generator, drop: Drop) -> tuple[np.ndarray, np.ndarray] | None:
    """A `network_input`, and its targets: the `NUMBERS`, then the index of each of `CHOICES`."""
    transit = drop.size / drop.speed
    gap = transit * np.exp(np.clip(random.normal(-0.95, 0.6), -2.3, 0.6))
    stamps = _stamps(random, drop, gap)
    if np.count_nonzero(stamps < 0) < 2 or np.count_nonzero(stamps > gap) < MIN_FRAMES - 2:
        return None
    elevation = random.uniform(0.1, 0.9) if random.random() < 0.85 else random.uniform(0, 1.2)
    exposure = gap * min(np.exp(random.normal(-1.2, 0.7)), 1.0)
    points, speeds = _projected(random, drop, stamps, elevation, exposure, gap)
    supports, hollows = measure_outlines(points)
    size = 2 * supports[0].mean()
    blurred = speeds * exposure > size * random.uniform(0.25, 0.5)
    if blurred.all() or not np.isfinite(hollows).all():
        return None
    # A frame that is too blurred gets the outline of the nearest one that is not.
    sharp = np.flatnonzero(~blurred)
    lenders = sharp[np.abs(np.arange(len(stamps))[:, None] - sharp).argmin(axis=1)]
    centres = steiner_point(supports)
    supports = supports[lenders] + (centres - centres[lenders]) @ AXES
    faults, errors = _mask_faults(random, stamps / transit, blurred)
    # The fall seems to end with the last step that has nearly its full speed.
    ending = transit * random.uniform(0.0, 0.25) + gap * random.normal(0.05, 0.15)
    outlines = Outlines(
        stamps - stamps[max(np.count_nonzero(stamps < ending) - 1, 1)],
        supports + size * faults,
        hollows[lenders] + random.normal(0, 0.004, DIRECTIONS) + faults[::-1] / 2,
        errors,
        blurred,
        drop.speed * np.exp(random.normal(-0.04, 0.08)),
        elevation + random.normal(0, 0.03),
    )
    targets, given = _targets(drop, outlines), random.choice(3, p=(0.55, 0.2, 0.25))
    # The scale is known only roughly. The network's units do not depend on it, but the mass's do.
    scale = np.exp(random.normal(0, 0.12 if random.random() < 0.2 else 0.035))
    outlines = replace(
        outlines,
        supports=scale * outlines.supports,
        speed=scale * outlines.speed,
        mass=drop.mass * (given == 0),
        density=drop.density * (given == 1),
    )
    return network_input(outlines), targets


def _stamps(random: Generator, drop: Drop, gap: float) -> np.ndarray:
    """Some frames are lost. An early answer sees only the start of the bounce."""
    first, last = drop.times[[3, -4]]
    first *= random.uniform(0.25, 1) if random.random() < 0.3 else 1
    last *= random.uniform(0.25, 1) if random.random() < 0.55 else 1
    stamps = np.arange(first + gap * random.random(), last, gap)
    return stamps[random.random(len(stamps)) > random.choice([0, 0, 0, 0.04, 0.2])]


def _projected(
    random: Generator, drop: Drop, stamps: np.ndarray, elevation: float, exposure: float, gap: float
) -> tuple[np.ndarray, np.ndarray]:
    """The surface (T, S, 2) in the plane that faces the camera, m, and its speed there (T,)."""
    azimuth, step = random.uniform(0, 2 * np.pi), drop.times[1] - drop.times[0]
    right = np.array([-np.sin(azimuth), np.cos(azimuth), 0])
    back = np.append(np.cos(elevation) * np.array([right[1], -right[0]]), np.sin(elevation))
    axes = np.array([right, np.cross(back, right), back], np.float32)
    # Half coverage is the median place, which across a bounce is that at a quarter exposure.
    jitter = random.normal(0, gap * random.choice([0, 0.01, 0.03]), len(stamps))
    instants = (stamps + jitter)[:, None] + max(exposure / 4, step / 4) * np.array([-1, 1])
    places = ((instants - drop.times[0]) / step).clip(0, len(drop.times) - 1.001)
    index, share = places.astype(int), (places % 1).astype(np.float32)[..., None, None]
    surface = drop.surface[index] * (1 - share) + drop.surface[index + 1] * share
    landing = drop.surface[np.searchsorted(drop.times, 0)].mean(axis=0)
    local = axes @ surface.swapaxes(-1, -2) - (axes @ landing)[:, None]
    distance = np.float32(drop.size * np.exp(random.uniform(1.0, 3)))
    flat = local[..., :2, :] / np.maximum(1 - local[..., 2:, :] / distance, 0.3)
    points = (flat[:, 0] + flat[:, 1]) / 2
    rates = (flat[:, 1] - flat[:, 0]) / np.float32(instants[0, 1] - instants[0, 0])
    if random.random() < 0.55:  # a rolling shutter reaches the lower rows later
        readout = gap * random.uniform(0, 0.9) / (drop.size * random.uniform(4, 12))
        points -= rates * (points[:, 1:] * np.float32(readout)).clip(-2 * step, 2 * step)
    return points.swapaxes(1, 2), np.linalg.norm(rates.mean(axis=2), axis=1)


def _mask_faults(
    random: Generator, times: np.ndarray, blurred: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Errors (T, DIRECTIONS) of the supports, and those (T,) that the segmenter owns up to."""
    count, level = len(times), np.exp(random.normal(np.log(0.005), 0.6))
    corrupted = random.random(count) < random.choice([0, 0.03, 0.15])
    levels = level * np.exp(random.normal(0, 0.3, count) + corrupted * random.uniform(0.7, 1.8))
    levels = np.hypot(levels, 0.015 * blurred)
    memory = random.uniform(0, 0.9)
    amplitudes = random.normal(size=(count, len(_HARMONICS)))
    amplitudes = lfilter([np.sqrt(1 - memory**2)], [1, -memory], amplitudes, axis=0)
    faults = levels[:, None] * (
        amplitudes @ _HARMONICS + random.normal(0, 0.4, (count, DIRECTIONS))
    )
    # A shadow adds to the underside or takes from it, and a fault of colour takes off one end.
    underside = np.maximum(-AXES[1], 0) ** 2 * random.normal(0, level)
    faults += np.outer(np.exp(-np.square(times - 0.4)), underside)
    if random.random() < 0.15:
        end = np.maximum(np.cos(_ANGLES - random.uniform(0, 2 * np.pi)), 0) ** 4
        when = np.exp(-np.square((times - random.uniform(-2.5, 6)) / random.uniform(0.3, 2)))
        faults += np.outer(when, end) * random.normal(-0.03, 0.05)
    admitted = levels * np.exp(random.normal(0, 0.4) + random.normal(0, 0.25, count))
    return faults, np.sqrt(np.maximum(admitted**2 - 0.004**2, 0)) * (random.random() < 0.9)


def _targets(drop: Drop, outlines: Outlines) -> np.ndarray:
    numbers = drop.numbers
    found = {
        "wave": np.log(numbers["wave"] / outlines.speed),
        "volume": np.log(numbers["volume"] / outlines.size**3),
        "yield": np.log(numbers["yield"] / outlines.speed**2),
        "loss": np.log(numbers["loss"]),
        "thickness": np.log(numbers["thickness"]),
    }
    found = numbers | found | {"wave_over_volume": 2 * found["wave"] - found["volume"]}
    choices = [all_.index(one) for all_, one in zip(CHOICES.values(), drop.choices, strict=True)]
    return np.array([*(found[name] for name in NUMBERS), *choices], np.float32)
