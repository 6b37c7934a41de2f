"""A ball of gel on a table, before a camera that never stops."""

import itertools
import threading
import time
from array import array
from collections import deque
from functools import cache

import numpy as np
from geometry_msgs.msg import WrenchStamped
from sensor_msgs.msg import CompressedImage

from monophysics import Material
from monophysics.capture.camera.rig import level_pose
from monophysics.evaluation import bag
from monophysics.evaluation.backdrop import table_and_wall
from monophysics.evaluation.drops import Drop, simulate
from monophysics.evaluation.filming import Film, Look
from monophysics.evaluation.shapes import built_in
from monophysics.machine.device import start
from monophysics.records.camera import Camera
from monophysics.records.material import GRAVITY
from monophysics_ros.demo.player import Player, TimedMessage, read_messages
from monophysics_ros.messages import to_time

EPOCH, SIZE, RATE = 1000.0, 0.042, 60
GEL = Material(14000.0, 0.45, friction=0.6, damping_time=0.002, density=1000.0)
MASS = GEL.density * np.pi / 6 * SIZE**3
LANDING = np.array([0.3, 0.0, 0.0])
CAMERA = Camera(
    np.array([[380.0, 0, 159.5], [0, 380, 119.5], [0, 0, 1]]), 320, 240, level_pose(0.17, 20)
)
BACKDROP = table_and_wall(CAMERA, (0.0,) * 5, np.random.default_rng(53))
AWAY = np.array([0.0, 0.4, 0.0])  # out of view


@cache
def ball(size):
    """Its shape, a film of it, and its vertices at `RATE` through a drop."""
    start("cpu")
    shape = built_in("ball", size)
    path = simulate(Drop(shape, GEL, 0.08), np.arange(0, 0.6, 1 / RATE)).vertices[:, 1] + LANDING
    return shape, Film(shape, CAMERA, Look(BACKDROP, shadow=0.2, noise=1.0)), path


def lying(aside, size=SIZE):
    """The centre of a ball that lies `aside` (3,) of where it landed."""
    return LANDING + aside + np.array([0, 0, size / 2])


class TableCamera:
    """Shows what it is given, and then the last picture. Its stamps do not depend on the load."""

    def __init__(self, rig, folder):
        bag.write_bag(folder, CAMERA, (0.0,) * 5, [(EPOCH, BACKDROP, None)])
        timed = [*read_messages(folder), TimedMessage(EPOCH, "/wrist", WrenchStamped())]
        self._player = Player(rig.node, timed * 1000)  # which gives its queues their depth
        rig.wait(lambda: self._player.heard and rig.value("state"))
        self._player.play(item for item in timed if item.topic in (bag.INFO_TOPIC, "/tf_static"))
        self._rig, self._size, self._vertices = rig, SIZE, ball(SIZE)[2][0] + AWAY
        self._queue, self._stopped = deque(), threading.Event()
        self._held = [self._shoot(self._vertices) for _ in range(3)]
        self._thread = threading.Thread(target=self._run)
        self._thread.start()

    def stop(self):
        self._stopped.set()
        self._thread.join()

    def release(self, size=SIZE, weighed=0.0, slowed=1.0):
        """Hold a ball, and let it go. Returns once the release has been published.

        The wrist sensor feels the mass `weighed`, and the stamps are `slowed` by a factor.
        """
        self._size, path = size, ball(size)[2]
        held = [(1 / RATE, self._shoot(path[0]), weighed) for _ in range(3)] * 24
        falling = [(slowed / RATE, self._shoot(x), 0.0) for x in path]
        self._vertices = path[-1]
        self._queue.extend(held + falling)
        self._rig.wait(lambda: len(self._queue) < len(falling))

    def slide(self, aside, seconds, paint=None, stop=True):
        """Move it to `lying(aside)`, as no simulation foresees. `paint` draws on each picture."""
        end = ball(self._size)[0].vertices + lying(aside, self._size)
        shares = np.linspace(0, 1, round(seconds * RATE) + 1)[1:, None, None]
        path = self._vertices + shares * (end - self._vertices)
        self._queue.extend([(1 / RATE, self._shoot(x, paint), None) for x in path])
        self._queue.extend([(1 / RATE, self._shoot(end, paint), None) for _ in range(3 * stop)])
        self._vertices = end

    def wait(self, left=0):
        """Until all that it was given has been published, but for so many pictures."""
        self._rig.wait(lambda: len(self._queue) <= left)

    def _shoot(self, vertices, paint=None):
        image = ball(self._size)[1].shoot(np.array([vertices] * 3))[0]
        return array("B", bag.jpeg(paint(image) if paint else image).tobytes())

    def _run(self):
        rng, stamp, shown, weight = np.random.default_rng(0), EPOCH, deque(self._held, 3), 0.0
        for count in itertools.takewhile(lambda _: not self._stopped.is_set(), itertools.count()):
            given = bool(self._queue)
            step, data, mass = (
                self._queue.popleft() if given else (1 / RATE, shown[count % 3], None)
            )
            shown.extend([data] * given)
            weight = weight if mass is None else mass * GRAVITY
            stamp += step
            image, wrench = CompressedImage(format="jpeg", data=data), WrenchStamped()
            image.header.frame_id = bag.CAMERA_FRAME
            image.header.stamp = wrench.header.stamp = to_time(stamp)
            force = weight * np.array([0.6, 0, -0.8]) + 4 + rng.normal(0, 0.005, 3)
            wrench.wrench.force.x, wrench.wrench.force.y, wrench.wrench.force.z = force.tolist()
            sent = {"/wrist": wrench, bag.IMAGE_TOPIC: image}
            self._player.play(TimedMessage(0.0, *pair) for pair in sent.items())
            time.sleep(step)
