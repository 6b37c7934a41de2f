"""Limbs that the network has taken for a hand or a gripper.

A holder reaches in from outside the crop. What hangs on the object and on nothing else is its own.
"""

import cv2
import numpy as np

MIN_CHANGE = 28.0
"""From a background dimmed by any shadow, 8-bit levels."""
DEEPEST_SHADOW = 0.4
"""Share of the light that is left."""
MIN_SHARE = 0.06
"""A limb's least area, over the object's."""

_ROUND = cv2.getStructuringElement(cv2.MORPH_ELLIPSE, (3, 3))


def loose_limbs(
    crop: np.ndarray,
    backgrounds: tuple[np.ndarray, np.ndarray],
    mask: np.ndarray,
    in_view: np.ndarray,
) -> np.ndarray | None:
    """(H, W) bool, a mask's missing limbs in a crop (H, W, 3); None if there are none."""
    changed = _changed(crop, backgrounds[0]) & _changed(crop, backgrounds[1]) & in_view
    rim = cv2.dilate(mask.view(np.uint8), _ROUND, iterations=2) > 0
    beyond = cv2.morphologyEx((changed & ~rim).view(np.uint8), cv2.MORPH_OPEN, _ROUND)
    least = MIN_SHARE * mask.sum()
    if beyond.sum() < least:
        return None
    count, labels = cv2.connectedComponents((changed | mask).view(np.uint8))
    inner = cv2.erode(in_view.view(np.uint8), _ROUND, iterations=2, borderValue=(0,)) > 0
    touching, reaching, extra = (
        np.bincount(labels[where], minlength=count) for where in (mask, ~inner, beyond > 0)
    )
    own = (touching > 0) & (reaching == 0) & (extra > least)
    if not own.any():
        return None
    limbs = cv2.dilate((own[labels] * beyond).astype(np.uint8), _ROUND, iterations=3) > 0
    return limbs & own[labels]


def _changed(crop: np.ndarray, background: np.ndarray) -> np.ndarray:
    ours, theirs = crop.astype(np.float32), background.astype(np.float32)
    product, power = (np.einsum("ijk,ijk->ij", theirs, other) for other in (ours, theirs))
    rest = ours - theirs * np.clip(product / (power + 1), DEEPEST_SHADOW, 1)[..., None]
    return np.einsum("ijk,ijk->ij", rest, rest) > MIN_CHANGE**2
