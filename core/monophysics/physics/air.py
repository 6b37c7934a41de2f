"""The drag of still air on a blunt body."""

import math
from typing import Any

AIR_DENSITY = 1.2  # kg/m^3
DRAG_COEFFICIENT = 0.85  # of a blunt body, on the disc of its width; a smooth ball has 0.5


def usual_drag(width: Any, mass: float, density: Any) -> Any:
    """`Material.air_drag`, 1/m, of a body with the volume of a ball of this width, m.

    `density`, kg/m^3, counts only if `mass`, kg, is 0.
    """
    mass = mass or density * math.pi / 6 * width**3
    return AIR_DENSITY * DRAG_COEFFICIENT * math.pi / 8 * width**2 / mass
