"""What cameras and their transports really send, and files that are far too large."""

import gzip
import struct
import subprocess
import sys
import zipfile
import zlib
from dataclasses import replace
from fractions import Fraction

import av
import cv2
import numpy as np
import pytest
import zstandard
from ball_scene import (
    EPOCH,
    HEIGHT,
    IMAGE,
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
    pictures,
    plain_clip,
    raw_image,
    rig,
)
from rosbags.typesys import get_types_from_msg
from test_input_files import read, write_bag

from monophysics.capture.camera.calibration import load_calibration
from monophysics.capture.inspection import inspect_bag
from monophysics.capture.io.decoding import FrameError, read_frame
from monophysics.capture.io.transports import VIDEO_TYPES, Unpacker
from monophysics.capture.stream import DropStream
from monophysics.errors import InputError
from monophysics.evaluation import messages
from monophysics.settings.capture import CaptureSettings

FOXGLOVE, FFMPEG = VIDEO_TYPES
for _name, _definition in VIDEO_TYPES.items():
    messages.TYPES.register(get_types_from_msg(_definition, _name))
PACKERS = {"zstd": zstandard.compress, "zlib": zlib.compress, "gzip": gzip.compress}
LONG_HOLD = Scene(times=tuple(np.arange(-14, 26) / 60))


def zstd_image(pixels, time=EPOCH, pack=zstandard.compress, encoding="bgr8"):
    height, width = pixels.shape[:2]
    start = struct.pack("<IIBII", height, width, 0, pixels[0].nbytes, len(encoding))
    data = np.frombuffer(start + encoding.encode() + pack(pixels.tobytes()), np.uint8)
    return replace(compressed_image(pixels[:2, :2], time), format="zstd", data=data)


def on(topic, items):
    return [replace(one, topic=topic) for one in items]


def with_rig(items):
    return [replace(one, received=EPOCH - 1) for one in rig()] + items


def video_packets(encoder, b_frames=0):
    """Each packet's stamp and bytes, in the order of sending, with a key frame in ten."""
    codec = av.CodecContext.create(encoder, "w")
    codec.width, codec.height, codec.pix_fmt = WIDTH, HEIGHT, "yuv420p"
    codec.time_base, shown = Fraction(1, 60), pictures(LONG_HOLD)
    own = f"keyint=10:bframes={b_frames}:repeat-headers=1:open-gop=0:scenecut=0"
    quiet = ":log-level=none" * (encoder == "libx265")
    codec.options = {"crf": "12", "preset": "veryfast", f"{encoder[3:]}-params": own + quiet}
    packets = []
    for index, (_, image) in enumerate(shown):
        frame = av.VideoFrame.from_ndarray(image, format="bgr24")
        frame.pts = index
        packets += codec.encode(frame)
    return [(shown[p.pts][0], np.frombuffer(bytes(p), np.uint8)) for p in packets + codec.encode()]


def video_message(kind, time, data, label):
    if kind == FOXGLOVE:
        return messages.TYPES.types[kind](header(time).stamp, "optical", data, label)
    if kind == FFMPEG:
        return messages.TYPES.types[kind](header(time), WIDTH, HEIGHT, label, 0, 0, False, data)
    return messages.new("sensor_msgs/CompressedImage", header=header(time), format=label, data=data)


@pytest.mark.parametrize("padding", [0, 8])
@pytest.mark.parametrize("encoding", ["nv12", "nv21", "nv24"])
def test_semi_planar_yuv_gives_the_same_image(encoding, padding):
    image = cv2.GaussianBlur(pictures(PLAIN)[8][1], (0, 0), 3)
    full = av.VideoFrame.from_ndarray(image, format="bgr24").to_ndarray(format="yuv444p")
    block = 1 if encoding == "nv24" else 2
    chroma = np.dstack(full[:0:-1] if encoding == "nv21" else full[1:])[::block, ::block]
    planes = [
        np.pad(plane.reshape(len(plane), -1), ((0, 0), (0, pad))).ravel()
        for plane, pad in ((full[0], padding), (chroma, 2 * padding // block))
    ]
    message = replace(
        raw_image(full[0], encoding=encoding, padding=padding), data=np.hstack(planes)
    )
    assert np.abs(read_frame(message, 0.0).decode().astype(int) - image).mean() < 2
    with pytest.raises(FrameError, match="bytes where"):
        read_frame(replace(message, data=message.data[:-1]), 0.0)


@pytest.mark.parametrize("packer", PACKERS)
def test_the_zstd_transport_gives_the_same_clip(packer):
    packed = frames(encode=lambda image, time: zstd_image(image, time, PACKERS[packer]))
    assert_same(only_clip(rig() + packed), plain_clip())


def test_a_damaged_or_huge_zstd_image_is_refused():
    message = zstd_image(pictures(PLAIN)[0][1])
    with pytest.raises(FrameError, match="damaged"):
        Unpacker().images(replace(message, data=message.data[:10]), 0.0)
    huge = np.hstack([np.frombuffer(struct.pack("<II", 50000, 50000), np.uint8), message.data[8:]])
    with pytest.raises(FrameError, match="megapixels"):
        Unpacker().images(replace(message, data=huge), 0.0)


@pytest.mark.parametrize(
    ("kind", "encoder", "label", "b_frames"),
    [
        (FOXGLOVE, "libx264", "h264", 0),
        (FOXGLOVE, "libx265", "h265", 0),
        (FFMPEG, "libx264", "libx264", 2),
        (FFMPEG, "libx265", "hevc;yuv420p;bgr8;bgr8", 0),
        ("CompressedImage", "libx264", "h264", 0),
    ],
)
def test_a_video_stream_that_begins_between_key_frames(tmp_path, kind, encoder, label, b_frames):
    sent = [
        item("image", video_message(kind, time, data, label), EPOCH + k / 60, f"{IMAGE}/video")
        for k, (time, data) in enumerate(video_packets(encoder, b_frames)[3:])
    ]
    bag = write_bag(tmp_path / "bag", with_rig(sent))
    (clip,) = read(bag)
    assert len(clip.times) > 15
    assert np.median(centre_errors(clip)) < 0.5
    assert f"{WIDTH}x{HEIGHT}" in inspect_bag(bag, CaptureSettings())


@pytest.mark.parametrize(
    ("encoder", "b_frames", "lost"),
    [("libx264", 0, 13), ("libx264", 0, 10), ("libx264", 2, 11), ("libx265", 0, 13)],
)
def test_after_a_lost_packet_no_torn_frame_passes(encoder, b_frames, lost):
    def received(packets):
        stream = DropStream(CaptureSettings())
        for time, data in packets:
            stream.on_image(video_message(FOXGLOVE, time, data, encoder), time)
        return stream.status()

    packets = video_packets(encoder, b_frames)
    whole, torn = received(packets), received(packets[:lost] + packets[lost + 1 :])
    assert whole.skipped == 0 and whole.frames >= len(packets) - b_frames
    assert whole.frames - torn.frames >= 20 - lost - b_frames > whole.frames - torn.frames - 4
    if encoder == "libx264":
        assert torn.skipped >= 17 - lost and "packet was lost" in torn.warnings[0]


def test_a_bayer_mosaic_in_a_packets_luma_is_read_in_colour():
    colour = np.array([40, 120, 220], np.uint8)
    planes = np.full((HEIGHT * 3 // 2, WIDTH), 128, np.uint8)
    planes[:HEIGHT] = np.tile(colour[[[2, 1], [1, 0]]], (HEIGHT // 2, WIDTH // 2))
    codec = av.CodecContext.create("libx264", "w")
    codec.width, codec.height, codec.pix_fmt = WIDTH, HEIGHT, "yuv420p"
    codec.options = {"qp": "0", "tune": "zerolatency"}
    (packet,) = codec.encode(av.VideoFrame.from_ndarray(planes, format="yuv420p"))
    label = "h264;nv12;bayer_rggb8;bayer_rggb8"
    message = video_message(FFMPEG, EPOCH, np.frombuffer(bytes(packet), np.uint8), label)
    ((image, _),) = Unpacker().images(message, EPOCH)
    assert (read_frame(image, EPOCH).decode() == colour).all()


def test_an_unknown_codec_is_named():
    sent = [item("image", video_message(FOXGLOVE, EPOCH, np.ones(9, np.uint8), "vp9"))]
    with pytest.raises(InputError, match=r"codec 'vp9'.*H.264"):
        outcomes(rig() + sent)


def test_of_one_cameras_transports_the_best_complete_one_is_taken(tmp_path):
    depth = frames(encode=lambda i, t: zstd_image(i[..., 0].astype("u2"), t, encoding="16UC1"))
    sent = (
        frames()[::2]
        + on(f"{IMAGE}/compressed", frames(encode=compressed_image))
        + on(f"{IMAGE}/zstd", frames(encode=zstd_image))
        + on("/camera/range/zstd", depth)
    )
    bag = write_bag(tmp_path / "bag", with_rig(sorted(sent, key=lambda one: one.received)))
    (clip,) = read(bag)
    assert_same(clip, plain_clip())


def test_stamps_that_never_change_give_way_to_receive_times():
    clip = only_clip(rig() + changed(frames(LONG_HOLD), header=header(17.0)))
    assert centre_errors(clip).max() < 0.5
    assert clip.warnings == (
        f"{IMAGE} has stamps that never change, or only each second; receive times are used.",
    )


@pytest.mark.parametrize("factor", [0.5, 0.75, 1.5, 6])
def test_a_matrix_of_another_resolution_is_refused(factor):
    matrix = np.diag([factor, factor, 1]) @ MATRIX
    info = camera_info(k=matrix.ravel(), p=np.pad(matrix, ((0, 0), (0, 1))).ravel())
    with pytest.raises(InputError, match=rf"for another size, about {round(199 * factor)}x"):
        outcomes([rig()[0], item("camera_info", info), *frames()])


KALIBR = """cam0:
  camera_model: pinhole
  distortion_coeffs: [-0.1, 0.02, 0.001, 0.002]
  distortion_model: radtan
  intrinsics: [220.0, 221.0, 99.5, 79.5]
  resolution: [200, 160]
  rostopic: /camera/image_raw
"""
ECHOED = """header:
  stamp: {sec: 5, nanosec: 0}
  frame_id: optical
height: 160
width: 200
distortion_model: plumb_bob
d: [-0.1, 0.02, 0.001, 0.002, 0.0]
k: [220.0, 0.0, 99.5, 0.0, 221.0, 79.5, 0.0, 0.0, 1.0]
r: [1.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 1.0]
p: [220.0, 0.0, 99.5, 0.0, 0.0, 221.0, 79.5, 0.0, 0.0, 0.0, 1.0, 0.0]
binning_x: 0
binning_y: 0
roi: {x_offset: 0, y_offset: 0, height: 0, width: 0, do_rectify: false}
---
"""


@pytest.mark.parametrize("text", [KALIBR, ECHOED, ECHOED * 2])
def test_a_calibration_from_kalibr_or_from_an_echoed_topic(tmp_path, text):
    (tmp_path / "a.yaml").write_text(text)
    lens = load_calibration(tmp_path / "a.yaml").lens(WIDTH, HEIGHT, rectified=False)
    assert lens.matrix.ravel().tolist() == [220, 0, 99.5, 0, 221, 79.5, 0, 0, 1]
    assert lens.distortion[:5].tolist() == [-0.1, 0.02, 0.001, 0.002, 0]


def test_a_kalibr_model_that_is_no_pinhole_is_refused(tmp_path):
    (tmp_path / "a.yaml").write_text(KALIBR.replace("pinhole", "omni"))
    with pytest.raises(InputError, match="pinhole-radtan"):
        load_calibration(tmp_path / "a.yaml")


def aliases(path):
    lines = ["a0: &a0 [x, x, x, x, x, x, x, x, x]"]
    lines += [f"a{k}: &a{k} [{', '.join([f'*a{k - 1}'] * 9)}]" for k in range(1, 12)]
    (path / "a.yaml").write_text("\n".join([*lines, "fit: {mass: *a11}"]))
    return ["estimate", str(path), "--config", str(path / "a.yaml")], "aliases"


def huge_tiff(path):
    cv2.imwrite(str(path / "0.tif"), np.zeros((7000, 7000), np.uint8))
    return ["estimate", str(path), "--frame-rate", "30"], "36 megapixels"


def huge_clip(path):
    with zipfile.ZipFile(path / "clip.npz", "w") as archive:
        archive.writestr("images.npy", b"")
        archive.filelist[0].file_size = 3 << 30  # as its directory claims
    return ["estimate", str(path / "clip.npz")], "2 GiB"


@pytest.mark.parametrize("make", [aliases, huge_tiff, huge_clip])
def test_an_oversized_file_is_refused_before_it_is_unpacked(tmp_path, make):
    (tmp_path / "in").mkdir()
    arguments, limit = make(tmp_path / "in")
    capped = (
        "import resource, runpy; resource.setrlimit(resource.RLIMIT_DATA, (2**30, 2**30)); "
        "resource.setrlimit(resource.RLIMIT_CPU, (30, 30)); "
        "runpy.run_module('monophysics', run_name='__main__')"
    )
    command = [sys.executable, "-c", capped, *arguments, "--out", str(tmp_path / "out")]
    done = subprocess.run(command, capture_output=True, text=True)
    assert (done.returncode, limit in " ".join(done.stderr.split())) == (2, True), done.stderr


def test_a_preview_comes_once_soon_after_the_impact_and_then_the_whole_drop():
    stream = DropStream(CaptureSettings(), previews=True)
    events = [event for one in [*rig(), *frames()] for event in stream.feed(one)]
    preview, whole = events + stream.flush()
    assert (preview.preview, whole.preview) == (True, False)
    assert 0.1 < preview.shots[-1].time - whole.episode.falls[0].end < 0.2
    start, clip = preview.to_clip(), whole.to_clip()
    assert abs(start.times[0] - clip.times[0]) < 0.02 and start.times[-1] < clip.times[-1]
