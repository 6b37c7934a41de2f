"""A track as height over time."""

from dataclasses import dataclass

import cv2
import numpy as np

from monophysics.capture.camera.calibration import Lens
from monophysics.capture.detection.detector import STEP, STOPPED, Fall
from monophysics.capture.segmentation.patch import Track
from monophysics.capture.segmentation.stack import Stack

RIVAL_SPEED = 0.7
"""A run that is slower than this share of the one noticed is not the first fall."""

MIN_STEP = 0.1
"""The fastest speed is measured over at least this way, in object sizes."""

ALONG_GRAVITY = 0.4
"""Least cosine between gravity in the image and the image axis along which the object fell."""


@dataclass(frozen=True)
class Descent:
    """How far down the object is, in an upright plane at unit distance from the camera.

    Attributes:
        frames: (N,) the stack's frames that show it.
        times: (N,) s, from the stack's first frame.
        depth: (N,) of its centre, from the first.
        lowest: (N,) of its lowest point, below the camera.
        cut_above: (N,) whether it reaches out of the image on the side that it came from.
        size: The square root of its area.
        upright: Whether depth is along gravity; otherwise the fall went another way.
    """

    frames: np.ndarray
    times: np.ndarray
    depth: np.ndarray
    lowest: np.ndarray
    cut_above: np.ndarray
    size: float
    upright: bool


@dataclass(frozen=True)
class Run:
    """The fastest stretch of a descent. Speed k is measured from sample k to sample k + lag.

    Attributes:
        speeds: (N - lag,) downwards, plane units a second.
        moments: (N - lag,) their times, s.
        lag: Samples over which a speed is measured.
        begin: The stretch's first speed.
        peak: Its highest.
        stop: The first speed after it; N - lag if it lasts to the end.
    """

    speeds: np.ndarray
    moments: np.ndarray
    lag: int
    begin: int
    peak: int
    stop: int


def measure(stack: Stack, track: Track, fall: Fall, lens: Lens, pose: np.ndarray) -> Descent:
    """The descent of a track of three frames or more."""
    seen = lens.rays(stack.to_sensor(stack.from_thumbnail(fall.boxes[-1]).mean(axis=0)))[0]
    down = -pose[2, :3]
    in_image = down[:2] - seen[:2] * down[2]
    upright = bool(in_image @ fall.direction > ALONG_GRAVITY * np.linalg.norm(in_image))
    if not upright:
        down = np.array([*fall.direction, 0.0])
    forward = seen - (seen @ down) * down
    forward /= np.linalg.norm(forward) + 1e-9

    marks, sides, sizes = [], [], []
    axis = abs(fall.direction[1])
    limit = stack.shape[1 - axis]
    for patch in track.values():
        along = patch.points @ fall.direction
        ends = patch.points[[along.argmin(), along.argmax()]]
        pixels = np.array([ends[0], patch.centre, ends[1], patch.centre + fall.direction])
        rays = lens.rays(stack.to_sensor(pixels))
        place = rays @ down / np.maximum(rays @ forward, 0.05)
        marks.append(place[:3])
        sizes.append(abs(place[3] - place[1]) * np.sqrt(patch.area))
        sides.append([patch.box[0, axis] == 0, patch.box[1, axis] == limit][:: sum(fall.direction)])
    places, cuts = np.array(marks), np.array(sides)
    # Where the image cuts one end off, the other end shows the motion.
    either = cuts[1:] | cuts[:-1]
    mark = 1 + either[:, 0].astype(int) - either[:, 1]
    depth = np.concatenate([[0], np.diff(places, axis=0)[np.arange(len(mark)), mark].cumsum()])
    frames = np.array(list(track))
    times = stack.times[frames] - stack.times[0]
    return Descent(frames, times, depth, places[:, 2], cuts[:, 0], float(np.median(sizes)), upright)


def runs(descent: Descent, start: float, end: float) -> list[Run]:
    """In order, the runs that are about as fast as the fastest between two of the descent's times.

    The detector may have noticed a bounce, or the hand that brought the object, and not the fall.
    """
    times, depth = descent.times, descent.depth
    lag = min(int(np.ceil(STEP / np.median(np.diff(times)))), len(times) - 2)
    speeds = (depth[lag:] - depth[:-lag]) / (times[lag:] - times[:-lag])
    # In slow motion, a step is lost in the masks' noise.
    longer = int(MIN_STEP * descent.size / max(speeds.max(), 1e-9) / np.median(np.diff(times)))
    if lag < (lag := max(lag, min(longer, len(times) // 8))):
        speeds = (depth[lag:] - depth[:-lag]) / (times[lag:] - times[:-lag])
    moments = (times[lag:] + times[:-lag]) / 2
    top = np.where((moments >= start) & (moments <= end), speeds, 0).max()
    found, left = [], speeds.copy()
    while top > 0 and left.max() > RIVAL_SPEED * top:
        peak = int(left.argmax())
        slow = np.flatnonzero(speeds < STOPPED * speeds[peak])
        begin = int(slow[slow < peak].max(initial=-1)) + 1
        stop = int(slow[slow > peak].min(initial=len(speeds)))
        if speeds[begin:stop].max() <= speeds[peak]:
            found.append(Run(speeds, moments, lag, begin, peak, stop))
        left[begin:stop] = 0
    return sorted(found, key=lambda run: run.peak)


def picture_follows(stack: Stack, track: Track, earlier: int, later: int) -> bool:
    """Whether the pixels moved as far as the mask. A mask also moves by gaining or losing parts."""
    shift = track[later].centre - track[earlier].centre
    points = track[earlier].points.astype(np.float32)[None, :: track[earlier].area // 2000 + 1]

    def colours(frame: int, share: float) -> np.ndarray:
        x, y = np.moveaxis(points + (share * shift).astype(np.float32), -1, 0)
        image = stack.coarse[frame]
        return cv2.remap(image, x, y, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)

    errors = [
        cv2.absdiff(colours(earlier, 0), colours(later, k)).mean() for k in (1, 0.6, 0.4, 0.2)
    ]
    return bool(errors[0] < 1.1 * min(errors[1:]))
