"""Crops of a frame at another size and turn, and blurs. Pixel centres lie at integers."""

import cv2
import numpy as np

BACKWARD = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP


def pixel_grid(height: int, width: int) -> np.ndarray:
    """(height, width, 2) float32 each pixel's column and row."""
    return np.dstack(np.meshgrid(np.arange(width), np.arange(height))).astype(np.float32)


def similarity(centre: np.ndarray, angle: float, zoom: float, side: int) -> np.ndarray:
    """(2, 3) that takes the middle of a square of `side` px to `centre`, turned and enlarged."""
    cos, sin = zoom * np.cos(angle), zoom * np.sin(angle)
    linear = np.array([[cos, -sin], [sin, cos]])
    return np.column_stack([linear, centre - linear.sum(axis=1) * (side - 1) / 2])


def warp(image: np.ndarray, to_image: np.ndarray, size: tuple[int, int]) -> np.ndarray:
    """A crop of (width, height) whose pixels `to_image` (2, 3) maps into an image; edges repeat."""
    return cv2.warpAffine(image, to_image, size, flags=BACKWARD, borderMode=cv2.BORDER_REPLICATE)


def resample(image: np.ndarray, to_image: np.ndarray, side: int) -> np.ndarray:
    """A square float32 crop, zero off the image: taken finer and averaged, against aliasing."""
    finer = int(np.ceil(np.linalg.norm(to_image[:, 0])))
    linear = to_image[:, :2] / finer
    fine = np.column_stack([linear, to_image[:, 2] - linear.sum(axis=1) * (finer - 1) / 2])
    crop = cv2.warpAffine(image, fine, (side * finer, side * finer), flags=BACKWARD)
    return cv2.resize(crop, (side, side), interpolation=cv2.INTER_AREA).astype(np.float32)


def blur(image: np.ndarray, width: float) -> np.ndarray:
    """Two box filters with a standard deviation near `width` px: cheaper than a wide Gaussian."""
    box = (2 * round(width * 1.2) + 1,) * 2
    return cv2.blur(cv2.blur(image, box), box).reshape(image.shape)


def masked_blur(image: np.ndarray, mask: np.ndarray, width: float) -> np.ndarray:
    """The local mean of an image that is nowhere negative, over a mask's pixels alone."""
    return np.maximum(blur(image * mask, width), 0) / (np.maximum(blur(mask, width), 0) + 1e-6)
