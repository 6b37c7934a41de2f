"""What must be said before the numbers: an assumed density, a hollow ball, an open modulus."""

import numpy as np

from monophysics.material import Material
from monophysics.results.estimate import Twin
from monophysics.solid import Solid

ROUND = 0.15  # standard deviation of the surface's distance from the centre, over its mean
# Few soft solids have a density between these, kg/m^3.
MAX_POROUS_DENSITY, MIN_DENSE_DENSITY = 350.0, 750.0
# Few foams are stiffer, Pa, or lose less.
MAX_POROUS_MODULUS, MIN_POROUS_LOSS = 1.5e5, 0.06
MAX_WIDTH = 2.0  # decades; soft household objects span about as many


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


def with_remarks(message: str, twin: Twin) -> str:
    """A verdict's message, after what qualifies all of its stresses."""
    material, remarks = twin.material, []
    if twin.density_assumed:
        remarks.append(
            f"The density is assumed to be {material.density:,.0f} kg/m^3, and every stress is in "
            "proportion to it: for foam or plush they are 3 to 60 times too high. Give the mass."
        )
    low, high = twin.intervals.get("youngs_modulus", (None, None))
    if low and high and ("youngs_modulus" in twin.unconstrained or high / low > 10**MAX_WIDTH):
        remarks.append("Young's modulus is not constrained by this video; do not rely on it.")
    if twin.hollow:
        remarks.append(
            f"At {material.density:,.0f} kg/m^3 and with this bounce, the ball is probably hollow. "
            "The modulus is that of a solid ball which bounces alike; its wall's is far higher."
        )
    return " ".join([*remarks, message])
