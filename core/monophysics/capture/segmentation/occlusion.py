"""Where the object passes behind something that stands still."""

from itertools import combinations

import cv2
import numpy as np

from monophysics.capture.detection.change import channel_max
from monophysics.capture.segmentation.background import edge_strength
from monophysics.capture.segmentation.patch import Patch, Track, window_around

EDGE_LEVELS = 14
"""Least step at an occluder's edge, 8-bit levels."""
MIN_LENGTH = 0.45
"""Shortest stretch of outline that counts as an occluder's edge, in object sizes."""
SHRUNK = 0.9
"""Only an object that shows less than this share of its area in the fall may be hidden."""
MOVED = 0.05
"""Between two frames that are compared, the object has moved this far, in object sizes."""

THIN = 0.25
"""Width of the widest occluder that is bridged, in object sizes."""

_KERNEL = np.ones((3, 3), np.uint8)


def thin_occluders(track: Track, images: list[np.ndarray], plate: np.ndarray) -> np.ndarray | None:
    """(H, W) bool, the thin things in front of the object; None if there are none.

    Such a thing is a line that keeps the background's look while the object is on both sides of it,
    and that stays where it is as the object moves on.

    Args:
        track: The object.
        images: The coarse frames, (H, W, 3) uint8.
        plate: Their background.
    """
    size = float(np.median([patch.size for patch in track.values()]))
    disc = cv2.getStructuringElement(cv2.MORPH_ELLIPSE, (2 * round(THIN * size / 2) + 1,) * 2)
    unchanged, covered = np.zeros((2, *plate.shape[:2]), np.float32)
    last = np.full(2, np.inf)
    for frame, patch in track.items():
        if patch.borrowed or np.linalg.norm(patch.centre - last) < MOVED * size:
            continue
        last, window = patch.centre, window_around(patch.box, len(disc), plate.shape[:2])
        change = channel_max(cv2.absdiff(images[frame][window], plate[window]))
        clear = max(0.4 * float(np.median(change[patch.mask[window]])), EDGE_LEVELS)
        shows = patch.mask[window] & (change > clear)
        between = cv2.morphologyEx(shows.view(np.uint8), cv2.MORPH_CLOSE, disc) > 0
        unchanged[window] += between & (change < clear)
        covered[window] += shows
    pieces = _long((unchanged >= 2) & (unchanged > 4 * covered), size)
    if not pieces.any():
        return None
    # It goes on as far as the background keeps its colour and stays thin.
    colour = np.median(plate[pieces], axis=0).astype(np.uint8)
    alike = channel_max(cv2.absdiff(plate, np.full_like(plate, colour))) < 2 * EDGE_LEVELS
    alike &= (cv2.morphologyEx(alike.view(np.uint8), cv2.MORPH_OPEN, disc) == 0) & (covered == 0)
    labels = cv2.connectedComponents((alike | pieces).view(np.uint8))[1]
    return cv2.dilate(np.isin(labels, labels[pieces]).view(np.uint8), _KERNEL) > 0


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
