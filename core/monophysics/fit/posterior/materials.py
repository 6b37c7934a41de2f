"""The materials that a fit's vectors stand for."""

import numpy as np

from monophysics.fit.problem.blocks import viscous_loss
from monophysics.fit.problem.candidate import Fit
from monophysics.records.material import Material

# By this over the squared cells across, in ln modulus, a grid is softer than a far finer one.
# Measured on eggs, boxes and rods that land at a sixth to a third of their wave speed.
GRID_SOFTNESS, MODULI = 1.6, ("youngs_modulus", "buckling_stress")
# A body that bounces a little wrongly does least harm by being damped, so of a lossy fit's loss
# only this share is the material's. Measured on finite-element drops.
LOSS_SHARE, LOSSES = 0.85, ("loss_factor", "damping_time")


def fitted_materials(fit: Fit, vectors: np.ndarray) -> dict[str, np.ndarray]:
    """(B,) each field of `Material` that a fit's law has, and a loss factor, for `vectors` (B, P).

    They are for a fine grid: the fit has made up for its own grid's softness with a higher modulus.
    """
    found = fit.model.quantities(vectors)
    del found["velocity"], found["spin"]
    found.setdefault("loss_factor", viscous_loss(fit.model.parameters.values(vectors)))
    stiffening = np.exp(-GRID_SOFTNESS / fit.model.cells**2)
    factors = dict.fromkeys(MODULI, stiffening)
    if "relaxation_time" in found:
        factors |= dict.fromkeys(LOSSES, LOSS_SHARE)
    return {name: x * factors.get(name, 1.0) for name, x in found.items()}


def fitted_material(fit: Fit) -> Material:
    """That of a fit's own vector."""
    return Material(**{n: float(x[0]) for n, x in fitted_materials(fit, fit.vector[None]).items()})
