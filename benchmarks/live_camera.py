"""The sample as a reliable camera of raw frames that never stops, for the node's benchmarks."""

import argparse
import copy
import itertools
import os
import tempfile
from array import array
from contextlib import contextmanager
from pathlib import Path
from time import monotonic

import cv2
import numpy as np
from rclpy.qos import QoSProfile
from sensor_msgs.msg import CompressedImage, Image

from monophysics.settings.node import NodeSettings
from monophysics_ros.demo.player import SAMPLE_IMAGE_TOPIC, Player, TimedMessage, read_messages
from monophysics_ros.demo.rig import EXECUTABLE, NodeRig
from monophysics_ros.messages import to_time

PROFILE = Path(__file__).parents[1] / "config" / "large_frames.xml"
RATE = 60.0  # Hz
START = 1000.0  # s on the images' clock
EMPTY_FRAMES = 15  # at the sample's start, which show only the table


class LiveCamera:
    def __init__(self, rig, depth):
        timed = read_messages()
        self._rig = rig
        self._setting = [item for item in timed if not isinstance(item.message, CompressedImage)][
            :2
        ]
        self._frames = [_raw(item.message) for item in timed if item.topic.endswith("compressed")]
        first = TimedMessage(0.0, SAMPLE_IMAGE_TOPIC, self._frames[0])
        self._player = Player(rig.node, [*self._setting, first], QoSProfile(depth=depth))
        self.size = (first.message.width, first.message.height)
        self.sent = 0
        rig.wait(lambda: self._player.heard)
        rig.spin(1.0)
        self._player.play(self._setting)

    def loop(self, until, drop=True):
        """Turn time back, as a looped bag does. Show the table `until` true, and then the drop."""
        self._player.play(self._cues(until, drop), self._rig.spin)

    def drop_and_hold(self, until):
        """Show the drop, and then its last frame `until` true.

        Returns what turns a time on the images' clock into one on `time.monotonic`'s.
        """

        def cues():
            for cue in self._cues(lambda: True, drop=True):
                yield cue
            for count in itertools.takewhile(lambda _: not until(), itertools.count(1)):
                yield self._cue(self._frames[-1], cue.time + count / RATE)

        began = monotonic()
        self._player.play(cues(), self._rig.spin)
        return began - START

    def _cues(self, until, drop):
        time = START
        for count, frame in enumerate(itertools.cycle(self._frames[:EMPTY_FRAMES])):
            if count >= RATE and until():
                break
            yield self._cue(frame, time)
            time += 1 / RATE
        for frame in self._frames if drop else ():
            yield self._cue(frame, time + _stamp(frame) - _stamp(self._frames[0]))

    def _cue(self, frame, time):
        frame = copy.copy(frame)
        frame.header = copy.copy(frame.header)
        frame.header.stamp = to_time(time)
        self.sent += 1
        return TimedMessage(time, SAMPLE_IMAGE_TOPIC, frame)


def parser_for(description):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--preset", default="quick")
    parser.add_argument("--time-budget", type=float, default=0.0, help="s for each fit")
    parser.add_argument(
        "--default-transport", action="store_true", help=f"run the camera without {PROFILE.name}"
    )
    parser.add_argument(
        "--depth", type=int, default=10, help="frames kept for resending; rclcpp's default is 10"
    )
    parser.add_argument("--estimator", type=Path, default=EXECUTABLE, help="the node to start")
    return parser


@contextmanager
def watched_camera(given):
    """A rig whose estimator has compiled, and the camera that it watches; see `parser_for`."""
    older = os.environ.get("ROS_DISTRO") in ("humble", "jazzy")
    variable = f"{'FASTRTPS' if older else 'FASTDDS'}_DEFAULT_PROFILES_FILE"
    if not given.default_transport:
        os.environ[variable] = str(PROFILE)
    with tempfile.TemporaryDirectory() as folder, NodeRig(given.estimator) as rig:
        rig.environment.pop(variable, None)  # only the camera needs it
        parameters = {
            "capture.image_topic": SAMPLE_IMAGE_TOPIC,
            "fit.preset": given.preset,
            "fit.time_budget": given.time_budget,
            "node.output_dir": folder,
            "node.frame_buffer": max(given.depth, NodeSettings.frame_buffer),
        }
        rig.start(parameters, ["--log-level", "monophysics:=error"])
        rig.wait(lambda: rig.value("quick_worker") == "ready")
        yield rig, LiveCamera(rig, given.depth)


def _stamp(frame):
    return frame.header.stamp.sec + frame.header.stamp.nanosec / 1e9


def _raw(compressed):
    pixels = cv2.imdecode(np.frombuffer(compressed.data, np.uint8), cv2.IMREAD_COLOR)
    height, width, _ = pixels.shape
    data = array("B", pixels.tobytes())
    return Image(
        header=compressed.header,
        height=height,
        width=width,
        encoding="bgr8",
        step=3 * width,
        data=data,
    )
