"""Tell the object from the background and its shadows in one frame, by a minimum cut.

A shadow scales the background smoothly and keeps its colour and texture. So a pixel speaks for the
object when no such scaling explains it, and a pair of neighbours does when the step between them is
not the background's step. The cut gathers that evidence into regions with short, sharp outlines.
"""

from dataclasses import dataclass

import cv2
import numpy as np

from monophysics.capture.segmentation.appearance import (
    Appearance,
    Comparison,
    Noise,
    compare,
    length,
    ramp,
)
from monophysics.capture.segmentation.graph_cut import STEPS, Window, minimum_cut, pairs
from monophysics.capture.segmentation.guide import Guide, shape_prior

OUTLINE_COST = 1.6
"""Cost of a pixel of outline where the image has no edge. A pixel's evidence is about 1."""
EDGE_STEP = 5.0
"""A step this many times the noise halves that cost."""
SHADE_COST = 0.02
"""Evidence against a pixel that a shadow would explain."""
SAME_COST = 0.4
"""Evidence against a pixel that equals the background."""
TEXTURE_WEIGHT = 0.3
"""Evidence from each factor of e by which the background's texture is missing, or kept."""
DETAIL_WEIGHT = 0.6
"""Evidence from a sharp detail that the background lacks."""


@dataclass(frozen=True)
class Backdrop:
    """What a frame is compared with.

    Attributes:
        plate: (H, W, 3) uint8 BGR background.
        noise: Of one channel of one pixel, 8-bit levels: one number, or (H, W).
        looks: How the object and its shadows look.
        unseen: (H, W) bool, where the plate is a guess.
        occluders: (H, W) bool, where something thin stands in front, and pixels say nothing.
    """

    plate: np.ndarray
    noise: Noise
    looks: Appearance
    unseen: np.ndarray | None = None
    occluders: np.ndarray | None = None


def cut_out(
    image: np.ndarray, backdrop: Backdrop, window: Window, guide: Guide | None
) -> np.ndarray:
    """(h, w) float32 over a window: 0 on the background, and the evidence on anything else."""
    result = np.zeros(image[window].shape[:2], np.float32)
    difference = length(cv2.absdiff(image[window], backdrop.plate[window]).astype(np.float32))
    noise = np.broadcast_to(np.float32(backdrop.noise), image.shape[:2])[window]
    differs: np.ndarray = (difference > 5 * noise + 2).view(np.uint8)
    differs = cv2.morphologyEx(differs, cv2.MORPH_OPEN, np.ones((2, 2), np.uint8))
    x, y, w, h = cv2.boundingRect(cv2.dilate(differs, np.ones((7, 7), np.uint8)))
    if min(w, h) < 3:
        return result
    inner = np.s_[y : y + h, x : x + w]
    pixels, plate = image[window][inner], backdrop.plate[window][inner]
    looks, noise = backdrop.looks, noise[inner]
    seen = compare(pixels, plate, noise)
    against_things, against_shadows, against_plate = looks.odds(pixels)
    if looks.tables is None:
        foreign, telling = looks.foreign(seen, noise), np.ones_like(against_plate)
    else:
        foreign = looks.foreign(
            seen, noise, 0.2 * ramp(against_plate, -2, -1) + 0.8 * ramp(against_plate, 0.5, 2)
        )
        # Where the object's own colour is the background's, sameness says little.
        telling = np.clip(0.5 - 0.2 * against_plate, 0.3, 1)
    for_foreign = np.clip(1.0 + 0.5 * np.minimum(against_things, against_shadows + 1), -0.6, 2.0)
    for_shade = 0.15 * np.minimum(against_shadows + 0.5, 0) - SHADE_COST
    for_shade += 0.2 * np.maximum(np.minimum(against_shadows - 1.5, against_plate), 0)
    evidence = seen.differs * (foreign * for_foreign + (1 - foreign) * for_shade)
    same = cv2.blur(1 - seen.differs, (3, 3)) * (1 - seen.differs)
    evidence -= SAME_COST * same**2 * telling
    if backdrop.unseen is not None:
        unseen = backdrop.unseen[window][inner]
        evidence[unseen] = (0.1 + 0.3 * against_shadows)[unseen]
    prior = shape_prior(guide, pixels, evidence + 0.3 * seen.differs) if guide else 0
    plausible = ramp(against_shadows, -3.0, -0.5)
    evidence += _texture_evidence(seen, noise, foreign) * plausible
    evidence += np.where(np.greater(prior, 0), prior * plausible * (1 - 0.7 * same), prior)
    blind = np.zeros(same.shape, bool)
    if backdrop.occluders is not None:
        blind = backdrop.occluders[window][inner]
    evidence[blind], same[blind] = -SHADE_COST * 5, 0
    inside = _fill_holes(minimum_cut(evidence, _outline_costs(seen, noise, blind)), same)
    result[inner] = inside * np.maximum(evidence, 0.05)
    return result


def _texture_evidence(seen: Comparison, noise: np.ndarray, foreign: np.ndarray) -> np.ndarray:
    grey, plate = (
        cv2.cvtColor(image, cv2.COLOR_BGR2GRAY) + 8 for image in (seen.ours, seen.theirs)
    )
    ratio = np.log(grey / plate)
    # Second differences pass over a shadow's soft rim, but not over an outline or a pattern.
    unexplained, rough = _detail(ratio, 1.0) * grey, _detail(grey, 1.0)
    tolerance = noise + 0.3 + 0.02 * np.abs(grey - plate)
    detail = ramp(np.minimum(np.abs(unexplained), np.abs(rough)) / tolerance, 1, 3)
    missing, kept = (
        cv2.blur(np.square(part), (5, 5)) + (0.6 * noise) ** 2
        for part in (_detail(ratio, 1.5) * grey, _detail(grey, 1.5))
    )
    # Noise alone may be twice as strong in the difference as in the image.
    excess = np.log(missing / kept)
    texture = TEXTURE_WEIGHT * (
        np.clip(excess, -1, 0) + 1.5 * ramp(excess, 0.5, 1.5) * seen.differs
    )
    # A plain object's edge would otherwise lend its detail to the shadow beside it.
    clear = 1 - cv2.dilate(foreign, np.ones((5, 5), np.uint8))
    return (DETAIL_WEIGHT * detail * seen.differs + texture) * clear


def _outline_costs(seen: Comparison, noise: np.ndarray, blind: np.ndarray) -> list[np.ndarray]:
    """An outline is cheap along an edge that the image has and its background does not."""
    difference = seen.ours - seen.theirs
    sharp = _detail(difference, 2.5)
    costs = []
    for step in STEPS:
        here, there = pairs(difference.shape, step)
        apart = float(np.hypot(*step))
        edge = np.minimum(*(length(part[here] - part[there]) for part in (seen.ours, sharp)))
        strength = np.square(edge / (apart * EDGE_STEP * (noise[here] + 0.5)))
        strength[blind[here] | blind[there]] = 0
        # Over the four steps, a straight outline is then charged about its length.
        costs.append((0.04 + 1 / (1 + strength)) * (OUTLINE_COST / 2.4 / apart))
    return costs


def _detail(image: np.ndarray, sigma: float) -> np.ndarray:
    return image - cv2.GaussianBlur(image, (0, 0), sigma)


def _fill_holes(inside: np.ndarray, same: np.ndarray) -> np.ndarray:
    """Fill the holes through which the background is not plainly seen."""
    count, labels = cv2.connectedComponents(
        np.pad(~inside, 1, constant_values=True).view(np.uint8), connectivity=4
    )
    outer, labels = labels[0, 0], labels[1:-1, 1:-1]
    area = np.bincount(labels.ravel(), minlength=count)
    clear = np.bincount(labels.ravel(), same.ravel(), count)
    filled = (clear < 0.7 * area) | (area < 0.015 * inside.sum())
    filled[0], filled[outer] = True, False
    return filled[labels]
