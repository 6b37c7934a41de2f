"""A drop with known values, and its simulation."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from monophysics.errors import InputError
from monophysics.evaluation.shapes import THIN_RATIO, Shape
from monophysics.machine.device import start
from monophysics.physics.drop import PARTICLES_PER_CELL, simulate_drop
from monophysics.records.material import Material
from monophysics.records.solid import Solid
from monophysics.shape.embedding import Embedding
from monophysics.shape.remesh import remesh
from monophysics.shape.sampling import (
    BALL_THICKNESS,
    Occupancy,
    fill,
    surface_of,
    thickness,
    voxelise,
)

TRUE_POINTS = 1024
CONTACT_VERTICES = 8  # per square of the cells across
VOXELS_ACROSS = 48  # the equal-volume sphere, for the contact surface and the true points
MIN_INTERVAL = 1e-3  # s, over which the centre's velocity is taken


@dataclass(frozen=True)
class Drop:
    """A release at time 0, above the ground frame's origin.

    Attributes:
        shape: The body.
        material: What it is made of.
        height: Of its lowest point above the table, m.
        velocity: (3,) of its centre of mass, m/s.
        spin: (3,) rad/s.
        orientation: (4,) xyzw turn of the shape.
        cells: Of the simulation's grid, across the sphere of equal volume.
    """

    shape: Shape
    material: Material
    height: float
    velocity: ArrayLike = (0.0, 0.0, 0.0)
    spin: ArrayLike = (0.0, 0.0, 0.0)
    orientation: ArrayLike = (0.0, 0.0, 0.0, 1.0)
    cells: float = 6.0

    @property
    def vertices(self) -> np.ndarray:
        """(V, 3) the shape's vertices at the release, m."""
        turned = Rotation.from_quat(self.orientation).apply(self.shape.vertices)
        return turned + np.array([0, 0, self.height - turned[:, 2].min()])


@dataclass(frozen=True)
class Truth:
    """What happened in a drop, in the ground frame.

    Attributes:
        solid: The simulated body at the release.
        times: (T,) since the release, s.
        points: (T, 1024, 3) points spread at random through the body, m.
        centres: (T, 3) of mass, m.
        velocity: (T, 3) of the centre of mass, m/s.
        vertices: (T, 3, V, 3) float32, the shape's vertices as the shutter opens, at the frame's
            time and as the shutter closes, m.
    """

    solid: Solid
    times: np.ndarray
    points: np.ndarray
    centres: np.ndarray
    velocity: np.ndarray
    vertices: np.ndarray


def simulate(drop: Drop, times: np.ndarray, exposure: float = 0.0) -> Truth:
    """Simulate a drop to `times` (T,) s, which lie more than `exposure` s and 1 ms apart.

    Raises:
        InputError: The body does not survive the impact.
    """
    vertices, interval = drop.vertices, max(exposure, MIN_INTERVAL)
    solid, inside = _fill(vertices, drop.shape.faces, drop.cells, drop.shape.volume)
    paths = simulate_drop(
        solid,
        drop.material,
        np.asarray(drop.velocity, float),
        np.asarray(drop.spin, float),
        (times[:, None] + np.array([-0.5, 0, 0.5]) * interval).ravel(),
        start("cpu"),
    )
    if paths is None:
        raise InputError("The impact crushes the object beyond simulation; make it less violent.")
    centres = (solid.volumes @ paths[0] / solid.volume).reshape(-1, 3, 3)
    rest, moved = np.vstack([solid.points, solid.vertices]), np.concatenate(paths, axis=1)
    interior, skin = Embedding(rest, inside), Embedding(rest, vertices)
    drawn = np.array([skin.positions(frame) for frame in moved], np.float32)
    drawn = drawn.reshape(len(times), 3, -1, 3)
    drawn += (exposure / interval - 1) * (drawn - drawn[:, 1:2])
    # The contact is a penalty, and the table hides what sinks into it.
    drawn[..., 2] = np.maximum(drawn[..., 2], 0)
    return Truth(
        solid=solid,
        times=times,
        points=np.array([interior.positions(frame) for frame in moved[1::3]]),
        centres=centres[:, 1],
        velocity=(centres[:, 2] - centres[:, 0]) / interval,
        vertices=drawn,
    )


def _fill(
    vertices: np.ndarray, faces: np.ndarray, cells: float, volume: float
) -> tuple[Solid, np.ndarray]:
    """The body with an evenly meshed contact surface, and random points (1024, 3) inside it."""
    across = np.cbrt(6 * volume / np.pi)
    spacing, origin = across / VOXELS_ACROSS, vertices.min(axis=0)
    counts = (np.ptp(vertices, axis=0) / spacing).astype(int) + 2
    shares = voxelise(vertices, faces, origin, spacing, counts)
    ratio = BALL_THICKNESS / thickness(vertices, faces)
    mesher, more = (remesh, ratio) if ratio > THIN_RATIO else (surface_of, 1.0)
    surface, triangles = mesher(
        Occupancy(shares, origin + spacing / 2, spacing), int(CONTACT_VERTICES * cells**2 * more)
    )
    solid = fill(vertices, faces, across / cells / PARTICLES_PER_CELL)
    random = np.random.default_rng(0)
    voxels = random.choice(np.argwhere(shares > 0.5), TRUE_POINTS)
    inside = origin + (voxels + random.random(voxels.shape)) * spacing
    return replace(solid, vertices=surface, faces=triangles), inside
