"""What the object's outline in a neighbouring frame says about this one."""

from dataclasses import dataclass

import cv2
import numpy as np

SHAPE_RATE = (2.0, 9.0)
"""How fast the outline may change in free fall, and after it, in object sizes a second."""
SHAPE_PULL = 0.15
"""Evidence for a pixel well inside the neighbouring frame's outline."""
SHAPE_PUSH = (2.5, 0.5)
"""Evidence against a pixel well outside it, in free fall and after it."""


@dataclass(frozen=True)
class Guide:
    """The object as it was seen in another frame.

    Attributes:
        pixels: (h, w, 3) uint8, cut to its box.
        mask: (h, w) bool.
        elapsed: From that frame to this one, s. Tracking goes back only through free fall.
    """

    pixels: np.ndarray
    mask: np.ndarray
    elapsed: float


def shape_prior(guide: Guide, pixels: np.ndarray, evidence: np.ndarray) -> np.ndarray:
    """(H, W) evidence to add for (H, W, 3) `pixels`, with the outline laid where it fits best."""
    height, width = guide.mask.shape
    stencil = guide.mask.astype(np.float32)
    area = float(stencil.sum())
    pad = max(height - len(pixels), width - pixels.shape[1], 0) + 4
    grey, template = (
        cv2.cvtColor(image, cv2.COLOR_BGR2GRAY).astype(np.float32)
        for image in (pixels, guide.pixels)
    )
    support = cv2.matchTemplate(np.pad(np.minimum(evidence, 1), pad), stencil, cv2.TM_CCORR)
    misfit = cv2.matchTemplate(np.pad(grey, pad, "edge"), template, cv2.TM_SQDIFF, mask=stencil)
    # The pattern decides while it matches well; that of a tumbling object matches nowhere.
    score = support / area - 0.15 * np.log(np.maximum(misfit, 0) / area + 25)
    left, top = cv2.minMaxLoc(score)[3]
    padded = np.zeros(np.add(grey.shape, 2 * pad), np.uint8)
    padded[top : top + height, left : left + width] = guide.mask
    depth, distance = (
        cv2.distanceTransform(side, cv2.DIST_L2, 3)[pad:-pad, pad:-pad]
        for side in (padded, 1 - padded)
    )
    later = bool(guide.elapsed > 0)
    slack = 1 + area**0.5 * SHAPE_RATE[later] * abs(float(guide.elapsed))
    pull = SHAPE_PULL * np.clip(2 * depth / slack, 0, 1)
    return pull - SHAPE_PUSH[later] * np.clip(distance / slack - 0.7, 0, 1)
