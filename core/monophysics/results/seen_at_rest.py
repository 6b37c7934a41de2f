"""Where a later snapshot shows a dropped object on the table, and whether it still lies there."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from monophysics.capture.detection.timeline import Shot
from monophysics.capture.recording import Recording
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
from monophysics.records.clip import Clip
from monophysics.records.estimate import Twin
from monophysics.records.pose import lying, resting_solid
from monophysics.records.rig import RigEstimate
from monophysics.records.solid import Solid
from monophysics.results.resting_pose import outline_gaps, resting_pose

# Each of these, in object sizes and in brightness, rules a thing out as the object on the table.
MAX_OUTLINE_ERROR, MAX_DISSIMILARITY = 0.1, 0.6
# What is held above the table looks like a larger thing that lies further back.
MAX_MEAN_GAP = 0.035  # of the outline all round, in its sizes: twice the most of 17 resting drops
MAX_DRIFT = 0.02  # of a resting outline, RMS, in its sizes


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

    @staticmethod
    def of(recording: Recording, clip: Clip) -> "Backdrop":
        """Of a recording and its clip."""
        poses, times = recording.camera_state.poses, [shot.time for shot in recording.shots]
        first = int(np.abs(np.subtract(times, clip.times[0])).argmin())
        return Backdrop(recording.shots[0], poses[0], poses[first], Appearance.of(clip))

    def camera(self, given: Camera, rig: RigEstimate) -> Camera:
        """A camera as it was `given`, corrected as a fit has found it."""
        zoom = np.diag([rig.focal_scale, rig.focal_scale, 1])
        pose = rig.camera_pose @ np.linalg.inv(self.first_pose) @ given.pose
        return replace(given, matrix=given.matrix @ zoom, pose=pose)


@dataclass(frozen=True)
class Resting:
    """The object as it was seen at rest.

    Attributes:
        time: Of the frame, s.
        camera: That frame's, as it was given.
        hull: (N, 2) corners of the object's outline there, px.
        solid: The body that casts it, in the ground frame.
        rig: Of the fit that gave that body.
    """

    time: float
    camera: Camera
    hull: np.ndarray
    solid: Solid
    rig: RigEstimate


@dataclass(frozen=True)
class Rolling:
    """The object as it was seen to move on the table.

    Attributes:
        time: Of the last frame, s.
        centre: (3,) of mass then, m.
        velocity: (3,) m/s.
    """

    time: float
    centre: np.ndarray
    velocity: np.ndarray


def find_on_table(
    solid: Solid, rig: RigEstimate, backdrop: Backdrop, snapshot: Snapshot
) -> Resting | Rolling | bool:
    """Where a fit's `solid` lies or rolls; or else whether anything of its colour is in view."""
    view = _View(rig, backdrop, snapshot)
    now = view.find(-1, solid)
    if not isinstance(now, Resting):
        return now
    if all(view.shows(now, frame) for frame in range(len(snapshot.shots) - 1)):
        return now
    before = view.find(-2, now.solid)
    if not isinstance(before, Resting) or before.time == now.time:
        return True
    # To the micrometre, since an unchanged outline leaves rounding errors, which are no motion.
    moved = np.round(now.solid.centre - before.solid.centre, 6)
    up, velocity = rig.table_normal, moved / (now.time - before.time)
    return Rolling(now.time, now.solid.centre, velocity - up * (velocity @ up))


def is_still_there(resting: Resting, backdrop: Backdrop, snapshot: Snapshot) -> bool:
    """Whether a snapshot's last frame shows the object as it lay."""
    return _View(resting.rig, backdrop, snapshot).shows(resting, -1)


def as_it_lies(twin: Twin, backdrop: Backdrop, resting: Resting) -> Twin:
    """The twin of any fit of that drop, with a trajectory that only lies where it was seen."""
    assert twin.rig is not None
    camera = backdrop.camera(resting.camera, twin.rig)
    found, _ = resting_pose(resting_solid(twin), _table(twin.rig), camera, resting.hull)
    return replace(twin, trajectory=lying(found, resting.time))


class _View:
    """A snapshot through the camera that a fit has found."""

    def __init__(self, rig: RigEstimate, backdrop: Backdrop, snapshot: Snapshot) -> None:
        self._rig, self._backdrop, self._snapshot = rig, backdrop, snapshot
        self._lens, frame = snapshot.camera_state.lens, snapshot.shots[0].frame
        self._size = frame.width, frame.height
        self.given = [
            Camera(self._lens.matrix, *self._size, x) for x in snapshot.camera_state.poses
        ]
        self.cameras = [backdrop.camera(one, rig) for one in self.given]

    @cached_property
    def _empty(self) -> np.ndarray:
        return undistorted(self._backdrop.shot, self._lens, self._size)

    def find(self, frame: int, solid: Solid) -> Resting | bool:
        """The solid on the table in one frame; or else whether anything has its colour."""
        camera, time, best, least = self.cameras[frame], self._snapshot.shots[frame].time, None, 1.0
        alike = self.sightings(frame, solid, anywhere=True)
        for one in alike:
            placed, error = resting_pose(solid, _table(self._rig), camera, one.hull)
            cost = np.hypot(error / MAX_OUTLINE_ERROR, one.dissimilarity / MAX_DISSIMILARITY)
            if cost < least and abs(outline_gaps(placed, camera, one.hull).mean()) < MAX_MEAN_GAP:
                best, least = Resting(time, self.given[frame], one.hull, placed, self._rig), cost
        return best or bool(alike)

    def shows(self, resting: Resting, frame: int) -> bool:
        """Whether a frame has the same outline, but for the camera's own motion."""
        then = self._backdrop.camera(resting.camera, self._rig)
        usual = outline_gaps(resting.solid, then, resting.hull)
        seen = self.sightings(frame, resting.solid)
        gaps = (outline_gaps(resting.solid, self.cameras[frame], one.hull) for one in seen)
        return any(np.sqrt(np.mean((one - usual) ** 2)) < MAX_DRIFT for one in gaps)

    def sightings(self, frame: int, solid: Solid, anywhere: bool = False) -> list[Sighting]:
        """What a frame shows of the object's colour at the solid's place, or also `anywhere`."""
        lens, size, snapshot, backdrop = self._lens, self._size, self._snapshot, self._backdrop
        if snapshot.masks:
            return sight_in_mask(undistorted(snapshot.masks[frame], lens, size, is_mask=True))
        camera, table = self.cameras[frame], _table(self._rig)
        before = backdrop.camera(replace(self.given[frame], pose=backdrop.pose), self._rig)
        image = undistorted(snapshot.shots[frame], lens, size)
        background = seen_from(self._empty, before, camera, table)
        places = camera.project(solid.centre[None])
        places = np.vstack([places, changed_places(image, background)]) if anywhere else places
        length = solid.length
        falls = -(camera.rays(places) @ camera.rotation.T) @ table[:3]
        depths = (table @ camera.pose[:, 3] - length / 4) / np.maximum(falls, 0.02)
        extents = (length * camera.matrix[0, 0] / np.abs(depths)).clip(8, max(size))
        found = [
            sight(image, background, backdrop.look, *x) for x in zip(places, extents, strict=True)
        ]
        return [one for one in found if one and one.dissimilarity < MAX_DISSIMILARITY]


def _table(rig: RigEstimate) -> np.ndarray:
    return np.append(rig.table_normal, -rig.table_normal @ rig.table_point)
