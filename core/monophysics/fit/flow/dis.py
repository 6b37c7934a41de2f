"""Optical flow by OpenCV's DIS, with an uncertainty. It needs no weights."""

import cv2
import numpy as np

from monophysics.fit.flow.field import Flow, no_flow
from monophysics.fit.flow.pairs import MIN_AREA, align_pair, flow_in_clip
from monophysics.fit.flow.resampling import blur, masked_blur, pixel_grid
from monophysics.records.clip import Clip

# The numbers in this file are tuned, on simulated drops.

# Lengths are in pixels of the aligned crop, so they scale with the object.
CROP = 112
SHADING_BLUR = 8.0  # px; smoother changes of brightness are lighting, which does not move along
PATCH_BLUR = 4.0  # px, the neighbourhood in which texture and mismatch are measured
RIM = 2  # px; the outline mixes with the background, and slides over a turning body
IMAGE_NOISE = 2.0  # grey levels
MIN_ERROR = 0.08  # px
MISMATCH_GAIN = 0.1  # error per (mismatch / texture gradient)
DISAGREEMENT_GAIN = 0.7  # error per pixel of forward-backward disagreement
MOTION_GAIN = 0.03  # error per pixel of motion within the crop
FLOW_OUTLIER_SHARE = 0.1
OUTLIER_WIDTH = 5.0  # an outlier's Laplace scale over an inlier's


def estimate_flow(clip: Clip, source: int, target: int) -> Flow:
    """The flow from frame `source` to frame `target`, by DIS on crops aligned to the object.

    A pixel is trusted where it has texture in two directions, where that texture is found again,
    and where the backward flow agrees. Without an object in both frames, nothing is valid.
    """
    pair = align_pair(clip, source, target, CROP)
    if pair is None:
        return no_flow()
    inner = [cv2.erode(_bytes(mask > 0.5), _disc(RIM)).astype(np.float32) for mask in pair.masks]
    if min(mask.sum() for mask in inner) < MIN_AREA:
        return no_flow()
    first, second = _textures(pair.images, inner)
    forward, backward = _match(first, second), _match(second, first)

    disagreement = np.linalg.norm(forward + _follow(backward, forward), axis=-1)
    overlap = inner[0] * _follow(inner[1], forward)
    mismatch = masked_blur((first - _follow(second, forward)) ** 2, overlap, PATCH_BLUR)
    error = np.sqrt(
        MIN_ERROR**2
        + MISMATCH_GAIN**2 * (mismatch + IMAGE_NOISE**2) / _cornerness(first, overlap)
        + DISAGREEMENT_GAIN**2 * masked_blur(disagreement**2, inner[0], PATCH_BLUR)
        + MOTION_GAIN**2 * (forward**2).sum(axis=-1)
    )
    error = np.where(overlap > 0.5, np.minimum(error, CROP), CROP)[..., None]
    weights = np.broadcast_to([1 - FLOW_OUTLIER_SHARE, FLOW_OUTLIER_SHARE], forward.shape)
    return flow_in_clip(clip, source, target, pair, forward, weights, error * [1, OUTLIER_WIDTH])


def _textures(images: tuple[np.ndarray, np.ndarray], masks: list[np.ndarray]) -> list[np.ndarray]:
    """Each crop's detail along the object's main axis of colour, and zero off the object."""
    details = [
        (image - masked_blur(image, mask[..., None], SHADING_BLUR)) * mask[..., None]
        for image, mask in zip(images, masks, strict=True)
    ]
    colours = details[0].reshape(-1, 3)
    axis = np.linalg.eigh(colours.T @ colours)[1][:, -1] / np.float32(np.sqrt(3))
    return [detail @ axis for detail in details]


def _cornerness(texture: np.ndarray, mask: np.ndarray) -> np.ndarray:
    """The mean squared gradient in each patch's weakest direction, (grey levels / px)^2."""
    smooth = cv2.GaussianBlur(texture, (0, 0), 1.0)
    inside = cv2.erode(mask, _disc(RIM))
    x, y = (cv2.Sobel(smooth, cv2.CV_32F, dx, 1 - dx, scale=1 / 8) * inside for dx in (1, 0))
    xx, xy, yy = (blur(product, PATCH_BLUR) for product in (x * x, x * y, y * y))
    return np.maximum((xx + yy) / 2 - np.sqrt((xx - yy) ** 2 / 4 + xy**2), 1e-6)


def _follow(image: np.ndarray, flow: np.ndarray) -> np.ndarray:
    columns, rows = cv2.split(pixel_grid(*flow.shape[:2]) + flow)
    return cv2.remap(image, columns, rows, cv2.INTER_LINEAR)


def _bytes(image: np.ndarray) -> np.ndarray:
    return np.rint(image.astype(np.float32)).clip(0, 255).astype(np.uint8)


def _disc(radius: int) -> np.ndarray:
    return cv2.getStructuringElement(cv2.MORPH_ELLIPSE, (2 * radius + 1, 2 * radius + 1))


def _match(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    dis = cv2.DISOpticalFlow.create(cv2.DISOPTICAL_FLOW_PRESET_MEDIUM)
    dis.setFinestScale(0)
    dis.setPatchStride(4)
    dis.setGradientDescentIterations(12)
    dis.setVariationalRefinementIterations(3)
    return dis.calc(_bytes(first + 128), _bytes(second + 128), None)  # type: ignore[call-overload]
