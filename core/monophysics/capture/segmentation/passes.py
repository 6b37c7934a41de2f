"""Find a falling object in every frame, with no weights and no empty frame."""

from dataclasses import dataclass, replace

import cv2
import numpy as np

from monophysics.capture.detection.detector import Fall
from monophysics.capture.io.decoding import shrunk
from monophysics.capture.segmentation.appearance import first_appearance, learn_appearance
from monophysics.capture.segmentation.background import (
    clean_plate,
    first_plate,
    median_frame,
    noise_map,
)
from monophysics.capture.segmentation.cutout import Backdrop, cut_out
from monophysics.capture.segmentation.graph_cut import Window
from monophysics.capture.segmentation.guide import Guide
from monophysics.capture.segmentation.occlusion import thin_occluders
from monophysics.capture.segmentation.patch import Patch, Track, window_around
from monophysics.capture.segmentation.path import Path, find_path
from monophysics.capture.segmentation.seed import find_seed
from monophysics.capture.segmentation.stack import Stack
from monophysics.capture.segmentation.tracking import Finder, follow

PLATE_FRAMES = 20
"""Most frames that a background is made of."""

MAX_PASSES = 3
SETTLED_OVERLAP = 0.85
"""A pass whose masks overlap those of the last by this much is final."""

OBJECT_ODDS = 1.5
"""Log odds above which a colour is the object's and not the background's."""

AFTER_IMPACT = (0.0, 0.05, 0.12)
"""When, after a fall's end, frames are taken for the first background, s."""

ROUGH_NOISE = 1.3
"""A background of a few frames adds noise of its own, by this factor."""


@dataclass(frozen=True)
class TrackedObject:
    """What fell, followed through a stack.

    Attributes:
        stack: The frames.
        fall: The descent in which it was noticed.
        seed: The frame of that descent from which it was followed.
        path: Its centre.
        track: Its outline.
        occluders: (H, W) bool, thin things that stand in front of it; None if there are none.
    """

    stack: Stack
    fall: Fall
    seed: int
    path: Path
    track: Track
    occluders: np.ndarray | None = None


def track_roughly(stack: Stack, fall: Fall, leading: bool = False) -> TrackedObject | None:
    """The object of a fall in a survey, against a background made of a few frames.

    `leading` is as for `find_seed`.
    """
    noise = ROUGH_NOISE * _noise(stack)
    backdrop = _first_backdrop(stack, fall, noise)
    found = find_seed(stack, fall, backdrop.plate, _finder(stack, backdrop), leading)
    if found is None:
        return None
    frame, seed = found
    top_speed = 2 * stack.coarse_length(fall.speed)
    path = find_path(stack, backdrop.plate, noise, frame, seed, top_speed)
    frames = range(stack.index(fall.start), stack.index(fall.end) + 1)
    during = [centre for k, centre in path.items() if k in frames]
    if np.ptp(np.dot(during, fall.direction)) < 0.3 * stack.coarse_length(fall.travel):
        return None
    if not stack.given:
        # Before any cut is trusted, the seed's outline along the path teaches the colours.
        laid = {k: patch for k, centre in path.items() if (patch := seed.placed(centre))}
        plate = _path_plate(stack, fall, laid, backdrop.plate)
        looks = learn_appearance(_samples(stack, fall, laid), plate, noise)
        backdrop = Backdrop(plate, noise, looks)
    track = follow(stack, path, frame, seed, _finder(stack, backdrop))
    return (
        TrackedObject(stack, fall, frame, path, track)
        if len(track) > 2 and frame in track
        else None
    )


def track_closely(stack: Stack, rough: TrackedObject, frames: range) -> TrackedObject:
    """The same object in these frames of a close-up, with what the rough track teaches."""
    zoom, fall = rough.stack.unit / stack.unit, rough.fall

    def moved(point: np.ndarray) -> np.ndarray:
        return stack.from_sensor(rough.stack.to_sensor(point))

    laid = {k: p.placed(moved(p.centre), zoom, stack.shape) for k, p in rough.track.items()}
    track = {k: replace(p, borrowed=rough.track[k].borrowed) for k, p in laid.items() if p}
    path = {k: moved(centre) for k, centre in rough.path.items() if k in frames and k in track}
    first = min(path, key=lambda k: (track[k].borrowed or track[k].cut_off, abs(k - rough.seed)))
    if stack.given:
        track = follow(stack, path, first, track[first], _finder(stack, None))
        return TrackedObject(stack, fall, first, path, track)
    noise, occluders = _noise(stack), None
    for _ in range(MAX_PASSES):
        guess, known = track, occluders is not None
        backdrop = _backdrop(stack, fall, guess, noise)
        find = _finder(stack, replace(backdrop, occluders=occluders))
        track = guess | follow(stack, path, first, guess[first], find)
        if not known:
            occluders = thin_occluders({k: track[k] for k in path}, stack.coarse, backdrop.plate)
        pairs = [(guess[k].mask, track[k].mask) for k in path]
        overlaps = [(old & new).sum() / (old | new).sum() for old, new in pairs]
        if np.quantile(overlaps, 0.2) > SETTLED_OVERLAP and (known or occluders is None):
            break
    return TrackedObject(stack, fall, first, path, track, occluders)


def fine_plate(tracked: TrackedObject) -> np.ndarray:
    """(H, W, 3) uint8 background at the fine resolution."""
    stack = tracked.stack
    covered = _covered(stack, tracked.fall, tracked.track, hull=False)
    size = stack.fine[0].shape[1::-1]
    masks = [
        cv2.resize(mask.view(np.uint8), size, interpolation=cv2.INTER_NEAREST).view(bool)
        for mask in covered.values()
    ]
    return clean_plate([stack.fine[i] for i in covered], masks)[0]


def _finder(stack: Stack, backdrop: Backdrop | None) -> Finder:
    def find(frame: int, window: Window, guide: Guide | None) -> np.ndarray:
        if stack.given or backdrop is None:
            return (shrunk(stack.given[frame], stack.cell)[window] > 127).astype(np.float32)
        return cut_out(stack.coarse[frame], backdrop, window, guide)

    return find


def _first_backdrop(stack: Stack, fall: Fall, noise: float) -> Backdrop:
    start, width = stack.index(fall.start), stack.coarse_length(fall.width)
    ahead = _along(stack, fall) > (stack.from_thumbnail(fall.boxes[0]) @ fall.direction).max()
    before = np.where(
        ahead[..., None], median_frame(stack.coarse[: start + 1]), stack.coarse[start]
    )
    after = [stack.coarse[i] for i in sorted({stack.index(fall.end + t) for t in AFTER_IMPACT})]
    plate = first_plate(before, [*after, median_frame(stack.coarse[start:])], ahead, width)
    middle = len(fall.times) // 2
    box = window_around(stack.from_thumbnail(fall.boxes[middle]), 0, stack.shape)
    looks = first_appearance(stack.coarse[stack.index(fall.times[middle])][box], plate[box], noise)
    return Backdrop(plate, noise, looks)


def _path_plate(stack: Stack, fall: Fall, laid: Track, guess: np.ndarray) -> np.ndarray:
    """A background from what lies well clear of the path, and else the first guess."""
    covered = _covered(stack, fall, laid, margin=0.35)
    plate, unseen = clean_plate([stack.coarse[i] for i in covered], list(covered.values()))
    return np.where(unseen[..., None], guess, plate)


def _samples(
    stack: Stack, fall: Fall, track: Track
) -> list[tuple[np.ndarray, Window, np.ndarray, bool]]:
    """Frames to learn the colours from, as `learn_appearance` takes them."""
    moving = [i for i in track if stack.times[i] > fall.start] or list(track)
    falling = [i for i in moving if stack.times[i] < fall.end] or moving
    chosen = [*falling[:: max(len(falling) // 8, 1)], *moving[:: max(len(moving) // 8, 1)]]
    airborne = fall.start + 0.8 * (fall.end - fall.start)
    samples = []
    for i in chosen:
        window = window_around(track[i].box, track[i].size, stack.shape)
        trusted = stack.times[i] < airborne and not track[i].borrowed
        samples.append((stack.coarse[i], window, track[i].mask[window], bool(trusted)))
    return samples


def _backdrop(stack: Stack, fall: Fall, track: Track, noise: float) -> Backdrop:
    covered = _covered(stack, fall, track)
    images = [stack.coarse[i] for i in covered]
    plate, unseen = clean_plate(images, list(covered.values()))
    samples = _samples(stack, fall, track)
    looks = learn_appearance(samples, plate, noise)
    # A place that the object seldom leaves may have kept its colours.
    masks = np.array([covered[i] for i in covered if i in track])
    dwelt = cv2.dilate((masks.mean(axis=0) > 0.5).view(np.uint8), np.ones((5, 5), np.uint8)) > 0
    if (dwelt & (looks.odds(plate)[2] > OBJECT_ODDS)).sum() > 0.01 * samples[0][2].sum():
        kernel = np.ones((5, 5), np.uint8)
        alike = [(dwelt & (looks.odds(image)[2] > OBJECT_ODDS)).view(np.uint8) for image in images]
        wider = [cv2.dilate(cv2.medianBlur(mask, 3), kernel) > 0 for mask in alike]
        plate, unseen = clean_plate(images, list(map(np.logical_or, wider, covered.values())))
        looks = learn_appearance(samples, plate, noise)
    return Backdrop(plate, noise_map(images, list(covered.values()), plate, noise), looks, unseen)


def _covered(
    stack: Stack, fall: Fall, track: Track, hull: bool = True, margin: float = 0.06
) -> dict[int, np.ndarray]:
    """Frames for a background, each with the pixels that the object, or its blur, may touch."""
    frames = list(track)
    size = np.sqrt(np.median([patch.area for patch in track.values()]))
    # Frames are spread along the path as well as in time, or a long rest would outvote the fall.
    steps = np.linalg.norm(np.diff([track[i].centre for i in frames], axis=0), axis=1)
    along = np.concatenate([[0], np.cumsum(steps + 0.02 * size)])
    picks = np.unique(np.abs(along - np.linspace(0, along[-1], PLATE_FRAMES)[:, None]).argmin(1))
    smears = 0.25 * np.minimum(np.maximum(np.append(steps, 0), np.append(0, steps)), 2 * size)
    covered = {
        frames[k]: _surround(track[frames[k]], margin * size + smears[k] + 1, hull) for k in picks
    }
    # Below the object, earlier frames are free of it too, and may be free of its shadow.
    earlier = np.unique(np.linspace(0, frames[0], 7, endpoint=False).astype(int))[: frames[0]]
    lead = (track[frames[0]].points @ fall.direction).max() + 0.1 * size + 1
    return covered | dict.fromkeys(earlier.tolist(), _along(stack, fall) <= lead)


def _along(stack: Stack, fall: Fall) -> np.ndarray:
    """(H, W) each coarse pixel's place along the fall, px."""
    rows, columns = np.indices(stack.shape)
    return columns * fall.direction[0] + rows * fall.direction[1]


def _surround(patch: Patch, margin: float, hull: bool) -> np.ndarray:
    mask = patch.mask.astype(np.uint8)
    if hull:
        cv2.fillConvexPoly(mask, cv2.convexHull(patch.points), (1,))
    window = window_around(patch.box, margin + 1, mask.shape)
    mask[window] = cv2.distanceTransform(1 - mask[window], cv2.DIST_L2, 3) <= margin
    return mask.view(bool)


def _noise(stack: Stack) -> float:
    """Of one channel of one coarse pixel, 8-bit levels, from a few pairs of frames."""
    starts = np.unique(np.linspace(0, len(stack.times) - 2, 5).astype(int))
    levels = []
    for index in starts:
        difference = cv2.absdiff(stack.coarse[index], stack.coarse[index + 1])[::2, ::2].ravel()
        limit = 3 * np.median(difference) + 3
        levels.append(np.sqrt(np.mean(np.square(difference[difference <= limit], dtype=float)) / 2))
    return max(float(np.median(levels)), 0.6)
