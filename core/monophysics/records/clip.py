"""One recorded drop: what capture hands to the fit."""

import zlib
from dataclasses import dataclass, field, replace
from functools import cached_property

import cv2
import numpy as np

from monophysics.records.camera import Camera
from monophysics.records.rig import RigPrior

MIN_AREA = 60  # px^2
MIN_SHARE_SEEN = 0.1
MAX_HIDDEN_OUTLINE = 0.04
COLOURS = 128


@dataclass(frozen=True)
class Clip:
    """The frames of one drop, undistorted and cropped to the object's path.

    The object is in free fall from the first frame until it meets the table. A mask touches the
    crop's edge only where the object leaves the camera's view.

    Attributes:
        times: (T,) float64 stamps on the images' clock, strictly increasing, s.
        images: (T, H, W, 3) uint8 RGB.
        masks: (T, H, W) uint8 share of each pixel that the object covers, 0 to 255.
        hidden: (T, H, W) bool, where the object could not have been seen: off the sensor or
            behind something.
        camera: The camera of the cropped frames. The table is taken to be its ground frame's
            plane z = 0, until the fit has found it.
        frame_id: Name of the ground frame.
        ground_height: Height of the table in the named frame, m. It is already taken out of the
            camera's pose, and results add it back.
        warnings: What the user should know about the recording.
        mask_errors: (T,) expected RMS error of each mask's outline, in object sizes. None if the
            masks are taken as exact.
        borrowed: (T,) bool, the frames that are too blurred to show an edge, so that their mask is
            rough. None if there are none.
        rig: How far the camera and the table may be off.
        mass: As a wrist sensor gave it, kg; 0 if none did.
        mass_error: The standard deviation of its logarithm.
        source: A number for the drop in its recording, whatever the settings; 0 if there is none.
    """

    times: np.ndarray
    images: np.ndarray
    masks: np.ndarray
    hidden: np.ndarray
    camera: Camera
    frame_id: str
    ground_height: float = 0.0
    warnings: tuple[str, ...] = ()
    mask_errors: np.ndarray | None = None
    borrowed: np.ndarray | None = None
    rig: RigPrior = field(default_factory=RigPrior)
    mass: float = 0.0
    mass_error: float = 0.0
    source: int = 0

    @property
    def fingerprint(self) -> int:
        """`source`, or else a number for these very frames."""
        return self.source or zlib.crc32(self.times.tobytes() + self.masks[-1].tobytes())

    @cached_property
    def colours(self) -> np.ndarray:
        """(K, 3) uint8 RGB of pixels all over the object, in all frames."""
        inner = np.flatnonzero((self.masks >= self.masks.max()) & ~self.hidden)
        return self.images.reshape(-1, 3)[np.random.default_rng(0).choice(inner, COLOURS)]

    @property
    def outline_errors(self) -> np.ndarray:
        """(T,) `mask_errors`, or zeros."""
        return self._per_frame(self.mask_errors, float)

    @property
    def blurred(self) -> np.ndarray:
        """(T,) bool: `borrowed`, or all False."""
        return self._per_frame(self.borrowed, bool)

    def _per_frame(self, values: np.ndarray | None, dtype: type) -> np.ndarray:
        """Callers cut a clip by replacing its other arrays, which leaves these stale."""
        stale = values is None or len(values) != len(self.times)
        return np.zeros(len(self.times), dtype) if stale else np.asarray(values)

    def part(self, frames: slice) -> "Clip":
        """The clip of some of its frames."""
        given = {name: getattr(self, name) for name in ("times", "images", "masks", "hidden")}
        given |= {"mask_errors": self.outline_errors, "borrowed": self.blurred}
        return replace(self, **{name: value[frames] for name, value in given.items()})

    @cached_property
    def seen(self) -> np.ndarray:
        """(T,) bool, the frames that show enough of the object to be used."""
        areas = np.count_nonzero(self.masks > 127, axis=(1, 2))
        return areas >= max(MIN_AREA, MIN_SHARE_SEEN * np.percentile(areas, 90))

    @cached_property
    def whole(self) -> np.ndarray:
        """(T,) bool, those whose outline is all there, or is bridged where it is hidden."""
        whole = self.seen.copy()
        whole[whole] = [_is_whole(self.masks[k], self.hidden[k]) for k in np.flatnonzero(whole)]
        return whole


def centroid(mask: np.ndarray) -> np.ndarray:
    """(2,) column and row, px, of an (H, W) coverage that is not empty."""
    moments = cv2.moments(mask)
    return np.array([moments["m10"], moments["m01"]]) / moments["m00"]


def flight_velocities(centres: np.ndarray, times: np.ndarray) -> np.ndarray:
    """(T, 2) of `centres` (T, 2). Next to an impact, the faster of the two steps is in flight."""
    steps = np.diff(centres, axis=0) / np.diff(times)[:, None]
    before, after = np.vstack([steps[:1], steps]), np.vstack([steps, steps[-1:]])
    faster = np.where((before**2 - after**2).sum(axis=1, keepdims=True) > 0, before, after)
    sudden = np.linalg.norm(before - after, axis=1, keepdims=True) > 0.3 * np.abs(steps).max()
    return np.where(sudden, faster, (before + after) / 2)


def _is_whole(mask: np.ndarray, hidden: np.ndarray) -> bool:
    left, top, width, height = cv2.boundingRect(mask)
    window = np.s_[top : top + height + 6, left : left + width + 6]
    inside = np.pad(mask, 3)[window] > 127
    blind, kernel = np.pad(hidden, 3, constant_values=True)[window], np.ones((5, 5), np.uint8)
    around = (cv2.dilate(inside.view(np.uint8), kernel) > 0) & ~inside
    bridged = cv2.dilate(
        cv2.erode((inside & blind).view("u1"), kernel[:3, :3]), kernel, iterations=2
    )
    return bool((blind & (bridged == 0))[around].mean() < MAX_HIDDEN_OUTLINE)
