import shutil
import sqlite3
import tracemalloc
from contextlib import closing
from dataclasses import replace
from itertools import pairwise

import cv2
import numpy as np
import pytest
from ball_scene import (
    EPOCH,
    IMAGE,
    INFO,
    Scene,
    assert_same,
    centre_errors,
    compressed_image,
    dropped,
    frames,
    item,
    pictures,
    plain_clip,
    raw_image,
    rig,
)
from mcap.writer import CompressionType
from mcap.writer import Writer as McapWriter
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from monophysics.capture.inspection import inspect_bag
from monophysics.capture.io.clip_file import load_clip, save_clip
from monophysics.capture.sources import read_drops
from monophysics.errors import InputError
from monophysics.evaluation.messages import TYPES
from monophysics.records.pose_path import PosePath
from monophysics.settings.capture import CaptureSettings

MCAP, SQLITE = rosbag2.StoragePlugin.MCAP, rosbag2.StoragePlugin.SQLITE3
FILMED = dict(
    field_of_view=np.degrees(2 * np.arctan(100 / 220)), camera_height=0.3, camera_pitch=20
)


def recorded():
    return [replace(one, received=EPOCH - 1) for one in rig()] + frames()


def write_bag(path, items=None, plugin=MCAP, compression=None):
    writer, links = rosbag2.Writer(path, version=8, storage_plugin=plugin), {}
    if compression:
        writer.set_compression(compression, rosbag2.CompressionFormat.ZSTD)
    with writer:
        for one in recorded() if items is None else items:
            kind = one.message.__msgtype__
            if one.topic not in links:
                links[one.topic] = writer.add_connection(one.topic, kind, typestore=TYPES)
            data = TYPES.serialize_cdr(one.message, kind)
            writer.write(links[one.topic], round(one.received * 1e9), data)
    return path


def read(path, **settings):
    return list(read_drops(path, CaptureSettings(**settings)))


def assert_plain(path, **settings):
    (clip,) = read(path, **settings)
    assert_same(clip, plain_clip())
    return clip


@pytest.mark.parametrize("plugin", [MCAP, SQLITE])
@pytest.mark.parametrize("mode", [None, "FILE", "MESSAGE"])
def test_every_storage_as_a_folder_or_a_bare_file(tmp_path, plugin, mode):
    bag = write_bag(tmp_path / "bag", None, plugin, mode and rosbag2.CompressionMode[mode])
    bag = bag.rename(tmp_path / "my bag #1")
    assert assert_plain(bag).warnings == ()
    (file,) = [file for file in bag.iterdir() if file.name != "metadata.yaml"]
    assert_plain(shutil.copy(file, tmp_path))


def test_a_split_bag_without_metadata(tmp_path):
    bag = tmp_path / "bag"
    bag.mkdir()
    for number, (start, end) in zip((2, 10, 11), pairwise((0, 12, 19, None)), strict=True):
        part = write_bag(tmp_path / f"part{number}", recorded()[start:end])
        shutil.move(next(part.glob("*.mcap")), bag / f"bag_{number}.mcap")
    assert "no metadata.yaml" in assert_plain(bag).warnings[0]


def test_a_humble_bag_has_no_message_definitions(tmp_path):
    bag = write_bag(tmp_path / "bag", plugin=SQLITE)
    with closing(sqlite3.connect(bag / "bag.db3")) as database:
        database.executescript("DROP TABLE message_definitions; UPDATE schema SET schema_version=3")
    assert_plain(bag)


def test_a_ros_1_bag(tmp_path):
    store = get_typestore(Stores.ROS1_NOETIC)
    store.register(
        get_types_from_msg("geometry_msgs/TransformStamped[] transforms", "tf2_msgs/msg/TFMessage")
    )
    links = {}
    with rosbag1.Writer(tmp_path / "drop.bag") as writer:
        for one in recorded():
            kind = one.message.__msgtype__
            if one.topic not in links:
                links[one.topic] = writer.add_connection(one.topic[1:], kind, typestore=store)
            data = TYPES.cdr_to_ros1(TYPES.serialize_cdr(one.message, kind), kind)
            writer.write(links[one.topic], round(one.received * 1e9), data)
    assert_plain(tmp_path / "drop.bag")


def test_an_mcap_with_the_ros1_profile(tmp_path):
    writer, channels = McapWriter(str(tmp_path / "a.mcap")), {}
    writer.start("ros1")
    for one in recorded():
        kind, time = one.message.__msgtype__, round(one.received * 1e9)
        if one.topic not in channels:
            schema = writer.register_schema(kind.replace("/msg", ""), "ros1msg", b"")
            channels[one.topic] = writer.register_channel(one.topic, "ros1", schema)
        data = TYPES.cdr_to_ros1(TYPES.serialize_cdr(one.message, kind), kind)
        writer.add_message(channels[one.topic], time, bytes(data), time)
    writer.finish()
    assert_plain(tmp_path / "a.mcap")


@pytest.mark.parametrize("encoding", ["16UC1", "yuv444"])
def test_an_encoding_that_is_not_read_is_named(tmp_path, encoding):
    image = item("image", raw_image(np.ones((4, 4), np.uint16), encoding=encoding))
    with pytest.raises(InputError, match=f"(?i){encoding}"):
        read(write_bag(tmp_path / "bag", [image]))


def cut_off(path, share=0.9):
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    (clip,) = read(path)
    assert len(plain_clip().times) - 6 < len(clip.times) < len(plain_clip().times)
    assert centre_errors(clip).max() < 0.3
    assert "cut off" in clip.warnings[0]


@pytest.mark.parametrize("compression", list(CompressionType))
def test_an_mcap_that_is_cut_off_within_its_only_chunk(tmp_path, compression):
    writer = McapWriter(str(tmp_path / "cut.mcap"), chunk_size=2**24, compression=compression)
    writer.start("ros2")
    channels = {}
    for one in recorded():
        kind = one.message.__msgtype__
        if one.topic not in channels:
            channels[one.topic] = writer.register_channel(
                one.topic, "cdr", writer.register_schema(kind, "", b"")
            )
        time = round(one.received * 1e9)
        writer.add_message(
            channels[one.topic], time, bytes(TYPES.serialize_cdr(one.message, kind)), time
        )
    writer.finish()
    cut_off(tmp_path / "cut.mcap")


def test_a_database_that_is_cut_off(tmp_path):
    cut_off(write_bag(tmp_path / "bag", plugin=SQLITE) / "bag.db3")


def test_static_transforms_and_calibration_long_after_the_drop(tmp_path):
    still = frames(Scene(times=tuple(np.arange(2, 5, 0.4))))
    late = [replace(one, received=EPOCH + 6) for one in rig()]
    (clip,) = read(write_bag(tmp_path / "bag", frames() + still + late))
    np.testing.assert_allclose(clip.camera.pose, plain_clip().camera.pose, atol=1e-9)


def test_depth_is_ignored_and_a_second_camera_must_be_chosen_from(tmp_path):
    depth = raw_image(np.ones((4, 4), np.uint16), encoding="16UC1")
    items = [*recorded(), item("image", depth, EPOCH + 1, "/camera/aligned/image_raw")]
    assert_plain(write_bag(tmp_path / "one", items))
    other = item("image", raw_image(np.ones((4, 4, 3), np.uint8)), EPOCH + 1, "/head/image_raw")
    bag = write_bag(tmp_path / "two", [*items, other])
    with pytest.raises(InputError, match=f"{IMAGE}, /head/image_raw.*--image-topic"):
        read(bag)
    assert_plain(bag, image_topic=IMAGE)
    (refusal,) = read(bag, image_topic="head/image_raw")
    assert "No drop was found in 1 frame" in refusal.message
    assert "There is no calibration" in refusal.message
    with pytest.raises(InputError, match=f"no image topic /camera/image.*{IMAGE}"):
        read(bag, image_topic="/camera/image")


def test_an_hour_with_several_drops_is_streamed(tmp_path):
    scene = Scene((dropped(bounce=0),), tuple(np.arange(-0.1, 0.3, 1 / 30)))
    held = pictures(scene)[0][1]
    items = recorded()[:2]
    for start in (0, 1200, 2400):
        items += [
            item("image", raw_image(held, t), t)
            for t in np.arange(-1200, -1, 10.0) + EPOCH + 1200 + start
        ]
        items += frames(scene, delay=start + 1200)
    bag = write_bag(tmp_path / "bag", items)
    tracemalloc.start()
    stamps = [clip.times[0] - EPOCH for clip in read_drops(bag, CaptureSettings())]
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert stamps == pytest.approx([1200, 2400, 3600], abs=0.1)
    assert peak < (bag / "bag.mcap").stat().st_size * 0.6


@pytest.mark.parametrize("name", ["x.mcap", "x.db3", "x.bag", "x.npz", "x.mp4", "x.mcap.zstd"])
@pytest.mark.parametrize("content", [None, b"", b"SQLite format 3\0 and no more"])
def test_a_missing_or_foreign_file_is_named(tmp_path, name, content):
    if content is not None:
        (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=name):
        read(tmp_path / name)


def test_a_saved_clip_is_an_input(tmp_path):
    clip = replace(plain_clip(), ground_height=0.7, warnings=("Köln",))
    path = PosePath(clip.times[:2], np.array([clip.camera.pose, np.eye(4)]))
    clip = replace(clip, camera=replace(clip.camera, path=path, readout=1e-5))
    save_clip(clip, tmp_path / "clip.npz")
    for path in (tmp_path, tmp_path / "clip.npz"):
        loaded = assert_plain(path)
        np.testing.assert_array_equal(loaded.images, clip.images)
        np.testing.assert_array_equal(loaded.mask_errors, clip.mask_errors)
        np.testing.assert_array_equal(
            loaded.camera.poses(clip.times), clip.camera.poses(clip.times)
        )
        assert (loaded.rig, loaded.camera.readout) == (clip.rig, 1e-5)
        assert (loaded.frame_id, loaded.ground_height, loaded.warnings) == ("table", 0.7, ("Köln",))
    assert [file.name for file in tmp_path.iterdir()] == ["clip.npz"]


def test_a_clip_of_a_later_format_or_with_unordered_times_is_refused(tmp_path):
    np.savez(tmp_path / "later.npz", format_version=2)
    with pytest.raises(InputError, match="Upgrade"):
        load_clip(tmp_path / "later.npz")
    save_clip(replace(plain_clip(), times=plain_clip().times[::-1]), tmp_path / "back.npz")
    with pytest.raises(InputError, match="times do not increase"):
        load_clip(tmp_path / "back.npz")


def test_a_folder_of_frames_with_a_stated_camera(tmp_path):
    for number, (_, image) in enumerate(pictures(Scene())):
        cv2.imwrite(str(tmp_path / f"frame{number}.{'bmp' if number % 2 else 'png'}"), image)
    with pytest.raises(InputError, match="--frame-rate"):
        read(tmp_path)
    (clip,) = read(tmp_path, frame_rate=60.0, **FILMED)
    assert_same(replace(clip, times=clip.times - 1.1 + EPOCH), plain_clip())


@pytest.mark.parametrize(("played", "true_rate"), [(60, 0.0), (15, 60.0)])
def test_a_video_at_its_own_rate_or_in_slow_motion(tmp_path, played, true_rate):
    path = tmp_path / "drop.avi"
    video = cv2.VideoWriter(str(path), cv2.VideoWriter.fourcc(*"MJPG"), played, (200, 160))
    for _, image in pictures(Scene()):
        video.write(image)
    video.release()
    (clip,) = read(path, frame_rate=true_rate, **FILMED)
    assert centre_errors(replace(clip, times=clip.times - 1.1 + EPOCH)).max() < 0.6


def test_inspection_reports_the_camera_and_the_command(tmp_path):
    bag = write_bag(tmp_path / "a bag", recorded()[:2] + frames(encode=compressed_image))
    report = inspect_bag(bag, CaptureSettings())
    for fact in ("200x160 jpeg, 28 frames at 60.0 Hz", INFO, "0.30 m up, looking 20 deg down"):
        assert fact in report
    assert "TF tree\n  table\n    optical" in report
    assert report.endswith(
        f"Run\n  monophysics estimate '{bag}' --out results --ground-frame table"
    )


def test_inspection_says_what_is_missing(tmp_path):
    report = inspect_bag(write_bag(tmp_path / "bag", frames()), CaptureSettings())
    assert "There is no CameraInfo, so a field of view will be assumed" in report
    assert "its pose will be taken from the fall" in report
    named = inspect_bag(tmp_path / "bag", CaptureSettings(ground_frame="table"))
    assert "Missing: No transform leads" in named


def test_inspection_gives_the_focal_length_that_would_be_used(tmp_path):
    (tmp_path / "a.yaml").write_text(
        "image_width: 200\nimage_height: 160\ncamera_matrix: [333, 0, 100, 0, 333, 80, 0, 0, 1]"
    )
    settings = CaptureSettings(calibration=str(tmp_path / "a.yaml"))
    report = inspect_bag(write_bag(tmp_path / "bag"), settings)
    assert "a.yaml: focal length 333.0 px" in report and "220.0" not in report
