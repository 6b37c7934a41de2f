"""The least energy of a body between plates: L-BFGS, started from a banded Hessian."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

from monophysics.errors import InputError
from monophysics.grasping.body import FiniteCellBody, Strained
from monophysics.grasping.plates import Plates

# Both are in the law's secant modulus, and too weak to show in the force.
SMOOTHING = 1e-5  # holds the control points that only a sliver of the body reaches
DRAG = 1e-4  # holds the body's rigid motions that the plates leave free

ROUNDS = 4  # Hessians in a step, at most. Friction's limits are set anew with each
ITERATIONS = 12  # with one Hessian, at most
ENERGY_TOLERANCE = 6e-4  # of the plates' work in this step
FORCE_TOLERANCE = 0.004


@dataclass(frozen=True)
class Configuration:
    """The control points' displacements (N, 3), and the whole energy and its gradient there."""

    displacements: np.ndarray
    energy: float
    gradient: np.ndarray
    strained: Strained


class Equilibrium:
    """Finds one step's equilibrium after another. Past this many `hessians`, each step gets one."""

    def __init__(self, body: FiniteCellBody, plates: Plates, hessians: int) -> None:
        self.body, self.plates, self._hessians = body, plates, hessians
        grid = body.grid
        count, rough = len(grid.lattice), grid.roughness()
        self._smoothing = (
            rough.T @ rough * (SMOOTHING * body.law.secant * grid.cell_volume)
        ).tocsr()
        self._drag = DRAG * body.law.secant * grid.volumes.sum() / count
        self._start = np.zeros((count, 3))

        constant = sparse.tril(self._smoothing + self._drag * sparse.identity(count), format="coo")
        reach = max(np.ptp(grid.nodes, axis=1).max(), (constant.row - constant.col).max())
        self._shape = (3 * count, 3 * int(reach) + 3)
        axes, nodes = np.arange(3), grid.nodes
        rows = 3 * nodes[:, :, None, None, None] + axes[:, None, None]
        rows, columns = np.broadcast_arrays(rows, 3 * nodes[:, None, None, None] + axes[:, None])
        self._lower = np.flatnonzero(rows >= columns)
        self._places = self._place(rows, columns).ravel()[self._lower]
        self._constant = (
            self._place(3 * constant.row + axes[:, None], 3 * constant.col + axes[:, None]),
            constant.data,
        )

    def step(
        self, start: np.ndarray, guess: np.ndarray, closing: float, force: float
    ) -> tuple[Configuration, float]:
        """From `start` (N, 3), with the plates `closing` nearer and about `force` expected.

        Returns the state, and the share by which its force may be off for want of iterations.
        """
        self._start = start
        self.plates.press(guess, force)
        state = self._state(guess)
        # The first step has no guess, and has to find which points touch.
        for _ in range(ROUNDS if start.any() else 2 * ROUNDS):
            solve = self._factorised(state)
            state = self._descend(state, solve, closing)
            self.plates.press(state.displacements)
            state = self._state(state.displacements)
            if self._hessians <= 0 or self._settled(state, -solve(state.gradient), closing, 5):
                break
        state = self._descend(state, solve, closing)  # under friction's last limits
        self.plates.commit(state.displacements)
        found, gain = (
            self.plates.force(state.displacements),
            np.vdot(state.gradient, solve(state.gradient)),
        )
        return state, float(min(np.sqrt(abs(gain) / (closing * found + 1e-30)), 1))

    def _settled(
        self, state: Configuration, move: np.ndarray, closing: float, slack: float = 1
    ) -> bool:
        """Whether a further `move` (N, 3) would change neither the energy nor the force much."""
        force, then = (self.plates.force(state.displacements + part) for part in (0, move))
        gain = -np.vdot(state.gradient, move) / 2
        return bool(
            gain <= slack * ENERGY_TOLERANCE * closing * force + 1e-18
            and abs(then - force) <= slack * FORCE_TOLERANCE * force
        )

    def _descend(
        self, state: Configuration, solve: Callable[[np.ndarray], np.ndarray], closing: float
    ) -> Configuration:
        history: list[tuple[np.ndarray, np.ndarray, float]] = []
        for _ in range(ITERATIONS):
            direction, shares = -state.gradient, []
            for move, change, curvature in reversed(history):
                shares.append(np.vdot(move, direction) / curvature)
                direction = direction - shares[-1] * change
            direction = solve(direction)
            for move, change, curvature in history:
                direction += (shares.pop() - np.vdot(change, direction) / curvature) * move
            slope = np.vdot(state.gradient, direction)
            if self._settled(state, direction, closing):
                break
            length = min(1.0, 4 * closing / np.abs(direction).mean())
            for _ in range(12):
                trial = self._state(state.displacements + length * direction)
                excess = trial.energy - state.energy - length * slope
                if excess < -0.99 * length * slope:
                    break
                length *= max(-length * slope / (2 * excess), 0.1)
            else:
                break
            move, change = length * direction, trial.gradient - state.gradient
            if (curvature := float(np.vdot(move, change))) > 0:
                history.append((move, change, curvature))
            state = trial
        return state

    def _state(self, displacements: np.ndarray) -> Configuration:
        strained = self.body.strained(displacements)
        energy, gradient = self.plates.contact(displacements)
        smoothing, moved = self._smoothing @ displacements, displacements - self._start
        energy += (np.vdot(displacements, smoothing) + self._drag * np.vdot(moved, moved)) / 2
        gradient += strained.forces + smoothing + self._drag * moved
        return Configuration(displacements, float(energy + strained.energy), gradient, strained)

    def _factorised(self, state: Configuration) -> Callable[[np.ndarray], np.ndarray]:
        """Solves with the Hessian, or with its convex part where the body is about to buckle."""
        nodes, contact = self.plates.stiffness(state.displacements)
        i, j = np.nonzero(np.tril(contact[0] + contact[2]))
        axes = np.arange(3)[:, None]
        for convex in (False, True):
            self._hessians -= 1
            cells = self.body.stiffness(state.strained, convex).ravel()[self._lower]
            band = np.bincount(self._places, cells, minlength=np.prod(self._shape))
            band[self._constant[0]] += self._constant[1]
            band[self._place(3 * nodes[i] + axes, 3 * nodes[j] + axes)] += contact[:, i, j]
            factor, failed = linalg.lapack.dpbtrf(band.reshape(self._shape).T, 1, overwrite_ab=1)
            if not failed:
                break
        else:
            raise InputError("The squeeze crushes the object beyond simulation. Give less travel.")
        return lambda right: linalg.lapack.dpbtrs(factor, right.ravel(), 1)[0].reshape(-1, 3)

    def _place(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Where entries of the lower triangle are in LAPACK's band storage."""
        return columns * self._shape[1] + rows - columns
