"""The simulation's laws for a load that only grows, as energies of the principal Hencky strains.

Stresses are in units of Young's modulus.
"""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from monophysics.records.material import BUCKLED_SHARE, Material

MAX_STATIC_POISSON = 0.495
# Resistance to a change of volume beyond this many shear moduli acts on a cell's mean alone.
# At every quadrature point it would lock a rubber's or a dough's cells.
POINTWISE_BULK = 3.0
USUAL_STRAIN = 0.1  # at which a yielding body's secant modulus is taken
SECANT_SHARE = 0.05  # keeps Newton's steps finite along a flow that nothing resists

_EYE = np.eye(3)[..., None]


class Response(NamedTuple):
    """At P points.

    Attributes:
        energy: (P,) its density.
        stress: (3, P) Kirchhoff's principal stresses.
        inelastic: (P,) the energy's derivative by the logarithm of the yield or buckling stress.
            For a yielding body, that is the stress times the plastic strain.
    """

    energy: np.ndarray
    stress: np.ndarray
    inelastic: np.ndarray


class StaticLaw(Protocol):
    """An isotropic law.

    Attributes:
        cell_bulk: The bulk modulus that acts on each cell's mean change of volume.
        secant: The modulus at a usual strain; 1 for an elastic body.
    """

    cell_bulk: float
    secant: float

    def response(self, strains: np.ndarray) -> Response:
        """At principal strains (3, P)."""

    def stiffness(self, strains: np.ndarray) -> np.ndarray:
        """(3, 3, P) the stresses' derivatives by the strains."""


def static_law_of(material: Material) -> StaticLaw:
    """A material's law, in units of its Young's modulus."""
    nu = min(material.poisson_ratio, MAX_STATIC_POISSON)
    mu, lam = 0.5 / (1 + nu), nu / ((1 + nu) * (1 - 2 * nu))
    if material.yield_stress is not None:
        limit, bulk = material.yield_stress / material.youngs_modulus, lam + 2 * mu / 3
        secant = min(limit / USUAL_STRAIN, 1.0)
        pointwise = min(bulk, POINTWISE_BULK * mu * secant)
        return VonMises(mu, pointwise, limit, bulk - pointwise, secant)
    if material.buckling_stress is not None:
        limit = material.buckling_stress / material.youngs_modulus
        secant = float(np.clip(limit / USUAL_STRAIN, BUCKLED_SHARE, 1))
        return Foam(NeoHookean(mu, lam, 0.0), limit**2 / 2, secant)
    pointwise = min(lam, POINTWISE_BULK * mu)
    return NeoHookean(mu, pointwise, lam - pointwise)


@dataclass
class NeoHookean:
    """tau = mu (F F^T - I) + lambda ln J."""

    mu: float
    lam: float
    cell_bulk: float
    secant: float = 1.0

    def response(self, strains: np.ndarray) -> Response:
        stretched, swelling = np.expm1(2 * strains), strains.sum(axis=0)
        energy = self.mu * (stretched.sum(axis=0) / 2 - swelling) + self.lam / 2 * swelling**2
        return Response(energy, self.mu * stretched + self.lam * swelling, np.zeros_like(energy))

    def stiffness(self, strains: np.ndarray) -> np.ndarray:
        return 2 * self.mu * np.exp(2 * strains) * _EYE + self.lam


@dataclass
class VonMises:
    """Hencky's deformation theory: the norm of the stress's deviator stops at `limit`."""

    mu: float
    bulk: float
    limit: float
    cell_bulk: float
    secant: float

    def response(self, strains: np.ndarray) -> Response:
        swelling, (deviator, norm, kept) = strains.sum(axis=0), self._split(strains)
        energy = self.mu * norm**2 * kept * (2 - kept) + self.bulk / 2 * swelling**2
        stress = 2 * self.mu * kept * deviator + self.bulk * swelling
        return Response(energy, stress, self.limit * (1 - kept) * norm)

    def stiffness(self, strains: np.ndarray) -> np.ndarray:
        deviator, norm, kept = self._split(strains)
        flow = deviator / norm * (kept < 1)
        shear = _EYE - 1 / 3 - (1 - SECANT_SHARE) * flow * flow[:, None]
        return 2 * self.mu * kept * shear + self.bulk

    def _split(self, strains: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The deviator, its norm, and the share of it that is elastic."""
        deviator = strains - strains.mean(axis=0)
        norm = np.sqrt((deviator**2).sum(axis=0) + 1e-30)
        return deviator, norm, np.minimum(self.limit / (2 * self.mu * norm), 1)


@dataclass
class Foam:
    """A Neo-Hookean solid that softens once its energy density passes `buckling`."""

    solid: NeoHookean
    buckling: float
    secant: float
    cell_bulk: float = 0.0

    def response(self, strains: np.ndarray) -> Response:
        energy, stress, _ = self.solid.response(strains)
        root = np.sqrt(1 + energy / self.buckling)
        fading = 2 * (1 - BUCKLED_SHARE) * self.buckling * (root - 1)
        return Response(
            BUCKLED_SHARE * energy + fading,
            (BUCKLED_SHARE + (1 - BUCKLED_SHARE) / root) * stress,
            2 * (fading - (1 - BUCKLED_SHARE) * energy / root),
        )

    def stiffness(self, strains: np.ndarray) -> np.ndarray:
        energy, stress, _ = self.solid.response(strains)
        root = np.sqrt(1 + energy / self.buckling)
        softening = (1 - BUCKLED_SHARE) / (2 * self.buckling * root**3)
        share = BUCKLED_SHARE + (1 - BUCKLED_SHARE) / root
        return share * self.solid.stiffness(strains) - softening * stress * stress[:, None]
