"""Superquadrics that may taper and bend: balls, boxes, cans, pears, bottles and bananas.

Most made things, and most fruit, are near one of these. Eleven numbers then give the unseen side
too (Solina and Bajcsy, 1990). The body's own axis is z.
"""

from functools import cache

import numpy as np

SIZE, ASPECTS, ROUNDNESS, TAPER, BEND = 0, slice(1, 3), slice(3, 5), slice(5, 9), slice(9, 11)
"""Places of the coefficients: ln of the mean half axis; ln of the length's and the flatness's
factors; the exponents across the axis and along it; ln of the radius, as a Legendre series along
the axis; and the turn of each end towards x and y, rad."""
FLATNESS, COEFFICIENTS = 2, 11
ROUND, SQUARE = 1.0, 0.15
"""The exponents of an ellipse, and of a rectangle whose corners are just rounded."""

_TO_AXES = np.array([[-1, -1, 2] / np.sqrt(6), [1, -1, 0] / np.sqrt(2)], np.float32)
_SLICES, _SLICE_WEIGHTS = np.polynomial.legendre.leggauss(8)


def half_axes(coefficients: np.ndarray) -> np.ndarray:
    """(..., 3) of superquadrics (..., COEFFICIENTS)."""
    return np.exp(coefficients[..., [SIZE]] + coefficients[..., ASPECTS] @ _TO_AXES)


@cache
def cube_mesh(cuts: tuple[int, int, int]) -> tuple[np.ndarray, np.ndarray]:
    """Vertices (S, 3) and faces (F, 3) of the cube from -1 to 1, with this many strips an axis."""
    counts = np.array(cuts)
    places = np.indices(counts + 1).reshape(3, -1).T
    outer = places[((places == 0) | (places == counts)).any(axis=1)]
    numbers, faces = np.zeros(counts + 1, np.int32), []
    numbers[tuple(outer.T)] = np.arange(len(outer))
    for axis in range(3):
        block = numbers.transpose(np.roll(range(3), -axis))
        for side in (block[0].T, block[-1]):
            corners = side[:-1, :-1], side[1:, :-1], side[1:, 1:], side[:-1, 1:]
            squares = np.stack(corners, axis=-1).reshape(-1, 4)
            faces += [squares[:, [0, 1, 2]], squares[:, [0, 2, 3]]]
    return 2 * outer / counts - 1, np.concatenate(faces)


def even_cuts(coefficients: np.ndarray, vertices: int) -> tuple[int, int, int]:
    """The `cube_mesh` that spreads about this many vertices evenly over one superquadric."""
    halves = half_axes(coefficients)
    x, y, z = np.rint(halves * np.sqrt(vertices / 2 / (halves @ np.roll(halves, 1)))).clip(3)
    return int(x), int(y), int(z)


def superquadric(coefficients: np.ndarray, cube: np.ndarray) -> np.ndarray:
    """(..., S, 3) the images of a cube's points (S, 3), about each solid's centre of mass.

    The cube's edges become a box's edges and a can's rims, so few vertices keep those sharp.
    """
    cube = cube.astype(coefficients.dtype)
    across, along = np.moveaxis(2 / coefficients[..., ROUNDNESS, None], -2, 0)
    x, y, z = np.abs(cube.T) + 1e-3
    ring = np.maximum(x, y)
    outward = (ring**along + z**along) ** (-1 / along)
    radii = outward * (1 + (np.minimum(x, y) / ring) ** across) ** (-1 / across)
    heights = outward * cube[:, 2]
    sections = (radii * _taper(coefficients, heights))[..., None] * cube[:, :2]
    areas = _SLICE_WEIGHTS * (1 - np.abs(_SLICES) ** along) ** (2 / along)
    slices = np.broadcast_to(_SLICES, areas.shape)
    areas = areas * _taper(coefficients, slices) ** 2
    spine = _bent(coefficients, np.zeros((*areas.shape, 2)), slices)
    centre = (areas / areas.sum(axis=-1, keepdims=True))[..., None, :] @ spine
    return _bent(coefficients, sections, heights) - centre.astype(cube.dtype)


def _taper(coefficients: np.ndarray, z: np.ndarray) -> np.ndarray:
    """(..., S) the factor on the radius at heights `z` (..., S), from -1 to 1."""
    first, second, third, fourth = np.moveaxis(coefficients[..., TAPER, None], -2, 0)
    square = z * z
    odd = z * (first + third * (2.5 * square - 1.5))
    even = second * (1.5 * square - 0.5) + fourth * ((4.375 * square - 3.75) * square + 0.375)
    return np.exp(odd + even)


def _bent(coefficients: np.ndarray, sections: np.ndarray, z: np.ndarray) -> np.ndarray:
    """(..., S, 3) places `sections` (..., S, 2) at heights `z` (..., S), stretched and bent."""
    halves, bend = half_axes(coefficients)[..., None, :], coefficients[..., None, BEND]
    angle = np.linalg.norm(bend, axis=-1) + 1e-9
    towards, sections = bend / angle[..., None], sections * halves[..., :2]
    lever = halves[..., 2] / angle - (sections * towards).sum(axis=-1)
    aside = sections + (2 * lever * np.sin(angle * z / 2) ** 2)[..., None] * towards
    return np.concatenate([aside, (lever * np.sin(angle * z))[..., None]], axis=-1)
