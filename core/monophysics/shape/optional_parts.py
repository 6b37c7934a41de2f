"""A cheap check that the optional parts which the settings name are there."""

import os
import shutil
from importlib.util import find_spec
from pathlib import Path

from monophysics.errors import InputError
from monophysics.settings.refine import RefineSettings

SHAPE_SOURCES = ("shape", "rough_shape", "sam3d_checkout")
SHAPE_SUFFIXES = (".ply", ".obj", ".stl", ".off", ".glb", ".gltf")
MAX_SHAPE_BYTES = 2**30  # bytes
SAM3D_CONFIG = "checkpoints/hf/pipeline.yaml"


def check_optional_parts(settings: RefineSettings) -> None:
    """Check, without loading anything, that the files which the settings name are there.

    Raises:
        InputError: One is missing, or the settings contradict each other.
    """
    sources = [f"refine.{name}" for name in SHAPE_SOURCES if getattr(settings, name)]
    if len(sources) > 1:
        raise InputError(f"{sources[0]} and {sources[1]} both give a shape. Set only one.")
    if settings.shape:
        _check_shape(Path(settings.shape).expanduser(), "refine.shape (--shape)")
    if settings.rough_shape:
        _check_shape(Path(settings.rough_shape).expanduser(), "refine.rough_shape (--rough-shape)")
    if settings.sam3d_checkout or settings.sam3d_python:
        _check_sam3d(settings)
    if settings.sea_raft_checkout or settings.sea_raft_weights:
        _check_sea_raft(settings)


def _check_shape(path: Path, setting: str) -> None:
    _need(path, f"Check {setting}.")
    if path.suffix.lower() not in SHAPE_SUFFIXES:
        raise InputError(f"{path} is no shape file. Give one of {', '.join(SHAPE_SUFFIXES)}.")
    if not 0 < path.stat().st_size <= MAX_SHAPE_BYTES:
        raise InputError(f"{path} is empty or larger than 1 GiB. Export or simplify it again.")


def _check_sam3d(settings: RefineSettings) -> None:
    if not (settings.sam3d_checkout and settings.sam3d_python):
        raise InputError("SAM 3D Objects needs both refine.sam3d_checkout and refine.sam3d_python.")
    checkout = Path(settings.sam3d_checkout).expanduser()
    _need(checkout / "notebook/inference.py", "Point refine.sam3d_checkout at SAM 3D Objects.")
    _need(checkout / SAM3D_CONFIG, "Download SAM 3D Objects' weights, as its doc/setup.md says.")
    if not shutil.which(os.path.expanduser(settings.sam3d_python)):
        raise InputError(
            f"{settings.sam3d_python} is not a program. "
            "Point refine.sam3d_python at the Python of SAM 3D Objects' environment."
        )


def _check_sea_raft(settings: RefineSettings) -> None:
    if not (settings.sea_raft_checkout and settings.sea_raft_weights):
        raise InputError(
            "SEA-RAFT needs both refine.sea_raft_checkout and refine.sea_raft_weights."
        )
    checkout = Path(settings.sea_raft_checkout).expanduser()
    weights = Path(settings.sea_raft_weights).expanduser()
    _need(checkout / "core/raft.py", "Point refine.sea_raft_checkout at SEA-RAFT.")
    _need(checkout / settings.sea_raft_config, "Check refine.sea_raft_config.")
    _need(weights, "Download SEA-RAFT's weights, as its README says, for refine.sea_raft_weights.")
    if "huggingface_hub" in (checkout / "core/raft.py").read_text(errors="replace"):
        _need_package("huggingface_hub")
    if weights.suffix == ".safetensors":
        _need_package("safetensors")


def _need(path: Path, remedy: str) -> None:
    if not (os.path.isfile(path) and os.access(path, os.R_OK)):
        raise InputError(f"There is no readable file {path}. {remedy}")


def _need_package(name: str) -> None:
    if find_spec(name) is None:
        raise InputError(f"SEA-RAFT needs the Python package {name}. Install it with pip.")
