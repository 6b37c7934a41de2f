"""Cameras whose pictures are not one plain view: infrared with a projector's dots, and stereo."""

from collections.abc import Sequence
from itertools import pairwise

import cv2
import numpy as np

DOT_SIDE = 5  # px; a median over this takes a dot out
DOT_CONTRAST = 0.25  # of the brightness around it, and as much of 50 levels in the dark
MIN_DOTTED = 0.005  # of the pixels. A texture has as many dark ones, which count against them
MAX_DISPARITY = 0.3  # of one view's width
ALIKE = 0.6  # the correlation of two views' motion
DOTS = (
    "The images show an infrared projector's dots, which spoil the object's outline. Switch the "
    "projector off, or use the colour camera."
)
STEREO = (
    "Both halves of the image show the same fall, as in a stereo pair. Use one camera's own topic, "
    "or crop the video to one half. If there are two objects, drop one at a time."
)


def has_dots(image: np.ndarray) -> bool:
    """Whether an (H, W, 3) uint8 image is grey, and strewn with small bright dots."""
    grey = image[..., 0]
    if not np.array_equal(grey[::8, ::8], image[::8, ::8, 2]):
        return False
    usual = cv2.medianBlur(np.ascontiguousarray(grey), DOT_SIDE).astype(np.float32)
    contrast = (grey - usual) / (usual + 50)
    return bool(
        (contrast > DOT_CONTRAST).mean() - 3 * (contrast < -DOT_CONTRAST).mean() > MIN_DOTTED
    )


def is_stereo(thumbnails: Sequence[np.ndarray]) -> bool:
    """Whether a fall's frames (h, w, 3) change alike, at the same times, in their left and right
    halves, or in their upper and lower ones."""
    changes = np.array(
        [cv2.absdiff(*pair).max(axis=2) for pair in pairwise(thumbnails)], np.float32
    )
    changes = (changes - changes.max() / 4).clip(0)
    height, width = np.array(changes.shape[1:]) // 2
    for first, second in (
        (changes[:, :, :width], changes[:, :, width : 2 * width]),
        (changes[:, :height], changes[:, height : 2 * height]),
    ):
        reach = int(MAX_DISPARITY * first.shape[2])
        first, second = np.vstack(first), np.pad(np.vstack(second), ((0, 0), (reach, reach)))
        even = min(first.sum(), second.sum()) > changes.sum() / 3
        if even and cv2.matchTemplate(second, first, cv2.TM_CCOEFF_NORMED).max() > ALIKE:
            return True
    return False
