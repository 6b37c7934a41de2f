"""A clip as one file, which `monophysics estimate` reads."""

import zipfile
import zlib
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from monophysics.errors import InputError
from monophysics.machine.atomic import replacing
from monophysics.records.camera import Camera
from monophysics.records.clip import Clip
from monophysics.records.pose_path import PosePath
from monophysics.records.rig import RigPrior

FORMAT_VERSION = 1
CLIP_NAME = "clip.npz"
"""The name under which a folder's clip is looked for."""
MAX_BYTES = 2 << 30
"""Of a clip's arrays, unpacked."""

_DAMAGE = (KeyError, ValueError, TypeError, EOFError, MemoryError, zipfile.BadZipFile, zlib.error)
_SHUTTER = {"exposure": 0.0, "readout": 0.0, "stamp_row": 0.0}


def save_clip(clip: Clip, path: Path | str) -> None:
    """Write a clip, losslessly, as a NumPy archive that appears whole or not at all.

    Raises:
        OSError: The disk is full or read-only.
    """
    path = Path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path) as draft:
        _write_archive(
            draft,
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
            mask_errors=clip.outline_errors,
            borrowed=clip.blurred,
            mass=clip.mass,
            mass_error=clip.mass_error,
            source=clip.source,
            **_camera_extras(clip),
        )


def load_clip(path: Path | str) -> Clip:
    """Read a clip that `save_clip` wrote.

    Raises:
        InputError: The file is missing, damaged, not a clip, or of a later format.
    """
    try:
        with open(path, "rb") as file, np.load(file, allow_pickle=False) as stored:
            if sum(entry.file_size for entry in stored.zip.infolist()) > MAX_BYTES:
                raise InputError(
                    f"{path} unpacks to over {MAX_BYTES >> 30} GiB, which no drop does. "
                    f"Give a drop's {CLIP_NAME}."
                )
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
                camera=_camera(stored, width, height),
                frame_id=str(stored["frame_id"]),
                ground_height=float(stored["ground_height"]),
                warnings=tuple(str(text) for text in stored["warnings"]),
                mask_errors=stored.get("mask_errors"),
                borrowed=stored.get("borrowed"),
                rig=RigPrior(**_stored_fields(stored, "rig", asdict(RigPrior()))),
                mass=float(stored.get("mass", 0.0)),
                mass_error=float(stored.get("mass_error", 0.0)),
                source=int(stored.get("source", 0)),
            )
        _check(clip)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}.") from error
    except _DAMAGE as error:
        raise InputError(
            f"{path} is damaged or is not a saved clip ({error}). Give a drop's {CLIP_NAME}."
        ) from error
    return clip


def _write_archive(path: Path, **arrays: Any) -> None:
    """As `np.savez_compressed`, at the fastest level: noisy frames gain little from a higher."""
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as file:
                np.lib.format.write_array(file, np.asarray(array), allow_pickle=False)


def _camera_extras(clip: Clip) -> dict[str, Any]:
    camera = clip.camera
    extras: dict[str, Any] = {f"camera_{name}": getattr(camera, name) for name in _SHUTTER}
    if camera.path is not None:
        extras |= {"camera_times": camera.path.times, "camera_poses": camera.path.poses}
    return extras | {f"rig_{name}": value for name, value in asdict(clip.rig).items()}


def _camera(stored: Any, width: int, height: int) -> Camera:
    moves = "camera_times" in stored
    path = PosePath(stored["camera_times"], stored["camera_poses"]) if moves else None
    shutter = _stored_fields(stored, "camera", _SHUTTER)
    return Camera(stored["camera_matrix"], width, height, stored["camera_pose"], path, **shutter)


def _stored_fields(stored: Any, prefix: str, defaults: dict[str, Any]) -> dict[str, Any]:
    """Numbers that a file may lack, each of its default's type."""
    return {k: type(v)(stored.get(f"{prefix}_{k}", v)) for k, v in defaults.items()}


def _check(clip: Clip) -> None:
    camera = clip.camera
    shape = (len(clip.times), camera.height, camera.width)
    if (clip.images.shape, clip.masks.shape, clip.hidden.shape) != ((*shape, 3), shape, shape):
        raise ValueError("its arrays differ in size")
    if (clip.outline_errors.shape, clip.blurred.shape, clip.blurred.dtype) != (
        shape[:1],
        shape[:1],
        bool,
    ):
        raise ValueError("its masks' errors are malformed")
    if clip.images.dtype != np.uint8 or clip.masks.dtype != np.uint8:
        raise ValueError("its images are not 8-bit")
    if (camera.matrix.shape, camera.pose.shape) != ((3, 3), (4, 4)):
        raise ValueError("its camera is malformed")
    if not all(np.isfinite(values).all() for values in (clip.times, camera.matrix, camera.pose)):
        raise ValueError("its camera or its times are not finite")
    numbers = [getattr(camera, name) for name in _SHUTTER] + [*asdict(clip.rig).values()]
    if np.isnan(numbers).any() or not np.isfinite(camera.poses(clip.times)).all():
        raise ValueError("its camera is not finite")
    if not (0 <= clip.mass < np.inf and 0 <= clip.mass_error < 1):
        raise ValueError("its mass is impossible")
    if len(clip.times) == 0 or (np.diff(clip.times) <= 0).any():
        raise ValueError("its times do not increase")
