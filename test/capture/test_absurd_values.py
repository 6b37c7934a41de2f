"""A value that no camera or sensor gives is named where it is read. No message blames the drop."""

from dataclasses import replace

import cv2
import numpy as np
import pytest
from ball_scene import (
    CAMERA,
    EPOCH,
    MATRIX,
    Scene,
    camera_info,
    centre_errors,
    compressed_image,
    dropped,
    frames,
    header,
    item,
    only_clip,
    outcomes,
    pictures,
    raw_image,
    rig,
    span,
    transform,
)

from monophysics import InputError, read_drops

HELD = Scene(times=span(-0.25, 0.37))


def restamped(stamp_of):
    return [
        replace(one, message=replace(one.message, header=header(stamp_of(k, one.received))))
        for k, one in enumerate(frames(HELD))
    ]


@pytest.mark.parametrize(
    ("stamp_of", "named"),
    [
        (lambda _, time: 1e3 * time, "17 s apart"),
        (lambda _, time: 1e-3 * time, "1.7e-05 s apart"),
        (lambda _, time: np.floor(time), "only each second"),
        (lambda k, time: 2e9 if k == 19 else time, "2000000000 s, is hours from"),
        (lambda k, time: time + 1.7e9 * (k != 19), "hours from"),
    ],
)
def test_stamps_in_another_unit_or_one_wild_stamp_still_give_the_drop(stamp_of, named):
    clip = only_clip(rig() + restamped(stamp_of))
    assert centre_errors(replace(clip, times=clip.times % 1.7e9)).max() < 0.5
    assert named in " ".join(clip.warnings)


def test_receive_times_stand_in_even_when_no_more_warnings_are_kept():
    remarks = [item("warning", f"Remark {number}.") for number in range(30)]
    clip = only_clip(remarks + rig() + restamped(lambda _, time: 1e3 * time))
    assert centre_errors(clip).max() < 0.5


@pytest.mark.parametrize("factor", [1e3, 1e-3])
def test_a_rate_that_no_camera_has_is_named(factor):
    items = [replace(x, received=factor * x.received) for x in restamped(lambda _, t: factor * t)]
    with pytest.raises(InputError, match=r"The frames are \S+ s apart"):
        outcomes(rig() + items)


def with_focal(fx, fy):
    return {"k": (MATRIX * [[fx / 220, 1, 1], [1, fy / 220, 1], [1, 1, 1]]).ravel()}


@pytest.mark.parametrize(
    ("fields", "named"),
    [
        (with_focal(1, 1), "placeholder"),
        (with_focal(3.6, 3.6), "in mm"),
        (with_focal(2e5, 2e5), "no lens has"),
        (with_focal(220, 293), "They differ"),
        ({"d": np.array([-0.006, 0.04, -0.038, 0.006, 0])}, "fisheye's"),
        (with_focal(65, 65) | {"d": np.array([0.01, 0.002, 0.001, 0.0])}, "fisheye's"),
        ({"d": np.array([-300.0, 10, 0, 0, 1])}, "no lens has"),
    ],
)
def test_a_calibration_that_no_lens_has_is_named(fields, named):
    with pytest.raises(InputError, match=named):
        outcomes([rig()[0], item("camera_info", camera_info(**fields)), *frames()])


def test_a_transform_in_millimetres_is_named():
    pose = CAMERA.pose * [1, 1, 1, 1000]
    with pytest.raises(InputError, match="300 m from the plane of 'table'"):
        outcomes([item("tf_static", transform(pose)), rig()[1], *frames()], ground_frame="table")


@pytest.mark.parametrize("join", [np.hstack, np.vstack])
def test_a_stereo_pair_is_named(join):
    pairs = [(t, join([x, np.roll(x, -12, axis=1)])) for t, x in pictures(Scene())]
    (refusal, *_) = outcomes([item("image", raw_image(x, t), t) for t, x in pairs])
    assert "stereo pair" in refusal.message


def test_a_fall_down_the_middle_of_the_image_is_no_stereo_pair():
    assert only_clip(rig() + frames(Scene((dropped(y=0.0),)))).times[0] < EPOCH + 0.1


@pytest.mark.parametrize("period", [0, 1, 2])
def test_a_projectors_dots_are_named_and_a_speckled_table_is_not(period):
    rng = np.random.default_rng(0)
    dots = cv2.GaussianBlur((rng.random((160, 200)) < 0.01).astype(float), (0, 0), 1.0) * 8
    speckle = 1 + 0.2 * rng.normal(size=dots.shape)
    items = []
    for k, (time, image) in enumerate(pictures(Scene())):
        light = 1 + dots * (k % period == period - 1) if period else speckle
        grey = (0.6 * cv2.cvtColor(image, cv2.COLOR_BGR2GRAY) * light).clip(0, 255)
        items.append(item("image", raw_image(grey.astype(np.uint8), time, "mono8"), time))
    found = outcomes(rig() + items)[0]
    said = getattr(found, "message", "") + " ".join(getattr(found, "warnings", ()))
    assert ("projector's dots" in said) == bool(period)


def test_frames_in_a_form_that_is_not_read_are_named(tmp_path):
    tiffs = frames(encode=lambda x, time: compressed_image(x, time, "bgr8; tiff", ".tiff"))
    with pytest.raises(InputError, match="its format is 'bgr8; tiff'"):
        outcomes(rig() + tiffs)
    for number in range(3):
        (tmp_path / f"{number}.exr").touch()
    with pytest.raises(InputError, match=r"3 end in '\.exr'"):
        next(read_drops(tmp_path))
