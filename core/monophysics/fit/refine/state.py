"""A drop as the refinement takes it and gives it back, in the ground frame."""

from dataclasses import dataclass, field, replace

import numpy as np
from trimesh.remesh import subdivide

from monophysics.physics.drop import PARTICLES_PER_CELL, cell_size
from monophysics.records.material import GRAVITY, Material
from monophysics.records.solid import Solid
from monophysics.shape.sampling import fill

MIN_PARTICLES = 100
# The longest first contact, in the times that a wave takes to cross the body.
MAX_CONTACT_CROSSINGS = 4.0


@dataclass(frozen=True)
class DropState:
    """A drop at the time of its clip's first frame.

    Attributes:
        solid: The undeformed body.
        material: What it is made of. The density and the law are never changed.
        velocity: (3,) of the centre of mass, m/s.
        spin: (3,) rad/s.
        cell: The simulation's grid spacing, m.
        dt_divisor: Divides its time step.
        origin: (3,) a node of that grid, m.
        axes: (3, 3) a rotation whose columns are the grid's axes.
        fineness: By how much `resampled` has divided the particles' spacing; at least 1.
    """

    solid: Solid
    material: Material
    velocity: np.ndarray
    spin: np.ndarray
    cell: float
    dt_divisor: float = 1.0
    origin: np.ndarray = field(default_factory=lambda: np.zeros(3))
    axes: np.ndarray = field(default_factory=lambda: np.eye(3))
    fineness: float = 1.0

    @property
    def impact(self) -> tuple[float, float]:
        """About when its first contact begins and ends, s."""
        height, rise = max(self.solid.vertices[:, 2].min(), 0.0), self.velocity[2]
        speed = np.sqrt(rise**2 + 2 * GRAVITY * height)
        wave = np.sqrt(self.material.youngs_modulus / self.material.density)
        begin = float((rise + speed) / GRAVITY)
        return begin, begin + MAX_CONTACT_CROSSINGS * float(np.cbrt(self.solid.volume) / wave)

    def resampled(self, particles: int) -> "DropState":
        """The same body with about this many particles, and as many to a cell; 0 keeps it.

        The vertices are what touches the table, so a finer body gets more, after its first ones.
        """
        if not particles:
            return self
        solid = self.solid
        ratio = float(np.cbrt(len(solid.points) / max(particles, MIN_PARTICLES)))
        spacing = ratio * cell_size(solid) / PARTICLES_PER_CELL
        vertices, faces, fineness = solid.vertices, solid.faces, max(1 / ratio, 1.0)
        for _ in range(int(np.log2(fineness))):
            vertices, faces = subdivide(vertices, faces)
        finer = fill(vertices, faces, spacing)
        return replace(self, solid=finer, cell=self.cell * ratio, fineness=fineness)
