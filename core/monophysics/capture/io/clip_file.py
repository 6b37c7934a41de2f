"""A clip as one file, which `monophysics estimate` reads."""

import zipfile
import zlib
from pathlib import Path

import numpy as np

from monophysics.atomic import replacing
from monophysics.camera import Camera
from monophysics.clip import Clip
from monophysics.errors import InputError

FORMAT_VERSION = 1
CLIP_NAME = "clip.npz"
"""The name under which a folder's clip is looked for."""


def save_clip(clip: Clip, path: Path | str) -> None:
    """Write a clip, losslessly, as a NumPy archive that appears whole or not at all.

    Raises:
        OSError: The disk is full or read-only.
    """
    path = Path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path) as draft, draft.open("wb") as file:
        np.savez_compressed(
            file,
            format_version=FORMAT_VERSION,
            times=clip.times,
            images=clip.images,
            masks=clip.masks,
            hidden=clip.hidden,
            camera_matrix=clip.camera.matrix,
            camera_pose=clip.camera.pose,
            frame_id=clip.frame_id,
            ground_height=clip.ground_height,
            warnings=np.array(clip.warnings, dtype=str),
        )


def load_clip(path: Path | str) -> Clip:
    """Read a clip that `save_clip` wrote.

    Raises:
        InputError: The file is missing, damaged, not a clip, or of a later format.
    """
    try:
        with open(path, "rb") as file, np.load(file, allow_pickle=False) as stored:
            version = int(stored["format_version"])
            if version != FORMAT_VERSION:
                raise InputError(
                    f"{path} has clip format {version}, and this release reads "
                    f"{FORMAT_VERSION}. Upgrade monophysics."
                )
            images = stored["images"]
            _, height, width, _ = images.shape
            clip = Clip(
                times=stored["times"].astype(np.float64),
                images=images,
                masks=stored["masks"],
                hidden=stored["hidden"].astype(bool),
                camera=Camera(stored["camera_matrix"], width, height, stored["camera_pose"]),
                frame_id=str(stored["frame_id"]),
                ground_height=float(stored["ground_height"]),
                warnings=tuple(str(text) for text in stored["warnings"]),
            )
        _check(clip)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}.") from error
    except (KeyError, ValueError, TypeError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(
            f"{path} is damaged or is not a saved clip ({error}). Give a drop's {CLIP_NAME}."
        ) from error
    return clip


def _check(clip: Clip) -> None:
    camera = clip.camera
    shape = (len(clip.times), camera.height, camera.width)
    if (clip.images.shape, clip.masks.shape, clip.hidden.shape) != ((*shape, 3), shape, shape):
        raise ValueError("its arrays differ in size")
    if clip.images.dtype != np.uint8 or clip.masks.dtype != np.uint8:
        raise ValueError("its images are not 8-bit")
    if (camera.matrix.shape, camera.pose.shape) != ((3, 3), (4, 4)):
        raise ValueError("its camera is malformed")
    if not all(np.isfinite(values).all() for values in (clip.times, camera.matrix, camera.pose)):
        raise ValueError("its camera or its times are not finite")
    if len(clip.times) == 0 or (np.diff(clip.times) <= 0).any():
        raise ValueError("its times do not increase")
