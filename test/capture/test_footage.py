"""Videos and folders of frames, as phones, cameras and their tools write them."""

import struct
from fractions import Fraction

import av
import cv2
import numpy as np
import pytest
from ball_scene import HEIGHT, PLAIN, WIDTH, pictures
from test_input_files import FILMED, read
from test_streams import LONG_HOLD

from monophysics.capture.io.decoding import read_frame
from monophysics.capture.io.footage import read_footage
from monophysics.capture.io.video import video_frames
from monophysics.errors import InputError
from monophysics.settings.capture import CaptureSettings

IMAGES = [image for _, image in pictures(PLAIN)]
FEW = IMAGES[:4]


def write_video(path, images, rate=60, tags=(), codec=(), **options):
    with av.open(str(path), "w", options={"movflags": "use_metadata_tags"}) as video:
        video.metadata.update(tags)
        stream = video.add_stream("libx264", rate, {"crf": "8", "preset": "veryfast", **options})
        frames = [
            av.VideoFrame.from_ndarray(x.copy(), "bgr24") if isinstance(x, np.ndarray) else x
            for x in images
        ]
        stream.height, stream.width = frames[0].height, frames[0].width
        stream.pix_fmt = "yuv422p"  # in which each row, and so each field, has its own colours
        for name, value in dict(codec).items():
            setattr(stream.codec_context, name, value)
        for frame in [*frames, None]:
            video.mux(stream.encode(frame))
    return path


def patched(path, old, new):
    path.write_bytes(path.read_bytes().replace(old, new))
    return path


def error_of_first(path):
    *_, image = next(video_frames(path))
    return np.abs(image.astype(int) - IMAGES[0]).mean()


def decoded(path, **settings):
    messages = read_footage(path, CaptureSettings(frame_rate=60.0, **settings))
    return [read_frame(one.message, 0.0).decode() for one in messages]


@pytest.mark.parametrize(
    ("stored", "shown"),
    [
        (np.rot90, (0, 1, -1, 0)),
        (lambda x: np.rot90(x, -1), (0, -1, 1, 0)),
        (lambda x: np.rot90(x, 2), (-1, 0, 0, -1)),
        (np.fliplr, (-1, 0, 0, 1)),
        (lambda x: x.swapaxes(0, 1), (0, 1, 1, 0)),
    ],
    ids=["portrait", "the other portrait", "upside down", "mirrored", "mirrored portrait"],
)
def test_a_phones_turned_or_mirrored_video_is_read_as_it_is_shown(tmp_path, stored, shown):
    path = write_video(tmp_path / "a.mp4", [*map(stored, FEW)])
    content, (a, b, c, d) = bytearray(path.read_bytes()), (x << 16 for x in shown)
    start = content.rindex(b"tkhd") + 44  # the track's matrix
    content[start : start + 36] = struct.pack(">9i", a, b, 0, c, d, 0, 0, 0, 1 << 30)
    path.write_bytes(content)
    assert error_of_first(path) < 4


def test_pixels_that_are_not_square_are_made_so_unless_a_calibration_has_them(tmp_path):
    narrow = [cv2.resize(x, (WIDTH * 3 // 4, HEIGHT), interpolation=cv2.INTER_AREA) for x in FEW]
    path = write_video(tmp_path / "a.mp4", narrow, codec={"sample_aspect_ratio": Fraction(4, 3)})
    assert error_of_first(path) < 4
    assert decoded(path, calibration="camera.yaml")[0].shape == narrow[0].shape


def in_hlg(image):
    """By ITU-R BT.2100, with white at 75%."""
    to_wide = [[0.6274, 0.3293, 0.0433], [0.0691, 0.9195, 0.0114], [0.0164, 0.088, 0.8956]]
    light = 0.265 * (image[..., ::-1] / 255) ** 2 @ np.transpose(to_wide)
    upper = 0.17883277 * np.log((12 * light - 0.28466892).clip(1e-9)) + 0.55991073
    signal = np.where(light < 1 / 12, np.sqrt(3 * light), upper)
    luma = signal @ [0.2627, 0.678, 0.0593]
    chroma = (signal[..., 2] - luma) / 1.8814, (signal[..., 0] - luma) / 1.4746
    frame = av.VideoFrame(WIDTH, HEIGHT, "yuv444p10le")
    levels = 64 + 876 * luma, *(512 + 896 * part for part in chroma)
    for plane, level in zip(frame.planes, levels, strict=True):
        rows = np.pad(level.round(), ((0, 0), (0, plane.line_size // 2 - WIDTH)))
        plane.update(rows.astype("<u2").tobytes())
    return frame


def test_an_hdr_video_gives_ordinary_pictures(tmp_path):
    hdr = {"pix_fmt": "yuv420p10le", "color_trc": 18, "color_primaries": 9, "colorspace": 9}
    assert error_of_first(write_video(tmp_path / "a.mp4", [*map(in_hlg, FEW)], codec=hdr)) < 3


def test_a_title_that_is_not_utf8_is_passed_over(tmp_path):
    path = write_video(tmp_path / "a.mp4", FEW, tags={"title": "Koeln"})
    assert error_of_first(patched(path, b"Koeln", b"K\xf6ln!")) < 4


def test_a_videos_unknown_codec_is_said_to_be_so(tmp_path):
    path = patched(write_video(tmp_path / "a.mkv", FEW), b"V_MPEG4/ISO/AVC", b"V_UNHEARD/OF/IT")
    with pytest.raises(InputError, match=r"codec of .*a\.mkv.*Convert it"):
        read(path)


@pytest.mark.parametrize("played", [30, 240])
def test_androids_tag_gives_the_true_rate(tmp_path, played):
    path = write_video(tmp_path / "a.mp4", FEW, played, {"com.android.capture.fps": "240.0"})
    assert np.diff([time for time, *_ in video_frames(path)]) == pytest.approx(1 / 240)


def test_a_raw_stream_needs_a_frame_rate(tmp_path):
    path = write_video(tmp_path / "a.h264", FEW, 25)
    with pytest.raises(InputError, match=r"no timing\. Give --frame-rate"):
        read(path)
    assert np.diff([time for time, *_ in video_frames(path, 90.0)]) == pytest.approx(1 / 90)


def test_a_file_that_lacks_a_packet_gives_no_torn_frame(tmp_path):
    keys = {"x264-params": "keyint=10:bframes=0:scenecut=0"}
    whole = write_video(tmp_path / "a.mp4", IMAGES, **keys)
    with av.open(str(whole)) as source, av.open(str(tmp_path / "b.mp4"), "w") as copy:
        stream = copy.add_stream_from_template(source.streams.video[0])
        for index, packet in enumerate(source.demux()):
            packet.stream = stream
            copy.mux([packet] if packet.size and index != 13 else [])
    frames = video_frames(tmp_path / "b.mp4")
    assert [round(60 * time) for time, _, x in frames if x is None] == [*range(14, 20)]


def test_an_interlaced_video_gives_a_frame_for_each_field(tmp_path):
    fields = [image for _, image in pictures(LONG_HOLD)]
    woven = np.array(fields[::2])
    woven[:, ::2] = np.array(fields[1::2])[:, ::2]  # the bottom field comes first
    path = write_video(tmp_path / "a.mp4", woven, 30, **{"x264-params": "bff=1"})
    (clip,) = read(path, **FILMED)
    assert np.diff(clip.times) == pytest.approx(1 / 60, abs=1e-3)
    heights = [cv2.moments(m)["m01"] / cv2.moments(m)["m00"] for m in clip.masks[2:9]]
    assert (np.diff(heights, 2) > 0).all(), "each field falls further than the last"


def test_twelve_bits_in_sixteen_bit_tiffs_give_the_same_masks(tmp_path):
    for depth, scale in ((np.uint8, 1), (np.uint16, 16)):
        (tmp_path / str(scale)).mkdir()
        for number, image in enumerate(IMAGES):
            cv2.imwrite(str(tmp_path / f"{scale}/{number}.tif"), image.astype(depth) * scale)
    (plain,), (deep,) = (read(tmp_path / x, frame_rate=60.0, **FILMED) for x in ("1", "16"))
    assert deep.images.mean() == pytest.approx(plain.images.mean(), rel=0.02)
    assert deep.masks.sum(axis=(1, 2)) == pytest.approx(plain.masks.sum(axis=(1, 2)), rel=0.02)


def test_a_tiff_of_many_pages(tmp_path):
    cv2.imwritemulti(str(tmp_path / "a.tiff"), FEW)
    np.testing.assert_array_equal(decoded(tmp_path / "a.tiff"), FEW)
    with pytest.raises(InputError, match="--frame-rate"):
        read(tmp_path / "a.tiff")


@pytest.mark.parametrize("other", ["{}.depth.png", "mask_{}.png", "{}_ir.png", "{}.tif"])
def test_of_two_series_in_a_folder_the_colour_one_is_taken(tmp_path, other):
    for number, image in enumerate(FEW):
        cv2.imwrite(str(tmp_path / f"{number}.png"), image)
        cv2.imwrite(str(tmp_path / other.format(number)), image[..., 0])
    cv2.imwrite(str(tmp_path / "preview.jpg"), FEW[0])
    np.testing.assert_array_equal(decoded(tmp_path), FEW)


def test_two_colour_series_are_both_named(tmp_path):
    for number, image in enumerate(FEW):
        for side in ("left", "right"):
            cv2.imwrite(str(tmp_path / f"{number}_{side}.png"), image)
    with pytest.raises(InputError, match=r"0_left\.png and 0_right\.png"):
        decoded(tmp_path)
