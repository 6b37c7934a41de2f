"""A body grows a limb wherever its outlines stay unexplained, while the evidence pays for one."""

from dataclasses import dataclass, replace

import numpy as np

from monophysics.fit.reconstruction.adjustment import adjust, posed
from monophysics.fit.reconstruction.image_terms import at_edges
from monophysics.fit.reconstruction.scene import Bodies, Views
from monophysics.fit.reconstruction.shapes import Superquadrics
from monophysics.shape import superquadric as sq
from monophysics.shape.remesh import union
from monophysics.shape.sampling import Surface, centre_of_mass

# The numbers in this file are tuned, on simulated drops. Their units are those of `scene`.

ROUNDS, LIMBS, STEPS, LEANER = 2, 5, 6, 0.85
TRUNK_VERTICES, VERTICES = 350, 700
# A limb's coefficients are its root, its tip and ln of its radius.
MEANS = np.array([0, 0, 0, 0, 0, 0, np.log(0.08)])
STDS = np.array([0.25, 0.25, 0.25, 1.0, 1.0, 1.0, 0.5])
MIN_RADIUS = 0.03
_CUBE, _FACES = sq.cube_mesh((2, 2, 7))
_ROD = sq.superquadric(np.array([0, 0, 0, sq.ROUND, 0.6, *[0] * 6]), _CUBE)
_STEP = 1e-4


@dataclass(frozen=True)
class Limbed:
    """A `trunk`'s coefficients, and then those of `count` rounded rods. The surfaces overlap."""

    trunk: Superquadrics
    count: int

    @property
    def faces(self) -> np.ndarray:
        first = self.trunk.faces.max() + 1
        limbs = (_FACES + first + k * len(_ROD) for k in range(self.count))
        return np.vstack([self.trunk.faces, *limbs])

    def surfaces(self, coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        own, limbs = self._split(coefficients)
        trunk, by_trunk = self.trunk.surfaces(own)
        rods = _rods(limbs[:, :, None] + _STEP * np.eye(len(MEANS) + 1, len(MEANS), -1))
        by_rod = (rods[:, :, 1:] - rods[:, :, :1]) / _STEP
        by_limbs = np.einsum("nkpsa,kl->nksalp", by_rod, np.eye(self.count))
        vertices = np.hstack([trunk, rods[:, :, 0].reshape(len(own), -1, 3)])
        slopes = np.zeros((*vertices.shape, coefficients.shape[1]))
        slopes[:, : trunk.shape[1], :, : sq.COEFFICIENTS] = by_trunk
        rest = slopes[:, trunk.shape[1] :, :, sq.COEFFICIENTS :]
        rest[:] = by_limbs.reshape(rest.shape)
        return vertices, slopes

    def prior(self, coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        own, limbs = self._split(coefficients)
        costs, offsets, precisions = self.trunk.prior(own)
        away = (limbs - MEANS).reshape(len(own), -1)
        pulls = np.tile(STDS**-2, (len(own), self.count))
        costs = costs + (pulls * away**2).sum(axis=1) / 2
        return costs, np.hstack([offsets, away]), np.hstack([precisions, pulls])

    def bounded(self, coefficients: np.ndarray) -> np.ndarray:
        own, limbs = self._split(coefficients.copy())
        limbs[..., -1] = limbs[..., -1].clip(np.log(MIN_RADIUS))
        return np.hstack([self.trunk.bounded(own), limbs.reshape(len(own), -1)])

    def _split(self, coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        own, limbs = np.split(coefficients, [sq.COEFFICIENTS], axis=1)
        return own, limbs.reshape(len(own), self.count, len(MEANS))


def with_limbs(views: Views, body: Bodies) -> tuple[Surface, Bodies]:
    """The surface of one superquadric that has grown limbs, about its centre, and its poses.

    A smooth body reaches out to its limbs, so they are sought about a leaner trunk.
    """
    shapes = Limbed(Superquadrics(sq.even_cuts(body.shapes[0], TRUNK_VERTICES)), 0)
    lean = body.shapes[:, : sq.COEFFICIENTS].copy()
    lean[:, sq.SIZE] += np.log(LEANER)
    body = replace(body, shapes=lean)
    for _ in range(ROUNDS):
        tips = _unexplained(views, shapes, body)
        limbs = MEANS + np.column_stack([0.3 * tips, tips, np.zeros(len(tips))])
        shapes = replace(shapes, count=shapes.count + len(tips))
        body = replace(body, shapes=np.append(body.shapes, limbs)[None])
        body = adjust(views, shapes, body, STEPS).bodies
    vertices, faces = union(shapes.surfaces(body.shapes)[0][0], shapes.faces, VERTICES)
    centre = centre_of_mass(vertices, faces)
    return (vertices - centre, faces), replace(body, centres=body.centres + body.turns @ centre)


def _unexplained(views: Views, shapes: Limbed, body: Bodies) -> np.ndarray:
    """(LIMBS, 3) places in a body where the outlines of many frames reach farthest beyond it."""
    here = posed(views, shapes, body)
    arms = here.vertices[0, at_edges(here)[0]] @ body.turns[0].swapaxes(1, 2)
    pixels, slopes, _ = here.project(arms[None], slice(None))
    away = views.edges - pixels[0]
    gaps = ((away * views.normals).sum(axis=2) - views.errors[:, None]).clip(0)
    moves = np.linalg.pinv(slopes[0]) @ away[..., None]
    tips, gaps = ((arms + moves[..., 0]) @ body.turns[0]).reshape(-1, 3), gaps.ravel()
    tips, gaps = (part[np.argsort(-gaps)[: len(gaps) // 8]] for part in (tips, gaps))
    near = np.linalg.norm(tips[:, None] - tips, axis=2) < 2 * np.exp(MEANS[-1])
    chosen = []
    for _ in range(LIMBS):
        around = near[(near @ gaps**2).argmax()]
        chosen.append(np.average(tips[around], axis=0, weights=gaps[around] ** 2 + 1e-12))
        gaps = gaps * ~around
    return np.array(chosen)


def _rods(limbs: np.ndarray) -> np.ndarray:
    """(..., S, 3) of limbs (..., 7)."""
    root, tip, radius = limbs[..., None, :3], limbs[..., None, 3:6], np.exp(limbs[..., None, 6:])
    half = (tip - root) / 2
    across = np.cross(half, (0.36, 0.48, 0.8))
    frame = np.concatenate([across, np.cross(half, across)], axis=-2)
    frame *= radius / (np.linalg.norm(frame, axis=-1, keepdims=True) + 1e-12)
    return root + half + _ROD @ np.concatenate([frame, half], axis=-2)
