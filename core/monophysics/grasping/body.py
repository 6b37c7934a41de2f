"""A body on its grid: the strain energy, its gradient and its Hessian."""

from dataclasses import dataclass

import numpy as np

from monophysics.grasping.grid import CellGrid
from monophysics.grasping.laws import Response, StaticLaw

JACOBI_SWEEPS = 3
# Below this stretch the strain grows linearly, so a sliver that turns inside out is pushed back.
MIN_STRETCH = 0.2

_PAIRS = ((0, 1), (0, 2), (1, 2))


@dataclass(frozen=True)
class Strained:
    """The state at each of P quadrature points. F = left diag(stretches) right^T.

    Attributes:
        energy: Of the whole body.
        forces: (N, 3) its gradient by the control points' displacements.
        left: (3, 3, P) principal directions in space, one after another.
        right: (3, 3, P) and in the undeformed body.
        stretches: (3, P).
        strains: (3, P).
        response: The law's, with each cell's mean pressure added to the stress.
    """

    energy: float
    forces: np.ndarray
    left: np.ndarray
    right: np.ndarray
    stretches: np.ndarray
    strains: np.ndarray
    response: Response


class FiniteCellBody:
    """A law on a grid."""

    def __init__(self, grid: CellGrid, law: StaticLaw) -> None:
        self.grid, self.law = grid, law
        self.weights = np.repeat(grid.volumes / 8, 8)
        self._transposed = np.ascontiguousarray(grid.gradients.transpose(0, 2, 1))
        self._unknowns = (3 * grid.nodes[..., None] + np.arange(3)).ravel()
        self._axes = np.tile(np.eye(3)[..., None], len(self.weights))

    def strained(self, displacements: np.ndarray) -> Strained:
        """The state at the control points' displacements (N, 3)."""
        slopes = (self.grid.gradients @ displacements[self.grid.nodes]).reshape(-1, 3, 3)
        left, stretches, right = _decomposed((slopes + np.eye(3)).transpose(1, 2, 0), self._axes)
        self._axes = right  # the next state is near, so its sweeps start from here
        floored = np.maximum(stretches, MIN_STRETCH)
        strains = np.log(floored) + (stretches - floored) / MIN_STRETCH
        response, swelling = self.law.response(strains), strains.sum(0).reshape(-1, 8).mean(1)
        pressure = self.law.cell_bulk * swelling
        response = response._replace(stress=response.stress + np.repeat(pressure, 8))
        energy = self.weights @ response.energy + self.grid.volumes @ (pressure * swelling) / 2
        pushes = self._on_nodes(left, response.stress / floored * self.weights, right)
        forces = np.bincount(self._unknowns, pushes.ravel()).reshape(-1, 3)
        return Strained(float(energy), forces, left, right, stretches, strains, response)

    def stiffness(self, state: Strained, convex: bool) -> np.ndarray:
        """(C, 27, 3, 3, 27) each cell's Hessian; without its negative curvature if `convex`."""
        count, stretches = len(self.grid.cells), state.stretches
        slope = 1 / np.maximum(stretches, MIN_STRETCH)
        piola = state.response.stress * slope
        least = 0.0 if convex else -np.inf
        principal = self.law.stiffness(state.strains) * slope * slope[:, None]
        principal[range(3), range(3)] += np.maximum(
            -piola * slope * (stretches > MIN_STRETCH), least
        )
        tangent = np.zeros((len(self.weights), 9, 9))
        tangent[:, ::4, ::4] = principal.transpose(2, 0, 1)
        for i, j in _PAIRS:
            gap = stretches[i] - stretches[j]
            shear = (principal[i, i] + principal[j, j]) / 2 - principal[i, j]
            np.divide(piola[i] - piola[j], gap, out=shear, where=np.abs(gap) > 1e-4)
            twist = (piola[i] + piola[j]) / np.maximum(stretches[i] + stretches[j], MIN_STRETCH)
            shear, twist = np.maximum(shear, least), np.maximum(twist, least)
            one, other = 3 * i + j, 3 * j + i
            tangent[:, one, one] = tangent[:, other, other] = (shear + twist) / 2
            tangent[:, one, other] = tangent[:, other, one] = (shear - twist) / 2
        turn = np.einsum("ajp,bip->pabji", state.right, state.left).reshape(-1, 9, 9)
        tangent = turn.transpose(0, 2, 1) @ (tangent * self.weights[:, None, None]) @ turn
        tangent = tangent.reshape(-1, 3, 3, 3, 3).transpose(0, 1, 2, 4, 3).reshape(-1, 27, 3)
        half = (tangent @ self.grid.gradients.reshape(-1, 3, 27)).reshape(count, 24, 243)
        swelling = self._on_nodes(state.left, slope / 8, state.right)
        cells = (self._transposed @ half).reshape(count, 81, 81)
        if self.law.cell_bulk:
            scaled = swelling * (self.law.cell_bulk * self.grid.volumes)[:, None, None]
            cells += scaled.reshape(-1, 81, 1) * swelling.transpose(0, 2, 1).reshape(-1, 1, 81)
        return cells.reshape(count, 27, 3, 3, 27)

    def _on_nodes(self, left: np.ndarray, principal: np.ndarray, right: np.ndarray) -> np.ndarray:
        """(C, 27, 3) what principal Piola stresses (3, P) exert on each cell's control points."""
        piola = np.einsum("ajp,aip->pji", right * principal[:, None], left)
        return self._transposed @ piola.reshape(-1, 24, 3)


def _decomposed(columns: np.ndarray, start: np.ndarray) -> tuple[np.ndarray, ...]:
    """The SVD of matrices given by their `columns` (3, 3, P), by one-sided Jacobi from `start`.

    LAPACK takes ten times as long, one matrix after another. An inverted matrix gets a negative
    least stretch.
    """
    both = np.concatenate([np.einsum("ajp,jip->aip", start, columns), start], axis=1)
    for _ in range(JACOBI_SWEEPS):
        for i, j in _PAIRS:
            a, b = both[i], both[j]
            inner = 2 * np.einsum("ip,ip->p", a[:3], b[:3])
            gap = np.einsum("ip,ip->p", a[:3] + b[:3], b[:3] - a[:3])
            tangent = inner / (gap + np.copysign(np.sqrt(gap**2 + inner**2) + 1e-14, gap))
            cosine = 1 / np.sqrt(1 + tangent**2)
            both[i], both[j] = cosine * (a - tangent * b), cosine * (b + tangent * a)
    scaled = both[:, :3]
    stretches = np.sqrt(np.einsum("aip,aip->ap", scaled, scaled)) + 1e-12
    inverted = np.flatnonzero((np.cross(scaled[0], scaled[1], axis=0) * scaled[2]).sum(axis=0) < 0)
    stretches[stretches[:, inverted].argmin(axis=0), inverted] *= -1
    return scaled / stretches[:, None], stretches, both[:, 3:]
