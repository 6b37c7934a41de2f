"""Surfaces that are swept from a profile, as sheets of points (rings, spokes, 3)."""

import cv2
import numpy as np

RINGS, SPOKES = 48, 80  # of a built-in shape's mesh
TEXELS = 4  # along one edge of that mesh


def rounded(corners: np.ndarray, rounding: float) -> np.ndarray:
    """Radius and height (rings, 2) from pole to pole; `rounding` is a share of that length."""
    outline = evenly(corners, None)
    smooth = cv2.GaussianBlur(outline, (1, 0), sigmaX=1, sigmaY=rounding * len(outline))
    smooth[[0, -1], 0] = 0
    return smooth


def revolved(profile: np.ndarray, squareness: float, aspect: float) -> np.ndarray:
    """Sweep a profile (rings, 2) around a superellipse whose exponent is `squareness`."""
    angle = np.linspace(0, 2 * np.pi, 2001)
    circle = np.stack([np.cos(angle), np.sin(angle)], axis=1)
    section = circle / np.linalg.norm(circle, squareness, axis=1, keepdims=True) * [1, aspect]
    flat = profile[:, :1, None] * evenly(section, SPOKES * TEXELS + 1)
    return np.dstack([flat, np.broadcast_to(profile[:, 1:], flat.shape[:2])])


def evenly(line: np.ndarray, count: int | None) -> np.ndarray:
    """This many points at equal steps along a polyline (N, 2); one for each ring if None."""
    along = np.r_[0, np.linalg.norm(np.diff(line, axis=0), axis=1).cumsum()]
    steps = np.linspace(0, along[-1], count or RINGS * TEXELS + 1)
    return np.stack([np.interp(steps, along, axis) for axis in line.T], axis=1)
