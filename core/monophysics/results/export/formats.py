"""Each format's files, and what they cannot carry."""

from pathlib import Path

from monophysics.errors import InputError
from monophysics.records.estimate import Twin
from monophysics.results.export import drake, mjcf, usd
from monophysics.results.export.soft_body import FORMAT_VERSION, soft_body
from monophysics.results.resting_pose import laid_down

# These readers go by a file's suffix.
SUFFIXES = {"drake": (".sdf",), "usd": (".usda", ".usd"), "mesh": (".obj", ".stl", ".ply")}


def export(
    twin: Twin, kind: str, path: Path, notes: list[str]
) -> tuple[dict[Path, bytes], list[str]]:
    """The contents of the file at `path` and of any beside it, and `notes` with the format's own.

    Raises:
        InputError: The path's suffix does not go with the format.
    """
    if path.suffix not in SUFFIXES.get(kind, (path.suffix,)):
        raise InputError(f"{path} must end in {' or '.join(SUFFIXES[kind])} for --format {kind}.")
    if kind == "mesh":
        return {path: _surface(twin, path.suffix)}, [*notes, "A mesh has no material or mass."]
    body = soft_body(twin)
    limits = {"mujoco": mjcf.LIMITS, "drake": drake.LIMITS, "usd": usd.LIMITS}[kind]
    notes = [*notes, *body.notes, *limits]
    if kind == "drake":
        mesh = path.with_suffix(".vtk")
        texts = {mesh: drake.vtk(body), path: drake.sdformat(body, mesh.name, notes)}
    else:
        texts = {path: (mjcf.mjcf if kind == "mujoco" else usd.usda)(body, notes)}
    return {name: text.encode() for name, text in texts.items()}, notes


def _surface(twin: Twin, suffix: str) -> bytes:
    import trimesh  # slow to import

    solid = laid_down(twin.solid)
    mesh = trimesh.Trimesh(solid.vertices, solid.faces, process=False)
    if suffix == ".obj":
        header = f"monophysics_format_version {FORMAT_VERSION}"
        return trimesh.exchange.obj.export_obj(mesh, header=header).encode()
    return trimesh.exchange.export.export_mesh(mesh, None, suffix[1:])
