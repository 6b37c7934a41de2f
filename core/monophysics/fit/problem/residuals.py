"""Residuals: how far simulated drops are from the observations, in the image."""

from dataclasses import dataclass

import numpy as np

from monophysics.fit.problem.problem import Problem
from monophysics.fit.problem.projection import TrackAnchors, project
from monophysics.physics.body import Body
from monophysics.physics.rollout import Rollouts
from monophysics.records.camera import Camera


@dataclass(frozen=True)
class Residuals:
    """Of B rollouts in T frames, in object sizes.

    Attributes:
        outline: (B, T, K) each probe's simulated distance to the outline, less the observed one.
        tracks: (B, T, M, 2) each track's simulated motion, less the observed one.
        diverged: (B,) bool.
        anchors: Where on the surface the tracks start.
    """

    outline: np.ndarray
    tracks: np.ndarray
    diverged: np.ndarray
    anchors: TrackAnchors


def image_residuals(
    problem: Problem,
    body: Body,
    batches: list[tuple[Rollouts, list[Camera]]],
    anchors: TrackAnchors | None = None,
    order: np.ndarray | slice = slice(None),
) -> Residuals:
    """Project batches of rollouts, and subtract the observations.

    Args:
        problem: Gives the observations.
        body: The one that was simulated.
        batches: Each with a camera for each of its rollouts, or one for all.
        anchors: By default, the tracks are anchored on the first rollout.
        order: Rearranges the rollouts of all batches, taken end to end.
    """
    seen, readout, found = problem.observations, batches[0][1][0].readout, []
    row, parallel = problem.fall.row, problem.device.particle_parallel
    for rollouts, cameras in batches:
        projection = project(body, rollouts.frames, cameras, seen, row, readout, parallel)
        anchors = anchors or projection.anchor_tracks(body.solid.faces, seen)
        measured = projection.distances, projection.moves(anchors), rollouts.diverged
        found.append([part[: len(rollouts.diverged)] for part in measured])
    assert anchors is not None
    distances, moves, diverged = (np.concatenate(x)[order] for x in zip(*found, strict=True))
    with np.errstate(invalid="ignore", over="ignore"):
        outline = (distances - seen.distances) * seen.valid / seen.size
        return Residuals(outline, (moves - seen.track_moves) / seen.size, diverged, anchors)
