"""TF that misleads: a driver's own, another robot's, two parents, and unusable transforms."""

from dataclasses import replace

import numpy as np
import pytest
from ball_scene import CAMERA, EPOCH, assert_same, frames, item, only_clip, rig, transform

from monophysics.capture.camera.rig import Rig, level_pose
from monophysics.capture.camera.transforms import TransformHistory
from monophysics.errors import InputError
from monophysics.records.rig import lift
from monophysics.settings.capture import CaptureSettings

LENS = level_pose(0.015, 0.3)  # in a RealSense's camera_link
DRIVER = transform(LENS, parent="camera_link")
ELSEWHERE = transform(lift(0.28) @ CAMERA.pose)


def rig_with(*sent, image_topic="/camera/image_raw", **settings):
    made = Rig(CaptureSettings(camera_frame="optical", **settings))
    for topic, message in (x if isinstance(x, tuple) else ("/tf_static", x) for x in sent):
        made.transforms.add(message, True, topic)
    made.transforms.follow(image_topic)
    return made


def pose_of(made):
    return made.camera_state(200, 160, np.array([EPOCH])).poses[0]


def test_the_drivers_own_tf_counts_as_none():
    seen = rig()[1:] + frames()
    clip, without = only_clip([item("tf_static", DRIVER), *seen]), only_clip(seen)
    assert_same(clip, without)
    assert (clip.frame_id, clip.rig) == ("monophysics_table", without.rig)


def test_the_drivers_frame_as_the_ground_frame_is_not_believed_to_be_level():
    named, mounted = (
        made.camera_state(200, 160, np.array([EPOCH])).prior
        for made in (rig_with(DRIVER, ground_frame="camera_link"), rig_with(transform()))
    )
    assert named.tilt > 10 * mounted.tilt


def test_a_mount_above_the_drivers_frames_places_the_camera():
    mount = transform(CAMERA.pose @ np.linalg.inv(LENS), child="camera_link")
    assert pose_of(rig_with(DRIVER, mount)) == pytest.approx(CAMERA.pose)


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(("ours", "theirs"), [("", "/other"), ("/arm", ""), ("/arm", "/other")])
def test_another_robots_frames_of_the_same_names_are_left_out(ours, theirs, order):
    sent = [(f"{ours}/tf_static", transform()), (f"{theirs}/tf_static", ELSEWHERE)][::order]
    made = rig_with(*sent, image_topic=f"{ours}/camera/image_raw")
    assert pose_of(made) == pytest.approx(CAMERA.pose)


def test_a_bag_of_two_robots_gives_the_cameras_own_place():
    other = item("tf_static", ELSEWHERE, topic="/other/tf_static")
    assert only_clip([*rig(), other, *frames()]).camera.pose == pytest.approx(CAMERA.pose)


def test_two_robots_that_are_equally_far_from_the_camera_are_named():
    with pytest.raises(InputError, match="/a/tf and /b/tf give the frame 'optical'"):
        pose_of(rig_with(("/a/tf_static", transform()), ("/b/tf_static", ELSEWHERE)))


def test_namespaces_with_different_frames_are_joined():
    floor = transform(lift(0.7), parent="floor", child="table")
    made = rig_with(("/arm/tf_static", transform()), floor)
    assert pose_of(made) == pytest.approx(lift(0.7) @ CAMERA.pose)


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("ground_frame", ["", "table"])
def test_of_two_parents_the_one_that_leads_to_the_ground_is_taken(order, ground_frame):
    made = rig_with(*[transform(), DRIVER][::order], ground_frame=ground_frame)
    assert made.ground_frame == "table" and pose_of(made) == pytest.approx(CAMERA.pose)


def test_two_paths_to_the_ground_are_refused_by_the_frame_with_two_parents():
    mount = transform(lift(0.5), child="camera_link")
    with pytest.raises(InputError, match="'optical' has the parents 'table' and 'camera_link'"):
        pose_of(rig_with(transform(), DRIVER, mount))


def test_a_moving_frame_may_change_its_parent():
    tree = TransformHistory()
    tree.add(transform(parent="shelf", time=1.0), static=False)
    tree.add(transform(parent="hand", time=3.0), static=False)
    assert tree.links() == [("hand", "optical", False)]


@pytest.mark.parametrize("w", [np.nan, 0.0, 1.57])
@pytest.mark.parametrize("ground_frame", ["", "table"])
def test_an_unusable_transform_on_the_way_is_named(w, ground_frame):
    mount = transform(lift(0.5), child="camera_link")
    link = mount.transforms[0].transform
    link.rotation = replace(link.rotation, w=w)
    with pytest.raises(InputError, match="from 'table' to 'camera_link' cannot be used"):
        pose_of(rig_with(DRIVER, mount, ground_frame=ground_frame))


def test_a_stated_height_never_takes_the_name_of_somebody_elses_frame():
    assert rig_with(transform(), camera_height=0.4).ground_frame == "monophysics_table"
    ours = transform(lift(0.4), parent="optical", child="table")
    frame, pose = rig_with(DRIVER, ours, camera_height=0.4).stated_pose()
    assert (frame, pose[2, 3]) == ("table", 0.4)
