"""Random bodies on their grids. Each has the volume of a ball of the diameter `WIDTH`."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator
from scipy.ndimage import distance_transform_edt, map_coordinates
from scipy.spatial.transform import Rotation

from monophysics.evaluation.shapes import built_in
from monophysics.physics.body import Body, lay_grid
from monophysics.physics.drop import PARTICLES_PER_CELL
from monophysics.shape.remesh import remesh
from monophysics.shape.sampling import (
    Occupancy,
    Surface,
    enclosed_volume,
    fill,
    thickness,
    voxelise,
)

WIDTH = 0.07  # m
VERTICES = 380

# By the network's kind: its share, the built-in shapes, the cells across, and how far it may be
# stretched along its own axes, as a logarithm.
KINDS = {
    "round": (0.22, ("ball", "blob", "blob", "blob", "toy"), 5.0, 0.2),
    "boxy": (0.31, ("box", "box", "box", "cylinder", "cylinder", "bottle"), 5.0, 0.4),
    "long": (0.17, ("rod", "bent", "bent", "bottle", "cylinder", "box"), 5.0, 0.25),
    "thin": (0.17, ("paddle", "star", "limbs", "limbs", "limbs", "toy", "box", "bent"), 5.0, 0.25),
    "vessel": (0.06, ("cup", "cup", "bowl", "plate", "tray", "crate", "crate", "tube"), 5.0, 0.2),
    "hollow": (0.07, ("ball", "blob", "blob"), 7.0, 0.1),
}
_VOXELS_ACROSS = 32


@dataclass(frozen=True)
class TrainingBody:
    """A body about the origin.

    Attributes:
        kind: One of `KINDS`.
        body: On its grid.
        cells: Across the ball of its volume.
        thickness: See `shape.sampling.thickness`; of a hollow body's outer surface.
        mean_width: Over all directions, m. It is about the size that a camera sees.
        mass_share: Of a hollow body, its mass over that of the solid.
        wave_share: The wave speed of the solid that is as stiff and as heavy, over its own.
    """

    kind: str
    body: Body
    cells: float
    thickness: float
    mean_width: float
    mass_share: float
    wave_share: float


def draw_body(random: Generator) -> TrainingBody:
    """Of any kind, with any proportions."""
    kind = str(random.choice(list(KINDS), p=[share for share, *_ in KINDS.values()]))
    _, names, cells, stretch = KINDS[kind]
    name = str(random.choice(names))
    outline, triangles = _surface(random, name)
    stretches = np.exp(random.uniform(-stretch, stretch, 3) * (random.random() < 0.75))
    extents = np.ptp(outline, axis=0)
    if kind == "long" and name not in ("rod", "bent"):
        stretches[2] = random.uniform(2.2, 4) * extents[0] / extents[2]
    elif kind == "thin" and name not in ("paddle", "star", "limbs"):
        stretches[1 if name == "bent" else 2] *= random.uniform(0.22, 0.55)
    vertices = outline * stretches
    vertices *= WIDTH / np.cbrt(6 / np.pi * enclosed_volume(vertices, triangles))

    origin, spacing = vertices.min(axis=0) - WIDTH / 16, WIDTH / _VOXELS_ACROSS
    counts = ((vertices.max(axis=0) - origin) / spacing).astype(int) + 3
    shares = voxelise(vertices, triangles, origin, spacing, counts)
    surface, faces = remesh(Occupancy(shares, origin + spacing / 2, spacing), VERTICES)
    solid = fill(vertices, triangles, WIDTH / cells / PARTICLES_PER_CELL)
    solid, mass_share, wave_share = replace(solid, vertices=surface, faces=faces), 1.0, 1.0
    if kind == "hollow":
        wall = random.uniform(0.07, 0.17) * WIDTH
        places = ((solid.points - origin) / spacing - 0.5).T
        depths = map_coordinates(distance_transform_edt(shares > 0.5) - 0.5, places, order=1)
        kept = ((wall - depths * spacing) / (WIDTH / cells / PARTICLES_PER_CELL) + 0.5).clip(0, 1)
        inside, mass_share = kept > 0.2, kept @ solid.volumes / solid.volume
        solid = replace(solid, points=solid.points[inside], volumes=(kept * solid.volumes)[inside])
        wave_share = float(np.sqrt(_shell_stiffness(2 * wall / WIDTH) / mass_share))
    # Grids of any offset, so that no error of the grid is the same for all.
    centre, shift = solid.centre, random.random(3) * WIDTH / cells
    body = lay_grid(solid.mapped(lambda points: points - centre + shift), WIDTH / cells)
    body = body.shifted(-shift)
    mean_width = np.ptp(surface @ Rotation.random(40, random_state=0).as_matrix()[:, 0].T, axis=0)
    return TrainingBody(
        kind, body, cells, thickness(vertices, triangles), mean_width.mean(), mass_share, wave_share
    )


def _surface(random: Generator, name: str) -> Surface:
    if name not in ("limbs", "crate"):
        shape = built_in(name, seed=int(random.integers(2**31)))
        return shape.vertices, shape.faces
    spacing = 2 / _VOXELS_ACROSS
    places = np.moveaxis(np.mgrid[(slice(-1.6, 1.6, spacing),) * 3], 0, -1).astype(np.float32)
    depths = (_limbs if name == "limbs" else _crate)(random, places)
    return remesh(Occupancy((0.5 + depths / spacing).clip(0, 1), np.zeros(3), spacing), 1500)


def _limbs(random: Generator, places: np.ndarray) -> np.ndarray:
    """The depth of places (..., 3) in a tool or a toy: capsules that branch, mostly in a plane."""
    joints, depths = [np.zeros(3)], np.full(places.shape[:-1], -np.inf)
    radius, flat = random.uniform(0.09, 0.26), random.choice([0.05, 0.05, 0.6])
    for _ in range(random.integers(2, 6)):
        start = joints[-1] if random.random() < 0.4 else joints[random.integers(len(joints))]
        way = random.normal(size=3) * (1, 1, flat)
        joints.append(
            (start + way / np.linalg.norm(way) * random.uniform(0.5, 1.1)).clip(-1.2, 1.2)
        )
        way = joints[-1] - start + 1e-3
        along = ((places - start) @ way / (way @ way)).clip(0, 1)
        distances = np.linalg.norm(places - start - along[..., None] * way, axis=-1)
        depths = np.maximum(depths, radius * random.uniform(0.75, 1.35) - distances)
    return depths


def _crate(random: Generator, places: np.ndarray) -> np.ndarray:
    """The same in a thick-walled box that is open at the top."""
    halves, wall = random.uniform(0.45, 1.2, 3), random.uniform(0.1, 0.25)
    cavity = (halves - wall - np.abs(places - (0, 0, 2 * wall)) + (0, 0, 2 * wall)).min(axis=-1)
    cavity = np.minimum(cavity, places[..., 2] + halves[2] - wall)
    return np.minimum((halves - np.abs(places)).min(axis=-1), -cavity)


def _shell_stiffness(wall: float) -> float:
    """A spherical shell's stiffness over a solid ball's, for a wall of this many radii.

    Reissner's bending under a point load is in series with Hertz's contact, at a dent of a quarter
    of the radius.
    """
    bending, contact = 2.5 * wall**2, 0.83
    return bending / (bending + contact)
