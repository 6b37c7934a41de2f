"""The one answer to a simulation that diverges: halve its time step, and try again."""

from collections.abc import Callable
from typing import TypeVar

MAX_DT_DIVISOR = 4.0

Result = TypeVar("Result")


def with_shorter_steps(
    attempt: Callable[[float], Result], diverged: Callable[[Result], bool], dt_divisor: float
) -> tuple[Result, float]:
    """Call `attempt` with `dt_divisor`, doubled up to MAX_DT_DIVISOR while its result diverges.

    Returns the last result, which may still have diverged, and the divisor that gave it.
    """
    while diverged(result := attempt(dt_divisor)) and dt_divisor < MAX_DT_DIVISOR:
        dt_divisor = min(2 * dt_divisor, MAX_DT_DIVISOR)
    return result, dt_divisor
