"""Pictures of what was tracked, which show the user why there is no estimate."""

from collections.abc import Mapping
from pathlib import Path

import cv2
import numpy as np

from monophysics.machine.atomic import replacing
from monophysics.records.clip import Clip

PICTURE_NAME = "tracked.png"
"""In the folder of a drop that gave no usable estimate."""

VIEW_PIXELS = 720
"""Longest side of a picture's view, px."""
MAX_OUTLINES = 24
CLOSE_UPS = 8


def tracked_picture(
    images: Mapping[int, np.ndarray], masks: Mapping[int, np.ndarray]
) -> np.ndarray:
    """(H, W, 3) uint8 RGB: a frame with the outlines of all, from blue to red, above close-ups.

    Args:
        images: (h, w, 3) uint8 RGB by frame.
        masks: (h, w) bool by frame, in rising order, at least one; none is empty.
    """
    frames = list(masks)
    view, zoom = _enlarged(images[frames[len(frames) // 2]])
    shades = cv2.applyColorMap(np.linspace(30, 225, len(frames)).astype("u1"), cv2.COLORMAP_TURBO)
    colours = dict(zip(frames, shades[:, 0, ::-1].tolist(), strict=True))
    to_view = np.column_stack([zoom * np.eye(2), np.full(2, (zoom - 1) / 2)])
    for frame in frames[:: len(frames) // MAX_OUTLINES + 1]:
        _outline(view, masks[frame], to_view, colours[frame])
    side = VIEW_PIXELS // CLOSE_UPS
    strip = np.zeros((side, VIEW_PIXELS, 3), np.uint8)
    chosen = np.unique(np.linspace(0, len(frames) - 1, CLOSE_UPS).astype(int))
    for place, frame in enumerate(np.array(frames)[chosen]):
        x, y, width, height = cv2.boundingRect(masks[frame].view(np.uint8))
        scale = side / (1.8 * max(width, height))
        shift = side / 2 - scale * np.array([x + width / 2, y + height / 2])
        to_tile = np.column_stack([scale * np.eye(2), shift])
        tile = cv2.warpAffine(images[frame], to_tile, (side, side))
        _outline(tile, masks[frame], to_tile, colours[frame])
        strip[:, place * side : (place + 1) * side] = tile
    left = (VIEW_PIXELS - view.shape[1]) // 2
    return np.vstack(
        [np.pad(view, ((0, 0), (left, VIEW_PIXELS - view.shape[1] - left), (0, 0))), strip]
    )


def clip_picture(clip: Clip) -> np.ndarray:
    """As `tracked_picture`, of a clip's masks."""
    masks = {frame: mask > 127 for frame, mask in enumerate(clip.masks) if mask.max() > 127}
    return (
        tracked_picture(dict(enumerate(clip.images)), masks)
        if masks
        else _enlarged(clip.images[0])[0]
    )


def motion_picture(image: np.ndarray, moved: np.ndarray) -> np.ndarray:
    """(H, W, 3) uint8 RGB: an RGB frame, tinted red where `moved` (h, w) bool is set."""
    view = _enlarged(image)[0]
    tinted = cv2.resize(moved.view(np.uint8), view.shape[1::-1]) > 0
    view[tinted] = view[tinted] // 2 + np.array([127, 0, 0], np.uint8)
    return view


def with_picture(message: str, picture: np.ndarray | None, path: Path) -> str:
    """Write an RGB picture as a PNG file, and return the message with its name if that worked."""
    if picture is None:
        return message
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(path) as draft:
            draft.write_bytes(cv2.imencode(".png", picture[..., ::-1])[1].tobytes())
    except OSError:
        return message
    return f"{message} What was tracked is shown in {path}"


def _enlarged(image: np.ndarray) -> tuple[np.ndarray, float]:
    zoom = VIEW_PIXELS / max(image.shape[:2])
    size = [max(round(zoom * side), 1) for side in image.shape[1::-1]]
    return cv2.resize(image, size), zoom


def _outline(canvas: np.ndarray, mask: np.ndarray, warp: np.ndarray, colour: list[int]) -> None:
    drawn = cv2.warpAffine(mask.view(np.uint8) * np.uint8(255), warp, canvas.shape[1::-1]) > 127
    contours = cv2.findContours(drawn.view(np.uint8), cv2.RETR_LIST, cv2.CHAIN_APPROX_NONE)[0]
    cv2.drawContours(canvas, contours, -1, colour, 1, cv2.LINE_AA)
