"""An object that rolls on after its clip is watched until it rests, and found there."""

from dataclasses import replace

import cv2
import numpy as np
import pytest
from ball_scene import BALL, CAMERA, EPOCH, RADIUS, Scene, dropped, frames, rig, span
from made_estimate import SIDES, made_solid, made_twin
from scipy.spatial.transform import Rotation

from monophysics.capture.recording import Recording
from monophysics.capture.sighting import Appearance
from monophysics.capture.stream import DropStream
from monophysics.records.estimate import Trajectory
from monophysics.records.pose import resting_solid
from monophysics.records.rig import RigEstimate
from monophysics.records.solid import Solid
from monophysics.results.resting_pose import resting_pose
from monophysics.results.seen_at_rest import Backdrop, seen_at_rest
from monophysics.settings.capture import CaptureSettings

TABLE = np.array([0.0, 0.0, 1.0, 0.0])


def rolling(time):
    return dropped(y=-0.1)(time) + np.clip(time, 0, 1.8) * np.array([0.03, 0.12, 0])


@pytest.fixture(scope="module")
def watched():
    snapshots = []
    stream = DropStream(CaptureSettings(clip_duration=0.5), snapshots=snapshots.append)
    scene = Scene((rolling,), span(-0.1, 0.7) + span(0.71, 2.5, 20))
    (recording,) = [event for one in rig() + frames(scene) for event in stream.feed(one)]
    assert isinstance(recording, Recording)
    backdrop = Backdrop(
        recording.shots[0], CAMERA.pose, CAMERA.pose, Appearance.of(recording.to_clip())
    )
    return backdrop, snapshots


def ball_twin():
    """Its prediction ends where the ball first landed."""
    vertices = BALL.vertices + np.array([0.55, -0.1, RADIUS])
    solid = Solid(vertices, np.full(len(vertices), 1e-7), vertices, BALL.faces)
    path = Trajectory(np.array([EPOCH]), vertices[None], vertices[None])
    found = RigEstimate(np.zeros(3), TABLE[:3], 0.0, CAMERA.pose)
    return made_twin(solid=solid, trajectory=path, rig=found)


def test_it_is_not_at_rest_until_it_is_and_is_then_found_within_millimetres(watched):
    backdrop, snapshots = watched
    assert [snapshot.last for snapshot in snapshots] == [False, False, True]
    *moving, rested = (seen_at_rest(ball_twin(), backdrop, snapshot) for snapshot in snapshots)
    assert moving == [None, None]
    assert resting_solid(rested).centre == pytest.approx(rolling(9), abs=0.008)


def test_something_of_another_size_or_colour_is_not_taken_for_it(watched):
    (backdrop, snapshots), twin = watched, ball_twin()
    green = replace(backdrop, look=replace(backdrop.look, colour=np.array([40.0, 200, 40])))
    assert seen_at_rest(twin, green, snapshots[-1]) is None
    centre = twin.solid.centre
    small = replace(twin, solid=twin.solid.mapped(lambda x: (x - centre) / 2 + centre))
    assert seen_at_rest(small, backdrop, snapshots[-1]) is None


@pytest.mark.parametrize(("angles", "height"), [((0, 0, 40), 0.04), ((90, 0, -65), 0.06)])
def test_a_box_is_found_on_whichever_side_it_lies(angles, height):
    solid, turn = made_solid(), Rotation.from_euler("xyz", angles, degrees=True)
    centre = np.array([0.6, 0.05, height / 2])
    vertices = turn.apply(solid.vertices - solid.centre) + centre
    outline = cv2.convexHull(CAMERA.project(vertices).astype(np.float32))[:, 0]
    found, error = resting_pose(solid, TABLE, CAMERA, outline)
    assert error < 0.01 and found.centre == pytest.approx(centre, abs=0.002)
    sides = np.ptp(turn.inv().apply(found.vertices), axis=0)
    assert sides == pytest.approx(SIDES, abs=0.004)
