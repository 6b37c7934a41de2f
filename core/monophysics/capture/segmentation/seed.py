"""A first outline of what fell, in one frame of its descent."""

import cv2
import numpy as np
from scipy.ndimage import binary_fill_holes

from monophysics.capture.detection.change import channel_max
from monophysics.capture.detection.detector import Fall
from monophysics.capture.segmentation.background import edge_strength
from monophysics.capture.segmentation.graph_cut import Window
from monophysics.capture.segmentation.patch import Patch, window_around
from monophysics.capture.segmentation.stack import Stack
from monophysics.capture.segmentation.tracking import Finder, pick

SEED_AREA = (0.03, 6.0)
"""Least and greatest area of what fell, in squares of the fall's width."""

LIKE_TINT = 0.08
"""A colour is like another if they differ by less than this, in shares of their brightness."""


def find_seed(
    stack: Stack, fall: Fall, plate: np.ndarray, find: Finder, leading: bool
) -> tuple[int, Patch] | None:
    """A frame of the fall and the object in it: the middle one by area of a few.

    Args:
        stack: The frames.
        fall: The descent.
        plate: (H, W, 3) uint8 rough background.
        find: Cuts a frame.
        leading: Whether to keep only what has the colour of the descent's leading edge. A hand
            that let go, or somebody behind, may be joined to the rest.
    """
    width, found = stack.coarse_length(fall.width), []
    # Half way down, it is clear of the gripper and the image's edge, and not yet of its shadow.
    leads = np.array([fall.span(step)[3] for step in range(len(fall.times))])
    for step in np.argsort(np.abs(leads - leads[0] - (0.8 if leading else 0.5) * fall.travel))[:3]:
        frame, box = stack.index(fall.times[step]), stack.from_thumbnail(fall.boxes[step])
        image, patch = stack.coarse[frame], None
        # The descent may be that of a part, so the window grows if it cuts the object.
        for margin in (width, 3 * width):
            window = window_around(box, margin, stack.shape)
            evidence = find(frame, window, None)
            if leading:
                inner = window_around(box, 0, stack.shape)
                patch = _leading_part(evidence > 0, window, inner, image, plate, fall)
            else:
                patch = pick(evidence, stack.shape, window, box.mean(axis=0), width)
            if patch is None or patch.cut_off or not Patch(patch.mask[window]).cut_off:
                break
        if patch and not stack.given:
            patch = _sharpest_part(patch, image, plate)
            patch = None if _is_ghost(patch, image, plate) else patch
        if patch and SEED_AREA[0] < patch.area / width**2 < SEED_AREA[1]:
            found.append((frame, patch))
    found = [one for one in found if not one[1].cut_off] or found
    found.sort(key=lambda one: one[1].area)
    return found[(len(found) - 1) // 2] if found else None


def _leading_part(
    cut: np.ndarray, window: Window, box: Window, image: np.ndarray, plate: np.ndarray, fall: Fall
) -> Patch | None:
    """The part of a window's cut that has the colour of the foremost strong change in a box."""
    whole, inside = np.zeros((2, *image.shape[:2]), bool)
    whole[window], inside[box] = cut, True
    contrast = channel_max(cv2.absdiff(image, plate)) * (whole & inside)
    strong = cv2.erode((contrast > 0.4 * contrast.max()).view(np.uint8), np.ones((2, 2), np.uint8))
    if not strong.any():
        return None
    points = Patch(strong > 0).points
    along = points @ fall.direction
    tip = points[along >= along.max() - 3]
    tints = image / (image.sum(axis=2, keepdims=True, dtype=np.float32) + 30)
    colour = np.median(tints[tip[:, 1], tip[:, 0]], axis=0)
    alike = whole & (np.abs(tints - colour).max(axis=2) < LIKE_TINT)
    labels = np.asarray(cv2.connectedComponents(alike.view(np.uint8))[1], np.intp)
    votes = np.bincount(labels[tip[:, 1], tip[:, 0]], minlength=2)[1:]
    return Patch(binary_fill_holes(labels == 1 + votes.argmax())) if votes.any() else None


def _sharpest_part(patch: Patch, image: np.ndarray, plate: np.ndarray) -> Patch:
    """A patch, or its part of higher contrast if that has much the sharper edge.

    Before the colours are known, a tinted shadow passes for the object. But it fades out softly.
    """
    window = window_around(patch.box, 2, patch.mask.shape)
    difference = cv2.absdiff(image[window], plate[window])
    contrast, edges = channel_max(difference) * patch.mask[window], edge_strength(difference)

    def sharpness(part: Patch) -> float:
        mask = part.mask[window].view(np.uint8)
        rim = cv2.morphologyEx(mask, cv2.MORPH_GRADIENT, np.ones((3, 3), np.uint8)) > 0
        return float(edges[rim].mean() * part.area**0.25)

    strong = binary_fill_holes(contrast > 0.35 * np.quantile(contrast[patch.mask[window]], 0.95))
    core = pick(strong * (contrast + 1.0), patch.mask.shape, window, patch.centre, patch.size)
    return core if core and sharpness(core) > 1.2 * sharpness(patch) else patch


def _is_ghost(patch: Patch, image: np.ndarray, plate: np.ndarray) -> bool:
    """Whether a patch is only the background that something has left: it is like its surround."""
    window = window_around(patch.box, 3, patch.mask.shape)
    inside, pixels = patch.mask[window], image[window]
    ring = (cv2.dilate(inside.view(np.uint8), np.ones((7, 7), np.uint8)) > 0) & ~inside
    if not ring.any():
        return True
    stands_out = np.abs(pixels[inside] - np.median(pixels[ring], axis=0)).mean()
    return bool(stands_out < 0.3 * cv2.absdiff(pixels, plate[window])[inside].mean())
