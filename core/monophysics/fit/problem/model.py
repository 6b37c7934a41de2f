"""From vectors of unknowns to batches of drops."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from monophysics.fit.problem.blocks import DENSITY, VISCOUS_SHARE, solid_loss, viscous_loss
from monophysics.fit.problem.parameters import Parameters, Phase
from monophysics.optimisation.prior import Prior
from monophysics.physics.batch import Batch
from monophysics.physics.body import Body
from monophysics.physics.coarse import coarse_body, stiffened
from monophysics.physics.kernels.law import Law
from monophysics.records.solid import ball_width
from monophysics.shape.sampling import enclosed_volume, thickness
from monophysics.shape.space import ShapeSpace

# Tuned. A body's impact lasts longer by this power of how much thinner it is: see `thickness`.
COMPACT_THICKNESS, BENDING_TIME_POWER = 0.27, 1.3
MAX_STIFFENING = 3.0  # in wave speed; the steps grow with it


@dataclass(frozen=True)
class Model:
    """A law and a shape space, on a grid that suits the shapes near one of its members.

    Attributes:
        parameters: The layout of the vectors.
        space: The shapes, in the optical frame at a distance of about 1.
        law: The constitutive law.
        cells: Grid cells across the ball of the body's volume.
        body: The shape that `anchor` gives, on its grid.
        anchor: (MAX_MODES,) shape coefficients.
        node_modes: (M, n, ...) the space's modes at the grid's nodes.
        dt_divisor: Divides the time step.
    """

    parameters: Parameters
    space: ShapeSpace
    law: Law
    cells: float
    body: Body
    anchor: np.ndarray
    node_modes: np.ndarray
    dt_divisor: float = 1.0

    def batch(self, vectors: np.ndarray, holder: np.ndarray) -> Batch:
        """The drops that `vectors` (B, P) describe. See `Problem` for the `holder` (4, 4)."""
        values = self.parameters.values(vectors)
        scale = np.exp(values["scale"])
        nodes = self.space.carry(self.body.nodes, self.node_modes, self.anchor, values["shape"])
        nodes[..., :2] += values["offset"][:, None]
        nodes = nodes * scale[:, None, None] @ holder[:3, :3].T + holder[:3, 3]
        nodes[..., 2] -= values["table"][:, None]
        given = stiffened(self.quantities(vectors), self.cells)
        return Batch(nodes, given.pop("velocity"), given.pop("spin"), given)

    def quantities(self, vectors: np.ndarray) -> dict[str, np.ndarray]:
        """(B, ...) the velocity, the spin and the fields of `Material` that its law has."""
        values = self.parameters.values(vectors)
        scale, given = np.exp(values["scale"]), {"density": np.full(len(vectors), DENSITY)}
        for block in self.parameters.blocks:
            if block.quantity and block.applies(self.law):
                own = block.value(values, self.width * scale) if block.value else values[block.name]
                given[block.quantity] = own
        if "relaxation_time" in given:
            # At a compact body's rate: at a thin one's, the steps would be many times shorter.
            given["damping_time"] += VISCOUS_SHARE * solid_loss(values) * given["relaxation_time"]
            given["relaxation_time"] *= self.bending_time_factor
        return given

    def materials(self, vectors: np.ndarray) -> dict[str, np.ndarray]:
        """(B,) each field of `Material` that its law has, and a loss factor."""
        found = self.quantities(vectors)
        del found["velocity"], found["spin"]
        return {"loss_factor": viscous_loss(self.parameters.values(vectors))} | found

    def free(self, phase: Phase, shape_modes: int) -> np.ndarray:
        """`Parameters.free`, without the modes that the space does not have."""
        free = self.parameters.free(phase, self.law, min(shape_modes, self.space.size))
        return free[~np.isin(free, self.parameters.indices("shape")[self.space.size :])]

    def laid(self, vector: np.ndarray, cells: float) -> "Model":
        """The same on a new grid of `cells` across, for the shapes near `vector`'s."""
        model = build_model(self.parameters, self.space, vector, self.law, cells)
        return replace(model, dt_divisor=self.dt_divisor)

    def warped(self, moves: np.ndarray) -> "Model":
        """The same, with its grid bent so that its surface follows `moves` (S, 3), per distance."""
        return replace(
            self, body=self.body.warped(moves), space=self.space.moved(moves, self.anchor)
        )

    @cached_property
    def width(self) -> float:
        """Diameter of the ball of the first shape's volume, per distance."""
        return ball_width(enclosed_volume(self.space.vertices, self.space.faces))

    @cached_property
    def bending_time_factor(self) -> float:
        """How many times as long the first shape's impact lasts as a compact body's: it bends."""
        own = thickness(self.space.vertices, self.space.faces)
        return max(COMPACT_THICKNESS / own, 1.0) ** BENDING_TIME_POWER

    @cached_property
    def prior(self) -> Prior:
        """The problem's. A body that bends may be that much stiffer, and still show it."""
        high = self.parameters.prior.high.copy()
        high[self.parameters["wave"]] += min(
            np.log(self.bending_time_factor), np.log(MAX_STIFFENING)
        )
        return replace(self.parameters.prior, high=high)


def build_model(
    parameters: Parameters, space: ShapeSpace, vector: np.ndarray, law: Law, cells: float
) -> Model:
    """Lay a grid of `cells` across over the shape that `vector` (P,) describes."""
    anchor = vector[parameters["shape"]].copy()
    vertices = space.surface(anchor)
    body = coarse_body(vertices, space.faces, cells)
    return Model(parameters, space, law, cells, body, anchor, space.modes_at(body.nodes, vertices))
