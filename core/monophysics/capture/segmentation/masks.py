"""The object's fine masks, and where something hid it."""

from collections.abc import Iterator

import cv2
import numpy as np

from monophysics.capture.detection.flight import Flight
from monophysics.capture.io.decoding import shrunk
from monophysics.capture.segmentation.occlusion import hidden_regions
from monophysics.capture.segmentation.outline import exposure_seen, fine_mask
from monophysics.capture.segmentation.passes import fine_plate
from monophysics.capture.segmentation.stack import Stack
from monophysics.capture.segmentation.tracking import Track

GIVEN_REACH = 6
"""Parts of a user's mask that are further than this from the object are left out, coarse px."""


def object_masks(
    stack: Stack, track: Track, flight: Flight, frames: range
) -> Iterator[tuple[np.ndarray, np.ndarray | None]]:
    """For each frame, (H, W) uint8 coverage, and 255 where it may be hidden, if anywhere."""
    shape = stack.fine[0].shape[:2]
    plate = fine_plate(stack, flight.fall, track)
    falling = [i for i in track if flight.first <= i <= flight.fastest]
    area = np.median([track[i].area for i in falling if not track[i].cut_off] or [0])
    behind = hidden_regions(track, shrunk(plate, stack.cell), float(area))
    velocities = _velocities(stack, track)
    exposures = [
        exposure_seen(stack.fine[i], plate, track[i], stack.cell, velocities[i])
        for i in ([] if stack.given else falling[-4:])
    ]

    def enlarged(coarse: np.ndarray) -> np.ndarray:
        return cv2.resize(coarse.view(np.uint8), shape[::-1], interpolation=cv2.INTER_NEAREST)

    for frame in frames:
        if frame not in track:
            yield np.zeros(shape, np.uint8), np.full(shape, 255, np.uint8)
            continue
        if stack.given:
            kernel = np.ones((2 * GIVEN_REACH + 1,) * 2, np.uint8)
            mask = stack.given[frame] * enlarged(cv2.dilate(track[frame].mask.view("u1"), kernel))
        else:
            smear = np.median(exposures) * velocities[frame]
            mask = fine_mask(stack.fine[frame], plate, track[frame], stack.cell, smear)
        yield mask, enlarged(behind[frame]) * (255 - mask) if frame in behind else None


def _velocities(stack: Stack, track: Track) -> dict[int, np.ndarray]:
    """Fine px/s by frame: the faster of the steps before and after, since an impact may be near."""
    centres = np.array([patch.centre for patch in track.values()]) * stack.cell
    steps = np.diff(centres, axis=0) / np.diff(stack.times[list(track)])[:, None]
    steps = np.vstack([steps[:1], steps, steps[-1:]])
    return {frame: max(steps[k : k + 2], key=np.linalg.norm) for k, frame in enumerate(track)}
