"""What every export starts from: tetrahedra just above z = 0, and a material that they can bear."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from monophysics.records.estimate import Twin
from monophysics.records.material import UNIAXIAL_YIELD, Material
from monophysics.records.units import quantity
from monophysics.results.export.tetrahedra import tetrahedralise, volumes
from monophysics.results.resting_pose import laid_down

FORMAT_VERSION = 1
CLEARANCE = 0.05  # object sizes between z = 0 and the body's lowest point
MIN_DAMPING = 0.02  # share of critical damping, in the body's slowest compression mode
MAX_TETRAHEDRAL_POISSON = 0.35  # nearer to a half, linear tetrahedra lock


@dataclass(frozen=True)
class SoftBody:
    """The undeformed object on its steadiest side, with its centre of mass above the origin.

    Attributes:
        nodes: (V, 3) m.
        elements: (E, 4) tetrahedra of positive volume.
        material: Elastic, with the impact's modulus and all of its loss in `damping_time`.
        notes: How this departs from the twin, in words.
    """

    nodes: np.ndarray
    elements: np.ndarray
    material: Material
    notes: tuple[str, ...]


def soft_body(twin: Twin) -> SoftBody:
    """A twin as finite elements."""
    nodes, elements = tetrahedralise(laid_down(twin.solid))
    nodes[:, 2] += CLEARANCE * np.ptp(nodes, axis=0).max() - nodes[:, 2].min()
    fitted, swelling = twin.material, volumes(nodes, elements).sum() / twin.solid.volume
    thickened = abs(swelling - 1) > 1e-6
    if thickened:
        fitted = fitted.with_density(fitted.density / swelling)
    damping = max(fitted.damping_time, (fitted.loss_factor or 0) * (fitted.relaxation_time or 0))
    crossing = np.cbrt(twin.solid.volume) / np.sqrt(fitted.youngs_modulus / fitted.density)
    least = float(2 * MIN_DAMPING * crossing / np.pi)
    notes = {
        "The yield stress is left out: this body springs back instead of denting. For a von Mises "
        f"law, set the uniaxial {quantity(UNIAXIAL_YIELD * (fitted.yield_stress or 0), 'Pa')}.": (
            fitted.yield_stress is not None
        ),
        "The foam's buckling is left out: past it, this body is too stiff.": (
            fitted.buckling_stress is not None
        ),
        f"The modulus is the impact's. For a grasp, set {quantity(fitted.slow_modulus, 'Pa')}.": (
            fitted.slow_modulus < fitted.youngs_modulus
        ),
        f"Poisson's ratio is lowered to {MAX_TETRAHEDRAL_POISSON}, or the tetrahedra would lock.": (
            fitted.poisson_ratio > MAX_TETRAHEDRAL_POISSON
        ),
        f"The damping time is raised to {quantity(least, 's')}, or the body would never settle.": (
            damping < least
        ),
        f"The mesh has {swelling:.2f} times the object's volume, and the density and the modulus "
        "are divided by that. Thin parts are too stiff in bending.": thickened,
        "Air drag is left out.": fitted.air_drag is not None,
    }
    ratio, damping = min(fitted.poisson_ratio, MAX_TETRAHEDRAL_POISSON), max(damping, least)
    material = replace(fitted, poisson_ratio=ratio, damping_time=damping)
    return SoftBody(nodes, elements, material, tuple(note for note in notes if notes[note]))


def numbers(values: ArrayLike, between: str = " ") -> str:
    """As text, to single precision."""
    return between.join(f"{value:.7g}" for value in np.ravel(values))
