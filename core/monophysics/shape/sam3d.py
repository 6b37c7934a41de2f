"""A first shape from SAM 3D Objects, which runs in a process and an environment of its own."""

import json
import os
import shutil
import subprocess
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from monophysics.errors import InputError
from monophysics.records.gaussians import Gaussians
from monophysics.settings.refine import RefineSettings
from monophysics.shape.optional_parts import SAM3D_CONFIG
from monophysics.shape.ply import read_ply

RUNNER = Path(__file__).with_name("sam3d_runner.py")
# PyTorch3D's camera has x to the left and y up.
TO_OPTICAL = Rotation.from_matrix(np.diag([-1.0, -1.0, 1.0]))


def run_sam3d(
    image: np.ndarray, mask: np.ndarray, settings: RefineSettings, waiting: Callable[[], None]
) -> tuple[Gaussians, Rotation]:
    """The splat of the object in an RGB image (H, W, 3) under a bool mask (H, W).

    `waiting` is called every second, so that the caller is not taken to hang, and can cancel.

    Returns:
        The Gaussians in the object's own frame, and `turn_in_view` of their pose.

    Raises:
        InputError: It could not be started, failed or took too long.
    """
    checkout = Path(settings.sam3d_checkout).expanduser().absolute()
    python = os.path.expanduser(settings.sam3d_python)
    python = os.path.abspath(shutil.which(python) or python)
    # A sourced ROS would put another Python's packages in front of the environment's.
    environment = {k: v for k, v in os.environ.items() if k not in ("PYTHONPATH", "PYTHONHOME")}
    with tempfile.TemporaryDirectory(prefix="monophysics-sam3d-") as name:
        folder = Path(name)
        np.savez(folder / "input.npz", image=image, mask=mask)
        try:
            command = [python, RUNNER, checkout, checkout / SAM3D_CONFIG, folder]
            _run(command, checkout, environment, settings.sam3d_timeout, waiting)
            pose = json.loads((folder / "pose.json").read_text())
            turn = turn_in_view(np.array(pose["rotation"]), np.array(pose["translation"]))
        except subprocess.TimeoutExpired as error:
            raise InputError(
                f"SAM 3D Objects gave no shape in {settings.sam3d_timeout:g} s. "
                "Raise refine.sam3d_timeout, or leave refine.sam3d_checkout empty."
            ) from error
        except subprocess.CalledProcessError as error:
            said = error.stderr.decode(errors="replace").strip().rpartition("\n")[2]
            raise InputError(
                f"SAM 3D Objects failed with status {error.returncode}: {said}. Check that its "
                f"demo.py runs with {python}; it needs a GPU with 32 GB."
            ) from error
        except (OSError, ValueError) as error:
            raise InputError(
                f"SAM 3D Objects gave no pose ({error}). Check refine.sam3d_python."
            ) from error
        return read_ply(folder / "splat.ply"), turn


def _run(
    command: list, folder: Path, environment: dict, timeout: float, waiting: Callable[[], None]
) -> None:
    """As `subprocess.run` with `check`."""
    deadline, null = time.monotonic() + timeout, subprocess.DEVNULL
    with subprocess.Popen(
        command, cwd=folder, env=environment, stdin=null, stdout=null, stderr=subprocess.PIPE
    ) as process:
        try:
            while True:
                try:
                    said = process.communicate(timeout=1.0)[1]
                    break
                except subprocess.TimeoutExpired:
                    if time.monotonic() > deadline:
                        raise
                    waiting()
        finally:
            process.kill()
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, command, stderr=said)


def turn_in_view(rotation: np.ndarray, translation: np.ndarray) -> Rotation:
    """From the object's axes to those of a camera that faces it, given SAM 3D's pose.

    It puts a point p at diag(-1, -1, 1) (R^T s p + t) in the optical frame, with R from the wxyz
    `rotation`. It guesses the intrinsics, so only the turn against the line of sight is kept.
    """
    turn = TO_OPTICAL * Rotation.from_quat(rotation[[1, 2, 3, 0]]).inv()
    return facing(TO_OPTICAL.apply(translation)).inv() * turn


def facing(direction: np.ndarray) -> Rotation:
    """The shortest turn that takes +z to a direction (3,) that is not -z."""
    x, y, z = direction / np.linalg.norm(direction)
    return Rotation.from_quat([-y, x, 0, 1 + z])
