"""A body on a grid of a few cells, as a fit and a prediction can afford."""

import numpy as np

from monophysics.physics.body import Body, lay_grid
from monophysics.physics.drop import PARTICLES_PER_CELL
from monophysics.records.solid import ball_width
from monophysics.shape.sampling import enclosed_volume, fill

# By this over the squared cells across, in ln modulus, a grid is softer than the solid. Measured on
# finite-element drops, with 4.5 and 7 cells.
GRID_SOFTNESS, MODULI = 2.5, ("youngs_modulus", "buckling_stress")


def coarse_body(vertices: np.ndarray, faces: np.ndarray, cells: float) -> Body:
    """What a closed surface encloses, with so many `cells` across its `ball_width`."""
    # A lattice that started at the origin would slide across the body at each change of the cell.
    cell, centre = ball_width(enclosed_volume(vertices, faces)) / cells, vertices.mean(axis=0)
    return lay_grid(fill(vertices - centre, faces, cell / PARTICLES_PER_CELL), cell).shifted(centre)


def stiffening(cells: float) -> float:
    """The factor on the `MODULI` with which such a grid is as stiff as the solid."""
    return float(np.exp(GRID_SOFTNESS / cells**2))


def stiffened(materials: dict[str, np.ndarray], cells: float) -> dict[str, np.ndarray]:
    """A batch's `materials` with that factor."""
    factor = stiffening(cells)
    return materials | {name: materials[name] * factor for name in MODULI if name in materials}
