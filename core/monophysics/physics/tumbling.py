"""A rigid body's turning, free of torque. It works on arrays, and on tensors with gradients."""

from collections.abc import Callable
from typing import Any

import numpy as np

MAX_TURN = 0.4  # rad in one Runge-Kutta step
# `(spin @ CROSS).reshape(3, 3) @ x` is spin x x.
CROSS = np.cross(np.eye(3), np.eye(3)[:, None]).reshape(3, 9)


def tumble(
    moment: Any, spin: Any, times: np.ndarray, like: Callable[[np.ndarray], Any] = np.asarray
) -> tuple[Any, Any]:
    """Rotations (B, T, 3, 3) and spins (B, T, 3), rad/s, of B bodies.

    Each body takes whole steps of its own length and then a part of one, so its result is
    continuous in its inputs and does not depend on the other bodies or times.

    Args:
        moment: (B, 3, 3) second moments of the mass about the centre, in any unit.
        spin: (B, 3) at time 0, rad/s.
        times: (B, T) of either sign, s.
        like: Makes an array into the kind that `moment` and `spin` are.
    """
    eye, cross = like(np.eye(3)), like(CROSS)
    inertia = (moment * eye).sum((1, 2))[:, None, None] * eye - moment
    momentum, compliance = (inertia @ spin[..., None])[:, None], _inverse(inertia, eye)[:, None]

    def spins(turn: Any) -> Any:
        return (turn @ (compliance @ (turn.swapaxes(2, 3) @ momentum)))[..., 0]

    def rate(turn: Any) -> Any:
        return (spins(turn) @ cross).reshape(turn.shape) @ turn

    def advanced(turn: Any, spans: np.ndarray) -> Any:
        step = like(spans[..., None, None])
        a = rate(turn)
        b = rate(turn + a * step / 2)
        c = rate(turn + b * step / 2)
        turn = turn + (a + 2 * (b + c) + rate(turn + c * step)) * step / 6
        return turn @ (3 * eye - turn.swapaxes(2, 3) @ turn) / 2  # a rotation again

    # The energy and the least inertia bound the spin for all time.
    bound = (momentum[:, 0, :, 0] * spin).sum(1) * (compliance[:, 0] * eye).sum((1, 2))
    step = MAX_TURN / np.sqrt(np.nan_to_num(np.array(bound.tolist())).clip(1e-12))[:, None]
    whole = np.nan_to_num(np.trunc(times / step))
    starts = like((whole == 0)[..., None, None] * np.eye(3))
    for sign in (-1, 1):
        turn = eye + 0 * compliance
        for count in range(1, int((sign * whole).max(initial=0)) + 1):
            turn = advanced(turn, sign * step)
            if (reached := whole == sign * count).any():
                starts = starts + like(reached[..., None, None] * 1.0) * turn
    turns = advanced(starts, times - whole * step)
    return turns, spins(turns)


def _inverse(matrices: Any, eye: Any) -> Any:
    """Of (B, 3, 3), by Cayley and Hamilton, which needs neither library's own solver."""

    def trace(m: Any) -> Any:
        return (m * eye).sum((1, 2))[:, None, None]

    square, first = matrices @ matrices, trace(matrices)
    adjugate = square - first * matrices + (first**2 - trace(square)) / 2 * eye
    return 3 * adjugate / trace(adjugate @ matrices)
