"""Predicted frames, from the twin's Gaussians, beside the true ones."""

from collections.abc import Callable
from contextlib import closing
from pathlib import Path

import cv2
import numpy as np

from monophysics.capture.camera.calibration import Lens, from_camera_info
from monophysics.capture.io.clip_file import CLIP_NAME, load_clip
from monophysics.capture.io.replay import read_messages
from monophysics.errors import InputError
from monophysics.evaluation.reference import BAG, FUTURE, Reference
from monophysics.records.camera import Camera
from monophysics.records.estimate import Twin
from monophysics.results.splat_renderer import SplatRenderer
from monophysics.settings import Settings
from monophysics.settings.loading import with_values


def frame_pairs(
    reference: Reference, drop: Path, twin: Twin, predict: Callable[[float], np.ndarray]
) -> list[tuple[np.ndarray, np.ndarray]]:
    """The predicted and the true image, (H, W, 3) from 0 to 1, of each frame in `future/`.

    Args:
        reference: The scene. Its background must be of one colour.
        drop: The result's folder, whose clip gives the camera's pose.
        twin: With Gaussians.
        predict: The twin's particles (N, 3) in m at a stamp in s.
    """
    times, pose = reference.array("times"), load_clip(drop / CLIP_NAME).camera.pose.copy()
    pose[2, 3] += twin.ground_height
    pairs, lens, renderer = [], None, SplatRenderer(twin)
    for path in sorted((reference.folder / FUTURE).glob("[0-9]*.jpg")):
        image = cv2.imread(str(path))
        if image is None or not path.stem.isdigit() or int(path.stem) >= len(times):
            raise InputError(f"{path} is not an image named by its frame's number. Remove it.")
        height, width = image.shape[:2]
        lens = lens or _lens(reference, width, height)
        columns, rows = cv2.split(lens.source_pixels(lens.matrix, width, height))
        straight = cv2.remap(image, columns, rows, cv2.INTER_LINEAR, None, cv2.BORDER_REFLECT)
        true = straight[..., ::-1] / 255
        background = np.median(np.vstack([true[0], true[-1], true[:, 0], true[:, -1]]), axis=0)
        camera = Camera(lens.matrix, width, height, pose)
        colour, alpha = renderer.draw(predict(times[int(path.stem)]), camera)
        pairs.append(((colour + (1 - alpha) * background).clip(0, 1), true))
    return pairs


def _lens(reference: Reference, width: int, height: int) -> Lens:
    capture = with_values(Settings(), reference.settings).capture
    with closing(read_messages(reference.folder / BAG, capture)) as messages:
        for item in messages:
            if item.role == "camera_info":
                calibration = from_camera_info(item.message, item.topic)
                return calibration.lens(width, height, rectified=False)
    raise InputError(f"{reference.folder / BAG} has no CameraInfo, which the frames' scores need.")
