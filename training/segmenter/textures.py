"""Random colours and surfaces. Images are (H, W, 3) float32 BGR, from 0 to 1."""

import colorsys

import cv2
import numpy as np
from numpy.random import Generator


def log_uniform(random: Generator, low: float, high: float) -> float:
    """A draw whose logarithm is uniform."""
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def any_colour(random: Generator, vivid: float = 0.5) -> np.ndarray:
    """(3,) saturated with the probability `vivid`, and else greyish."""
    saturation = (
        random.uniform(0.35, 1) if random.random() < vivid else random.uniform(0, 0.55) ** 2
    )
    hue = random.uniform(0.02, 0.17) if random.random() < 0.3 else random.random()
    return np.array(colorsys.hsv_to_rgb(hue, saturation, random.uniform(0.06, 1))[::-1], "f4")


def skin_colour(random: Generator) -> np.ndarray:
    """(3,) of any complexion."""
    hue, saturation, value = random.uniform([0.0, 0.2, 0.25], [0.09, 0.6, 0.95])
    return np.array(colorsys.hsv_to_rgb(hue, saturation, value)[::-1], np.float32)


def colour_near(random: Generator, colour: np.ndarray, spread: float) -> np.ndarray:
    """(3,) mostly brighter or darker than a colour, by about `spread`."""
    changed = colour * np.exp(random.normal(0, 2 * spread)) + random.normal(0, spread / 3, 3)
    return changed.clip(0.02, 1).astype(np.float32)


def noise(random: Generator, side: int, columns: float, rows: float | None = None) -> np.ndarray:
    """(side, side) smooth noise of about unit variance, with this many bumps across and down."""
    cells = random.standard_normal((int(rows or columns) + 2, int(columns) + 2), np.float32)
    return cv2.resize(cells, (side, side), interpolation=cv2.INTER_CUBIC)


def surface(random: Generator, side: int, base: np.ndarray, inks: list[np.ndarray]) -> np.ndarray:
    """A plain, blotched, striped, checked, spotted or printed surface."""
    image: np.ndarray = np.empty((side, side, 3), np.float32)
    image[:] = base
    for ink in inks:
        pattern = _PATTERNS[random.integers(len(_PATTERNS))](random, side)
        image += pattern[..., None] * (ink - image)
    grain = noise(random, side, log_uniform(random, 4, side), log_uniform(random, 4, side))
    image *= (1 + log_uniform(random, 0.003, 0.12) * grain)[..., None]
    to_turned = cv2.getRotationMatrix2D((side / 2, side / 2), random.uniform(0, 360), 1.0)
    if random.random() < 0.6:
        image = cv2.warpAffine(image, to_turned, (side, side), borderMode=cv2.BORDER_REFLECT)
    return image


def room(random: Generator, side: int) -> np.ndarray:
    """A piece of a wall, a table or both, with whatever stands there."""
    image = _wall(random, side)
    if random.random() < 0.5:
        rows, columns = np.ogrid[:side, :side]
        edge = rows - random.uniform(0, side) - random.normal(0, 0.3) * (columns - side / 2)
        image += edge.clip(0, 1).astype("f4")[..., None] * (_wall(random, side) - image)
    image *= (1 + random.uniform(0, 0.15) * noise(random, side, 1))[..., None]
    return cv2.GaussianBlur(image, (0, 0), log_uniform(random, 0.3, 2.0))


def _wall(random: Generator, side: int) -> np.ndarray:
    if random.random() < 0.06:  # a studio's, or one that is overexposed
        return np.full((side, side, 3), random.uniform(0.7, 1.1), np.float32)
    base, spread = any_colour(random, 0.25), log_uniform(random, 0.03, 0.6)
    inks = [colour_near(random, base, spread) for _ in range(random.choice([0, 0, 1, 2, 3]))]
    if random.random() < 0.2:
        inks.append(any_colour(random))
    return surface(random, side, base, inks)


def _blotches(random: Generator, side: int) -> np.ndarray:
    field = noise(random, side, log_uniform(random, 1, 20)) - random.uniform(0, 1)
    return (0.5 + field * log_uniform(random, 0.5, 15)).clip(0, 1)


def _stripes(random: Generator, side: int) -> np.ndarray:
    wave = np.sin(np.arange(side, dtype="f4") / log_uniform(random, 1, 30) + random.uniform(0, 7))
    field = wave[:, None] * (wave if random.random() < 0.3 else np.ones_like(wave))
    return (0.5 + 4 * (field - random.uniform(0, 0.8))).clip(0, 1)


def _patches(random: Generator, side: int) -> np.ndarray:
    pattern, count = np.zeros((side, side), np.uint8), int(log_uniform(random, 1, 40))
    kind, reach = random.integers(3), side * random.uniform(0.15, 0.6) / count**0.5
    for x, y, across, down in random.random((count, 4)) * (side, side, reach, reach):
        start, end = (int(x), int(y)), (int(x + across), int(y + down))
        if kind == 0:
            cv2.rectangle(pattern, start, end, (255,), -1)
        elif kind == 1:
            cv2.circle(pattern, start, int(reach / 2), (255,), -1, cv2.LINE_AA)
        else:
            end = (int(x + 8 * across - 4 * reach), int(y + 8 * down - 4 * reach))
            cv2.line(pattern, start, end, (255,), int(random.integers(1, 5)), cv2.LINE_AA)
    return pattern / np.float32(255)


def _print(random: Generator, side: int) -> np.ndarray:
    pattern, scale = np.zeros((side, side), np.uint8), log_uniform(random, 0.25, 1.2)
    for line in range(random.integers(1, 6)):
        text = "".join(map(chr, random.integers(48, 123, 12)))
        start = int(random.uniform(0, side / 2)), int(0.3 * side + 30 * scale * line)
        cv2.putText(pattern, text, start, 0, scale, (255,), int(1 + 2 * scale), cv2.LINE_AA)
    return pattern / np.float32(255)


_PATTERNS = (_blotches, _blotches, _stripes, _patches, _patches, _print)
