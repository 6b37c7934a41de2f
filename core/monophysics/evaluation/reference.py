"""A scene's folder and the truth in it. `docs/development.md` describes the files."""

import json
import os
import zipfile
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from monophysics.errors import InputError
from monophysics.settings.loading import declarations

FORMAT_VERSION = 1
BAG = "bag"
VALUES = "truth.json"
ARRAYS = "truth.npz"
FUTURE = "future"

_ALWAYS = ("drops", "resolvable", "last_frame_time")
_SIMULATED = (
    *("size", "volume", "camera_position", "youngs_modulus", "poisson_ratio", "yield_stress"),
    *("times", "velocity"),
)
_FOOTAGE = ("camera_pose", "camera_matrix", "mask_times", "masks")


@dataclass(frozen=True)
class Reference:
    """A scene with known values.

    Attributes:
        folder: Where it is.
        values: What `truth.json` holds.
        settings: What its user would know, by the settings' dotted names.
        simulated: Whether it has a true material and true points. Real footage has only masks.
    """

    folder: Path
    values: dict[str, Any]
    settings: dict[str, str]
    simulated: bool

    @property
    def name(self) -> str:
        """The folder's own name."""
        return Path(os.path.abspath(self.folder)).name

    def array(self, name: str) -> np.ndarray:
        """One array of `truth.npz`."""
        try:
            with np.load(self.folder / ARRAYS) as stored:
                return stored[name]
        except (OSError, ValueError, zipfile.BadZipFile, zlib.error) as error:
            raise _damaged(self.folder, error) from error


def load_references(folders: list[Path]) -> list[Reference]:
    """Read scenes' folders, each once. Their names must differ, as they name the results.

    Raises:
        InputError: A folder is not a scene, is damaged, or shares its name with another.
    """
    named: dict[str, Reference] = {}
    for reference in map(_load, folders):
        other = named.setdefault(reference.name, reference)
        if not other.folder.samefile(reference.folder):
            raise InputError(f"{other.folder} and {reference.folder} share a name. Rename one.")
    return list(named.values())


def _load(folder: Path) -> Reference:
    for part in (VALUES, ARRAYS, BAG):
        if not (folder / part).exists():
            raise InputError(f"{folder} has no {part}. Give a folder made by `monophysics synth`.")
    try:
        values = json.loads((folder / VALUES).read_bytes())
        if (version := values.get("format_version", FORMAT_VERSION)) != FORMAT_VERSION:
            raise InputError(
                f"{folder} has scene format {version}, and this release reads {FORMAT_VERSION}. "
                "Update monophysics."
            )
        with (folder / ARRAYS).open("rb") as file, np.load(file) as stored:
            present = {*stored, *values}
        simulated = "points_mm" in present
        needed = _ALWAYS + ((_SIMULATED if simulated else _FOOTAGE) if values["drops"] else ())
        if missing := [name for name in needed if name not in present]:
            raise ValueError(f"no {', '.join(missing)}")
        return Reference(folder, values, _settings(values["arguments"]), simulated)
    except (ValueError, KeyError, TypeError, AttributeError, EOFError, zipfile.BadZipFile) as error:
        raise _damaged(folder, error) from error


def _settings(arguments: list[str]) -> dict[str, str]:
    # A scene may describe its recording and its object, but not name a program to run.
    names = {
        declared.flag: name
        for name, declared in declarations().items()
        if name.startswith(("capture.", "fit."))
    }
    if unknown := [flag for flag in arguments[::2] if flag not in names]:
        raise ValueError(f"a scene cannot set {unknown[0]}")
    return {names[flag]: value for flag, value in zip(arguments[::2], arguments[1::2], strict=True)}


def _damaged(folder: Path, error: Exception) -> InputError:
    return InputError(f"The truth in {folder} is damaged ({error!r:.100}). Make the scene anew.")
