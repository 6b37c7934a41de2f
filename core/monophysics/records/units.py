"""SI values as text, in convenient units."""

import math
from collections.abc import Iterable

Interval = tuple[float | None, float | None]

_SCALED_UNITS = {
    "Pa": ((1e9, "GPa"), (1e6, "MPa"), (1e3, "kPa"), (1.0, "Pa")),
    "s": ((1.0, "s"), (1e-3, "ms")),
    "kg": ((1.0, "kg"), (1e-3, "g")),
    "m": ((1.0, "m"), (1e-2, "cm")),
    "m^3": ((0.1, "m^3"), (1e-3, "l"), (1e-6, "ml")),
}


def quantity(value: float, unit: str = "") -> str:
    """An SI value to three figures, in a handy unit: `24.1 kPa`."""
    value = float(f"{value:.3g}")
    scales = _SCALED_UNITS.get(unit, ((1.0, unit),))
    threshold, name = next((scale for scale in scales if abs(value) >= scale[0]), scales[-1])
    number = value if name == unit else value / threshold
    return f"{number:g} {name}".strip() if name else f"{round(number, 2):g}"


def millimetres(length: float) -> str:
    """A length in m, as a gripper's data sheet gives it."""
    return f"{float(f'{1e3 * length:.3g}'):g} mm"


def point(position: Iterable[float]) -> str:
    """A position in m, to the millimetre."""
    return "(" + ", ".join(f"{round(float(axis), 3) + 0.0:.3f}" for axis in position) + ") m"


def interval_text(bounds: Interval, unit: str) -> str:
    low, high = (
        None if end is None or not math.isfinite(end) else quantity(end, unit) for end in bounds
    )
    if low and high:
        return f"{low} to {high}"
    return f"at least {low}" if low else f"at most {high}" if high else "unbounded"
