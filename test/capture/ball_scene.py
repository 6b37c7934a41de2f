"""Balls on scripted paths, also such as no drop takes, filmed by `synth`'s camera as messages."""

from dataclasses import dataclass, replace
from functools import cache

import cv2
import numpy as np

from monophysics.capture.camera.rig import level_pose
from monophysics.capture.io.decoding import stamp_of
from monophysics.capture.io.replay import BagMessage
from monophysics.capture.sources import drops_in
from monophysics.evaluation import messages
from monophysics.evaluation.backdrop import table_and_wall
from monophysics.evaluation.filming import Film, Look
from monophysics.evaluation.shapes import built_in
from monophysics.machine.device import start
from monophysics.records.camera import Camera
from monophysics.records.clip import Clip
from monophysics.records.material import GRAVITY
from monophysics.settings.capture import CaptureSettings

EPOCH = 1000.0
WIDTH, HEIGHT, RADIUS = 200, 160, 0.04
MATRIX = np.array([[220.0, 0, 99.5], [0, 220, 79.5], [0, 0, 1]])
CAMERA = Camera(MATRIX, WIDTH, HEIGHT, level_pose(0.3, 20))
IMAGE, INFO = "/camera/image_raw", "/camera/camera_info"
BALL = built_in("ball", 2 * RADIUS)
STRIPES = 0.9 + 0.1 * np.sin(np.linspace(0, 12 * np.pi, BALL.texture.shape[1]))[:, None]
STRIPES = np.tile(STRIPES, (len(BALL.texture), 1, 1))
BACKDROP = table_and_wall(CAMERA, (0.0,) * 5, np.random.default_rng(53))


def header(time, frame="optical"):
    return messages.header(time, frame)


def camera_info(region=(0, 0, 0, 0), **changes):
    info = messages.camera_info(header(EPOCH), CAMERA, (0.0,) * 5)
    roi = dict(zip(("x_offset", "y_offset", "width", "height"), region, strict=True))
    return replace(info, roi=replace(info.roi, **roi), **changes)


def transform(pose=CAMERA.pose, parent="table", child="optical", time=EPOCH):
    return messages.transform(header(time, parent), child, pose)


def raw_image(pixels, time=EPOCH, encoding="bgr8", padding=0):
    rows = np.pad(pixels.reshape(len(pixels), -1).view(np.uint8), ((0, 0), (0, padding)))
    height, width = pixels.shape[:2]
    return messages.new(
        "sensor_msgs/Image",
        header=header(time),
        height=height,
        width=width,
        encoding=encoding,
        is_bigendian=int(pixels.dtype.byteorder == ">"),
        step=rows.shape[1],
        data=rows.ravel(),
    )


def compressed_image(pixels, time=EPOCH, label="jpeg", suffix=".jpg"):
    data = cv2.imencode(suffix, pixels)[1].ravel()
    return messages.new("sensor_msgs/CompressedImage", header=header(time), format=label, data=data)


def item(role, message, time=EPOCH, topic=None):
    topics = {"image": IMAGE, "camera_info": INFO}
    return BagMessage(role, topic or topics.get(role, f"/{role}"), message, time, 0.0)


def span(start, end, rate=60):
    return tuple(np.arange(start, end, 1 / rate))


def dropped(height=0.2, bounce=0.5, x=0.55, y=0.0, drift=(0.0, 0.0)):
    """The centre over time of a ball that is held until time 0."""

    def centre(time):
        speed = np.sqrt(2 * GRAVITY * (height - RADIUS))
        left, lift = time - speed / GRAVITY, height - RADIUS - GRAVITY * max(time, 0) ** 2 / 2
        while left > 0:
            speed *= bounce
            if speed < 0.05:
                lift = 0
                break
            lift = speed * left - GRAVITY * left**2 / 2
            left -= 2 * speed / GRAVITY
        return np.array([x, y, RADIUS + lift]) + max(time, 0) * np.array([*drift, 0])

    return centre


@dataclass(frozen=True)
class Scene:
    """Balls on their paths. `paint(image, time)` adds what is in front of them."""

    paths: tuple = (dropped(),)
    times: tuple = tuple(np.arange(-6, 22) / 60)
    colour: tuple = (40, 40, 200)
    exposure: float = 0.0
    light: tuple = (-1, 0.3, 0.8)
    paint: object = None

    def mask(self, time):
        return _shoot(self, time)[1] / 255

    def image(self, time):
        image = _shoot(self, time)[0][..., ::-1].astype(np.float32)
        if self.paint:
            image = self.paint(image.copy(), time)
        return np.clip(image + 0.5, 0, 255).astype(np.uint8)


def _shoot(scene, time):
    start("cpu")
    count, ball = len(scene.paths), BALL
    balls = replace(
        ball,
        faces=np.vstack([ball.faces + k * len(ball.vertices) for k in range(count)]),
        texels=np.vstack([ball.texels] * count),
        texture=(STRIPES * scene.colour[::-1]).astype(np.uint8),
    )
    look = Look(BACKDROP, light=scene.light, shadow=0.35, exposure=scene.exposure, noise=1.5)
    moments = time + np.array([-0.5, 0, 0.5]) * scene.exposure
    vertices = [np.vstack([ball.vertices + path(t) for path in scene.paths]) for t in moments]
    return Film(balls, CAMERA, look, seed=round(1e4 * (time + 10))).shoot(np.array(vertices))


@cache
def pictures(scene):
    # Times that a stamp holds exactly, so that receive times can stand in for them.
    return [
        (stamp_of(raw_image(BACKDROP, EPOCH + time)), scene.image(time)) for time in scene.times
    ]


PLAIN = Scene()


def frames(scene=PLAIN, encode=raw_image, delay=0.0):
    return [item("image", encode(image, t + delay), t + delay) for t, image in pictures(scene)]


def rig():
    return [item("tf_static", transform()), item("camera_info", camera_info())]


def changed(items, **fields):
    return [replace(one, message=replace(one.message, **fields)) for one in items]


def outcomes(items, **settings):
    return list(drops_in(items, CaptureSettings(**settings)))


def only_clip(items, **settings):
    (clip,) = outcomes(items, **settings)
    assert isinstance(clip, Clip), clip
    return clip


@cache
def plain_clip():
    return only_clip(rig() + frames())


def true_masks(clip, scene=PLAIN):
    warp = clip.camera.matrix @ np.linalg.inv(MATRIX)
    size = (clip.camera.width, clip.camera.height)
    return np.array([cv2.warpAffine(scene.mask(t - EPOCH), warp[:2], size) for t in clip.times])


def overlap(clip, scene=PLAIN):
    """Each frame's intersection over union with the truth, where much of the ball is in view."""
    ours, truth = clip.masks / 255, true_masks(clip, scene)
    shared, joint = (join(ours, truth).sum(axis=(1, 2)) for join in (np.minimum, np.maximum))
    return (shared / joint)[joint > 0.3 * joint.max()]


def centre_errors(clip, scene=PLAIN):
    """How far each mask's centroid is from the true centre, as the clip's camera sees it, px."""
    moments = [cv2.moments(mask) for mask in clip.masks]
    seen = np.array([(m["m10"] / m["m00"], m["m01"] / m["m00"]) for m in moments])
    truth = np.array([scene.paths[0](time - EPOCH) for time in clip.times])
    pixels = [clip.camera.at(t).project(point) for t, point in zip(clip.times, truth, strict=True)]
    return np.linalg.norm(seen - pixels, axis=1)


def assert_same(clip, other):
    np.testing.assert_allclose(clip.times, other.times, rtol=0, atol=1e-6)
    np.testing.assert_array_equal(clip.masks, other.masks)
    np.testing.assert_allclose(clip.camera.pose, other.camera.pose, atol=1e-9)
    np.testing.assert_allclose(clip.camera.matrix, other.camera.matrix)
