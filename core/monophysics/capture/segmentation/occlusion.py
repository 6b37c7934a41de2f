"""Where the object passes behind something that stands still."""

from itertools import combinations

import cv2
import numpy as np

from monophysics.capture.segmentation.background import edge_strength
from monophysics.capture.segmentation.tracking import Patch, Track

EDGE_LEVELS = 14
"""Least step at an occluder's edge, 8-bit levels."""
MIN_LENGTH = 0.45
"""Shortest stretch of outline that counts as an occluder's edge, in object sizes."""
SHRUNK = 0.9
"""Only an object that shows less than this share of its area in the fall may be hidden."""
MOVED = 0.05
"""Between two frames that are compared, the object has moved this far, in object sizes."""

_KERNEL = np.ones((3, 3), np.uint8)


def hidden_regions(track: Track, plate: np.ndarray, area: float) -> dict[int, np.ndarray]:
    """(H, W) bool for the frames in which part of the object may be hidden.

    An occluder shows as a stretch of outline that stays on an edge of the background while the
    object moves.

    Args:
        track: The object.
        plate: (H, W, 3) uint8 coarse background.
        area: The object's area when it is all in view, px.
    """
    size = np.sqrt(area)
    edges = edge_strength(plate) > EDGE_LEVELS
    rims = {
        frame: cv2.morphologyEx(patch.mask.view(np.uint8), cv2.MORPH_GRADIENT, _KERNEL) > 0
        for frame, patch in track.items()
        if patch.area < SHRUNK * area and not patch.cut_off
    }
    on_edges = {frame: _long(rim & edges, size) for frame, rim in rims.items()}
    suspects = [frame for frame, stretch in on_edges.items() if stretch.any()]
    fixed = np.zeros_like(edges)
    for one, other in combinations(suspects[:: max(len(suspects) // 12, 1)], 2):
        if np.linalg.norm(track[one].centre - track[other].centre) > MOVED * size:
            fixed |= _long(on_edges[one] & on_edges[other], size)
    if not fixed.any():
        return {}
    # The occluder's edge goes on beyond the stretch that two frames shared.
    reach = cv2.dilate(fixed.view(np.uint8), _KERNEL, iterations=round(0.3 * size)) > 0
    return {
        frame: _beyond(track[frame], rims[frame], on_edges[frame] & reach, size)
        for frame in suspects
        if (on_edges[frame] & fixed).any()
    }


def _long(stretches: np.ndarray, size: float) -> np.ndarray:
    _, labels, stats, _ = cv2.connectedComponentsWithStats(stretches.view(np.uint8))
    long = np.hypot(stats[:, 2], stats[:, 3]) > MIN_LENGTH * size
    long[0] = False
    return long[np.asarray(labels, np.intp)]


def _beyond(patch: Patch, rim: np.ndarray, stretch: np.ndarray, size: float) -> np.ndarray:
    """The pixels outside the object whose nearest outline is this stretch."""
    to_stretch, to_rim = (
        cv2.distanceTransform((~line).view(np.uint8), cv2.DIST_L2, 3) for line in (stretch, rim)
    )
    return (to_stretch <= to_rim + 1) & (to_stretch < size) & ~patch.mask
