"""From vectors of unknowns to batches of drops."""

from dataclasses import dataclass, replace

import numpy as np

from monophysics.camera import Camera
from monophysics.fit import unknowns as at
from monophysics.physics.batch import Batch
from monophysics.physics.body import Body, lay_grid
from monophysics.physics.drop import PARTICLES_PER_CELL
from monophysics.shape.modes import ShapeSpace, slide
from monophysics.shape.sampling import enclosed_volume, fill

DENSITY = 1000.0  # kg/m^3; any other only scales the stresses


@dataclass(frozen=True)
class Model:
    """A law and a shape space, on a grid that suits the shapes near one of its members.

    Attributes:
        space: The shapes, in the optical frame at a distance of about 1.
        plastic: Whether the law is plasticine.
        cells: Grid cells across the ball of the body's volume.
        body: The shape that `anchor` gives, on its grid.
        anchor: (MAX_MODES,) shape coefficients.
        node_modes: (MAX_MODES, n) the space's modes at the grid's nodes.
        caution: Divides the time step.
    """

    space: ShapeSpace
    plastic: bool
    cells: float
    body: Body
    anchor: np.ndarray
    node_modes: np.ndarray
    caution: float = 1.0

    def batch(self, vectors: np.ndarray, camera: Camera) -> Batch:
        """The drops that `vectors` (B, COUNT) describe, at the reference frame."""
        scale, wave = np.exp(vectors[:, at.SCALE]), np.exp(vectors[:, at.WAVE])
        nodes = slide(self.body.nodes, (vectors[:, at.SHAPE] - self.anchor) @ self.node_modes)
        nodes[..., :2] += vectors[:, None, at.OFFSET]
        limit = DENSITY * np.exp(vectors[:, at.YIELD])
        return Batch(
            nodes=camera.to_ground(nodes * scale[:, None, None]),
            velocity=vectors[:, at.VELOCITY] * scale[:, None],
            spin=vectors[:, at.SPIN],
            youngs_modulus=DENSITY * wave**2,
            poisson_ratio=vectors[:, at.POISSON],
            yield_stress=limit if self.plastic else np.full(len(vectors), np.inf),
            friction=vectors[:, at.FRICTION],
            damping_time=np.exp(vectors[:, at.DAMPING]) * self.width * scale / wave,
            density=np.full(len(vectors), DENSITY),
        )

    def regridded(self, vector: np.ndarray, cells: float) -> "Model":
        """The same on a new grid of `cells` across, for the shapes near `vector`'s."""
        return replace(build_model(self.space, vector, self.plastic, cells), caution=self.caution)

    @property
    def width(self) -> float:
        """Diameter of the ball of the first shape's volume, per distance."""
        return _width(self.space.vertices, self.space.faces)


def build_model(space: ShapeSpace, vector: np.ndarray, plastic: bool, cells: float) -> Model:
    """Lay a grid of `cells` across over the shape that `vector` (COUNT,) describes."""
    anchor = vector[at.SHAPE].copy()
    vertices = space.surface(anchor)
    cell = _width(vertices, space.faces) / cells
    body = lay_grid(fill(vertices, space.faces, cell / PARTICLES_PER_CELL), cell)
    return Model(space, plastic, cells, body, anchor, space.modes_at(body.nodes, vertices))


def _width(vertices: np.ndarray, faces: np.ndarray) -> float:
    return float(np.cbrt(6 / np.pi * enclosed_volume(vertices, faces)))
