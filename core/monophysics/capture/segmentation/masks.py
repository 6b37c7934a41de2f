"""The object's final masks, how far each can be trusted, and where something hid it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import cv2
import numpy as np

from monophysics.capture.segmentation.cuts import Cut, Segmenter, Window
from monophysics.capture.segmentation.outline import coverage, outlines_of, refined
from monophysics.capture.segmentation.stack import Stack
from monophysics.capture.tracking.following import clearest
from monophysics.machine.cores import map_on_threads
from monophysics.records.clip import flight_velocities

CLOSE_FILL = 0.68
"""Share of a window's side that the object is to take up."""
MAX_BLUR = 0.3
"""A frame that is smeared over more than this has no edge to refine, in object sizes."""
BLUR_ERROR = 0.04
"""Of the place of such a frame's outline, in lengths of its blur."""
ERROR_GAIN, CLEAR_ERROR = 0.7, 0.005
"""A refined outline's measured error, over the network's estimate; and the part of that, in object
sizes, which the fit allows for anyway."""


@dataclass(frozen=True)
class Outline:
    """The object in one frame of a stack.

    Attributes:
        mask: (H, W) uint8 coverage at mid-exposure.
        hidden: (H, W) uint8, 255 where something is in front of it.
        error: Expected RMS error of the outline, in object sizes.
        blurred: Whether the frame shows no edge, so that the outline is the network's guess.
    """

    mask: np.ndarray
    hidden: np.ndarray
    error: float
    blurred: bool


def with_uncertain_start(cuts: Mapping[int, Cut], fall: range) -> dict[int, Cut]:
    """The cuts, with more error in those of a fall's first half whose size the second contradicts.

    Fingers may add to the object or hide some of it, and leave a clear outline all the same.
    """
    falling = [cut for frame, cut in cuts.items() if frame in fall and not cut.cut_off]
    half, corrected = len(falling) // 2, dict(cuts)
    if half > 1:
        depths = np.array([cut.centre @ cut.window.down for cut in falling])
        sizes, errors = np.array([(np.log(cut.size), cut.error) for cut in falling]).T
        # Perspective changes the size along the path.
        line = np.polyfit(depths[half:], sizes[half:], 1, w=1 / errors[half:])
        misses = np.abs(sizes - np.polyval(line, depths))[:half] - 2 * errors[half:].min()
        for cut, miss in zip(falling, misses.clip(0), strict=False):
            corrected[cut.frame] = replace(cut, error=float(np.hypot(cut.error, miss / 2)))
    return corrected


def close_cuts(segmenter: Segmenter, track: Mapping[int, Cut], frames: range) -> dict[int, Cut]:
    """The object in each of these frames of a close-up, where a rougher track has it."""
    times, known = segmenter.stack.times, np.array(list(track))
    boxes = np.array([cut.box.mean(axis=0) for cut in track.values()])
    usual_gap = np.median(np.diff(known))

    def close_cut(frame: int) -> Cut | None:
        nearest = track[int(known[np.abs(known - frame).argmin()])]
        if abs(nearest.frame - frame) > usual_gap:
            return None
        centre = np.array([np.interp(times[frame], times[known], axis) for axis in boxes.T])
        like = clearest([cut for cut in track.values() if cut.frame != frame], frame, times)
        side = max(
            max(nearest.extent, like.extent) / CLOSE_FILL, nearest.extent + 1.6 * nearest.blur
        )
        cut = segmenter.cut(frame, Window(centre, side, nearest.window.down), like)
        if cut and cut.fills_window:
            cut = segmenter.cut(frame, Window(cut.centre, 1.3 * side, nearest.window.down), like)
        return cut or track.get(frame)

    return {cut.frame: cut for cut in map_on_threads(close_cut, frames) if cut}


def velocities(cuts: Mapping[int, Cut], times: np.ndarray) -> dict[int, np.ndarray]:
    """(2,) by frame, px/s."""
    centres = np.array([cut.centre for cut in cuts.values()])
    return dict(zip(cuts, flight_velocities(centres, times[list(cuts)]), strict=True))


def exposure_seen(cuts: Mapping[int, Cut], times: np.ndarray) -> float:
    """The exposure, s, from the blur of the fastest frames."""
    speeds = {k: np.linalg.norm(one) for k, one in velocities(cuts, times).items()}
    fastest = sorted(cuts, key=lambda k: (cuts[k].cut_off, -speeds[k]))[:6]
    exposure = np.median([cuts[k].blur / (speeds[k] + 1e-9) for k in fastest])
    return float(min(exposure, np.median(np.diff(times))))


def final_outlines(
    stack: Stack, cuts: Mapping[int, Cut], background: np.ndarray, exposure: float
) -> dict[int, Outline]:
    """Each cut at the stack's resolution. `exposure` is in s."""
    if stack.has_masks:
        return {frame: _given_outline(stack, cut) for frame, cut in cuts.items()}
    smears = {k: exposure * velocity for k, velocity in velocities(cuts, stack.times).items()}
    blurs = {k: float(np.linalg.norm(smears[k])) / cut.size for k, cut in cuts.items()}
    # However long the exposure, the sharpest frames have to do.
    sharpest = min(blurs[k] for k in [k for k, cut in cuts.items() if not cut.cut_off] or cuts)
    outlines = {}
    for k, cut in cuts.items():
        blurred = blurs[k] > max(MAX_BLUR, 1.2 * sharpest)
        hidden = cut.on_stack(stack, 255 * _near(cut) * cut.hidden)
        lines = outlines_of(cut.log_odds, stack.from_crop(cut.window.to_sensor))
        if not blurred:
            smear = smears[k] / stack.shrink
            lines = [refined(line, stack.image(k), background, smear, hidden) for line in lines]
        error = np.sqrt(max((ERROR_GAIN * cut.error) ** 2 - CLEAR_ERROR**2, 0))
        error = np.hypot(error, BLUR_ERROR * blurs[k] * blurred)
        outlines[k] = Outline(coverage(lines, stack.shape), hidden, float(error), blurred)
    return outlines


def _given_outline(stack: Stack, cut: Cut) -> Outline:
    near = cut.on_stack(stack, _near(cut))
    return Outline(
        stack.given_mask(cut.frame) * near, np.zeros_like(near), error=0.0, blurred=False
    )


def _near(cut: Cut) -> np.ndarray:
    return cv2.dilate(cut.mask.view(np.uint8), np.ones((7, 7), np.uint8))
