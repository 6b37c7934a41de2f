"""Find a falling object in every frame of a stack, with no weights and no empty frame."""

import cv2
import numpy as np

from monophysics.capture.detection.detector import Fall
from monophysics.capture.io.decoding import shrunk
from monophysics.capture.segmentation.appearance import first_appearance, learn_appearance
from monophysics.capture.segmentation.background import clean_plate, first_plate
from monophysics.capture.segmentation.cutout import Backdrop, cut_out
from monophysics.capture.segmentation.graph_cut import Window
from monophysics.capture.segmentation.guide import Guide
from monophysics.capture.segmentation.stack import Stack
from monophysics.capture.segmentation.tracking import Patch, Track, follow

ROUGH_INTERVAL = 0.024
"""Least time between the frames of the first, rough pass, s."""
PLATE_FRAMES = 20
"""Most frames that a background is made of."""
MAX_PASSES = 3
SETTLED_OVERLAP = 0.85
"""A pass whose masks overlap those of the last by this much is final."""
OBJECT_ODDS = 1.5
"""Log odds above which a colour is the object's and not the background's."""
AFTER_IMPACT = (0.0, 0.05, 0.12)
"""When, after a fall's end, frames are taken for the first background, s."""


def rough_track(stack: Stack, fall: Fall) -> Track:
    """The object in some of the frames, against a background made of a few."""
    if stack.given:
        masks = [shrunk(mask, stack.cell) > 127 for mask in stack.given]
        return follow(stack, fall, lambda i, window, _: masks[i][window], range(len(masks)))
    before = stack.coarse[stack.index(fall.start)]
    after = [stack.coarse[i] for i in sorted({stack.index(fall.end + t) for t in AFTER_IMPACT})]
    width = stack.coarse_length(fall.width)
    lead = (stack.from_thumbnail(fall.boxes[0]) @ fall.direction).max()
    plate = first_plate(before, after, _along(stack, fall) > lead + 0.05 * width, width)
    noise = 1.3 * _noise(stack)
    middle = len(fall.times) // 2
    (left, top), (right, bottom) = np.maximum(stack.from_thumbnail(fall.boxes[middle]), 0).astype(
        int
    )
    box = np.s_[top : bottom + 1, left : right + 1]
    looks = first_appearance(stack.coarse[stack.index(fall.times[middle])][box], plate[box], noise)
    backdrop = Backdrop(plate, noise, looks)
    stride = max(int(ROUGH_INTERVAL / np.median(np.diff(stack.times))), 1)
    stride = min(stride, max((stack.index(fall.end) - stack.index(fall.start)) // 4, 1))
    frames = range(stack.index(fall.end) % stride, len(stack.times), stride)
    return _follow(stack, fall, backdrop, frames)


def refined_track(stack: Stack, fall: Fall, rough: Track) -> Track:
    """The object in every frame, against the background and colours that a rough track yields."""
    if stack.given:
        return rough
    noise = _noise(stack)
    track = rough
    for _ in range(MAX_PASSES):
        guess = track
        track = _follow(stack, fall, _backdrop(stack, fall, guess, noise), range(len(stack.times)))
        shared = [(patch.mask, track[i].mask) for i, patch in guess.items() if i in track]
        overlaps = [(old & new).sum() / (old | new).sum() for old, new in shared]
        if len(track) < 2 or (overlaps and np.quantile(overlaps, 0.2) > SETTLED_OVERLAP):
            break
    return track


def _backdrop(stack: Stack, fall: Fall, track: Track, noise: float) -> Backdrop:
    covered = _covered(stack, fall, track)
    images = [stack.coarse[i] for i in covered]
    plate, unseen = clean_plate(images, list(covered.values()))
    moving = [i for i in track if stack.times[i] > fall.start] or list(track)
    falling = [i for i in moving if stack.times[i] < fall.end] or moving
    chosen = [*falling[:: max(len(falling) // 8, 1)], *moving[:: max(len(moving) // 8, 1)]]
    airborne = fall.start + 0.8 * (fall.end - fall.start)
    samples = [(stack.coarse[i], track[i].mask, bool(stack.times[i] < airborne)) for i in chosen]
    looks = learn_appearance(samples, plate, noise)
    # A place that the object seldom leaves may have kept its colours.
    path = np.any(list(covered.values()), axis=0)
    if (path & (looks.odds(plate)[2] > OBJECT_ODDS)).sum() > 0.01 * samples[0][1].sum():
        kernel = np.ones((5, 5), np.uint8)
        alike = [(path & (looks.odds(image)[2] > OBJECT_ODDS)).view(np.uint8) for image in images]
        wider = [cv2.dilate(cv2.medianBlur(mask, 3), kernel) > 0 for mask in alike]
        plate, unseen = clean_plate(images, list(map(np.logical_or, wider, covered.values())))
        looks = learn_appearance(samples, plate, noise)
    return Backdrop(plate, noise, looks, unseen)


def _follow(stack: Stack, fall: Fall, backdrop: Backdrop, frames: range) -> Track:
    def find(frame: int, window: Window, guide: Guide | None) -> np.ndarray:
        return cut_out(stack.coarse[frame], backdrop, window, guide)

    return follow(stack, fall, find, frames)


def fine_plate(stack: Stack, fall: Fall, track: Track) -> np.ndarray:
    """(H, W, 3) uint8 background at the fine resolution."""
    covered = _covered(stack, fall, track, hull=False)
    size = stack.fine[0].shape[1::-1]
    masks = [
        cv2.resize(mask.view(np.uint8), size, interpolation=cv2.INTER_NEAREST).view(bool)
        for mask in covered.values()
    ]
    return clean_plate([stack.fine[i] for i in covered], masks)[0]


def _covered(stack: Stack, fall: Fall, track: Track, hull: bool = True) -> dict[int, np.ndarray]:
    """Frames for a background, each with the pixels that the object may touch."""
    frames = list(track)
    size = np.sqrt(np.median([patch.area for patch in track.values()]))
    # Frames are spread along the path as well as in time, or a long rest would outvote the fall.
    steps = np.linalg.norm(np.diff([track[i].centre for i in frames], axis=0), axis=1)
    along = np.concatenate([[0], np.cumsum(steps + 0.02 * size)])
    picks = np.unique(np.abs(along - np.linspace(0, along[-1], PLATE_FRAMES)[:, None]).argmin(1))
    covered = {frames[k]: _surround(track[frames[k]], 0.06 * size + 1, hull) for k in picks}
    # Below the object, earlier frames are free of it too, and may be free of its shadow.
    earlier = np.unique(np.linspace(0, frames[0], 7, endpoint=False).astype(int))[: frames[0]]
    lead = (track[frames[0]].points @ fall.direction).max() + 0.1 * size + 1
    return covered | dict.fromkeys(earlier.tolist(), _along(stack, fall) <= lead)


def _along(stack: Stack, fall: Fall) -> np.ndarray:
    """(H, W) each coarse pixel's place along the fall, px."""
    rows, columns = np.indices(stack.coarse[0].shape[:2])
    return columns * fall.direction[0] + rows * fall.direction[1]


def _surround(patch: Patch, margin: float, hull: bool) -> np.ndarray:
    mask = patch.mask.astype(np.uint8)
    if hull:
        cv2.fillConvexPoly(mask, cv2.convexHull(patch.points), (1,))
    disc = cv2.getStructuringElement(cv2.MORPH_ELLIPSE, (2 * round(margin) + 1,) * 2)
    return cv2.dilate(mask, disc).view(bool)


def _noise(stack: Stack) -> float:
    """Of one channel of one coarse pixel, 8-bit levels, from a few pairs of frames."""
    starts = np.unique(np.linspace(0, len(stack.times) - 2, 5).astype(int))
    levels = []
    for index in starts:
        difference = cv2.absdiff(stack.coarse[index], stack.coarse[index + 1])[::2, ::2].ravel()
        limit = 3 * np.median(difference) + 3
        levels.append(np.sqrt(np.mean(np.square(difference[difference <= limit], dtype=float)) / 2))
    return max(float(np.median(levels)), 0.6)
