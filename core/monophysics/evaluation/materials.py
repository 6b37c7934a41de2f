"""Random materials as they are sold: rubber, plush, foam and dough."""

from dataclasses import replace

import numpy as np

from monophysics.evaluation.shapes import Shape
from monophysics.physics.air import AIR_DENSITY
from monophysics.records.material import Material
from monophysics.shape.sampling import face_areas

# Ranges of the density in kg/m^3, Poisson's ratio, the loss factor, and impact over wave speed.
SOLD = {
    "rubber": ((900, 1250), (0.42, 0.495), (0.05, 0.3), (0.13, 0.6)),
    "plush": ((30, 300), (0.0, 0.3), (0.2, 0.6), (0.15, 0.55)),
    "foam": ((15, 120), (0.0, 0.3), (0.1, 0.3), (0.08, 0.3)),
    "dough": ((1100, 1800), (0.42, 0.49), (0.02, 0.08), (0.12, 0.3)),
}


def sold_material(kind: str, shape: Shape, speed: float, random: np.random.Generator) -> Material:
    """A material of a kind in `SOLD`, which a body's impact at `speed`, m/s, visibly deforms."""
    densities, ratios, losses, strains = SOLD[kind]
    density, loss = log_uniform(random, *densities), log_uniform(random, *losses)
    wave = speed / log_uniform(random, *strains)
    modulus = density * wave**2 * shape.flexibility
    lag = np.cbrt(shape.volume) / wave * log_uniform(random, 0.8, 1.4)
    shadow = face_areas(shape.vertices, shape.faces).sum() / 4
    material = Material(
        youngs_modulus=modulus,
        poisson_ratio=random.uniform(*ratios),
        damping_time=float(loss * lag),
        density=density,
        loss_factor=loss,
        air_drag=float(
            AIR_DENSITY * random.uniform(0.5, 1.1) * shadow / (2 * density * shape.volume)
        ),
    )
    if kind == "dough":
        return replace(material, yield_stress=density * speed**2 * log_uniform(random, 0.5, 1.5))
    return replace(
        material,
        damping_time=material.damping_time * random.uniform(0.15, 0.4) / shape.flexibility**0.5,
        relaxation_time=float(lag),
        buckling_stress=modulus * random.uniform(0.05, 0.1) if kind == "foam" else None,
    )


def log_uniform(random: np.random.Generator, low: float, high: float) -> float:
    """A draw whose logarithm is uniform."""
    return float(low * (high / low) ** random.random())
