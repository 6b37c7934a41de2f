"""An object that rolls on after its clip is watched until it rests, and found there."""

from dataclasses import replace

import cv2
import numpy as np
import pytest
from ball_scene import BALL, CAMERA, EPOCH, RADIUS, Scene, dropped, frames, rig, span
from made_estimate import SIDES, made_solid, made_twin
from scipy.spatial.transform import Rotation

from monophysics.capture.stream import DropStream
from monophysics.records.estimate import Trajectory
from monophysics.records.pose import rest, resting_solid
from monophysics.records.rig import RigEstimate
from monophysics.records.solid import Solid
from monophysics.results.resting_pose import resting_pose
from monophysics.results.seen_at_rest import Backdrop, as_it_lies, find_on_table, is_still_there
from monophysics.settings.capture import CaptureSettings

TABLE = np.array([0.0, 0.0, 1.0, 0.0])


def rolling(time):
    return dropped(y=-0.1)(time) + np.clip(time, 0, 1.8) * np.array([0.03, 0.12, 0])


def nudged(time):
    """It is pushed by 1 cm, and later lifted by 4 cm."""
    return rolling(time) + np.array([0, 0.01 * (time > 2.6), 0.04 * (time > 3.1)])


@pytest.fixture(scope="module")
def watched():
    """The backdrop, and a snapshot at each half second from 1 s on."""
    stream, events, snapshots = DropStream(CaptureSettings(clip_duration=0.5)), [], {}
    for one in rig() + frames(Scene((nudged,), span(-0.1, 0.7) + span(0.71, 3.52, 20))):
        events += stream.feed(one)
        if (time := round(one.received - EPOCH - 0.01, 2)) % 0.5 == 0 and time >= 1:
            snapshots[time] = stream.snapshot()
    return Backdrop.of(events[0], events[0].to_clip()), snapshots


def ball_twin():
    """Its prediction ends where the ball first landed."""
    vertices = BALL.vertices + np.array([0.55, -0.1, RADIUS])
    solid = Solid(vertices, np.full(len(vertices), 1e-7), vertices, BALL.faces)
    path = Trajectory(np.array([EPOCH]), vertices[None], vertices[None])
    found = RigEstimate(np.zeros(3), TABLE[:3], 0.0, CAMERA.pose)
    return made_twin(solid=solid, trajectory=path, rig=found)


def find(backdrop, snapshot, twin=None):
    twin = twin or ball_twin()
    return find_on_table(twin.solid, twin.rig, backdrop, snapshot)


def test_it_is_not_at_rest_until_it_is_and_is_then_found_within_millimetres(watched):
    backdrop, snapshots = watched
    assert [snapshots[time].still for time in (1.0, 1.5, 2.5)] == [False, False, True]
    *moving, rested = (find(backdrop, snapshots[time]) for time in (1.0, 1.5, 2.5))
    for seen in moving:
        assert seen.centre == pytest.approx(rolling(seen.time - EPOCH), abs=0.008)
        assert seen.velocity == pytest.approx([0.03, 0.12, 0], abs=0.03)
    placed = as_it_lies(ball_twin(), backdrop, rested)
    assert resting_solid(placed).centre == pytest.approx(rolling(9), abs=0.008)
    assert rest(placed).settled


def test_a_nudge_is_noticed_and_what_is_held_in_the_air_is_not_on_the_table(watched):
    backdrop, snapshots = watched
    before, after, lifted = (find(backdrop, snapshots[time]) for time in (2.5, 3.0, 3.5))
    assert is_still_there(before, backdrop, snapshots[2.0])
    assert not is_still_there(before, backdrop, snapshots[3.0])
    assert after.solid.centre - before.solid.centre == pytest.approx([0, 0.01, 0], abs=0.003)
    assert lifted is True


def test_something_of_another_size_or_colour_is_not_taken_for_it(watched):
    (backdrop, snapshots), twin = watched, ball_twin()
    green = replace(backdrop, look=replace(backdrop.look, colour=np.array([40.0, 200, 40])))
    assert find(green, snapshots[2.5]) is False
    centre = twin.solid.centre
    small = replace(twin, solid=twin.solid.mapped(lambda x: (x - centre) / 2 + centre))
    assert find(backdrop, snapshots[2.5], small) is True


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
