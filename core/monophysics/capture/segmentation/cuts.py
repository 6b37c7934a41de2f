"""The object in a square window of one frame, as the network or the user's segmenter sees it."""

from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np
from scipy.special import expit

from monophysics.capture.detection.detector import Direction
from monophysics.capture.segmentation.network import (
    SIDE,
    Template,
    network_input,
    run_network,
)
from monophysics.capture.segmentation.stack import Stack

MIN_AREA = 30
"""Of an object in a crop, px^2."""
MAX_GAP = 0.08
"""Parts that are closer together than this are one object, in the crop's sides."""

_MIDDLE = (SIDE - 1) / 2
_GIVEN_ODDS = 24.0  # across the edge of a user's mask


@dataclass(frozen=True)
class Window:
    """A square of the sensor, which a crop shows with the fall going down.

    Attributes:
        centre: (2,) px.
        side: px.
        down: The fall's way on the sensor.
    """

    centre: np.ndarray
    side: float
    down: Direction

    @property
    def pitch(self) -> float:
        """Sensor pixels along the side of a crop's pixel."""
        return self.side / SIDE

    @cached_property
    def to_sensor(self) -> np.ndarray:
        """(3, 3) from the crop's pixels."""
        x, y = self.down
        linear = self.pitch * np.array([[y, x], [-x, y]])
        return np.vstack(
            [np.column_stack([linear, self.centre - linear.sum(1) * _MIDDLE]), [0, 0, 1]]
        )

    def sensor_pixels(self, pixels: np.ndarray) -> np.ndarray:
        """(..., 2) of the crop's pixels (..., 2)."""
        return pixels @ self.to_sensor[:2, :2].T + self.to_sensor[:2, 2]


@dataclass(frozen=True)
class Cut:
    """The object in one window. Arrays are (SIDE, SIDE), and lengths in the sensor's px.

    Attributes:
        frame: Its index.
        window: Where the crop is.
        log_odds: That a pixel is the object's at mid-exposure, seen or not.
        hidden: bool, where something is in front of it.
        blur: How far it moved during the exposure.
        error: Expected mean error of its outline, in its sizes.
        in_view: bool, false beyond the image's edge.
        colour: (3,) its mean, BGR.
    """

    frame: int
    window: Window
    log_odds: np.ndarray
    hidden: np.ndarray
    blur: float
    error: float
    in_view: np.ndarray
    colour: np.ndarray

    @cached_property
    def mask(self) -> np.ndarray:
        """bool, not empty."""
        return self.log_odds > 0

    @cached_property
    def _moments(self) -> dict[str, float]:
        return dict(cv2.moments(np.clip(0.5 + self.log_odds / 4, 0, 1)))

    @cached_property
    def centre(self) -> np.ndarray:
        """(2,) its centroid."""
        moments = self._moments
        return self.window.sensor_pixels(
            np.array([moments["m10"], moments["m01"]]) / moments["m00"]
        )

    @property
    def size(self) -> float:
        """Diameter of the disc of its area."""
        return float(2 * np.sqrt(self._moments["m00"] / np.pi) * self.window.pitch)

    @cached_property
    def hull(self) -> np.ndarray:
        """(N, 2) corners of its convex hull."""
        points = cv2.convexHull(cv2.findNonZero(self.mask.view(np.uint8)))
        return self.window.sensor_pixels(points[:, 0].astype(float))

    @cached_property
    def box(self) -> np.ndarray:
        """(2, 2) least and greatest corner."""
        return np.array([self.hull.min(axis=0), self.hull.max(axis=0)])

    @property
    def extent(self) -> float:
        """Its box's longer side."""
        return float(np.ptp(self.box, axis=0).max() + self.window.pitch)

    @cached_property
    def seen_share(self) -> float:
        """Of its area, what is in the image and behind nothing."""
        return float((self.in_view & ~self.hidden)[self.mask].mean())

    @cached_property
    def cut_off(self) -> bool:
        """Whether it reaches out of the image."""
        near = cv2.dilate(self.mask.view(np.uint8), np.ones((3, 3), np.uint8)) > 0
        return not self.in_view[near].all()

    def on_stack(self, stack: Stack, plane: np.ndarray) -> np.ndarray:
        """A (SIDE, SIDE) uint8 plane of its window, as an image of a stack."""
        to_stack = stack.from_crop(self.window.to_sensor)
        return cv2.warpAffine(plane, to_stack[:2], stack.shape[::-1])

    @cached_property
    def fills_window(self) -> bool:
        """Whether it reaches the window's edge."""
        return bool(self.mask.sum() > self.mask[2:-2, 2:-2].sum())


class Segmenter:
    """Cuts the object out of a stack's frames, against two backgrounds of that stack's size."""

    def __init__(self, stack: Stack, backgrounds: tuple[np.ndarray, np.ndarray]) -> None:
        self.stack, self.backgrounds = stack, backgrounds

    def cut(self, frame: int, window: Window, like: Cut | None = None) -> Cut | None:
        """The object nearest to a window's centre, if any. `like` is another view of it."""
        stack = self.stack
        to_stack = stack.from_crop(window.to_sensor)
        crop = crop_of(stack.image(frame), to_stack)
        in_view = in_view_of(to_stack, stack.shape)
        if stack.has_masks:
            coverage = crop_of(stack.given_mask(frame), to_stack) * in_view / np.float32(255)
            log_odds, hidden, root_blur = _GIVEN_ODDS * (coverage - 0.5), coverage > 1, 0 * coverage
        else:
            early, late = (crop_of(image, to_stack) for image in self.backgrounds)
            reference = self._reference(like, window) if like else None
            outputs = run_network(network_input(crop, (early, late), in_view, reference))
            log_odds, hidden, root_blur = outputs[0], outputs[1] > 0, outputs[2]
        ours = central_part(log_odds > 0)
        if ours is None or not (ours & in_view & (log_odds > 0)).any():
            return None
        log_odds = np.where(ours, log_odds, np.float32(-_GIVEN_ODDS / 2))
        colour = crop[(log_odds > 0) & in_view].mean(axis=0)
        blur = float(root_blur[log_odds > 0].mean() ** 2 * window.side)
        # The area that the network itself expects to be wrong, over the outline's length and size.
        error = float(expit(-np.abs(log_odds)).sum() / (4 * expit(log_odds).sum()))
        return Cut(frame, window, log_odds, hidden, blur, error, in_view, colour)

    def _reference(self, like: Cut, window: Window) -> Template:
        to_sensor = Window(like.box.mean(axis=0), window.side, window.down).to_sensor
        pixels = crop_of(self.stack.image(like.frame), self.stack.from_crop(to_sensor))
        to_cut = np.linalg.inv(like.window.to_sensor) @ to_sensor
        flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
        log_odds = cv2.warpAffine(like.log_odds, to_cut[:2], (SIDE, SIDE), flags=flags)
        return Template(pixels, log_odds > 0)


def crop_of(image: np.ndarray, to_image: np.ndarray) -> np.ndarray:
    """(SIDE, SIDE, ...) of an image, by a transform (3, 3) from the crop's pixels."""
    samples = int(np.clip(round(np.abs(to_image[0, :2]).max() + 0.2), 1, 4))
    offset = (1 / samples - 1) / 2
    finer = to_image @ [[1 / samples, 0, offset], [0, 1 / samples, offset], [0, 0, 1]]
    flags, size = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP, (samples * SIDE, samples * SIDE)
    crop = cv2.warpAffine(image, finer[:2], size, flags=flags, borderMode=cv2.BORDER_REPLICATE)
    return cv2.resize(crop, (SIDE, SIDE), interpolation=cv2.INTER_AREA)


def in_view_of(to_image: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """(SIDE, SIDE) bool, where such a crop lies within an image of this `shape`."""
    rows, columns = np.ogrid[:SIDE, :SIDE]
    x, y = (line[0] * columns + line[1] * rows + line[2] + 0.5 for line in to_image[:2])
    return (x > 0) & (x < shape[1]) & (y > 0) & (y < shape[0])


def central_part(mask: np.ndarray) -> np.ndarray | None:
    """The pixels that are nearer to a mask's main, central part than to any other part."""
    gap = np.ones((round(MAX_GAP * SIDE) | 1,) * 2, np.uint8)
    count, labels, _, centres = cv2.connectedComponentsWithStats(cv2.dilate(mask.view("u1"), gap))
    areas = np.bincount(labels[mask], minlength=count)
    best = np.argmax(areas * np.exp(-8 * np.square((centres - _MIDDLE) / SIDE).sum(axis=1)))
    if areas[best] < MIN_AREA:
        return None
    ours, others = (labels == best) & mask, (labels != best) & mask
    if not others.any():
        return np.ones_like(mask)
    near, far = (
        cv2.distanceTransform((~part).view("u1"), cv2.DIST_L2, 3) for part in (ours, others)
    )
    return near < far / 2
