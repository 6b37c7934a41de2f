from dataclasses import replace

import cv2
import numpy as np
import pytest
from ball_scene import (
    CAMERA,
    EPOCH,
    HEIGHT,
    MATRIX,
    PLAIN,
    WIDTH,
    Scene,
    assert_same,
    camera_info,
    centre_errors,
    changed,
    compressed_image,
    frames,
    header,
    item,
    only_clip,
    outcomes,
    overlap,
    plain_clip,
    raw_image,
    rig,
    transform,
)
from scipy.spatial.transform import Rotation

from monophysics.capture import recording, stream
from monophysics.capture.camera.transforms import TransformHistory
from monophysics.capture.stream import DropStream
from monophysics.errors import InputError
from monophysics.settings.capture import CaptureSettings

INFO_ONLY = rig()[1:]


def pose(shift=(0, 0, 0), turn=(0, 0, 0)):
    result = np.eye(4)
    result[:3, :3], result[:3, 3] = Rotation.from_rotvec(turn).as_matrix(), shift
    return result


def with_tf(images, pose_at=lambda time: CAMERA.pose):
    moving = [item("tf", transform(pose_at(i.received - EPOCH), time=i.received)) for i in images]
    return [one for pair in zip(moving, images, strict=True) for one in pair]


def named(frame):
    return [
        replace(i, message=replace(i.message, header=header(i.received, frame))) for i in frames()
    ]


def test_a_path_goes_up_and_down_the_tree_and_between_stamps():
    tree, table, mount = TransformHistory(), pose((1, 2, 3), (0, 0, 1)), pose((0, 1, 0), (1, 0, 0))
    tree.add(transform(table, "base", "table"), static=True)
    tree.add(transform(mount, "wrist", "optical"), static=True)
    for time in (12.0, 10.0):
        tree.add(transform(pose((time, 0, 0), (0, time / 100, 0)), "base", "wrist", time), False)
    (found,) = tree.poses("table", "optical", np.array([11.0]))
    expected = np.linalg.inv(table) @ pose((11, 0, 0), (0, 0.11, 0)) @ mount
    np.testing.assert_allclose(found, expected, atol=1e-9)
    assert (tree.root("optical"), tree.known_until("table", "optical")) == ("base", 12.0)


@pytest.mark.parametrize("role", ["tf", "tf_static"])
def test_a_closed_recording_waits_for_late_transforms(role):
    drops = DropStream(CaptureSettings())
    items = INFO_ONLY + frames(Scene(times=tuple(np.arange(0, 1.1, 1 / 30))))
    assert not [event for one in items for event in drops.feed(one)]
    assert drops.status().missing == ("tf",)
    (event,) = drops.feed(item(role, transform(time=EPOCH + 1.1)))
    np.testing.assert_allclose(event.to_clip().camera.pose, CAMERA.pose, atol=1e-9)


def test_no_path_names_both_frames_and_lists_the_rest():
    items = [*rig(), item("tf_static", transform(parent="map", child="odom")), *frames()]
    with pytest.raises(InputError, match=r"'optical'.*'map'.*map, odom, optical, table"):
        outcomes(items, ground_frame="map")


def test_frame_ids_with_a_slash_or_empty():
    slashed = item("tf_static", transform(parent="/table", child="/optical"))
    assert_same(
        only_clip([slashed, *INFO_ONLY, *named("/optical")], ground_frame="/table"), plain_clip()
    )
    assert_same(only_clip(rig() + named("")), plain_clip())
    nameless = [rig()[0], item("camera_info", camera_info(header=header(0, ""))), *named("")]
    assert_same(only_clip(nameless, camera_frame="optical"), plain_clip())
    with pytest.raises(InputError, match="camera_frame"):
        outcomes(nameless, ground_frame="table")


@pytest.mark.parametrize(
    "turn",
    [
        Rotation.from_matrix([[0, -1, 0], [0, 0, -1], [1, 0, 0]]).as_rotvec(),
        (0, 0, 1.57),
        (0, 0, 3.14),
    ],
    ids=["body frame", "on its side", "upside down"],
)
def test_a_fall_that_disagrees_with_gravity_is_said_to(turn):
    wrong = item("tf_static", transform(CAMERA.pose @ pose(turn=turn)))
    (refusal,) = outcomes([wrong, *INFO_ONLY, *frames()])
    assert refusal.reason == "not_falling_down"
    assert "optical frame" in refusal.message


def test_the_ground_height_is_taken_out_of_the_pose():
    raised = item("tf_static", transform(pose((0, 0, 0.75)) @ CAMERA.pose, parent="floor"))
    clip = only_clip([raised, *INFO_ONLY, *frames()], ground_height=0.75)
    assert_same(clip, plain_clip())
    assert (clip.frame_id, clip.ground_height) == ("floor", 0.75)


@pytest.mark.parametrize("error", [0.75, -0.22])
def test_a_drop_on_a_table_of_the_wrong_height_reaches_the_fit(error):
    wrong = item("tf_static", transform(pose((0, 0, error)) @ CAMERA.pose))
    assert len(only_clip([wrong, *INFO_ONLY, *frames()]).times) == len(plain_clip().times)


def turned(time):
    """The camera's turn: it is still until just after the release, and then pans ever faster."""
    return pose(turn=(0, 0.8 * max(time - 0.03, 0) ** 2, 0.15 * max(time, 0) ** 2))


def filming(turn_at):
    def paint(image, time):
        warp = MATRIX @ turn_at(time)[:3, :3].T @ np.linalg.inv(MATRIX)
        return cv2.warpPerspective(image, warp, (WIDTH, HEIGHT), borderMode=cv2.BORDER_REFLECT)

    return frames(Scene(paint=paint))


@pytest.mark.parametrize(
    "late", [None, 0.0, 0.02], ids=["TF stands still", "TF", "TF, images late"]
)
def test_a_camera_that_turns_is_followed(late):
    images = filming(turned)
    if late is None:
        clip = only_clip(rig() + images)
    else:
        clip = only_clip(INFO_ONLY + with_tf(images, lambda t: CAMERA.pose @ turned(t + late)))
        assert clip.rig.clock_offset == pytest.approx(late, abs=0.006)
    assert clip.times[-1] - EPOCH == pytest.approx(PLAIN.times[-1])
    assert np.degrees(Rotation.from_matrix(turned(PLAIN.times[-1])[:3, :3]).magnitude()) > 4
    assert centre_errors(clip).max() < 0.8


def swinging_from(start):
    def turn_at(time):
        return pose(turn=(0, 12 * max(time - start, 0), 0))

    return INFO_ONLY + with_tf(filming(turn_at), lambda time: CAMERA.pose @ turn_at(time))


def test_a_camera_that_swings_away_is_refused_or_ends_the_clip():
    refusal = outcomes(swinging_from(0.17))[0]
    assert (refusal.reason, "swung away" in refusal.message) == ("camera_moved", True)
    clip = outcomes(swinging_from(0.305))[0]
    assert 0.295 < clip.times[-1] - EPOCH < 0.34
    assert "swung away" in clip.warnings[0]


def test_each_round_of_a_looped_bag_gives_the_drop_with_its_own_transforms():
    shifted = pose((1, 0, 0)) @ CAMERA.pose
    first, second = outcomes(INFO_ONLY + with_tf(frames()) + with_tf(frames(), lambda _: shifted))
    assert_same(first, plain_clip())
    np.testing.assert_array_equal(second.masks, first.masks)
    np.testing.assert_allclose(second.camera.pose, shifted, atol=1e-9)


def test_zero_stamps_give_way_to_receive_times():
    clip = only_clip(rig() + changed(frames(), header=header(0)))
    assert_same(clip, plain_clip())
    assert "receive times" in clip.warnings[0]


def test_bad_repeated_and_lost_frames_are_counted_and_passed_over():
    images = frames(encode=compressed_image)
    images[10:11] = changed(images[10:11], data=images[10].message.data[:900])
    images.insert(13, images[12])
    del images[20:22]
    drops = DropStream(CaptureSettings())
    events = [event for one in rig() + images for event in drops.feed(one)]
    status = drops.status()
    assert (status.state, status.frames, status.skipped, status.lost) == ("recording", 25, 2, 3)
    assert status.frame_rate == pytest.approx(60)
    (event,) = events + drops.flush()
    assert centre_errors(event.to_clip()).max() < 0.4


def test_a_change_of_resolution_starts_afresh():
    small = frames(encode=lambda image, time: raw_image(image[::2, ::2].copy(), time), delay=-0.47)
    binned = item("camera_info", camera_info(binning_x=2, binning_y=2))
    first, second = outcomes([*rig(), binned, *small, *INFO_ONLY, *frames()])
    assert first.camera.matrix[0, 0] == 110
    assert_same(second, plain_clip())
    assert "resolution" in second.warnings[0]


def test_a_ten_bit_camera_is_not_taken_for_a_dark_one():
    def encode(image, time):
        return raw_image(image.sum(axis=2, dtype=np.uint16) * 4 // 3, time, "mono16")

    assert overlap(only_clip(rig() + frames(encode=encode))).mean() > 0.94


def test_an_oversized_camera_is_refused_at_its_first_frame():
    items = iter(rig() + changed(frames(), width=10000, height=10000))
    with pytest.raises(InputError, match="36 megapixels"):
        outcomes(items)
    assert len(list(items)) == len(frames()) - 1


def test_a_recording_stops_at_its_limits_and_says_so(monkeypatch):
    end = plain_clip().times[-1]
    monkeypatch.setattr(recording, "MAX_FRAMES", 24)
    clip = only_clip(rig() + frames())
    assert clip.times[-1] == pytest.approx(end - 4 / 60)
    assert "limit of 24 frames" in clip.warnings[0]
    monkeypatch.undo()
    monkeypatch.setattr(stream, "BUFFER_BYTES", 16 * 2 * WIDTH * HEIGHT * 3)
    assert "buffer" in only_clip(rig() + frames()).warnings[0]
