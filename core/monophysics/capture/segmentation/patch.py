"""The object's region in one frame, and in many."""

from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np

from monophysics.capture.segmentation.graph_cut import Window


@dataclass(frozen=True)
class Patch:
    """The object in one coarse frame.

    Attributes:
        mask: (H, W) bool, not empty.
        borrowed: Whether the outline is another frame's, laid where the object is.
    """

    mask: np.ndarray
    borrowed: bool = False

    @cached_property
    def box(self) -> np.ndarray:
        """(2, 2) corners as (x, y), the second one exclusive, px."""
        return np.reshape(cv2.boundingRect(self.mask.view(np.uint8)), (2, 2)).cumsum(axis=0)

    @cached_property
    def points(self) -> np.ndarray:
        """(N, 2) pixels as (x, y)."""
        return np.asarray(cv2.findNonZero(self.mask.view(np.uint8))).reshape(-1, 2)

    @cached_property
    def centre(self) -> np.ndarray:
        """(2,) centroid, px."""
        return self.points.mean(axis=0)

    @property
    def area(self) -> int:
        """px."""
        return len(self.points)

    @property
    def size(self) -> float:
        """Diameter of the disc of its area, px."""
        return float(2 * np.sqrt(self.area / np.pi))

    @property
    def cut_off(self) -> bool:
        """Whether it touches the frame's edge."""
        return bool((self.box[0] == 0).any() or (self.box[1] == self.mask.shape[::-1]).any())

    def placed(
        self, centre: np.ndarray, zoom: float = 1.0, shape: tuple[int, ...] | None = None
    ) -> "Patch | None":
        """This outline about another centre (2,), in a frame of `shape`; None if it is outside."""
        to_new = np.column_stack([zoom * np.eye(2), centre - zoom * self.centre])
        size = (shape or self.mask.shape)[::-1]
        mask = cv2.warpAffine(self.mask.view(np.uint8) * np.uint8(255), to_new, size) > 127
        return Patch(mask, True) if mask.any() else None


Track = dict[int, Patch]
"""The object by frame, in rising order, where it was found."""


def window_around(box: np.ndarray, margin: float, shape: tuple[int, ...]) -> Window:
    """The pixels of a frame within `margin` of a box (2, 2); never fewer than four a side."""
    low = np.clip(box[0] - margin, 0, np.array(shape[::-1]) - 4).astype(int)
    high = np.maximum(np.ceil(box[1] + margin).astype(int), low + 4)
    return np.s_[low[1] : min(high[1], shape[0]), low[0] : min(high[0], shape[1])]
