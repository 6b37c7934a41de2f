"""Make a solid of voxels from a mesh or a Gaussian splat, which may be hollow or have holes."""

import re
from pathlib import Path

import numpy as np
from scipy import ndimage
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import connected_components
from scipy.spatial.transform import Rotation

from monophysics.errors import InputError
from monophysics.records.gaussians import Gaussians
from monophysics.shape.ply import is_splat, read_ply
from monophysics.shape.sampling import Occupancy, Surface, enclosed_volume, group_means, voxelise

VOXELS = 96  # along the longest side
PADDING = 4  # voxels
SAMPLES = 200_000  # points on an open mesh or in a splat
MIN_OPACITY = 0.1  # opacity below which a Gaussian is haze
STRAY_SHARE = 0.002  # of the Gaussians at each end of an axis, which may be floaters
CLOSING = 2  # voxels; gaps in a surface up to twice this are sealed
THIN_FILL, WALL_FILL = 0.9, 0.6  # a surface with no voxel that full beside it fills this much
AGREEMENT = 0.75  # of two ways to fill a flawed mesh, above which the more exact one is trusted
MIN_THICKNESS = 0.01  # of the longest side


def read_shape(path: Path) -> Occupancy:
    """The solid in a Gaussian PLY or a mesh file, in the file's frame and unit.

    Raises:
        InputError: The file cannot be read, or holds nothing with a volume.
    """
    if is_splat(path):
        return solid_of_gaussians(read_ply(path), str(path))
    import trimesh  # slow to import

    with path.open("rb") as file:
        packed = re.search(
            rb"KHR_draco_mesh_compression|\w{3}_meshopt_compression", file.read(2**20)
        )
    if packed:
        raise InputError(
            f"{path} is packed with {packed[0].decode()}, whose decoder is absent. Import it into "
            "Blender or MeshLab and export it as OBJ, or run `npx @gltf-transform/cli copy` on it."
        )
    try:
        loaded = trimesh.load_mesh(path, skip_materials=True, process=False)
        # A new mesh merges the vertices that texture seams had doubled.
        mesh = trimesh.Trimesh(loaded.vertices, loaded.faces)
    except ImportError as error:
        raise InputError(
            f"Reading {path} needs a decoder that is absent ({error}). Run `pip install "
            "trimesh[easy]`, or give an OBJ, STL, PLY or GLB file."
        ) from error
    except Exception as error:  # trimesh raises many kinds on a damaged file
        raise InputError(
            f"Cannot read {path} as a mesh ({error}). Give an OBJ, STL, PLY or GLB file."
        ) from error
    if not len(mesh.faces):
        raise InputError(f"{path} holds neither triangles nor Gaussians. Export it as a mesh.")
    vertices, faces = np.asarray(mesh.vertices), np.asarray(mesh.faces)
    if mesh.is_winding_consistent and not mesh.is_watertight:
        vertices, faces = with_holes_capped(vertices, faces)
    origin, spacing, shape = _grid(vertices, str(path))
    capped = trimesh.Trimesh(vertices, faces, process=False)
    crossed = np.rint(
        (trimesh.sample.sample_surface(capped, SAMPLES, seed=0)[0] - origin) / spacing
    )
    faces = faces if enclosed_volume(vertices, faces) > 0 else faces[:, ::-1]
    values = _enclosed(vertices, faces, origin - spacing / 2, spacing, shape)
    if not (mesh.is_watertight and mesh.is_winding_consistent):
        # This needs no closed surface, but makes each wall a little too thick.
        filled = _fill_shell(crossed, shape)
        agree = np.minimum(values, filled).sum() > AGREEMENT * np.maximum(values, filled).sum()
        values = values if agree else filled
    # A wall that is thinner than a voxel would fall apart.
    skin = tuple(crossed.astype(int).T)
    thin = ndimage.maximum_filter(values, 3)[skin] < THIN_FILL
    values[skin] = np.maximum(values[skin], thin * WALL_FILL)
    return _checked(Occupancy(values, origin, spacing), str(path))


def solid_of_gaussians(gaussians: Gaussians, name: str) -> Occupancy:
    """The solid that a splat encloses, without its haze and floaters. `name` is for errors."""
    opaque = (gaussians.opacities > MIN_OPACITY) & np.isfinite(gaussians.means).all(axis=1)
    if not opaque.any():
        raise InputError(f"{name} has no opaque Gaussian. Give a splat of the object alone.")
    random = np.random.default_rng(0)
    chosen = random.choice(np.flatnonzero(opaque), SAMPLES)
    spread = random.uniform(-1, 1, (SAMPLES, 3)) * gaussians.scales[chosen]
    turns = Rotation.from_quat(gaussians.rotations[chosen][:, [1, 2, 3, 0]])
    points = gaussians.means[chosen] + turns.apply(spread)
    origin, spacing, shape = _grid(
        np.quantile(points, [STRAY_SHARE, 1 - STRAY_SHARE], axis=0), name
    )
    values = _fill_shell(np.rint((points - origin) / spacing), shape)
    return _checked(Occupancy(values, origin, spacing), name)


def with_holes_capped(vertices: np.ndarray, faces: np.ndarray) -> Surface:
    """A mesh with a fan of triangles over each loop of edges that only one face has."""
    ends = faces.ravel(), np.roll(faces, -1, axis=1).ravel()
    edges = csr_matrix((np.ones(faces.size), ends), shape=(len(vertices),) * 2)
    borders = (edges - edges.T) > 0
    starts, stops = borders.nonzero()
    loops = connected_components(borders, directed=False)[1][starts]
    holes = np.unique(loops, return_inverse=True)[1]
    fans = np.column_stack([stops, starts, len(vertices) + holes])
    return np.vstack([vertices, group_means(vertices[starts], holes)]), np.vstack([faces, fans])


def _grid(points: np.ndarray, name: str) -> tuple[np.ndarray, float, np.ndarray]:
    """The first voxel's centre, the spacing and the shape of a grid around points."""
    extent = np.ptp(points, axis=0)
    if not extent.min() > MIN_THICKNESS * extent.max():
        raise InputError(f"The shape in {name} is flat. Give a model of the whole object.")
    spacing = float(extent.max()) / VOXELS
    shape = np.ceil(extent / spacing).astype(int) + 2 * PADDING + 1
    return points.min(axis=0) - (PADDING - 0.45) * spacing, spacing, shape


def _enclosed(
    vertices: np.ndarray, faces: np.ndarray, corner: np.ndarray, spacing: float, shape: np.ndarray
) -> np.ndarray:
    """`voxelise` along each axis, by majority: a small hole spoils only the rays through it."""
    votes = []
    for axes in ([0, 1, 2], [1, 2, 0], [2, 0, 1]):
        values = voxelise(vertices[:, axes], faces, corner[axes], spacing, shape[axes])
        votes.append(values.transpose(np.argsort(axes)))
    return np.median(votes, axis=0)


def _fill_shell(voxels: np.ndarray, shape: np.ndarray) -> np.ndarray:
    """Fill the largest surface through voxels (P, 3), even if one side of it is open."""
    shell = np.zeros(shape, bool)
    shell[tuple(voxels[((voxels >= 0) & (voxels < shape)).all(axis=1)].astype(int).T)] = True
    sealed = np.pad(shell, CLOSING)
    sealed = ndimage.distance_transform_edt(~sealed) <= CLOSING
    labels, _ = ndimage.label(sealed)
    sealed = labels == np.bincount(labels[sealed]).argmax()
    walls = np.zeros(sealed.shape, int)
    for axis in range(3):
        walls += np.maximum.accumulate(sealed, axis)
        walls += np.flip(np.maximum.accumulate(np.flip(sealed, axis), axis), axis)
    # A closed surface has an inside. A scan without its underside has walls on five sides.
    solid = ndimage.binary_fill_holes(sealed)
    if solid.sum() == sealed.sum():
        solid |= walls >= 5
    depth = ndimage.distance_transform_edt(solid)[(slice(CLOSING, -CLOSING),) * 3]
    # The surface runs through the middle of the outermost voxels.
    return np.clip(depth - CLOSING - 0.3, 0, 1)


def _checked(solid: Occupancy, name: str) -> Occupancy:
    if (solid.values > 0.5).sum() < VOXELS:
        raise InputError(f"The shape in {name} has no volume. Give a model of the whole object.")
    return solid
