"""Measure the frames a second that the drop detector takes on one core.

    scripts/benchmark detector

A ball is dropped again and again over a textured, noisy scene while an arm crosses it, so that
every frame has change. CPU time is counted from the message to the closed recording; the
segmentation of a recording, which the node does on another thread, is timed apart.
"""

import time
from types import SimpleNamespace
from typing import Any

import cv2
import numpy as np

from monophysics.capture.recording import Recording
from monophysics.capture.stream import DropStream
from monophysics.records.clip import Clip
from monophysics.settings.capture import CaptureSettings

CAMERAS = ((640, 480, 120), (1920, 1080, 30))
ROUNDS = 3
ROUND_TIME = 0.7
FALL_TIME = 0.2


def pictures(width: int, height: int, rate: int) -> list[np.ndarray]:
    random = np.random.default_rng(0)
    grain = cv2.resize(random.uniform(110, 170, (60, 80, 1)).repeat(3, 2), (width, height))
    noise = random.normal(0, 2, (height + 16, width, 3))
    noisy = [(grain + noise[row : row + height]).astype(np.uint8) for row in (0, 5, 11, 16)]
    images = []
    for index in range(round(ROUND_TIME * rate)):
        image, now = noisy[index % len(noisy)].copy(), index / rate
        after = now - FALL_TIME
        depth = (now / FALL_TIME) ** 2
        if after > 0:
            depth = min(1, 0.75 + (after / FALL_TIME - 0.5) ** 2)
        centre = (width // 2, round(height * (0.15 + 0.6 * depth)))
        cv2.circle(image, centre, height // 9, (40, 60, 210), -1, cv2.LINE_AA)
        tip = (round(0.4 * width * now), height // 5)
        cv2.line(image, (0, height // 5), tip, (30, 30, 30), height // 15)
        images.append(image)
    return images


def image_fields(image: np.ndarray, encoding: str) -> dict[str, Any]:
    if encoding == "jpeg":
        return {"format": encoding, "data": cv2.imencode(".jpg", image)[1].ravel()}
    height, width = image.shape[:2]
    data = image.ravel()
    return {"encoding": encoding, "width": width, "height": height, "step": 3 * width, "data": data}


def measure(frames: list[dict[str, Any]], rate: int) -> tuple[float, float]:
    """Frames a CPU second, and the CPU seconds that one recording takes to become a clip."""
    stream = DropStream(CaptureSettings(field_of_view=55.0, camera_height=0.3, camera_pitch=20.0))
    events = []
    began = time.process_time()
    for turn in range(ROUNDS):
        for index, fields in enumerate(frames):
            stamp = SimpleNamespace(sec=1 + 2 * turn, nanosec=round(1e9 * index / rate))
            header = SimpleNamespace(stamp=stamp, frame_id="camera")
            events += stream.on_image(SimpleNamespace(header=header, **fields), 0.0)
    events += stream.flush()
    watched = time.process_time()
    recordings = [event for event in events if isinstance(event, Recording)]
    if len(recordings) != ROUNDS or not isinstance(recordings[0].to_clip(), Clip):
        raise SystemExit(f"The detector did not find the {ROUNDS} drops.")
    return ROUNDS * len(frames) / (watched - began), time.process_time() - watched


def main() -> None:
    cv2.setNumThreads(1)
    print(f"{'camera':22}{'encoding':>10}{'frames/s':>10}{'of a core':>11}{'clip s':>8}")
    for width, height, rate in CAMERAS:
        images = pictures(width, height, rate)
        for encoding in ("rgb8", "jpeg"):
            speed, clip = measure([image_fields(image, encoding) for image in images], rate)
            camera = f"{width}x{height} at {rate} Hz"
            print(f"{camera:22}{encoding:>10}{speed:10.0f}{rate / speed:11.0%}{clip:8.1f}")


if __name__ == "__main__":
    main()
