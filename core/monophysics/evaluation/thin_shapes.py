"""Surfaces of thin, hollow and limbed objects, in the form that `shapes` takes."""

import numpy as np

from monophysics.evaluation.sweeping import evenly, revolved, rounded

THIN = ("cup", "bowl", "plate", "tray", "tube", "paddle", "star")


def thin_sheet(name: str, random: np.random.Generator) -> np.ndarray:
    """A surface (rings, spokes, 3) of one of the kinds in `THIN`, with random proportions."""
    draw, wall = random.uniform, random.uniform(0.07, 0.14)  # in radii
    if name == "paddle":
        handle, neck = draw(0.2, 0.35), draw(0.4, 0.6)
        sides = [(0, 0), (handle, 0), (handle, neck), (1, neck + 0.1), (1, 1), (0, 1)]
        sheet = revolved(
            rounded(np.array(sides) * [1, draw(4, 6)], 0.01), squareness=4.0, aspect=1.0
        )
        sheet[..., 1] *= draw(0.12, 0.22) / (
            np.abs(sheet[..., 1]).max(axis=1, keepdims=True) + 0.03
        )
        return sheet
    if name == "star":
        arms = int(random.integers(3, 6))
        turns = (np.arange(arms) + draw(-0.2, 0.2, arms)) * 2 * np.pi / arms
        width, hub = draw(0.1, 0.16), draw(0.25, 0.35)
        corners = []
        for turn, after, length in zip(turns, np.roll(turns, -1), draw(0.75, 1, arms), strict=True):
            corners += [(length + side * width * 1j) * np.exp(1j * turn) for side in (-1, 1)]
            corners.append(hub * np.exp(1j * (turn + (after - turn) % (2 * np.pi) / 2)))
        disc = revolved(
            rounded(np.array([(0, -1), (1, -1), (1, 1), (0, 1)]), 0.06), squareness=2.0, aspect=1.0
        )
        plan = np.array([(z.real, z.imag) for z in (*corners, corners[0])])
        radii = np.linalg.norm(disc[..., :2], axis=2, keepdims=True)
        return np.dstack([radii * evenly(plan, disc.shape[1]), disc[..., 2] * width * draw(0.7, 1)])
    if name == "tube":
        height = draw(0.6, 2.5)
        sides = [(1, 0.5), (1, 1), (1 - 1.5 * wall, 1), (1 - 1.5 * wall, 0), (1, 0), (1, 0.5)]
        return revolved(evenly(np.array(sides) * [1, height], None), squareness=2.0, aspect=1.0)
    height, base, bulge = {
        "cup": (draw(1.6, 2.6), draw(0.65, 1.0), 0.0),
        "bowl": (draw(0.6, 1.0), draw(0.3, 0.5), 1.3),
        "plate": (draw(0.18, 0.3), draw(0.5, 0.7), 0.3),
        "tray": (draw(0.5, 1.0), draw(0.8, 0.95), 0.0),
    }[name]
    wall *= 1.0 if name == "cup" else 0.7
    share = np.linspace(0, 1, 9)
    side = np.column_stack([1 - (1 - base) * (1 - share) ** (1 + bulge), height * share])
    outer = evenly(np.vstack([(0, 0), side]), 24)
    along = np.gradient(outer, axis=0)
    inner = outer + wall * along[:, ::-1] * [-1, 1] / np.linalg.norm(along, axis=1, keepdims=True)
    profile = rounded(np.vstack([outer, inner[::-1]]), 0.003)
    return revolved(profile, *((draw(4, 8), draw(0.6, 0.9)) if name == "tray" else (2.0, 1.0)))
