"""A rolling shutter's clip as a global shutter would have filmed its object."""

from dataclasses import replace

import cv2
import numpy as np

from monophysics.records.camera import Camera
from monophysics.records.clip import Clip, centroid


def global_shutter_clip(clip: Clip, camera: Camera) -> Clip:
    """The clip through `camera`, with each frame as of when the object's centre was exposed.

    The rows above and below are moved along the object's velocity to that time.
    """
    if not camera.readout:
        return replace(clip, camera=camera)
    seen = np.flatnonzero(clip.seen)
    known = np.array([centroid(clip.masks[k]) for k in seen])
    centres = np.column_stack([np.interp(clip.times, clip.times[seen], axis) for axis in known.T])
    times = clip.times + camera.row_delays(centres[:, 1])
    shears = np.gradient(centres, times, axis=0) * camera.readout
    parts = []
    for centre, shear, *frame in zip(
        centres, shears, clip.images, clip.masks, clip.hidden.view(np.uint8), strict=True
    ):
        warp = np.column_stack([(1, 0), (0, 1) - shear, shear * centre[1]])
        parts.append([cv2.warpAffine(part, warp, (camera.width, camera.height)) for part in frame])
    images, masks, hidden = map(np.array, zip(*parts, strict=True))
    camera = replace(camera, readout=0.0)
    return replace(clip, times=times, images=images, masks=masks, hidden=hidden > 0, camera=camera)
