"""High dynamic range video (ITU-R BT.2100), as an ordinary camera would have shown the scene."""

from functools import cache
from typing import Any

import cv2
import numpy as np

PQ, HLG = 16, 18  # FFmpeg's numbers for the two transfer functions
FULL_RANGE = 2  # and for signals without footroom
WHITE = {PQ: 0.58, HLG: 0.75}  # the signal of diffuse white (ITU-R BT.2408)
# Light that an ordinary camera encodes: HLG's is the scene's, and PQ's the display's.
GAMMA = {PQ: 2.4, HLG: 2.0}
BRIGHTEST = 99.5  # the percentile of the first frame that is still not clipped
LEVELS = 4096

_TO_RGB = np.array([[1, 0, 1.4746], [1, -0.16455, -0.57135], [1, 1.8814, 0]])
_TO_BT709_BGR = np.array(
    [[-0.0182, -0.1006, 1.1187], [-0.1246, 1.1329, -0.0083], [1.6605, -0.5876, -0.0728]]
)


class ToneMap:
    """For one video, whose `transfer` is `PQ` or `HLG`. Its first frame sets the exposure."""

    def __init__(self, transfer: int) -> None:
        self._transfer = transfer
        self._white = 0.0

    def __call__(self, frame: Any) -> np.ndarray:
        """(H, W, 3) uint8 BGR from a frame of PyAV."""
        # With both ranges named alike, FFmpeg only widens the samples.
        ranges = dict.fromkeys(("src_color_range", "dst_color_range"), frame.color_range)
        planes = frame.reformat(format="yuv444p16le", **ranges).planes
        samples = cv2.merge([_samples(plane) for plane in planes]).astype(np.float32)
        limited = frame.color_range != FULL_RANGE
        spans = 256 * np.array([219, 224, 224] if limited else [256] * 3)
        matrix = (LEVELS - 1) * _TO_RGB / spans
        offset = -matrix @ (256 * np.array([16 * limited, 128, 128])) + 0.5
        signal = cv2.transform(samples, np.column_stack([matrix, offset])).clip(0, LEVELS - 1)
        table = _light(self._transfer)
        light = cv2.transform(table[signal.astype(np.uint16)], _TO_BT709_BGR)
        if not self._white:
            diffuse = table[round(WHITE[self._transfer] * LEVELS)]
            self._white = float(max(diffuse, np.percentile(np.asarray(light, float), BRIGHTEST)))
        encoded = cv2.pow((light / self._white).clip(0, 1), 1 / GAMMA[self._transfer])
        return cv2.convertScaleAbs(encoded, alpha=255)


def _samples(plane: Any) -> np.ndarray:
    rows = np.frombuffer(plane, "<u2").reshape(-1, plane.line_size // 2)
    return rows[: plane.height, : plane.width]


@cache
def _light(transfer: int) -> np.ndarray:
    """(LEVELS,) float32 linear light for each level of the signal."""
    signal = np.linspace(0, 1, LEVELS, dtype=np.float32)
    if transfer == HLG:
        upper = (np.exp((signal - 0.55991073) / 0.17883277) + 0.28466892) / 12
        return np.where(signal <= 0.5, signal**2 / 3, upper)
    root = signal ** (1 / 78.84375)
    return ((root - 0.8359375).clip(0) / (18.8515625 - 18.6875 * root)) ** (1 / 0.1593017578125)
