from dataclasses import replace

import cv2
import numpy as np
import pytest
from ball_scene import (
    EPOCH,
    HEIGHT,
    INFO,
    MATRIX,
    WIDTH,
    assert_same,
    camera_info,
    centre_errors,
    frames,
    header,
    item,
    only_clip,
    outcomes,
    plain_clip,
    raw_image,
    rig,
)

from monophysics.capture.camera.calibration import from_camera_info, load_calibration
from monophysics.capture.camera.rig import Rig
from monophysics.errors import InputError
from monophysics.settings.capture import CaptureSettings

BARREL = [-0.3, 0.1, 0.002, -0.001, 0.02]
FILE = """image_width: 200
image_height: 160
camera_matrix: {rows: 3, cols: 3, data: [2.2e2, 0, 99.5, 0, 220, 79.5, 0, 0, 1]}
distortion_model: plumb_bob
distortion_coefficients:
  data: [-1e-1, 0, 0, 0, 0]
"""


def lens(size=(WIDTH, HEIGHT), **fields):
    return from_camera_info(camera_info(**fields), INFO).lens(*size, rectified=False)


def distorted(model, coefficients, x, y):
    """The published formulas, on normalised coordinates."""
    r2 = x * x + y * y
    if model == "equidistant":
        angle = np.arctan(np.sqrt(r2))
        bent = angle * np.polyval([*coefficients[::-1], 1], angle**2)
        return x * bent / np.sqrt(r2), y * bent / np.sqrt(r2)
    k1, k2, p1, p2, k3, k4, k5, k6 = np.pad(coefficients, (0, 8 - len(coefficients)))
    radial = np.polyval([k3, k2, k1, 1], r2) / np.polyval([k6, k5, k4, 1], r2)
    return (
        x * radial + 2 * p1 * x * y + p2 * (r2 + 2 * x * x),
        y * radial + p1 * (r2 + 2 * y * y) + 2 * p2 * x * y,
    )


@pytest.mark.parametrize(
    ("model", "coefficients"),
    [
        ("plumb_bob", BARREL[:4]),
        ("plumb_bob", BARREL),
        ("rational_polynomial", BARREL),
        ("rational_polynomial", [*BARREL, 0.2, -0.05, 0.01]),
        ("equidistant", [-0.05, 0.01, -0.004, 0.001]),
        ("equidistant", [0.0] * 4),
        ("Brown Conrady", BARREL),
        ("", []),
    ],
)
def test_each_lens_model_follows_its_formula(model, coefficients):
    found = lens(distortion_model=model, d=np.array(coefficients))
    ideal = np.dstack(np.meshgrid(np.arange(WIDTH), np.arange(HEIGHT)))
    centred = np.moveaxis((ideal - MATRIX[:2, 2]) / 220, -1, 0)
    expected = np.dstack(distorted(model, coefficients, *centred)) * 220 + MATRIX[:2, 2]
    np.testing.assert_allclose(found.source_pixels(MATRIX, WIDTH, HEIGHT), expected, atol=1e-3)
    back = found.undistort(expected[::20, ::20])
    np.testing.assert_allclose(back, ideal[::20, ::20].reshape(-1, 2), atol=0.02)


def test_a_clip_is_undistorted():
    bent = lens(d=np.array([-0.6, 0.2, 0, 0, 0]))
    pixels = np.dstack(np.meshgrid(np.arange(WIDTH), np.arange(HEIGHT)))
    where = bent.undistort(pixels).reshape(HEIGHT, WIDTH, 2).astype(np.float32)

    def encode(image, time):
        return raw_image(cv2.remap(image, where, None, 1, borderMode=cv2.BORDER_REPLICATE), time)

    info = item("camera_info", camera_info(d=bent.distortion[:5]))
    assert centre_errors(only_clip([*rig(), info, *frames(encode=encode)])).max() < 0.3
    assert centre_errors(only_clip(rig() + frames(encode=encode))).max() > 0.6


@pytest.mark.parametrize(
    ("topic", "setting", "rectified"),
    [
        ("/camera/image_rect_color/compressed", "auto", True),
        ("/camera/image_raw", "auto", False),
        ("/camera/image_rect", "raw", False),
        ("/camera/image_raw", "rectified", True),
    ],
)
def test_a_rectified_topic_uses_the_projection(topic, setting, rectified):
    camera = Rig(CaptureSettings(rectified=setting))
    projection = np.array([190.0, 0, 98, 0, 0, 190, 81, 0, 0, 0, 1, 0])
    camera.camera_info = from_camera_info(camera_info(d=np.array(BARREL), p=projection), INFO)
    camera.image_topic = topic
    found = camera.lens(WIDTH, HEIGHT)
    assert found.matrix[0, 0] == (190 if rectified else 220)
    assert found.distortion.any() != rectified


def test_binning_and_a_region_keep_each_ray():
    whole = lens()
    part = lens((50, 20), binning_x=2, binning_y=4, region=(40, 8, 100, 80))
    # Binned pixel (3, 5) covers columns 46 and 47 and rows 28 to 31.
    np.testing.assert_allclose(part.rays([[3, 5]]), whole.rays([[46.5, 29.5]]))
    np.testing.assert_allclose(lens(binning_x=1, binning_y=1).matrix, whole.matrix)


@pytest.mark.parametrize("fields", [{"k": np.zeros(9)}, {"width": 640, "height": 480}])
def test_an_uncalibrated_camera_is_refused_by_its_topic(fields):
    with pytest.raises(InputError, match=f"{INFO}.*needs calibrating"):
        outcomes([*rig(), item("camera_info", camera_info(**fields)), *frames()])


def test_a_region_that_rectifying_moves_is_refused_for_rectified_images():
    info = camera_info(region=(40, 8, 100, 80), d=np.array(BARREL))
    info = replace(info, roi=replace(info.roi, do_rectify=True))
    with pytest.raises(InputError, match="raw image topic"):
        from_camera_info(info, INFO).lens(100, 80, rectified=True)


def test_an_unknown_lens_model_is_refused():
    with pytest.raises(InputError, match="double_sphere"):
        lens(distortion_model="double_sphere", d=np.array(BARREL))


def test_the_latest_camera_info_holds_whatever_its_stamp():
    wrong = camera_info(k=2 * MATRIX.ravel(), header=header(EPOCH + 99))
    right = replace(camera_info(), header=header(0))
    items = [rig()[0], item("camera_info", wrong), *frames(), item("camera_info", right)]
    assert_same(only_clip(items), plain_clip())


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_calibration_file_as_people_save_it(tmp_path, encoding):
    path = tmp_path / "camera.yaml"
    path.write_bytes(FILE.replace("\n", "\r\n").encode(encoding))
    found = load_calibration(path).lens(WIDTH, HEIGHT, rectified=False)
    np.testing.assert_array_equal(found.matrix, MATRIX)
    assert found.distortion[0] == -0.1


@pytest.mark.parametrize(
    ("old", "new", "named"),
    [
        ("distortion_coefficients", "distortion_coeficients", "'distortion_coefficients'"),
        ("image_width: 200\n", "", "no image_width"),
        ("2.2e2, ", "", "camera_matrix must be 9 numbers"),
        ("2.2e2", "wide", "camera_matrix must be 9 numbers"),
    ],
)
def test_a_faulty_calibration_file_is_refused_by_key(tmp_path, old, new, named):
    path = tmp_path / "camera.yaml"
    path.write_text(FILE.replace(old, new))
    with pytest.raises(InputError, match=named):
        load_calibration(path)
