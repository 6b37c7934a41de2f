"""What stands still in front of the object's path, such as a cable or a low wall.

The network sees it where the object shows on both sides. In other frames it cuts a piece off.
"""

from collections.abc import Mapping
from dataclasses import replace

import cv2
import numpy as np

from monophysics.capture.detection.change import channel_max
from monophysics.capture.segmentation.masks import Outline
from monophysics.capture.segmentation.stack import Stack

COLOUR_TOLERANCE = 20
"""Colours that differ by less than this are one, 8-bit levels."""
MIN_SHARE = 0.15
"""It must have hidden this much of the object's area, in all frames together."""


def with_occluders(
    stack: Stack, outlines: Mapping[int, Outline], background: np.ndarray
) -> dict[int, Outline]:
    """The outlines, also hidden wherever the background shows what has hidden the object once."""
    area = np.median([cv2.countNonZero(outline.mask) for outline in outlines.values()])
    if sum(cv2.countNonZero(outline.hidden) for outline in outlines.values()) < MIN_SHARE * area:
        return dict(outlines)
    in_front, behind = np.zeros((2, *stack.shape))
    for frame, outline in outlines.items():
        unchanged = channel_max(cv2.absdiff(stack.image(frame), background)) < COLOUR_TOLERANCE
        inside = outline.mask == 255
        in_front += inside & unchanged & (outline.hidden > 0)
        behind += inside & ~unchanged
    if in_front.sum() < MIN_SHARE * area:
        return dict(outlines)
    colour = np.median(background[in_front > 0], axis=0)
    alike = np.abs(background - colour).max(axis=2) < COLOUR_TOLERANCE
    labels = cv2.connectedComponents(alike.view(np.uint8))[1]
    votes = np.bincount(labels.ravel(), (in_front - behind).ravel())
    occluder = alike & (votes > MIN_SHARE * area)[labels]
    hidden = 255 * cv2.dilate(occluder.view(np.uint8), np.ones((3, 3), np.uint8))
    return {frame: replace(one, hidden=one.hidden | hidden) for frame, one in outlines.items()}
