"""A twin, put where a later snapshot shows its object at rest."""

from dataclasses import dataclass, replace

import numpy as np

from monophysics.capture.detection.timeline import Shot
from monophysics.capture.sighting import (
    Appearance,
    Sighting,
    changed_places,
    seen_from,
    sight,
    sight_in_mask,
    undistorted,
)
from monophysics.capture.snapshots import Snapshot
from monophysics.records.camera import Camera
from monophysics.records.estimate import Trajectory, Twin
from monophysics.records.pose import resting_solid
from monophysics.records.solid import Solid
from monophysics.results.resting_pose import resting_pose

# Each of these, in object sizes and in brightness, rules a thing out as the object on the table.
MAX_OUTLINE_ERROR, MAX_DISSIMILARITY = 0.1, 0.6
MAX_DRIFT = 0.025  # of a resting outline within a snapshot, in its sizes


@dataclass(frozen=True)
class Backdrop:
    """What a drop's recording knew.

    Attributes:
        shot: A frame from before the fall.
        pose: (4, 4) the camera's then, as it was given.
        first_pose: (4, 4) likewise at the estimate's stamp.
        look: Of the object.
    """

    shot: Shot
    pose: np.ndarray
    first_pose: np.ndarray
    look: Appearance


def seen_at_rest(twin: Twin, backdrop: Backdrop, snapshot: Snapshot) -> Twin | None:
    """The twin, whose trajectory now ends as the snapshot shows it; None if that shows the object
    moving, or does not show it."""
    state, rig = snapshot.camera_state, twin.rig
    if state is None or rig is None:
        return None
    size = snapshot.shots[0].frame.width, snapshot.shots[0].frame.height
    matrix = state.lens.matrix @ np.diag([rig.focal_scale, rig.focal_scale, 1])
    to_results = rig.camera_pose @ np.linalg.inv(backdrop.first_pose)
    before, *cameras = (
        Camera(matrix, *size, to_results @ x) for x in (backdrop.pose, *state.poses)
    )
    table = np.append(rig.table_normal, -rig.table_normal @ rig.table_point)
    solid, empty = resting_solid(twin), undistorted(backdrop.shot, state.lens, size)
    length = 2 * np.linalg.norm(solid.vertices - solid.centre, axis=1).max()

    def sightings(frame: int, known: Solid | None) -> list[Sighting]:
        if snapshot.masks:
            return sight_in_mask(undistorted(snapshot.masks[frame], state.lens, size, is_mask=True))
        camera, image = cameras[frame], undistorted(snapshot.shots[frame], state.lens, size)
        background = seen_from(empty, before, camera, table)
        places = camera.project((known or solid).centre[None])
        places = places if known else np.vstack([places, changed_places(image, background)])
        falls = -(camera.rays(places) @ camera.rotation.T) @ table[:3]
        depths = (table @ camera.pose[:, 3] - length / 4) / np.maximum(falls, 0.02)
        extents = (length * matrix[0, 0] / np.abs(depths)).clip(8, max(size))
        found = [
            sight(image, background, backdrop.look, *x) for x in zip(places, extents, strict=True)
        ]
        return [one for one in found if one]

    trials = [
        (one, *resting_pose(solid, table, cameras[-1], one.hull)) for one in sightings(-1, None)
    ]
    costs = [
        np.hypot(error / MAX_OUTLINE_ERROR, one.dissimilarity / MAX_DISSIMILARITY)
        for one, _, error in trials
    ]
    if min(costs, default=np.inf) > 1:
        return None
    latest, found, _ = trials[int(np.argmin(costs))]
    for frame in range(len(cameras) - 1):
        shift = cameras[-1].project(found.centre[None]) - cameras[frame].project(found.centre[None])
        drifts = [_drift(one.hull + shift, latest.hull) for one in sightings(frame, found)]
        if min(drifts, default=np.inf) > MAX_DRIFT:
            return None
    ends = (part[None].astype(np.float32) for part in (found.points, found.vertices))
    return replace(twin, trajectory=Trajectory(np.array([snapshot.shots[-1].time]), *ends))


def _drift(hull: np.ndarray, other: np.ndarray) -> float:
    """By how much the sides of two outlines' boxes differ, RMS, in their sizes."""
    boxes = np.array([[one.min(axis=0), one.max(axis=0)] for one in (hull, other)])
    return float(np.sqrt(np.mean((boxes[0] - boxes[1]) ** 2)) / np.ptp(other, axis=0).mean())
