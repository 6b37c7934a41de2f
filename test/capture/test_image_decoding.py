from dataclasses import replace

import cv2
import numpy as np
import pytest
from ball_scene import compressed_image, raw_image
from hypothesis import given
from hypothesis import strategies as st

from monophysics.capture.io.decoding import FrameError, FrameTooLargeError, read_frame

ROWS, COLUMNS = np.mgrid[:24, :32]
BGR = np.dstack([40 + ROWS, 110 + COLUMNS, 210 - ROWS]).astype(np.uint8)
GREY = BGR[..., 1].copy()
ALPHA = np.full_like(GREY, 255)


def decoded(message):
    return read_frame(message, 1.0).decode().astype(int)


def mosaic(pattern):
    planes = dict(zip("bgr", np.moveaxis(BGR, -1, 0), strict=True))
    raw = np.empty_like(GREY)
    for (row, column), colour in zip(np.ndindex(2, 2), pattern, strict=True):
        raw[row::2, column::2] = planes[colour][row::2, column::2]
    return raw


def yuv422(luma_first):
    blue, green, red = np.moveaxis(BGR / 255, -1, 0)
    luma = 16 + 65.481 * red + 128.553 * green + 24.966 * blue
    u = 128 - 37.797 * red - 74.203 * green + 112 * blue
    v = 128 + 112 * red - 93.786 * green - 18.214 * blue
    planes = [luma, np.where(COLUMNS % 2, v, u)]
    return np.rint(np.dstack(planes if luma_first else planes[::-1])).astype(np.uint8)


COLOUR = {
    "bgr8": BGR,
    "rgb8": BGR[..., ::-1].copy(),
    "bgra8": np.dstack([BGR, ALPHA]),
    "rgba8": np.dstack([BGR[..., ::-1], ALPHA]),
    **{f"bayer_{pattern}8": mosaic(pattern) for pattern in ("rggb", "bggr", "gbrg", "grbg")},
    "bayer_rggb16": mosaic("rggb").astype(np.uint16) * 257,
    **dict.fromkeys(("yuv422", "uyvy"), yuv422(False)),
    **dict.fromkeys(("yuv422_yuy2", "yuyv"), yuv422(True)),
}


@pytest.mark.parametrize("padding", [0, 5])
@pytest.mark.parametrize("encoding", COLOUR)
def test_every_colour_encoding_gives_the_same_image(encoding, padding):
    image = decoded(raw_image(COLOUR[encoding], encoding=encoding, padding=padding))
    assert np.abs(image - BGR).max() <= 3


@pytest.mark.parametrize("padding", [0, 3])
@pytest.mark.parametrize("kind", ["u1", "<u2", ">u2"])
def test_mono_in_either_depth_and_byte_order(kind, padding):
    deep = kind != "u1"
    pixels = (GREY.astype(int) * 256 + 7 if deep else GREY).astype(kind)
    image = decoded(raw_image(pixels, encoding="mono16" if deep else "mono8", padding=padding))
    assert np.abs(image - GREY[..., None]).max() <= 1


@pytest.mark.parametrize(
    ("label", "suffix"),
    [
        ("jpeg", ".jpg"),
        ("jpg", ".jpg"),
        ("png", ".png"),
        ("rgb8; jpeg compressed bgr8", ".jpg"),
        ("mono8; jpeg compressed ", ".png"),
    ],
)
@pytest.mark.parametrize("pixels", [BGR, GREY], ids=["colour", "mono"])
def test_the_decoded_image_counts_and_not_its_label(label, suffix, pixels):
    frame = read_frame(compressed_image(pixels, label=label, suffix=suffix), 1.0)
    assert (frame.width, frame.height) == (32, 24)
    assert np.abs(frame.decode().astype(int) - np.atleast_3d(pixels)).max() <= 4
    assert np.abs(frame.thumbnail(2).astype(int) - np.atleast_3d(pixels)[::2, ::2]).max() <= 4


def test_a_compressed_bayer_image_is_demosaiced():
    message = compressed_image(mosaic("grbg"), label="bayer_grbg8; png compressed ", suffix=".png")
    assert np.abs(decoded(message) - BGR).max() <= 3


@pytest.mark.parametrize("label", [1, 7, 255])
def test_a_mask_of_any_label_is_full_coverage(label):
    mask = (ROWS > 9).astype(np.uint8)
    frame = read_frame(raw_image(mask * label, encoding="mono8"), 1.0)
    np.testing.assert_array_equal(frame.coverage(), mask * 255)


@given(st.floats(0, 0.9), st.sampled_from(["raw", ".jpg", ".png"]))
def test_a_short_frame_is_refused(share, kind):
    message = raw_image(BGR) if kind == "raw" else compressed_image(BGR, suffix=kind)
    with pytest.raises(FrameError):
        decoded(replace(message, data=message.data[: int(share * len(message.data))]))


def test_depth_is_not_taken_for_a_picture():
    with pytest.raises(FrameError, match="32FC1"):
        decoded(raw_image(GREY.astype(np.float32), encoding="32FC1"))


def test_a_huge_image_is_refused_from_its_header():
    data = cv2.imencode(".png", GREY)[1].ravel().copy()
    data[16:24] = np.array([9000, 9000], ">u4").view(np.uint8)
    with pytest.raises(FrameTooLargeError, match="9000x9000"):
        read_frame(replace(compressed_image(GREY), data=data), 1.0)


def test_32_bit_labels_are_a_mask_and_no_picture():
    labels = np.array([[0, 256, -1, 70000]], np.int32)
    message = raw_image(labels, encoding="32SC1")
    assert read_frame(message, 0.0, is_mask=True).coverage().tolist() == [[0, 255, 0, 255]]
    with pytest.raises(FrameError, match="32SC1"):
        read_frame(message, 0.0)
