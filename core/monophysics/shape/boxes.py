"""Boxes, cans and cylinders that cast a silhouette: superquadrics fitted to its tangents.

Inflation makes everything round. A box's outline all but fixes its hidden corners, up to a flip in
depth, so the fit tries these shapes as well.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation
from skimage.measure import find_contours

from monophysics.least_squares import Prior, levenberg_marquardt
from monophysics.shape.view import View

# The numbers in this file are tuned, on simulated drops.

TANGENTS = 60
STARTS = 48
ITERATIONS = 10
STEP = 1e-3  # of the finite differences, and the unit of the errors in the cost
# Weight of the pull towards equal axes, against tangent errors in silhouette radii.
EQUAL_AXES_PULL = 0.1
# Exponents run from 1 (square) to 2 (round). A solid with one below this counts as boxy.
MAX_EXPONENT = 1.55
MAX_ERROR = 0.035  # RMS tangent error, in silhouette radii
MIN_DIFFERENCE = 0.12  # RMS difference of two solids' sheets, in silhouette radii
# An outline whose tangents are this near an ellipse's, in silhouette radii, is all or not at all
# elliptical. A box's corners take it further off from any side.
ELLIPSE_ERRORS = (0.025, 0.04)


class _Gaps(NamedTuple):
    """Between solids and the tangents, as `levenberg_marquardt` takes them."""

    costs: np.ndarray
    residuals: np.ndarray
    weights: np.ndarray


def boxy_sheets(view: View, inflated: np.ndarray, most: int) -> list[tuple[np.ndarray, np.ndarray]]:
    """Middle and half thickness, in nearness, of up to `most` distinct boxy solids, best first.

    Parts of the silhouette that a solid misses get a share of the `inflated` half thickness.
    """
    if not most:
        return []
    inside, radius = view.mask > 0.5, _radius(view)
    solids, errors = _fit_superquadrics(view, radius)
    found: list[tuple[np.ndarray, np.ndarray]] = []
    tried: list[float] = []
    for solid, error in zip(solids, errors, strict=True):
        if len(found) == most or error > min(MAX_ERROR, 3 * errors[0]):
            break
        if solid[8:].min() > MAX_EXPONENT or np.isclose(tried, error, rtol=0.01).any():
            continue
        tried.append(error)
        middle, half = _sheets(view, solid, radius)
        half = np.maximum(half, inflated / 3)
        gaps = [np.hypot(middle - m, half - h)[inside] / radius for m, h in found]
        if all(np.sqrt(np.mean(gap**2)) > MIN_DIFFERENCE for gap in gaps):
            found.append((middle, half))
    return found


def ellipticity(view: View) -> float:
    """From 0 to 1: how surely the outline is an ellipse, which a can shows only end-on."""
    directions, reach = _tangents(view)
    half = TANGENTS // 2
    # An ellipse is symmetric about its centre, and its squared half width is a quadratic form.
    (x, y), width = directions[:half].T, (reach[:half] + reach[half:]) / 2
    form, middle = np.column_stack([x * x, x * y, y * y]), reach[:half] - width
    gaps = np.hypot(
        np.sqrt(np.abs(form @ np.linalg.lstsq(form, width**2, rcond=None)[0])) - width,
        directions[:half] @ np.linalg.lstsq(directions[:half], middle, rcond=None)[0] - middle,
    )
    return float(np.interp(np.sqrt(np.mean(gaps**2)) / _radius(view), ELLIPSE_ERRORS, (1, 0)))


def _radius(view: View) -> float:
    """Of the disc with the silhouette's area."""
    return np.sqrt((view.mask > 0.5).sum() / np.pi) * view.pitch


def _tangents(view: View) -> tuple[np.ndarray, np.ndarray]:
    """Directions (TANGENTS, 2) all round, and how far the outline reaches along each."""
    outline = np.concatenate(find_contours(view.mask, 0.5)) * view.pitch + view.rays[0, 0, :2]
    angles = np.linspace(0, 2 * np.pi, TANGENTS, endpoint=False)
    directions = np.column_stack([np.cos(angles), np.sin(angles)])
    return directions, (outline @ directions.T).max(axis=0)


def _norm(parts: np.ndarray, across: np.ndarray, along: np.ndarray) -> np.ndarray:
    """The superquadric norm of (..., 3), with one exponent across the z axis and one along it."""
    x, y, z = np.moveaxis(np.abs(parts) + 1e-9, -1, 0)
    return ((x**across + y**across) ** (along / across) + z**along) ** (1 / along)


def _fit_superquadrics(view: View, radius: float) -> tuple[np.ndarray, np.ndarray]:
    """Solids (STARTS, 10) and their errors, best first, by Levenberg-Marquardt from random poses.

    A solid is its offset (2) and log half axes (3) in radii, its rotation vector (3), and the two
    exponents of its support function.
    """
    directions, reach = _tangents(view)
    planes = np.column_stack([directions, -reach])

    def evaluate(solids: np.ndarray, _: _Gaps | None) -> _Gaps:
        flat = solids.reshape(-1, 10)
        normals = planes @ Rotation.from_rotvec(flat[:, 5:8]).as_matrix()
        support = _norm(normals * np.exp(flat[:, None, 2:5]), flat[:, 8:9], flat[:, 9:])
        gaps = flat[:, :2] @ directions.T + planes[:, 2] / radius + support
        uneven = flat[:, 2:5] - flat[:, 2:5].mean(axis=1, keepdims=True)
        errors = np.hstack([gaps, EQUAL_AXES_PULL * uneven]).reshape(*solids.shape[:-1], -1) / STEP
        return _Gaps((errors**2).sum(axis=-1) / 2, errors, np.ones(errors.shape[-1]))

    random = np.random.default_rng(0)
    solids = np.zeros((STARTS, 10))
    solids[:, 2:5] = random.normal(-0.3, 0.3, (STARTS, 3))
    solids[:, 5:8] = Rotation.random(STARTS, random).as_rotvec()
    solids[:, 8:] = 1.25
    low, high = np.full(10, -np.inf), np.full(10, np.inf)
    low[2:5], high[2:5], low[8:], high[8:] = -2.5, 1.0, 1.03, 2.0
    prior = Prior.of(0.0, np.inf, STEP, low, high)
    *_, last = levenberg_marquardt(evaluate, solids, prior, ITERATIONS)
    solids, errors = last.point, STEP * np.sqrt(2 * last.cost / TANGENTS)
    order = np.argsort(errors)
    return solids[order], errors[order]


def _sheets(view: View, solid: np.ndarray, radius: float) -> tuple[np.ndarray, np.ndarray]:
    """March each pixel's ray through a solid, for its middle and half thickness in nearness."""
    axes = np.exp(solid[2:5]) * radius
    reach = min(float(np.linalg.norm(axes)), 0.6)
    nearness, step = np.linspace(1 / (1 + reach), 1 / (1 - reach), 64, retstep=True)
    inside = ndimage.binary_dilation(view.mask > 0.5)
    points = view.rays[inside][:, None] / nearness[:, None] - [*solid[:2] * radius, 1]
    local = points @ Rotation.from_rotvec(solid[5:8]).as_matrix() / axes
    level = _norm(local, *(solid[8:] / (solid[8:] - 1)))
    slope = np.abs(np.gradient(level, axis=1)) + 1e-9
    shares = np.clip(0.5 + (1 - level) / slope, 0, 1)
    # A ray that misses the solid takes the nearness at which it passes closest.
    weights = shares + 1e-3 * np.exp(-20 * (level - level.min(axis=1, keepdims=True)))
    middle, half = np.ones(inside.shape), np.zeros(inside.shape)
    middle[inside] = weights @ nearness / weights.sum(axis=1)
    half[inside] = shares.sum(axis=1) * step / 2
    return middle, half
