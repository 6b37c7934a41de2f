"""A centre of mass in free flight, under gravity and the air's drag, and its rolling.

The simulation, its adjoint and the bouncing ball of `bounces` all integrate a flight with `fly`.
"""

from typing import Any

import numpy as np

from monophysics.records.material import GRAVITY

DOWN = np.array([0.0, 0.0, -GRAVITY])  # m/s^2
DRAG_STEPS = 3  # of Runge-Kutta; enough until the body has nearly reached its terminal speed
MAX_SLOWING = 0.5  # of the speed in one of them
# A rolling body meets a torque of this share of its weight times its radius. The grid is too coarse
# for the hysteresis of its small contact. Rubber wheels on hard floors have 0.01 to 0.04.
ROLLING_RESISTANCE = 0.035


def fly(velocity: Any, down: Any, drag: Any, times: Any) -> tuple[Any, Any]:
    """How far bodies move, m, and their new velocities, m/s. It works on arrays and on tensors.

    Args:
        velocity: (..., 3) at time 0, m/s.
        down: (3,) gravity, m/s^2.
        drag: (..., 1) air slows each by this times its speed squared, 1/m. None in a vacuum.
        times: (..., 1) of either sign, s.
    """
    if drag is None:
        return velocity * times + down * times**2 / 2, velocity + down * times
    step, move = times / DRAG_STEPS, 0.0

    def change(v: Any) -> Any:
        slowing = drag * ((v * v).sum(-1)[..., None] + 1e-12) ** 0.5 * step
        # Flown backwards from above its terminal speed, a body would have come infinitely fast.
        return down * step - v * slowing.clip(-MAX_SLOWING, 4 * MAX_SLOWING)

    for _ in range(DRAG_STEPS):
        a = change(velocity)
        b = change(velocity + a / 2)
        c = change(velocity + b / 2)
        move = move + (velocity + (a + b + c) / 6) * step
        velocity = velocity + (a + 2 * (b + c) + change(velocity + c)) / 6
    return move, velocity
