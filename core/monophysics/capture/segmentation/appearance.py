"""How the object looks, and how its shadows and reflections change the background."""

from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np
from scipy.ndimage import gaussian_filter

from monophysics.capture.segmentation.graph_cut import Window

Noise = float | np.ndarray
"""Of one channel, 8-bit levels: the same for all pixels, or each one's own."""

STRONGEST_ODDS = 4.0
REFLECTED = 0.2
"""Share of the object's own tint that its reflection on the table may have."""
SHADES = (0.85, 0.65)
"""The background is expected at these shares of its brightness even where no shadow was seen."""
DEEP_SHADES = (0.48, 0.33)
NEW_SIDE = 0.6
"""How far beyond a rough mask a side of another colour may reach, in object sizes."""
COLOURFUL_TINT = 15.0
"""An object whose typical tint against the background is above this is colourful, 8-bit levels."""

_SUM = np.ones((1, 3), np.float32)
_BINS = (24, 48, 48)
_LOG = np.log(np.arange(256, dtype=np.float32) + 16)
# Log brightness and two log colour ratios, which shading leaves alone, in bins.
_TO_BINS = np.array(
    [[2.8, 2.8, 2.8, -23.2], [14.0, -14.0, 0.0, 24.5], [0.0, -14.0, 14.0, 24.5]], np.float32
)
_MIN_SAMPLES = 60


@dataclass(frozen=True)
class Comparison:
    """Pixels against their background, split into what a change of light explains and the rest.

    Attributes:
        ours: (h, w, 3) float32 pixels.
        theirs: Their background.
        shade: (h, w) factor on the background that comes closest.
        lost: Length of the colour that this factor takes away, 8-bit levels.
        tint: Length of the colour that no factor explains, 8-bit levels.
        differs: From 0, within the noise, to 1.
    """

    ours: np.ndarray
    theirs: np.ndarray
    shade: np.ndarray
    lost: np.ndarray
    tint: np.ndarray
    differs: np.ndarray


@dataclass(frozen=True)
class Appearance:
    """What is known of a scene. The defaults allow for the worst shadows.

    Attributes:
        tint_floor: How far reflected light may tint the background, 8-bit levels.
        tint_slope: How much further in a shadow, as a share of the light lost.
        darkest: Least share of the light that a shadow leaves.
        tables: (bins, 3) log odds of a colour on the object against other things that move,
            against shadows, and against the background.
    """

    tint_floor: float = 6.0
    tint_slope: float = 0.22
    darkest: float = 0.4
    tables: np.ndarray | None = None

    def foreign(
        self, seen: Comparison, noise: Noise, unusual: np.ndarray | float = 0.2
    ) -> np.ndarray:
        """(h, w) from 0, where light alone explains a pixel, to 1.

        The plate may hold a shadow that has since moved on, so being brighter counts only as far
        as the colour is `unusual` for the background.
        """
        allowed = 2 * noise + self.tint_floor + self.tint_slope * np.abs(seen.lost)
        tinted = ramp(seen.tint / allowed, 1.0, 2.2)
        dark = ramp(-seen.shade, -self.darkest, 0.12 - self.darkest)
        bright = np.maximum(unusual * ramp(seen.shade, 1.03, 1.12), ramp(seen.shade, 1.7, 2.2))
        return np.maximum(tinted, np.maximum(dark, bright))

    def odds(self, pixels: np.ndarray) -> np.ndarray:
        """(3, h, w) the tables' values for (h, w, 3) uint8 BGR pixels; 0 while none are known."""
        if self.tables is None:
            return np.zeros((3, *pixels.shape[:2]), np.float32)
        return np.moveaxis(self.tables[_bins(pixels)], -1, 0)


def compare(pixels: np.ndarray, plate: np.ndarray, noise: Noise) -> Comparison:
    """Compare (h, w, 3) uint8 pixels with their background, given the noise in 8-bit levels."""
    ours, theirs = pixels.astype(np.float32), plate.astype(np.float32)
    brightness = np.maximum(length(theirs), 1)
    shade = (cv2.transform(ours * theirs, _SUM) + 1) / (brightness**2 + 1)
    lost, tint = (1 - shade) * brightness, length(ours - shade[..., None] * theirs)
    differs = ramp(length(ours - theirs), 3 * noise + 1, 6 * noise + 3)
    return Comparison(ours, theirs, shade, lost, tint, differs)


def first_appearance(pixels: np.ndarray, plate: np.ndarray, noise: float) -> Appearance:
    """From a box that holds the object: the more colourful it is, the more it tints the table."""
    vivid = float(np.quantile(compare(pixels, plate, noise).tint, 0.9))
    return Appearance(tint_floor=max(REFLECTED * vivid, 3.0))


def learn_appearance(
    frames: Sequence[tuple[np.ndarray, Window, np.ndarray, bool]], plate: np.ndarray, noise: float
) -> Appearance:
    """Learn from (H, W, 3) uint8 frames, a window of each, its rough mask and if it is airborne.

    Near the table, a rough mask may hold the deepest shadow, so only its core is trusted there.
    """
    inside, outside, behind, apart = [], [], [], []
    for whole, window, mask, airborne in frames:
        image, size = whole[window], np.sqrt(mask.sum())
        depth = cv2.distanceTransform(mask.view(np.uint8), cv2.DIST_L2, 3)
        inside.append(image[depth > (0.08 if airborne else 0.35) * float(depth.max())])
        hull = mask.astype(np.uint8)
        cv2.fillConvexPoly(hull, cv2.convexHull(np.argwhere(mask)[:, ::-1].astype(np.int32)), (1,))
        distance = cv2.distanceTransform(1 - hull, cv2.DIST_L2, 3)
        around = (distance > 0.06 * size + 1) & (distance < size)
        outside.append(image[around][::2])
        behind.append(plate[window][around][::2])
        # Once it has landed it turns, and what clings to it may be a side not seen before.
        apart.append(distance[around][::2] > (0 if airborne else NEW_SIDE * size))
    ours, others, backs = (np.concatenate(part) for part in (inside, outside, behind))
    if min(len(ours), len(others)) < _MIN_SAMPLES:
        return Appearance()
    seen = compare(others[None], backs[None], noise)
    differs = seen.differs[0] > 0.5
    lit = differs & (Appearance().foreign(seen, noise)[0] < 0.5)

    # Right under the object, a shadow is deeper than any that was seen beside it. Only an object
    # with a colour of its own can be told from such a shadow. A grey one needs its darkness, and
    # the benefit of the doubt on its shaded side.
    tints = compare(ours[None], np.resize(backs[::7], ours.shape)[None], noise).tint
    colourful = np.median(tints) > COLOURFUL_TINT
    shades = SHADES + DEEP_SHADES if colourful else SHADES
    shaded = np.concatenate([cv2.convertScaleAbs(backs[::8], alpha=shade) for shade in shades])
    shadows = (_density(shaded) + _density(others[lit])) * (0.5 if colourful else 0.25)
    strangers = others[differs & (np.concatenate(apart) | (seen.shade[0] < DEEP_SHADES[0]))]
    things = _density(strangers) * min(2 * len(strangers) / len(ours), 1.0)
    floor = 0.03 / np.prod(_BINS)
    # A colour that few frames have is more likely somebody's behind, taken in by mistake.
    usual = np.median([_density(pixels) for pixels in inside[:: len(inside) // 7 + 1]], axis=0)
    own = np.minimum(_density(ours), 8 * usual) + floor
    odds = [np.log(own / (rival + floor)) for rival in (things, shadows, _density(backs[::2]))]
    tables = np.clip(odds, -STRONGEST_ODDS, STRONGEST_ODDS).T.astype(np.float32, order="C")
    if lit.sum() < _MIN_SAMPLES:
        return Appearance(2.0, 0.1, 0.4, tables)
    tint, lost, shade = seen.tint[0, lit], np.abs(seen.lost[0, lit]), seen.shade[0, lit]
    deep = lost >= np.quantile(lost, 0.6)
    slope = float(np.quantile(tint[deep] / (lost[deep] + 1), 0.85))
    tint_floor = float(np.quantile(tint - 0.5 * slope * lost, 0.9))
    darkest = min(0.8 * float(np.quantile(shade, 0.1)), 0.42 if colourful else 0.6)
    return Appearance(max(tint_floor, 1.0), slope, darkest, tables)


def length(colours: np.ndarray) -> np.ndarray:
    """(h, w) Euclidean lengths of (h, w, 3) float32 colours."""
    return cv2.sqrt(cv2.transform(colours * colours, _SUM))


def ramp(values: np.ndarray, low: Noise, high: Noise) -> np.ndarray:
    """0 up to `low`, rising to 1 at `high`."""
    return np.clip((values - low) / (high - low), 0, 1)


def _bins(image: np.ndarray) -> np.ndarray:
    place = cv2.transform(cv2.LUT(image, _LOG), _TO_BINS).astype(np.int32)
    return np.ravel_multi_index(tuple(np.moveaxis(place, -1, 0)), _BINS, mode="clip")


def _density(pixels: np.ndarray) -> np.ndarray:
    if not len(pixels):
        return np.zeros(np.prod(_BINS))
    counts = np.bincount(_bins(pixels[None])[0], minlength=np.prod(_BINS))
    return gaussian_filter(counts.reshape(_BINS) / len(pixels), (0.8, 0.6, 0.6)).ravel()
