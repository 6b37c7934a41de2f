"""Cut the object out along its path, each frame guided by the last one that was believed."""

from collections.abc import Callable

import cv2
import numpy as np

from monophysics.capture.segmentation.graph_cut import Window
from monophysics.capture.segmentation.guide import Guide
from monophysics.capture.segmentation.patch import Patch, Track, window_around
from monophysics.capture.segmentation.path import Path
from monophysics.capture.segmentation.stack import Stack

Finder = Callable[[int, Window, Guide | None], np.ndarray]
"""For a frame, a window and a neighbouring frame: evidence, positive on objects and else 0."""

GUIDE_TIME = 0.11
"""A frame that is further away in time says nothing of the object's shape, s."""

AREA_RANGE = 3.0
"""No view of the object is this many times as large as another."""

AREA_JUMP = 1.6
"""Nor does its area grow by this factor from one frame to the next."""

MAX_GAP = 0.2
"""Parts that are further apart than this are not one object, in its sizes."""


def follow(stack: Stack, path: Path, first: int, start: Patch, find: Finder) -> Track:
    """The object at each place of a path, outwards from the frame `first`, where it is `start`.

    Where the cut is not believable, the outline of the last one that was is borrowed.
    """
    track: Track = {}
    reach = np.linalg.norm(start.points - start.centre, axis=1).max()
    for frames in ([k for k in path if k >= first], [k for k in path if k < first][::-1]):
        last, last_frame = (track[first] if track else start), first
        for frame in frames:
            elapsed = stack.times[frame] - stack.times[last_frame]
            radius = np.linalg.norm(last.points - last.centre, axis=1).max()
            radius = np.clip(radius, reach, 1.6 * reach)
            centre = path[frame]
            window = window_around(
                np.add(centre, [[-radius], [radius]]), 0.5 * start.size, stack.shape
            )
            inside = (centre > radius).all() and (centre + radius < stack.shape[::-1]).all()
            guide = None
            if inside and not last.cut_off and 0 < abs(elapsed) < GUIDE_TIME:
                part = window_around(last.box, 0, stack.shape)
                guide = Guide(stack.coarse[last_frame][part], last.mask[part], elapsed)
            patch = pick(find(frame, window, guide), stack.shape, window, centre, start.size)
            if patch and (stack.given or _believable(patch, last, start, centre, elapsed)):
                track[frame] = last = patch
                last_frame = frame
            elif not stack.given and (stand_in := (start if last.cut_off else last).placed(centre)):
                track[frame] = stand_in
        if first not in track:
            break
    return _after_last_jump(dict(sorted(track.items())), first, start.size)


def _after_last_jump(track: Track, seed: int, size: float) -> Track:
    """Without the start of a path that jumped to the object from a thing that is not it.

    A fall gains speed, so no step before the first believed cut is much longer than the next.
    """
    frames = list(track)
    believed = next((k for k, f in enumerate(frames) if f == seed or not track[f].borrowed), 0)
    centres = np.array([track[frame].centre for frame in frames[: believed + 2]]).reshape(-1, 2)
    steps = np.linalg.norm(np.diff(centres, axis=0), axis=1) / np.diff(frames[: believed + 2])
    jumps = np.flatnonzero(steps[:-1] > 2 * steps[1:] + MAX_GAP * size)
    return {frame: track[frame] for frame in frames[int(jumps.max(initial=-1)) + 1 :]}


def pick(
    evidence: np.ndarray, shape: tuple[int, ...], window: Window, centre: np.ndarray, size: float
) -> Patch | None:
    """The connected patch with the most evidence near a centre (2,), and its loose parts.

    A band of the background's colour, or something thin in front, may part an object of `size` px.
    """
    count, labels, stats, centres = cv2.connectedComponentsWithStats((evidence > 0).view(np.uint8))
    labels = np.asarray(labels, np.intp)
    if count < 2:
        return None
    corner = np.array([window[1].start, window[0].start])
    distances = np.linalg.norm(centres + corner - centre, axis=1) / size
    totals, areas = np.bincount(labels.ravel(), evidence.ravel()), stats[:, 4]
    best = 1 + int((totals * np.exp(-2 * distances**2))[1:].argmax())
    mask = np.zeros(shape, bool)
    mask[window] = main = labels == best
    if count > 2:
        away = cv2.distanceTransform((~main).view(np.uint8), cv2.DIST_L2, 3)
        gaps = np.full(count, np.inf)
        np.minimum.at(gaps, labels[labels > 0], away[labels > 0])
        # Both ends of a bent object may reach into the image while its middle does not.
        extent = max(size, stats[best, 2:4].max())
        joined = (gaps < MAX_GAP * extent + 1) | Patch(mask).cut_off
        joined &= (totals > 0.5 * areas * totals[best] / areas[best]) & (areas > 0.005 * size**2)
        joined &= np.linalg.norm(centres - centres[best], axis=1) < extent
        mask[window] |= joined[labels]
    return Patch(mask)


def _believable(
    patch: Patch, last: Patch, start: Patch, centre: np.ndarray, elapsed: float
) -> bool:
    if patch.area > AREA_RANGE * start.area:
        return False
    if np.linalg.norm(patch.centre - centre) > 0.4 * max(
        start.size, np.ptp(patch.box, axis=0).max()
    ):
        return False
    recent = abs(elapsed) < GUIDE_TIME and not last.cut_off
    if recent and patch.area > AREA_JUMP * max(last.area, start.area):
        return False
    return patch.cut_off or patch.area > start.area / AREA_RANGE
