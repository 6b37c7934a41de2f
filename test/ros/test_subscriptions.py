"""Live input over real DDS, with the real stream behind it."""

import struct
from array import array

import av
import numpy as np
import pytest
import zstandard
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import CompressedImage, Image
from std_msgs.msg import String

from monophysics.capture.stream import DropStream
from monophysics.settings.loading import load_settings
from monophysics_ros import subscriptions
from monophysics_ros.demo.player import SAMPLE_IMAGE_TOPIC, Player, TimedMessage, read_messages
from monophysics_ros.demo.rig import NodeRig
from monophysics_ros.messages import to_time

MESSAGES = read_messages()
TF, INFO, FRAME = (
    next(item for item in MESSAGES if item.topic.endswith(end))
    for end in ("static", "info", "compressed")
)
RELIABLE, BEST_EFFORT = ReliabilityPolicy.RELIABLE, ReliabilityPolicy.BEST_EFFORT


@pytest.fixture
def rig():
    with NodeRig() as rig:
        yield rig


class Watcher:
    def __init__(self, rig, **capture):
        values = {"image_topic": SAMPLE_IMAGE_TOPIC, **capture}
        settings = load_settings(overrides={f"capture.{key}": values[key] for key in values})
        self.rig, self.stream = rig, DropStream(settings.capture)
        self.input = subscriptions.LiveInput(rig.node, settings, self.stream, lambda events: None)

    def until(self, condition, player=None):
        def step():
            self.input.update()
            if player is not None:
                player.play()
            self.rig.spin(0.05)
            return condition()

        return self.rig.wait(step, 60)

    def has(self, name):
        return name not in self.stream.status().missing

    def reliability(self, topic):
        found = self.rig.node.get_subscriptions_info_by_topic(topic)
        return [subscription.qos_profile.reliability for subscription in found]


def camera(rig, item, reliability):
    return Player(rig.node, [item], QoSProfile(depth=5, reliability=reliability))


def raw(topic):
    image = Image(height=48, width=64, encoding="mono8", step=64, data=bytes(48 * 64))
    image.header = FRAME.message.header
    return TimedMessage(0.0, topic, image)


@pytest.mark.parametrize("reliability", [RELIABLE, BEST_EFFORT])
@pytest.mark.parametrize("frame", [FRAME, raw(SAMPLE_IMAGE_TOPIC)], ids=["compressed", "raw"])
def test_a_camera_that_starts_later_is_received_as_reliably_as_it_offers(rig, frame, reliability):
    watcher = Watcher(rig)
    watcher.until(lambda: watcher.has("camera_info"), camera(rig, INFO, reliability))
    watcher.until(lambda: watcher.has("image"), camera(rig, frame, reliability))
    assert watcher.reliability(frame.topic) == [reliability]


def test_a_camera_that_comes_back_best_effort_is_followed(rig):
    watcher, first = Watcher(rig), camera(rig, FRAME, RELIABLE)
    watcher.until(lambda: watcher.has("image"), first)
    first.close()
    later = [item for item in MESSAGES if item.topic == FRAME.topic][1]
    watcher.until(lambda: watcher.stream.status().frames == 2, camera(rig, later, BEST_EFFORT))
    assert watcher.reliability(FRAME.topic) == [BEST_EFFORT]


def test_transforms_and_calibration_latched_before_the_start_are_found(rig):
    latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    Player(rig.node, [TF, INFO], latched).play()
    watcher = Watcher(rig)
    watcher.until(lambda: watcher.stream.status().state == "watching", camera(rig, FRAME, RELIABLE))
    assert watcher.stream.status().problem == ""


def test_transforms_in_the_cameras_namespace_are_read(rig):
    latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    Player(rig.node, [TF._replace(topic="/camera/tf_static")], latched).play()
    watcher = Watcher(rig)
    watcher.until(lambda: watcher.has("tf"), camera(rig, FRAME, RELIABLE))
    assert watcher.reliability("/camera/tf") == [], "nothing publishes that one"


def test_masks_are_awaited_and_taken_when_their_topic_is_named(rig):
    watcher = Watcher(rig, mask_topic="/segmenter/mask")
    assert not watcher.has("mask")
    watcher.until(lambda: watcher.has("mask"), camera(rig, raw("/segmenter/mask"), BEST_EFFORT))


def test_a_drained_topic_gives_all_that_waits_in_one_turn(rig):
    turns, words = [], [TimedMessage(0.0, "/words", String(data=str(k))) for k in range(50)]
    kinds, player = {"std_msgs/msg/String": String}, Player(rig.node, words)
    subscriptions.AdaptiveSubscription(
        rig.node, ["/words"], kinds, lambda word, _: turns[-1].append(word.data), 50, drained=True
    )
    rig.wait(lambda: player.heard)
    player.play()
    rig.wait(lambda: turns.append([]) or sum(map(len, turns)) == len(words))
    assert [word for turn in turns for word in turn] == [str(k) for k in range(50)]
    assert max(map(len, turns)) > 1


def test_each_kind_of_silence_is_told_apart(rig, monkeypatch):
    monkeypatch.setattr(subscriptions, "SILENCE", 0.2)
    camera(rig, raw("/other/image"), RELIABLE)
    camera(rig, INFO, RELIABLE)
    rig.node.create_publisher(String, "/words", 1)
    watcher = Watcher(rig, mask_topic="/words")
    watcher.until(lambda: len(watcher.input.silent()) == 4)
    silent = watcher.input.silent()
    assert silent["image"].startswith("/camera/image_raw is silent: nothing publishes it.")
    assert "/other/image" in silent["image"]
    assert silent["camera_info"].startswith("/camera/camera_info is silent, though it has a pub")
    assert silent["mask"].startswith("/words carries std_msgs/msg/String")
    assert "/tf_static" in silent["tf"]


def zstd_payloads(pixels):
    height, width, _ = pixels.shape
    head = struct.pack("<IIBII", height, width, 0, 3 * width, 4) + b"bgr8"
    return [head + zstandard.compress(pixels.tobytes())] * 8


def h264_payloads(pixels):
    encoder = av.CodecContext.create("libx264", "w")
    encoder.height, encoder.width = pixels.shape[:2]
    encoder.pix_fmt, encoder.options = "yuv420p", {"tune": "zerolatency"}
    frames = [av.VideoFrame.from_ndarray(pixels, "bgr24") for _ in range(8)]
    return [bytes(packet) for frame in frames for packet in encoder.encode(frame)]


@pytest.mark.parametrize(
    ("transport", "label", "payloads"),
    [("zstd", "zstd", zstd_payloads), ("compressed", "h264", h264_payloads)],
)
def test_packed_and_video_frames_are_unpacked(rig, transport, label, payloads):
    timed = []
    for k, data in enumerate(payloads(np.full((48, 64, 3), (200, 100, 50), np.uint8))):
        message = CompressedImage(format=label, data=array("B", data))
        message.header.stamp = to_time(100 + k / 30)
        timed.append(TimedMessage(0.0, f"{SAMPLE_IMAGE_TOPIC}/{transport}", message))
    watcher, player = Watcher(rig), Player(rig.node, timed)
    watcher.until(lambda: player.heard)
    watcher.until(lambda: watcher.stream.status().frames >= 4, player)
    assert watcher.stream.view().image.mean(axis=(0, 1)) == pytest.approx((50, 100, 200), abs=4)
