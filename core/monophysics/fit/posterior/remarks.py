"""What a fit suggests about the inside of the body."""

import numpy as np

from monophysics.material import Material
from monophysics.results.estimate import Twin
from monophysics.solid import Solid

ROUND = 0.15  # standard deviation of the surface's distance from the centre, over its mean
# Few soft solids have a density between these, kg/m^3.
MAX_POROUS_DENSITY, MIN_DENSE_DENSITY = 350.0, 750.0
# Few foams are stiffer, Pa, or lose less.
MAX_POROUS_MODULUS, MIN_POROUS_LOSS = 1.5e5, 0.06
NOTED_DOUBT = 0.25  # of `Twin.thickness_doubt`
MESH = "A mesh of the object (--shape) would settle it."


def seems_hollow(material: Material, solid: Solid) -> bool:
    """Whether a round body is too light to be dense, but too heavy, stiff or lively for a foam."""
    radii = np.linalg.norm(solid.vertices - solid.centre, axis=1)
    unlike_foam = (
        material.density > MAX_POROUS_DENSITY
        or material.youngs_modulus > MAX_POROUS_MODULUS
        or (material.loss_factor or 1.0) < MIN_POROUS_LOSS
    )
    light = material.density < MIN_DENSE_DENSITY and material.yield_stress is None
    return bool(light and unlike_foam and radii.std() < ROUND * radii.mean())


def shape_remark(twin: Twin, shell: bool, weighed: bool) -> str:
    """A sentence or two if the thickness is the doubt. `weighed` says that the mass was given."""
    if shell:
        wall = "what the mass gives in a dense material" if weighed else "a guess"
        return (
            f"It bends as a hollow shell does. The shape is the doubt: its wall is {wall}. {MESH}"
        )
    if twin.thickness_doubt > NOTED_DOUBT:
        return f"The shape is the doubt: the object may be thinner than it looks, or hollow. {MESH}"
    return ""
