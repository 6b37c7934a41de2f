"""The small U-Net that tells a loose object from hands, shadows, cables and its own blur.

It sees a crop of one frame, the same crop of two backgrounds, and the object as another frame
showed it. Either background may hold the object or its shadow. `training/segmenter` makes the
weights, from generated pictures alone.
"""

import threading
from dataclasses import dataclass
from pathlib import Path

import cv2
import numpy as np
from scipy.ndimage import uniform_filter

SIDE = 96
"""Of a crop, px."""

INPUTS, OUTPUTS = 16, 3
"""Channels."""

WEIGHTS = Path(__file__).with_name("network.onnx")

_BINS = 16  # along each axis of a colour histogram
_BIN_OF_LEVEL = ((np.arange(256) / 256) ** 0.7 * _BINS).astype(np.uint8)
_loaded = threading.local()  # OpenCV's networks keep their state between calls


@dataclass(frozen=True)
class Template:
    """The object in another frame, at the crop's scale and about its centre.

    Attributes:
        pixels: (SIDE, SIDE, 3) uint8.
        mask: (SIDE, SIDE) bool.
    """

    pixels: np.ndarray
    mask: np.ndarray


def network_input(
    crop: np.ndarray,
    backgrounds: tuple[np.ndarray, np.ndarray],
    in_view: np.ndarray,
    reference: Template | None,
) -> np.ndarray:
    """(INPUTS, SIDE, SIDE) float32, from -1 to 1.

    Args:
        crop: (SIDE, SIDE, 3) uint8.
        backgrounds: The same place at two other times.
        in_view: (SIDE, SIDE) bool, false beyond the image's edge.
        reference: None if the object has not been seen yet.
    """
    ours, early, late = (one.transpose(2, 0, 1).astype("f4", "C") for one in (crop, *backgrounds))
    mean = ours.mean(axis=(1, 2), keepdims=True)
    scale = 12 + 0.2 * float(mean.mean())  # a dim scene has smaller differences
    planes = np.zeros((INPUTS, SIDE, SIDE), np.float32)
    planes[0:3] = (ours - mean) / (3 * scale)
    planes[3:6], planes[6:9] = (ours - early) / scale, (ours - late) / scale
    planes[9], planes[10] = (3 * np.abs(planes[k : k + 3]).max(axis=0) for k in (3, 6))
    # In a clean image, a difference of a few levels is telling.
    change = cv2.blur(np.minimum(planes[9], planes[10]), (3, 3)) * scale / 3
    planes[11] = change / (3 * np.quantile(change[::4, ::4], 0.3) + 2)
    if reference is not None and reference.mask.any():
        planes[12] = _colour_odds(crop, reference)
    planes[:13] *= in_view / (1 + np.abs(planes[:13]))
    planes[13] = ~in_view
    if reference is not None:
        grey = (cv2.cvtColor(reference.pixels, cv2.COLOR_BGR2GRAY) - mean.mean()) / (3 * scale)
        planes[14], planes[15] = reference.mask, reference.mask * grey / (1 + np.abs(grey))
    return planes


def run_network(planes: np.ndarray) -> np.ndarray:
    """(OUTPUTS, SIDE, SIDE) for a `network_input`.

    They are the log odds of the object at mid-exposure, hidden parts included; the log odds of
    something in front of it; and, on the object, the root of its blur's length in the crop's sides.
    """
    if not hasattr(_loaded, "network"):
        _loaded.network = cv2.dnn.readNetFromONNX(str(WEIGHTS))
    _loaded.network.setInput(planes[None])
    return _loaded.network.forward()[0]


def _colour_odds(crop: np.ndarray, reference: Template) -> np.ndarray:
    """(SIDE, SIDE) ln of how much commoner each pixel's colour is on the object than beside it."""
    ours, theirs = (_colour_bins(pixels) for pixels in (crop, reference.pixels))
    on, beside = (
        uniform_filter(np.bincount(bins, minlength=_BINS**3).reshape((_BINS,) * 3) / len(bins), 3)
        + np.bincount(bins, minlength=_BINS**3).reshape((_BINS,) * 3) / len(bins) / 4
        + 0.2 / _BINS**3
        for bins in (theirs[reference.mask], np.append(theirs[~reference.mask], ours[::3, ::3]))
    )
    return np.log(on / beside).ravel()[ours] / 2


def _colour_bins(pixels: np.ndarray) -> np.ndarray:
    bins = cv2.LUT(pixels, _BIN_OF_LEVEL).astype(np.intp)
    return (bins[..., 0] * _BINS + bins[..., 1]) * _BINS + bins[..., 2]
