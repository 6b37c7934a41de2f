"""Whether two drops may be of one object."""

import numpy as np
from scipy.spatial.distance import cdist

from monophysics.records.estimate import Twin
from monophysics.records.samples import RADII
from monophysics.records.units import quantity
from monophysics.samples.from_intervals import samples_of
from monophysics.samples.pooling import is_another_object

MASS_TOLERANCE = 0.1  # of ln mass, between two weighings of one object
SIZE_TOLERANCE = 0.12  # of ln size: four standard deviations between two drops of one object
# Another pose shows other sides, but at least this share of the colours is seen in both.
SHARED_COLOURS = 0.25
SAME_COLOUR = 0.03  # in shares of R + G + B: what shading, noise and white balance change
BLACK_LEVEL = 10  # of 255; added to each channel, so that what is dark counts as grey


def masses_agree(first: float, second: float, error: float) -> bool:
    """Whether two weighings agree, if ln of their ratio has this standard deviation."""
    return bool(abs(np.log(first / second)) < MASS_TOLERANCE + 3 * error)


def visible_difference(twin: Twin, other: Twin) -> str:
    """In what two bodies clearly differ to the eye, in words; empty if they may be one."""
    if is_another_object(samples_of(twin), samples_of(other), ("volume", *RADII)):
        volumes = " and ".join(quantity(one.solid.volume, "m^3") for one in (twin, other))
        return f"size or shape (volumes of {volumes})"
    return "colour" * (colour_distance(twin.colours, other.colours) > SAME_COLOUR)


def size_difference(twin: Twin, other: Twin) -> str:
    """Likewise, if two bodies' sizes differ by so much that their masses clearly do."""
    # The least radius is the one that a camera sees worst.
    sizes = [np.hypot(*(samples_of(one)[name][0] for name in RADII[:2])) for one in (twin, other)]
    ratio = sizes[1] / sizes[0]
    return f"size (by a factor of {ratio:.2f})" * bool(abs(np.log(ratio)) > SIZE_TOLERANCE)


def colour_distance(first: np.ndarray | None, second: np.ndarray | None) -> float:
    """How far the chromaticities of two sets (K, 3) of RGB pixels are from overlapping. It is 0 if
    either is unknown, or from a monochrome camera."""
    if first is None or second is None or not all(np.ptp(x, axis=1).any() for x in (first, second)):
        return 0.0
    lifted = [pixels + float(BLACK_LEVEL) for pixels in (first, second)]
    apart = cdist(*(pixels / pixels.sum(axis=1, keepdims=True) for pixels in lifted))
    return max(float(np.quantile(apart.min(axis=way), SHARED_COLOURS)) for way in (0, 1))
