"""Gaussians in the PLY layout of 3D Gaussian Splatting, which common viewers open."""

from pathlib import Path

import numpy as np
from scipy.special import expit, logit

from monophysics.errors import InputError
from monophysics.records.gaussians import Gaussians

FORMAT_VERSION = 1
SH_DC = 0.28209479177387814  # the constant spherical harmonic, 1 / (2 sqrt(pi))
MEANS = ("x", "y", "z")
NORMALS = ("nx", "ny", "nz")
COLOURS = ("f_dc_0", "f_dc_1", "f_dc_2")
SCALES = ("scale_0", "scale_1", "scale_2")
ROTATIONS = ("rot_0", "rot_1", "rot_2", "rot_3")
PROPERTIES = (*MEANS, *NORMALS, *COLOURS, "opacity", *SCALES, *ROTATIONS)
MAX_HEADER = 65536  # bytes


def write_ply(gaussians: Gaussians, path: Path | str) -> None:
    """Write a binary splat whose colours do not depend on the view."""
    table = np.column_stack(
        [
            gaussians.means,
            np.zeros_like(gaussians.means),
            (gaussians.colours - 0.5) / SH_DC,
            logit(np.clip(gaussians.opacities, 1e-6, 1 - 1e-6)),
            np.log(np.maximum(gaussians.scales, 1e-12)),
            gaussians.rotations,
        ]
    )
    header = [
        "ply",
        "format binary_little_endian 1.0",
        f"comment monophysics format_version {FORMAT_VERSION}",
        f"element vertex {len(table)}",
        *(f"property float {name}" for name in PROPERTIES),
        "end_header\n",
    ]
    Path(path).write_bytes("\n".join(header).encode() + table.astype("<f4").tobytes())


def is_splat(path: Path | str) -> bool:
    """Whether a file is a PLY of Gaussians, rather than a mesh or anything else."""
    with open(path, "rb") as file:
        header = file.read(MAX_HEADER).split(b"end_header")[0]
    return header.startswith(b"ply") and b"scale_0" in header


def read_ply(path: Path | str) -> Gaussians:
    """Read a binary or text splat. Colours that depend on the view are left out.

    Raises:
        InputError: The file cannot be read or holds no Gaussians.
    """
    from trimesh.exchange.ply import load_ply  # slow to import, and writing does not need it

    try:
        with open(path, "rb") as file:
            vertices = load_ply(file, skip_materials=True)["metadata"]["_ply_raw"]["vertex"]
        count, data = vertices["length"], vertices["data"]
    except Exception as error:  # trimesh raises many kinds on a damaged file
        raise InputError(f"Cannot read {path} as a PLY file ({error}). Export it again.") from error

    def columns(names: tuple[str, ...]) -> np.ndarray:
        missing = [name for name in names if name not in vertices["properties"]]
        if missing:
            raise InputError(
                f"{path} is not a Gaussian splat: it lacks {', '.join(missing)}. "
                "Export it as an uncompressed 3DGS PLY."
            )
        table = np.column_stack([data[name] for name in names]).astype(np.float64)
        if len(table) != count or np.isnan(table).any():
            raise InputError(f"{path} is cut off or holds NaN. Export it again.")
        return table

    rotations = columns(ROTATIONS)
    rotations[~rotations.any(axis=1), 0] = 1.0
    return Gaussians(
        means=columns(MEANS),
        scales=np.exp(columns(SCALES)),
        rotations=rotations / np.linalg.norm(rotations, axis=1, keepdims=True),
        opacities=expit(columns(("opacity",))[:, 0]),
        colours=np.clip(columns(COLOURS) * SH_DC + 0.5, 0.0, 1.0),
    )
