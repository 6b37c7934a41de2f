"""The cost of vectors of unknowns: their residuals under the losses, plus the joint priors."""

from dataclasses import dataclass

import numpy as np

from monophysics.fit.problem.losses import outline_loss, track_loss
from monophysics.fit.problem.model import Model
from monophysics.fit.problem.priors import joint_priors
from monophysics.fit.problem.problem import Problem
from monophysics.fit.problem.projection import TrackAnchors, project
from monophysics.fit.problem.simulation import simulate_drops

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

    Without `anchors`, the tracks are anchored on the first rollout.
    """
    seen, count = problem.observations, len(vectors)
    motion = simulate_drops(problem, model, vectors)
    image = project(problem, model.body, motion.frames, vectors[:, problem.parameters["table"]])
    anchors = anchors or image.anchor_tracks(model.body.solid.faces, seen)
    with np.errstate(invalid="ignore", over="ignore"):
        gaps = (image.distances[:count] - seen.distances) * seen.valid / seen.size
        terms = [
            outline_loss(problem, gaps),
            track_loss(problem, (image.moves(anchors)[:count] - seen.track_moves) / seen.size),
            *joint_priors(problem, model, vectors, motion.geometry.volumes[:count].sum(axis=1)),
        ]
        costs = np.sum([term.costs for term in terms], axis=0)
        outline = np.sqrt((gaps**2).sum(axis=2) / np.maximum(seen.valid.sum(axis=1), 1))
    stable = ~motion.diverged & np.isfinite(costs) & (outline.max(axis=1) < MAX_OUTLINE_ERROR)
    return Misfit(
        costs=np.where(stable, costs, np.inf),
        residuals=np.hstack([term.residuals.reshape(len(costs), -1) for term in terms]),
        weights=np.concatenate([term.weights for term in terms]),
        outline=outline,
        anchors=anchors,
    )
