"""The object's fine masks, how far each can be trusted, and where something hid it."""

import math
from dataclasses import dataclass

import cv2
import numpy as np

from monophysics.capture.io.decoding import shrunk
from monophysics.capture.segmentation.occlusion import hidden_regions
from monophysics.capture.segmentation.outline import exposure_seen, fine_mask
from monophysics.capture.segmentation.passes import TrackedObject, fine_plate
from monophysics.capture.segmentation.patch import Patch, window_around
from monophysics.capture.segmentation.template import Template
from monophysics.clip import centroid

GIVEN_REACH = 6
"""Parts of a user's mask that are further than this from the object are left out, coarse px."""

MAX_BLUR = 0.25
"""A frame that is smeared over more than this shows no outline of its own, in object sizes."""

TEMPLATE_BLUR = 0.15
"""A frame may lend its outline if it is smeared over less than this, in object sizes."""

BORROW_GAIN = 0.93
"""A sharp frame that explains less than this share of what a frame's own cut does has turned."""

ROUND = 0.09
"""An outline is a ball's if it differs from a disc by less than this share of its area. A ball
looks the same however it turns."""

ALIKE = 0.15
"""Outlines that differ by less than this share of their area are taken for the same view."""

# Tuned: the RMS errors of outlines, in object sizes.
BLUR_ERROR = 0.4  # times the square of the smear
FAINT_ERROR = 0.1  # times the square of the share of the outline that has no edge
CROWDED_ERROR = 0.06  # times the share of it that borders on a hand or the like
BORROWED_ERROR = (0.025, 0.03, 0.2)  # alone; times the smear; and times it again at an impact


@dataclass(frozen=True)
class Outline:
    """The object in one fine frame.

    Attributes:
        mask: (H, W) uint8 coverage at mid-exposure.
        error: Expected RMS error of the outline, in object sizes.
        borrowed: Whether it is a sharper frame's outline, laid where the object is.
    """

    mask: np.ndarray
    error: float
    borrowed: bool = False


@dataclass(frozen=True)
class Masks:
    """The object in a run of fine frames.

    Attributes:
        outlines: By frame, where it was found.
        hidden: By frame, (H, W) uint8, 255 where it may be hidden, for those that have such places.
        exposure: As the blur shows it, s.
    """

    outlines: dict[int, Outline]
    hidden: dict[int, np.ndarray]
    exposure: float


def object_masks(tracked: TrackedObject, frames: range, fastest: int, exposure: float) -> Masks:
    """The masks of these frames, of which those up to `fastest` show the free fall.

    A negative `exposure`, s, is measured from the blur.
    """
    stack = tracked.stack
    track = {k: patch for k, patch in tracked.track.items() if k in frames}
    plate, size = fine_plate(tracked), stack.fine[0].shape[1::-1]

    def enlarged(coarse: np.ndarray) -> np.ndarray:
        return cv2.resize(coarse.view(np.uint8), size, interpolation=cv2.INTER_NEAREST)

    occluders = None if tracked.occluders is None else enlarged(tracked.occluders) * np.uint8(255)
    if stack.given:
        kernel, exposure = np.ones((2 * GIVEN_REACH + 1,) * 2, np.uint8), max(exposure, 0.0)
        outlines = {
            k: Outline(stack.given[k] * enlarged(cv2.dilate(patch.mask.view("u1"), kernel)), 0.0)
            for k, patch in track.items()
        }
    else:
        reader = _Reader(tracked, frames.start, plate, occluders)
        if exposure < 0:
            exposure = reader.exposure([k for k in track if k <= fastest])
        outlines = reader.outlines(list(track), exposure)
    own = {k: track[k] for k, outline in outlines.items() if not outline.borrowed}
    falling = [patch.area for k, patch in own.items() if k <= fastest and not patch.cut_off]
    behind = hidden_regions(own, shrunk(plate, stack.cell), float(np.median(falling or [0])))
    hidden = {k: enlarged(region) * (255 - outlines[k].mask) for k, region in behind.items()}
    if occluders is not None:
        hidden = {k: np.maximum(hidden.get(k, 0), occluders) for k in outlines}
    return Masks(outlines, hidden, exposure)


class _Reader:
    """Places outlines in the sharp frames, and lends them to the others."""

    def __init__(
        self, tracked: TrackedObject, release: int, plate: np.ndarray, occluders: np.ndarray | None
    ) -> None:
        self._stack, self._track = tracked.stack, tracked.track
        self._plate, self._occluders = plate, occluders
        self._across = abs(tracked.fall.direction[0])
        self._templates: dict[tuple[int, ...], tuple[int, np.ndarray]] = {}
        self._coarse_plate = shrunk(plate, self._stack.cell)
        frames = list(self._track)
        centres = np.array([patch.centre for patch in self._track.values()])
        steps = np.diff(centres, axis=0) / np.diff(self._stack.times[frames])[:, None]
        before, after = np.vstack([steps[:1], steps]), np.vstack([steps, steps[-1:]])
        # Across an impact, the two steps' mean says nothing of the speed.
        loss, top = (before - after) @ tracked.fall.direction, np.abs(steps).max()
        faster = np.where((np.square(before) - np.square(after)).sum(1)[:, None] > 0, before, after)
        velocities = np.where((loss > 0.2 * top)[:, None], faster, (before + after) / 2)
        self._velocities = dict(zip(frames, velocities, strict=True))
        self._impacts = {k for k, lost in zip(frames, loss, strict=True) if lost > 0.5 * top}
        self._whole = [k for k, p in self._track.items() if not (p.borrowed or p.cut_off)] or frames
        self._size = float(np.median([self._track[k].size for k in self._whole]))
        slow = sorted(self._whole, key=lambda k: self._blur(k, 1.0))[: len(self._whole) // 3 + 1]
        # At the top of a flight no finger touches it, and no shadow or reflection.
        heights = dict(zip(frames, -centres @ tracked.fall.direction, strict=True))
        clear = min(heights.values()) + 0.5 * self._size
        hovering = [
            k
            for k in self._whole
            if k >= release and heights[k] > clear and np.linalg.norm(self._velocities[k]) < top / 4
        ]
        self._key = self._typical({k: self._track[k] for k in (hovering if hovering[2:] else slow)})
        self._ball = _off_round(self._track[self._key]) < ROUND

    def exposure(self, falling: list[int]) -> float:
        """s. A short one shows in the outline's softness, and a long one in the whole smear."""
        stack, track, fast = self._stack, self._track, falling[-4:]
        seen = [
            exposure_seen(stack.fine[k], self._plate, track[k], stack.cell, self._fine_velocity(k))
            for k in fast
        ]
        key, interval, shares = self._key, float(np.median(np.diff(stack.times))), []
        for frame in [k for k in fast if not track[k].cut_off][-3:] or fast[-1:]:
            view = stack.coarse[frame], self._coarse_plate, track[frame].centre
            step = interval * self._velocities[frame]
            # Blur leaves the width across the fall alone, so that gives the size.
            widths = [np.ptp(track[k].box, axis=0)[self._across] for k in (frame, key)]
            own, gain = self._template(frame).best_exposure(*view, step)
            borrowed, rival = self._template(key).best_exposure(*view, step, widths[0] / widths[1])
            shares.append(borrowed if self._ball or rival > BORROW_GAIN * gain else own)
        smeared = interval * float(np.median(shares))
        return smeared if self._blur(fast[-1], smeared) > MAX_BLUR else float(np.median(seen))

    def outlines(self, frames: list[int], exposure: float) -> dict[int, Outline]:
        """Each frame's own outline, or else a borrowed one."""
        blurs = {k: self._blur(k, exposure) for k in self._track}
        least = min(blurs[k] for k in self._whole)
        own = {
            k: self._own(k, exposure)
            for k in frames
            if blurs[k] <= max(MAX_BLUR, 1.2 * least) and not self._is_spoiled(k, blurs[k])
        }
        own = {k: outline for k, outline in own.items() if (outline.mask > 127).any()}
        if len(own) == len(frames):
            return own
        sharp = [k for k in self._whole if blurs[k] <= max(TEMPLATE_BLUR, 1.2 * least)]
        sources = {k: own.get(k) or self._own(k, exposure) for k in sharp if k in own or not own}
        sources = sources or own
        return {k: own.get(k) or self._borrowed(k, sources, exposure) for k in frames}

    def _is_spoiled(self, frame: int, blur: float) -> bool:
        """Whether a cut was not believed, or is a blurred ball's that is ragged in mid-air."""
        patch = self._track[frame]
        aloft = not (patch.cut_off or self._impacts & {frame - 1, frame, frame + 1})
        ragged = self._ball and aloft and blur > TEMPLATE_BLUR and _off_round(patch) > ROUND
        return patch.borrowed or ragged

    def _own(self, frame: int, exposure: float) -> Outline:
        smear, cell = exposure * self._fine_velocity(frame), self._stack.cell
        image, patch = self._stack.fine[frame], self._track[frame]
        mask, faint, crowded = fine_mask(image, self._plate, patch, cell, smear, self._occluders)
        blurred = BLUR_ERROR * self._blur(frame, exposure) ** 2
        return Outline(mask, math.hypot(blurred, FAINT_ERROR * faint**2, CROWDED_ERROR * crowded))

    def _borrowed(self, frame: int, sources: dict[int, Outline], exposure: float) -> Outline:
        stack, track = self._stack, self._track
        by_time = sorted(sources, key=lambda k: abs(k - frame))
        smear = exposure * self._velocities[frame] * (0.5 if frame in self._impacts else 1)
        tried = []
        for group in {tuple(sorted(by_time[:5])), tuple(sources)}:
            if group not in self._templates:
                self._templates[group] = self._consensus({k: sources[k] for k in group})
            key, mask = self._templates[group]
            template = Template.of(stack.coarse[key], shrunk(mask, stack.cell))
            zoom, guess = self._zoom(sources, key, frame), track[frame].centre
            found = template.match(stack.coarse[frame], self._coarse_plate, guess, smear, zoom)
            tried.append((*found, mask, zoom))
        place, gain, mask, zoom = max(tried, key=lambda one: one[1])
        if not (track[frame].borrowed or self._ball):
            view = stack.coarse[frame], self._coarse_plate, track[frame].centre
            if gain < BORROW_GAIN * self._template(frame).match(*view, smear, 1.0)[1]:
                own = self._own(frame, exposure)
                if (own.mask > 127).any():
                    return own
        mask = _moved(mask, (place + 0.5) * stack.cell - 0.5, zoom)
        alone, smeared, folded = BORROWED_ERROR
        error = alone + (smeared + folded * (frame in self._impacts)) * self._blur(frame, exposure)
        return Outline(mask, error, True)

    def _consensus(self, sources: dict[int, Outline]) -> tuple[int, np.ndarray]:
        """The most typical of some frames, and there the median of the outlines like its own."""
        key = self._typical({k: self._track[k] for k in sources})
        own = sources[key].mask
        window = window_around(Patch(own > 127).box, 0.2 * self._size * self._stack.cell, own.shape)
        laid = [
            _moved(sources[k].mask, centroid(own), self._zoom(sources, k, key))[window]
            for k in list(sources)[:: len(sources) // 9 + 1]
        ]
        limit = ALIKE * float(own.sum())
        mask = own.copy()
        alike = [one for one in laid if cv2.norm(one, own[window], cv2.NORM_L1) < limit]
        mask[window] = np.median(alike or [own[window]], axis=0)
        return key, mask

    def _template(self, frame: int) -> Template:
        return Template.of(self._stack.coarse[frame], self._track[frame].mask * np.uint8(255))

    def _zoom(self, sources: dict[int, Outline], key: int, frame: int) -> float:
        """The object's size in a frame over that in another, from how it varies with its place."""
        places = np.array([self._track[k].centre for k in sources]) / self._size
        sizes = np.log([self._track[k].size for k in sources])
        places, sizes = places - places.mean(axis=0), sizes - np.median(sizes)
        slopes = np.linalg.solve(
            places.T @ places + 4 * np.eye(2), places.T @ sizes.clip(-0.1, 0.1)
        )
        way = (self._track[frame].centre - self._track[key].centre) / self._size
        return float(np.exp(np.clip(slopes @ way, -0.2, 0.2)))

    def _typical(self, patches: dict[int, Patch]) -> int:
        """The frame whose outline is most like the others'."""
        frames = list(patches)[:: len(patches) // 12 + 1]
        side = int(3 * self._size)
        laid = [patches[k].placed(np.full(2, side / 2), 1.0, (side, side)) for k in frames]
        masks = np.array([patch.mask if patch else np.zeros((side, side), bool) for patch in laid])
        return frames[int((masks ^ (masks.mean(axis=0) >= 0.5)).sum(axis=(1, 2)).argmin())]

    def _fine_velocity(self, frame: int) -> np.ndarray:
        return self._velocities[frame] * self._stack.cell

    def _blur(self, frame: int, exposure: float) -> float:
        return exposure * float(np.linalg.norm(self._velocities[frame])) / self._size


def _moved(mask: np.ndarray, centre: np.ndarray, zoom: float) -> np.ndarray:
    to_new = np.column_stack([zoom * np.eye(2), centre - zoom * centroid(mask)])
    return cv2.warpAffine(mask, to_new, mask.shape[::-1])


def _off_round(patch: Patch) -> float:
    """The area by which a patch differs from the disc of its size, as a share of its own."""
    return 2 * float((np.linalg.norm(patch.points - patch.centre, axis=1) > patch.size / 2).mean())
