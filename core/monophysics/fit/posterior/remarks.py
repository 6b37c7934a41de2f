"""What a fit suggests about the inside of the body."""

import numpy as np

from monophysics.fit.problem.guess import LIKELY
from monophysics.records.estimate import Twin
from monophysics.records.material import Material
from monophysics.records.solid import Solid
from monophysics.shape.space import ShapeSpace

ROUND = 0.15  # standard deviation of the surface's distance from the centre, over its mean
# Few soft solids have a density between these, kg/m^3.
MAX_POROUS_DENSITY, MIN_DENSE_DENSITY = 350.0, 750.0
# Few foams are stiffer, Pa, or lose less.
MAX_POROUS_MODULUS, MIN_POROUS_LOSS = 1.5e5, 0.06
MESH = "A mesh of the object (--shape) would settle it."


def seems_hollow(material: Material, solid: Solid, vessel_chance: float = 0.0) -> bool:
    """Whether a round body is too light to be dense, but too heavy, stiff or bouncy for a foam.

    The solid that stands for a squat cup is all that too. `vessel_chance` is the probability that
    the body is open, and so no ball.
    """
    if vessel_chance > LIKELY:
        return False
    radii = np.linalg.norm(solid.vertices - solid.centre, axis=1)
    unlike_foam = (
        material.density > MAX_POROUS_DENSITY
        or material.youngs_modulus > MAX_POROUS_MODULUS
        or (material.loss_factor or 1.0) < MIN_POROUS_LOSS
    )
    light = material.density < MIN_DENSE_DENSITY and material.yield_stress is None
    return bool(light and unlike_foam and radii.std() < ROUND * radii.mean())


def shape_remark(twin: Twin, space: ShapeSpace, weighed: bool) -> str:
    """A remark if the thickness is very uncertain. `weighed` says that the mass was given."""
    if space.shell:
        wall = "inferred from the mass" if weighed else "assumed"
        return f"It bends like a hollow shell, whose wall thickness is {wall}. {MESH}"
    if twin.has_open_volume and not space.given:
        return f"Much of the uncertainty comes from the unseen thickness. {MESH}"
    return ""
