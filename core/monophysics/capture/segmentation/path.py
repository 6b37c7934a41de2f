"""Where a thing of known colours and size is in every frame, however blurred.

Each frame offers a few places where the colours explain it better than the background does. Dynamic
programming picks the chain of them that moves no faster than the fall allows, so one bad frame
cannot lead the rest astray.
"""

import cv2
import numpy as np

from monophysics.capture.io.decoding import shrunk
from monophysics.capture.segmentation.appearance import compare, length
from monophysics.capture.segmentation.patch import Patch
from monophysics.capture.segmentation.stack import Stack

Path = dict[int, np.ndarray]
"""The object's centre (2,) in coarse px, by frame in rising order, where it was found."""

PALETTE = 4
"""Colours that stand for the object."""
SHADE_SHARE = 0.3
"""A change that light alone would explain counts for this share of its size."""
CANDIDATES = 5
"""Places kept of each frame."""
FAINT_RESPONSE = 0.2
"""A place that responds less than this share of the seed's speaks against a chain."""
MAX_GAP = (3, 0.1)
"""For how many frames, or seconds, the object may go unseen within the image."""
MAX_ABSENCE = 1.0
"""For how long it may leave the image, s."""

_SCORED_SIZE = 9  # px across the object, at least, at which frames are scored


def find_path(
    stack: Stack, plate: np.ndarray, noise: float, frame: int, seed: Patch, top_speed: float
) -> Path:
    """The path of what a seed shows.

    Args:
        stack: The frames.
        plate: (H, W, 3) uint8 rough background.
        noise: Of one channel of one pixel, 8-bit levels.
        frame: The seed's.
        seed: The object, or most of it.
        top_speed: Of the fall, px/s.
    """
    shrink = max(int(seed.size / _SCORED_SIZE), 1)
    if stack.given:
        maps = [shrunk(mask, stack.cell * shrink) / np.float32(255) for mask in stack.given]
    else:
        palette, behind = _palette(stack.coarse[frame], seed), shrunk(plate, shrink)
        maps = [_likeness(shrunk(image, shrink), behind, palette, noise) for image in stack.coarse]
    responses = [_blobs(one, seed.size / shrink) for one in maps]
    column, row = np.minimum(seed.centre // shrink, np.array(maps[0].shape[::-1]) - 1).astype(int)
    unit = max(float(responses[frame][row, column]), 0.05)
    peaks = [_peaks(response / unit, shrink) for response in responses]
    peaks[frame] = np.array([[*seed.centre, 1.0]])
    path: Path = {}
    for order in (np.arange(frame, -1, -1), np.arange(frame, len(peaks))):
        chain = _best_chain([peaks[k] for k in order], stack.times[order], stack, seed, top_speed)
        path |= {int(order[step]): place for step, place in chain.items()}
    return dict(sorted(path.items()))


def _palette(image: np.ndarray, seed: Patch) -> np.ndarray:
    depth = cv2.distanceTransform(seed.mask.view(np.uint8), cv2.DIST_L2, 3)
    pixels = image[depth >= 0.25 * depth.max()].astype(np.float32)
    pixels = pixels[np.argsort(pixels.sum(axis=1), kind="stable")]
    count = min(PALETTE, len(pixels))
    if count < 2:
        return pixels
    labels = (np.arange(len(pixels), dtype=np.int32) * count // len(pixels))[:, None]
    steps = (cv2.TERM_CRITERIA_MAX_ITER, 8, 0)
    return cv2.kmeans(pixels, count, labels, steps, 1, cv2.KMEANS_USE_INITIAL_LABELS)[2]


def _likeness(
    image: np.ndarray, plate: np.ndarray, palette: np.ndarray, noise: float
) -> np.ndarray:
    """(h, w) from 0 to 1, where the palette, blurred into the background, explains a pixel."""
    seen = compare(image, plate, noise)
    change = seen.ours - seen.theirs
    beyond = np.maximum(0.45 - seen.shade, 0) * length(seen.theirs)
    as_background = seen.tint + SHADE_SHARE * np.abs(seen.lost) + beyond
    as_object = np.full(as_background.shape, np.inf, np.float32)
    for colour in palette:
        contrast = colour - seen.theirs
        alpha = np.einsum("yxc,yxc->yx", change, contrast) / (np.square(length(contrast)) + 1)
        rest = length(change - np.clip(alpha, 0.4, 1.2)[..., None] * contrast)
        as_object = np.minimum(as_object, rest)
    margin = as_background - 0.6 * as_object
    return seen.differs * np.clip(margin / (as_background + 2 * noise), 0, 1)


def _blobs(likeness: np.ndarray, size: float) -> np.ndarray:
    """The response to a compact thing of this size: its centre less its surround."""
    centre, surround = (
        cv2.GaussianBlur(likeness, (0, 0), share * size, borderType=cv2.BORDER_CONSTANT)
        for share in (0.3, 0.75)
    )
    return centre - surround


def _peaks(response: np.ndarray, shrink: int) -> np.ndarray:
    """(K, 3) the strongest maxima: x and y, px before shrinking, and the response."""
    highest = response == cv2.dilate(response, np.ones((5, 5), np.uint8))
    rows, columns = np.nonzero(highest & (response > FAINT_RESPONSE / 2))
    kept = np.argsort(-response[rows, columns])[:CANDIDATES]
    rows, columns, padded = rows[kept], columns[kept], np.pad(response, 1, mode="reflect")
    places, top = [], response[rows, columns]
    for own, (down, right) in ((columns, (0, 1)), (rows, (1, 0))):
        before, after = (padded[rows + 1 + k * down, columns + 1 + k * right] for k in (-1, 1))
        offset = (after - before) / (2 * (2 * top - before - after) + 1e-9)
        places.append((own + offset + 0.5) * shrink - 0.5)
    return np.column_stack([*places, top])


def _best_chain(
    peaks: list[np.ndarray], times: np.ndarray, stack: Stack, seed: Patch, top_speed: float
) -> Path:
    """The likeliest chain from the first frame's only peak, by step."""
    steps = np.repeat(np.arange(len(peaks)), [len(found) for found in peaks])
    nodes, moments = np.concatenate(peaks), times[steps]
    places, rewards = nodes[:, :2], np.minimum(nodes[:, 2], 1) - FAINT_RESPONSE
    at_edge = np.minimum(places, np.array(stack.shape[::-1]) - places).min(axis=1) < seed.size
    totals, parents = np.zeros(len(nodes)), np.zeros(len(nodes), int)
    for step in np.unique(steps)[1:]:
        ours, earlier = np.flatnonzero(steps == step), np.flatnonzero(steps < step)
        elapsed = np.abs(times[step] - moments[earlier])
        brief = (step - steps[earlier] <= MAX_GAP[0] + 1) | (elapsed <= MAX_GAP[1])
        returns = at_edge[ours, None] & at_edge[earlier] & (elapsed < MAX_ABSENCE)
        reach = 0.4 * seed.size + top_speed * np.minimum(elapsed, MAX_GAP[1])
        leaps = np.linalg.norm(places[ours, None] - places[earlier], axis=2) / reach
        gains = np.where(
            brief | returns, totals[earlier] - 0.15 * leaps**2 - 0.1 * leaps**4, -np.inf
        )
        gains[leaps > 2] = -np.inf
        totals[ours], parents[ours] = gains.max(axis=1) + rewards[ours], gains.argmax(axis=1)
    node, chain = int(totals.argmax()), {0: places[0]}
    while node:
        chain[int(steps[node])], node = places[node], int(parents[node])
    return chain
