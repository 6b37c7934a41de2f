"""Bundle adjustment by Gauss-Newton. Each pose is tied only to its neighbours: a band matrix."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import lapack
from scipy.sparse import csr_matrix

from monophysics.fit.reconstruction import physical_terms
from monophysics.fit.reconstruction.image_terms import outline_term, track_term, unseen_term
from monophysics.fit.reconstruction.posed import Posed, rotations
from monophysics.fit.reconstruction.scene import SURROUNDINGS, Bodies, Views
from monophysics.fit.reconstruction.shapes import Shapes
from monophysics.fit.reconstruction.terms import Term

SPAN = 3  # the most poses in one residual
# The standard deviations of a step, which damp it: of a shift, a turn and a shared unknown.
STEP_STDS = 3.0, 0.7, 0.3
MAX_TURN = 0.35  # rad in one step, from one frame to the next


@dataclass(frozen=True)
class Adjusted:
    """N bodies after a step, and what was found where it began.

    Attributes:
        bodies: After the step.
        costs: (N,) negative log posteriors.
        outlines: (N, T) RMS error of each outline, in object sizes.
        covariances: (N, G, G) of the surroundings and the shape, whatever the poses.
        last_covariances: (N, 3, 3) of the last frame's centre.
    """

    bodies: Bodies
    costs: np.ndarray
    outlines: np.ndarray
    covariances: np.ndarray
    last_covariances: np.ndarray


def adjust(views: Views, shapes: Shapes, bodies: Bodies, steps: int) -> Adjusted:
    """Take this many steps, at least one."""
    adjusted = _step(views, shapes, bodies)
    for _ in range(steps - 1):
        adjusted = _step(views, shapes, adjusted.bodies)
    return adjusted


def posed(views: Views, shapes: Shapes, bodies: Bodies) -> Posed:
    """The bodies with their surfaces."""
    vertices, slopes = shapes.surfaces(bodies.shapes)
    return Posed(views, bodies, vertices, _areas(vertices, shapes.faces), slopes)


def _terms(here: Posed) -> list[Term]:
    """The outlines' first, and then all others that there are enough frames for."""
    count, makers = here.bodies.centres.shape[1], [outline_term]
    if count > 1:
        makers += [track_term, physical_terms.release_term]
    if count > 2:
        makers += [
            physical_terms.momentum_term,
            physical_terms.table_term,
            physical_terms.slip_term,
            unseen_term,
        ]
    if here.views.unit_density and count > here.views.last_free + 1:
        makers.append(physical_terms.density_term)
    return [make(here) for make in makers]


def _step(views: Views, shapes: Shapes, bodies: Bodies) -> Adjusted:
    terms = _terms(posed(views, shapes, bodies))
    band, coupling, shared = _normal_equations(terms, bodies.centres.shape[1])
    costs, offsets, precisions = shapes.prior(bodies.shapes)
    costs = costs + views.prior.cost(bodies.surroundings) + sum(t.costs.sum(axis=1) for t in terms)
    offsets = np.hstack([bodies.surroundings - views.prior.mean, offsets])
    precisions = np.hstack([np.tile(views.prior.std**-2.0, (len(bodies), 1)), precisions])
    band[:, 0] += np.tile(np.repeat(np.power(STEP_STDS[:2], -2), 3), bodies.centres.shape[1])

    solved, last = np.zeros_like(coupling), np.zeros((len(bodies), 6, 6))
    for n in range(len(bodies)):
        factor, failed = lapack.dpbtrf(band[n], lower=1)
        if failed or not np.isfinite(costs[n]):
            costs[n], coupling[n], shared[n] = np.inf, 0, 0
            continue
        solved[n] = lapack.dpbtrs(factor, coupling[n], lower=1)[0]
        corner = np.sum([np.diag(factor[k, -6:][: 6 - k], -k) for k in range(6)], axis=0)
        last[n] = np.linalg.inv(corner @ corner.T)
    # The poses are eliminated by their Schur complement. The last column is the gradient's.
    reduced = shared - coupling.swapaxes(1, 2) @ solved
    curvature = reduced[:, :-1, :-1] + precisions[..., None] * np.eye(offsets.shape[1])
    gradient = reduced[:, :-1, -1] + precisions * offsets
    damping = np.minimum(STEP_STDS[2] ** -2, precisions)[..., None] * np.eye(offsets.shape[1])
    change = _bounded_step(views, shapes, bodies, curvature + damping, gradient)
    moves = (-solved[..., -1:] - solved[..., :-1] @ change).reshape(len(bodies), -1, 6)
    turning = np.diff(moves[..., 3:], axis=1, prepend=0)
    share = MAX_TURN / np.linalg.norm(turning, axis=2).max(axis=1).clip(MAX_TURN)
    change, moves = change[..., 0] * share[:, None], moves * share[:, None, None]

    surroundings = bodies.surroundings + change[:, :SURROUNDINGS]
    moved = replace(
        bodies,
        shapes=shapes.bounded(bodies.shapes + change[:, SURROUNDINGS:]),
        surroundings=surroundings.clip(views.prior.low, views.prior.high),
        centres=bodies.centres + moves[..., :3],
        turns=rotations(moves[..., 3:]) @ bodies.turns,
    )
    counts = np.maximum(views.valid[bodies.frames].sum(axis=1), 1)
    outlines = np.sqrt((terms[0].residuals ** 2).sum(axis=2) / counts)
    covariances, follows = np.linalg.inv(curvature), solved[:, -6:-3, :-1]
    lasts = last[:, :3, :3] + follows @ covariances @ follows.swapaxes(1, 2)
    return Adjusted(moved, costs, outlines, covariances, lasts)


def _bounded_step(
    views: Views, shapes: Shapes, bodies: Bodies, curvature: np.ndarray, gradient: np.ndarray
) -> np.ndarray:
    """(N, G, 1) Newton's step. What would cross a bound stops there, and the rest adapts."""
    here = np.hstack([bodies.surroundings, bodies.shapes])
    there = here - np.linalg.solve(curvature, gradient[..., None])[..., 0]
    surroundings = there[:, :SURROUNDINGS].clip(views.prior.low, views.prior.high)
    allowed = np.hstack([surroundings, shapes.bounded(there[:, SURROUNDINGS:])])
    springs = 1e4 * np.einsum("nii->ni", curvature) * (allowed != there)
    held = curvature + springs[..., None] * np.eye(here.shape[1])
    return np.linalg.solve(held, (springs * (allowed - here) - gradient)[..., None])


def _normal_equations(terms: list[Term], frames: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Of the poses, as LAPACK's lower band (N, 18, 6 T); between those and the shared unknowns
    (N, 6 T, G + 1); and of these (N, G + 1, G + 1). The residuals count as one more of them."""
    count, size = len(terms[0].costs), terms[0].by_shared.shape[-1] + 1
    columns = np.zeros((count, frames, 6 * SPAN + 5, 6))
    coupling, shared = np.zeros((count, frames, 6, size)), np.zeros((count, size, size))
    for term in terms:
        slopes = np.concatenate([term.by_poses, term.by_shared, term.residuals[..., None]], axis=-1)
        products = (slopes * term.weights[..., None]).swapaxes(2, 3) @ slopes
        groups, width = products.shape[1], term.by_poses.shape[-1]
        for k, start in enumerate(range(0, width, 6)):
            own = slice(start, start + 6)
            columns[:, k : k + groups, : width - start] += products[:, :, start:width, own]
            coupling[:, k : k + groups] += products[:, :, own, width:]
        shared += products[:, :, width:, width:].sum(axis=1)
    within = np.arange(6)
    band = columns[:, :, np.arange(6 * SPAN)[:, None] + within, within].swapaxes(1, 2)
    return band.reshape(count, 6 * SPAN, -1), coupling.reshape(count, -1, size), shared


def _areas(vertices: np.ndarray, faces: np.ndarray) -> np.ndarray:
    """See `Posed.areas`, of surfaces (N, S, 3)."""
    a, b, c = vertices.swapaxes(0, 1)[faces.T]
    corners = np.ones(faces.size), faces.ravel(), np.arange(0, faces.size + 1, 3)
    incidence = csr_matrix(corners, shape=(len(faces), vertices.shape[1])).T
    sums = (incidence @ np.cross(b - a, c - a).reshape(len(faces), -1)).reshape(-1, *a.shape[1:])
    return sums.swapaxes(0, 1) / 6
