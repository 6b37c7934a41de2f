"""A drop with known values, and its simulation."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from monophysics.evaluation.elements.mesh import Mesh
from monophysics.evaluation.elements.motion import fall, squeeze
from monophysics.evaluation.shapes import Shape
from monophysics.records.material import Material
from monophysics.records.solid import ball_width
from monophysics.shape.least_width import narrowest

TRUE_POINTS = 1024
SQUEEZES = (0.1, 0.2)  # of the least width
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
        cells: Finite elements across the sphere of equal volume.
    """

    shape: Shape
    material: Material
    height: float
    velocity: ArrayLike = (0.0, 0.0, 0.0)
    spin: ArrayLike = (0.0, 0.0, 0.0)
    orientation: ArrayLike = (0.0, 0.0, 0.0, 1.0)
    cells: float = 8.0

    @property
    def vertices(self) -> np.ndarray:
        """(V, 3) the shape's vertices at the release, m."""
        turned = Rotation.from_quat(self.orientation).apply(self.shape.vertices)
        return turned + np.array([0, 0, self.height - turned[:, 2].min()])

    @property
    def mesh(self) -> Mesh:
        """In the shape's own frame."""
        side = ball_width(self.shape.volume) / self.cells
        return Mesh.of(self.shape.vertices, self.shape.faces, side)


@dataclass(frozen=True)
class Truth:
    """What happened in a drop, in the ground frame.

    Attributes:
        times: (T,) since the release, s.
        points: (T, 1024, 3) points spread at random through the body, m.
        centres: (T, 3) of mass, m.
        velocity: (T, 3) of the centre of mass, m/s.
        vertices: (T, 3, V, 3) float32, the shape's vertices as the shutter opens, at the frame's
            time and as the shutter closes, m.
    """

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
    mesh, interval = drop.mesh, max(exposure, MIN_INTERVAL)
    turn = Rotation.from_quat(drop.orientation)
    placed = turn.apply(mesh.nodes - drop.shape.vertices[0]) + drop.vertices[0]
    instants = (times[:, None] + np.array([-0.5, 0, 0.5]) * interval).ravel()
    nodes = fall(mesh, drop.material, placed, drop.velocity, drop.spin, instants)
    centres = np.average(nodes, axis=1, weights=mesh.node_volumes).reshape(-1, 3, 3)
    inside = mesh.embed(np.random.default_rng(0).choice(mesh.filled, TRUE_POINTS))
    drawn = np.array([*map(mesh.embed(drop.shape.vertices).at, nodes)], np.float32)
    drawn = drawn.reshape(len(times), 3, -1, 3)
    drawn += (exposure / interval - 1) * (drawn - drawn[:, 1:2])
    return Truth(
        times=times,
        points=np.array([*map(inside.at, nodes[1::3])]),
        centres=centres[:, 1],
        velocity=(centres[:, 2] - centres[:, 0]) / interval,
        vertices=drawn,
    )


def true_squeeze(drop: Drop) -> dict[str, float | list[float]]:
    """The `width`, m, between plates across the narrowest axis; and the `force`, N, at each of a
    few amounts of `travel`, m."""
    width, forces = squeeze(drop.mesh, drop.material, narrowest(drop.shape.vertices), SQUEEZES)
    return {"width": width, "travel": [width * share for share in SQUEEZES], "force": forces}
