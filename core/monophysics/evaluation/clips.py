"""A clip with exact masks straight from a drop's description, with no bag and no capture."""

from dataclasses import replace

import numpy as np

from monophysics.evaluation.bag import GROUND_FRAME
from monophysics.evaluation.cameras import framing, pinhole
from monophysics.evaluation.drops import Drop, Truth, simulate
from monophysics.evaluation.filming import Film, Look
from monophysics.evaluation.protocols import SyntheticScene
from monophysics.records.camera import Camera
from monophysics.records.clip import Clip
from monophysics.records.rig import RigPrior

CROP_PADDING = 16  # px, around the path


def make_clip(
    drop: Drop,
    rate: float = 60.0,
    frames: int = 24,
    *,
    future: int = 0,
    camera: Camera | None = None,
    pixels: int = 200,
) -> tuple[Clip, Truth]:
    """Film a drop against white. The first frame is the release, at time 0.

    Args:
        drop: What falls, and how.
        rate: Of the frames, Hz.
        frames: In the clip.
        future: Further frames that only the truth holds.
        camera: None for one that looks along -x, 20 degrees down, at the whole drop.
        pixels: Side of that camera's square image.
    """
    truth = simulate(drop, np.arange(frames + future) / rate)
    camera = camera or framing(pinhole(pixels, pixels), truth.vertices[:frames, 1])
    film = Film(drop.shape, camera, Look())
    images, masks = map(np.array, zip(*map(film.shoot, truth.vertices[:frames]), strict=True))
    hidden = np.zeros(masks.shape, bool)
    return Clip(truth.times[:frames], images, masks, hidden, camera, GROUND_FRAME), truth


def scene_clip(scene: SyntheticScene) -> Clip:
    """A scene's frames against white, with the camera that its user would be told of.

    The rig's faults stay, but for a missing calibration and late stamps, which capture would fix.
    """
    look = Look(light=scene.look.light, exposure=scene.look.exposure)
    film, times = Film(scene.drop.shape, scene.camera, look), scene.truth.times[: scene.seen]
    images, masks = map(np.array, zip(*map(film.shoot, scene.filmed, times), strict=True))
    rows, columns = (np.flatnonzero(masks.any(axis=(0, axis))) for axis in (2, 1))
    top, left = max(rows[0] - CROP_PADDING, 0), max(columns[0] - CROP_PADDING, 0)
    window = np.s_[:, top : rows[-1] + CROP_PADDING, left : columns[-1] + CROP_PADDING]
    images, masks, told = images[window].copy(), masks[window].copy(), scene.rig.told
    camera = replace(
        told,
        matrix=told.matrix - np.outer([left, top, 0], [0, 0, 1]),
        width=masks.shape[2],
        height=masks.shape[1],
        readout=0.0,
        exposure=look.exposure,
        stamp_row=told.height / 2 - top,
    )
    height = RigPrior.height if scene.rig.table_frame else np.inf
    prior = RigPrior(height=height, rows=told.height)
    return Clip(times, images, masks, np.zeros(masks.shape, bool), camera, GROUND_FRAME, rig=prior)
