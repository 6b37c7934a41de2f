"""Read a blurred frame with the shape and look of a sharp one.

A frame is its background, with the sharp object smeared along its motion laid over it. The place
and the exposure are those that explain the pixels best.
"""

from dataclasses import dataclass

import cv2
import numpy as np

from monophysics.capture.segmentation.patch import Patch, window_around
from monophysics.clip import centroid

SEARCH = 0.3
"""How far from its first guess the object is sought, in its sizes."""
LOOK_BLUR = 0.08
"""The look is smoothed by this, in object sizes, so that a turn does not pass for blur."""
EXPOSURES = np.array([0, 0.06, 0.12, 0.2, 0.3, 0.42, 0.56, 0.74, 1.0])
"""Tried, as shares of the time between frames."""


@dataclass(frozen=True)
class Template:
    """The object in a sharp frame.

    Attributes:
        layers: (h, w, 4) float32 BGR times coverage, and the coverage from 0 to 1.
        centre: (2,) its centroid in them, px.
        size: Diameter of the disc of its area, px.
    """

    layers: np.ndarray
    centre: np.ndarray
    size: float

    @staticmethod
    def of(image: np.ndarray, coverage: np.ndarray) -> "Template":
        """From an (H, W, 3) uint8 frame and its (H, W) uint8 coverage."""
        patch = Patch(coverage > 127)
        window = window_around(patch.box, 2, coverage.shape)
        alpha = coverage[window][..., None] / np.float32(255)
        core = np.dstack([image[window], np.ones_like(alpha)]) * alpha**8
        smooth = cv2.GaussianBlur(core, (0, 0), LOOK_BLUR * patch.size)
        look = smooth[..., :3] / (smooth[..., 3:] + 1e-6)
        return Template(np.dstack([look * alpha, alpha]), centroid(alpha), patch.size)

    def match(
        self,
        image: np.ndarray,
        plate: np.ndarray,
        guess: np.ndarray,
        smear: np.ndarray,
        zoom: float,
    ) -> tuple[np.ndarray, float]:
        """The centre (2,) at mid-exposure, px, and by how much the object lowers the squares.

        Args:
            image: (H, W, 3) uint8 frame.
            plate: Its background.
            guess: (2,) about where the centre is, px.
            smear: (2,) the motion during the exposure, px.
            zoom: The object's size here, over the template's.
        """
        half = np.ceil(zoom * np.array(self.layers.shape[1::-1]) * 0.6 + np.abs(smear) / 2)
        blurred = np.zeros((*(2 * half[::-1] + 1).astype(int), 4), np.float32)
        instants = int(np.clip(np.linalg.norm(smear), 1, 16))
        for share in (np.arange(instants) + 0.5) / instants - 0.5:
            to_new = np.column_stack([zoom * np.eye(2), half + share * smear - zoom * self.centre])
            blurred += cv2.warpAffine(self.layers, to_new, blurred.shape[1::-1]) / instants
        reach, middle = round(SEARCH * self.size), np.rint(guess)
        size = (2 * (half + reach) + 1).astype(int).tolist()
        to_crop = np.column_stack([np.eye(2), half + reach - middle])
        ours, behind = (cv2.warpAffine(one, to_crop, size).astype("f4") for one in (image, plate))
        inside = cv2.warpAffine(np.ones(image.shape[:2], np.float32), to_crop, size)
        change, colour, alpha = ours - behind, blurred[..., :3].copy(), blurred[..., 3].copy()

        def slid(field: np.ndarray, kernel: np.ndarray) -> np.ndarray:
            return cv2.matchTemplate(field, kernel, cv2.TM_CCORR)

        # The squares of change - colour + alpha * behind, multiplied out, less those of the change.
        costs = slid(inside, np.square(colour).sum(axis=2)) - 2 * slid(change, colour)
        costs += slid(np.square(behind).sum(axis=2), alpha**2)
        costs += 2 * slid((change * behind).sum(axis=2), alpha)
        costs -= 2 * slid(behind, colour * alpha[..., None])
        least, _, (column, row), _ = cv2.minMaxLoc(costs)
        padded = np.pad(costs, 1, mode="reflect")
        across, down = padded[row + 1, column : column + 3], padded[row : row + 3, column + 1]
        place = middle - reach + (column + _vertex(across), row + _vertex(down))
        return place, -least

    def best_exposure(
        self,
        image: np.ndarray,
        plate: np.ndarray,
        guess: np.ndarray,
        step: np.ndarray,
        zoom: float = 1.0,
    ) -> tuple[float, float]:
        """The share of a frame's `step` (2,), px, that is its smear, and `match`'s gain."""
        gains = [self.match(image, plate, guess, share * step, zoom)[1] for share in EXPOSURES]
        best = int(np.argmax(gains))
        place = best + _vertex(-np.pad(gains, 1, mode="reflect")[best : best + 3])
        return float(np.interp(place, np.arange(len(EXPOSURES)), EXPOSURES)), gains[best]


def _vertex(values: np.ndarray) -> float:
    """Where a parabola through three values is lowest, from the middle one."""
    return float((values[0] - values[2]) / (2 * (values[0] + values[2] - 2 * values[1]) + 1e-9))
