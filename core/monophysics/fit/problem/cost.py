"""The cost of vectors of unknowns: their residuals under the losses, plus the joint priors."""

from dataclasses import dataclass
from itertools import compress

import numpy as np

from monophysics.fit.problem.losses import outline_loss, track_loss
from monophysics.fit.problem.model import Model
from monophysics.fit.problem.priors import joint_priors
from monophysics.fit.problem.problem import Problem
from monophysics.fit.problem.projection import TrackAnchors
from monophysics.fit.problem.residuals import Residuals, image_residuals
from monophysics.fit.problem.simulation import cameras_for, simulate_drops
from monophysics.optimisation.cost_term import CostTerm
from monophysics.physics.body import Body
from monophysics.physics.rollout import Rollouts
from monophysics.records.camera import Camera

# A rollout whose outline is this many object sizes off has become unstable.
MAX_OUTLINE_ERROR = 50.0


@dataclass(frozen=True)
class Misfit:
    """How B rollouts differ from the observations.

    Attributes:
        costs: (B,) negative log likelihood; infinite where the rollout diverged.
        residuals: (B, R) of all cost terms.
        weights: (R,) such that the first rollout's cost varies as half the weighted squares.
        outline: (B, T) RMS error of each frame's outline, object sizes.
        anchors: Where on the surface the tracks start.
    """

    costs: np.ndarray
    residuals: np.ndarray
    weights: np.ndarray
    outline: np.ndarray
    anchors: TrackAnchors


def misfit_of(
    problem: Problem, model: Model, vectors: np.ndarray, anchors: TrackAnchors | None = None
) -> Misfit:
    """Simulate `vectors` (B, P), and compare them with the observations.

    A vector that differs from the first only in its camera shares the first's rollout. Without
    `anchors`, the tracks are anchored on the first rollout.
    """
    simulated = vectors[:, problem.parameters.simulated]
    own = np.append(True, (simulated[1:] != simulated[0]).any(axis=1))
    motion, cameras = simulate_drops(problem, model, vectors[own]), cameras_for(problem, vectors)
    batches: list[tuple[Rollouts, list[Camera]]] = [(motion, [*compress(cameras, own)])]
    if not own.all():
        batches.append((motion.repeated(int((~own).sum())), [*compress(cameras, ~own)]))
    order = np.argsort(np.argsort(~own, kind="stable"))
    priors = joint_priors(problem, model, vectors, motion, np.where(own, own.cumsum() - 1, 0))
    return _total(problem, image_residuals(problem, model.body, batches, anchors, order), priors)


def misfit_of_rollouts(problem: Problem, body: Body, rollouts: Rollouts, camera: Camera) -> Misfit:
    """Compare rollouts that are already simulated with the observations, without any prior."""
    return _total(problem, image_residuals(problem, body, [(rollouts, [camera])]), [])


def _total(problem: Problem, residuals: Residuals, priors: list[CostTerm]) -> Misfit:
    probes = np.maximum(problem.observations.valid.sum(axis=1), 1)
    with np.errstate(invalid="ignore", over="ignore"):
        terms = [
            outline_loss(problem, residuals.outline),
            track_loss(problem, residuals.tracks),
            *priors,
        ]
        costs = np.sum([term.costs for term in terms], axis=0)
        outline = np.sqrt((residuals.outline**2).sum(axis=2) / probes)
    stable = ~residuals.diverged & np.isfinite(costs) & (outline.max(axis=1) < MAX_OUTLINE_ERROR)
    return Misfit(
        costs=np.where(stable, costs, np.inf),
        residuals=np.hstack([term.residuals.reshape(len(costs), -1) for term in terms]),
        weights=np.concatenate([term.weights for term in terms]),
        outline=outline,
        anchors=residuals.anchors,
    )
