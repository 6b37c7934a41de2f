"""A squeeze's arguments, checked. Each refusal is an InputError that names the argument."""

import numpy as np
from numpy.typing import ArrayLike

from monophysics.errors import InputError
from monophysics.shape.least_width import narrowest

MIN_PAD = 0.05  # of the object's length; the grid resolves no smaller pad


def closing_direction(
    axis: ArrayLike | None, vertices: np.ndarray, up: np.ndarray | None
) -> np.ndarray:
    """(3,) unit: the given `axis`, or across the least width that is square to `up`."""
    if axis is None:
        return narrowest(vertices, up)
    if up is not None:
        raise InputError("Both an axis and level were given, and level chooses one. Leave one out.")
    direction = finite_numbers("axis", axis, 3)
    if not direction.any():
        raise InputError("axis is all zero; give a direction x y z, such as 0 1 0.")
    direction = direction / np.abs(direction).max()
    return direction / np.linalg.norm(direction)


def pad_sides(pad: ArrayLike | None, length: float) -> tuple[float, float] | None:
    """A pad's sides, m, for an object of this `length`, m."""
    if pad is None:
        return None
    first, second = finite_numbers("pad", pad, 2).tolist()
    for side in (first, second):
        check_range(
            "A side of the pad",
            side,
            least=MIN_PAD * length,
            most=100 * length,
            unit="m, for this object",
        )
    return first, second


def finite_numbers(name: str, given: ArrayLike, count: int) -> np.ndarray:
    """(count,) of an argument."""
    try:
        vector = np.asarray(given, float)
    except (TypeError, ValueError):
        vector = np.array(np.nan)
    if vector.shape != (count,) or not np.isfinite(vector).all():
        raise InputError(f"{name} is {given!r}; give {count} finite numbers.")
    return vector


def check_range(name: str, value: float, least: float, most: float, unit: str) -> None:
    """Refuse an argument that is not within these."""
    if not least <= value <= most:
        raise InputError(f"{name} is {value:g}; give one from {least:.3g} to {most:.4g} {unit}.")


def check_limits(max_squash: float | None, max_force: float | None) -> None:
    """Refuse limits that no item has."""
    if max_squash is not None:
        check_range("max_squash", max_squash, least=1e-3, most=1, unit="as a share of the width")
    if max_force is not None:
        check_range("max_force", max_force, least=1e-3, most=1e4, unit="N")
