"""Whether the object is a ball. Anything else has a circle for its outline only by chance.

A ball's hidden side needs no search. Left free, it would be bent to make up for what a solid cannot
do, such as a shell's dent, and the next bounce would go astray.
"""

import numpy as np

from monophysics.clip import Clip
from monophysics.shape.view import head_on

MAX_UNEVENNESS = 0.018  # the outline's mean distance from a circle, in radii
# The hidden side is as uneven as the outline. At this unevenness it would get the whole prior.
USUAL_UNEVENNESS, MIN_PRIOR_SCALE = 0.1, 0.08
MAX_LATE_UNEVENNESS = 0.08  # leaves room for a dent
EARLIER_FRAMES, LAST_FRAMES = 2, 5


def ball_prior_scale(clip: Clip, frame: int) -> float | None:
    """The share of the shape's prior that a ball keeps; None unless it is one.

    Its outline must be a circle in `frame`, which is before the impact, and in most just before it.
    """
    earlier = np.flatnonzero(clip.whole[:frame])[-EARLIER_FRAMES:]
    each = [_unevenness(clip, k) for k in (frame, *earlier)]
    unevenness = max(each[0], float(np.median(each)))
    if unevenness > MAX_UNEVENNESS:
        return None
    # A can or a disc that falls end-on shows its side once it has landed.
    last = np.flatnonzero(clip.whole)[-LAST_FRAMES:]
    if np.median([_unevenness(clip, k) for k in last]) > MAX_LATE_UNEVENNESS:
        return None
    return max(unevenness / USUAL_UNEVENNESS, MIN_PRIOR_SCALE)


def _unevenness(clip: Clip, frame: int) -> float:
    mask = head_on(clip.masks[frame], clip.camera).mask > 0.5
    pixels = np.argwhere(mask)
    outside = ((pixels - pixels.mean(axis=0)) ** 2).sum(axis=1) > len(pixels) / np.pi
    return float(outside.mean())
