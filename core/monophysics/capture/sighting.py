"""The outline of a known object in a later frame."""

from dataclasses import dataclass

import cv2
import numpy as np

from monophysics.capture.camera.calibration import Lens
from monophysics.capture.detection.change import changed
from monophysics.capture.detection.detector import IMAGE_DOWN
from monophysics.capture.detection.timeline import Shot
from monophysics.capture.segmentation.cuts import Window, central_part, crop_of, in_view_of
from monophysics.capture.segmentation.network import Template, network_input, run_network
from monophysics.records.camera import Camera
from monophysics.records.clip import Clip

WINDOW_SCALE = 1.9  # a window's side, in the object's longest extent
MAX_PATCHES, RECENTRINGS = 6, 3
SURVEY_SIDE = 320  # px, at which changes are sought


@dataclass(frozen=True)
class Appearance:
    """The object as its clip showed it.

    Attributes:
        reference: In a window of the usual margin.
        colour: (3,) its mean, BGR.
    """

    reference: Template
    colour: np.ndarray

    @staticmethod
    def of(clip: Clip) -> "Appearance":
        """From the last whole frame."""
        frame = np.flatnonzero(clip.whole if clip.whole.any() else clip.seen)[-1]
        left, top, width, height = cv2.boundingRect((clip.masks[frame] > 127).view(np.uint8))
        centre = np.array([left + width / 2, top + height / 2])
        to_image = Window(centre, WINDOW_SCALE * max(width, height), IMAGE_DOWN).to_sensor
        pixels = crop_of(cv2.cvtColor(clip.images[frame], cv2.COLOR_RGB2BGR), to_image)
        mask = crop_of(clip.masks[frame], to_image) > 127
        return Appearance(Template(pixels, mask), pixels[mask].mean(axis=0))


@dataclass(frozen=True)
class Sighting:
    """Something that may be the object.

    Attributes:
        hull: (N, 2) corners of its outline's convex hull, px.
        dissimilarity: How far its colour is from the object's, as a share of their brightness.
    """

    hull: np.ndarray
    dissimilarity: float


def undistorted(shot: Shot, lens: Lens, size: tuple[int, int], is_mask: bool = False) -> np.ndarray:
    """A frame (H, W, 3) BGR, or a mask (H, W), of this width and height, as a pinhole sees it."""
    image = cv2.resize(shot.frame.coverage() if is_mask else shot.frame.decode(), size)
    source = lens.source_pixels(lens.matrix, *size)
    return cv2.remap(image, source, None, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)  # type: ignore[call-overload]


def seen_from(image: np.ndarray, old: Camera, new: Camera, table: np.ndarray) -> np.ndarray:
    """An `old` camera's image as a `new` one would see it, were all of it on the plane whose points
    p have `table` (4,) @ (p, 1) = 0."""
    move, plane = np.linalg.inv(new.pose) @ old.pose, table @ old.pose
    homography = move[:3, :3] - np.outer(move[:3, 3], plane[:3]) / plane[3]
    warp = new.matrix @ homography @ np.linalg.inv(old.matrix)
    return cv2.warpPerspective(image, warp, image.shape[1::-1], borderMode=cv2.BORDER_REPLICATE)


def changed_places(image: np.ndarray, background: np.ndarray) -> np.ndarray:
    """(K, 2) the middles of the largest patches in which two BGR images differ, px."""
    scale = min(SURVEY_SIDE / max(image.shape), 1.0)
    small, before = (
        cv2.resize(one, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA)
        for one in (image, background)
    )
    _, _, stats, centres = cv2.connectedComponentsWithStats(changed(small, before))
    return centres[1:][np.argsort(-stats[1:, cv2.CC_STAT_AREA])[:MAX_PATCHES]] / scale


def sight(
    image: np.ndarray, background: np.ndarray, look: Appearance, place: np.ndarray, extent: float
) -> Sighting | None:
    """What lies near a `place` (2,) and is about `extent` long, px, but not in the background."""
    window = Window(place, WINDOW_SCALE * extent, IMAGE_DOWN)
    for _ in range(RECENTRINGS):
        crop, behind = (crop_of(one, window.to_sensor) for one in (image, background))
        in_view = in_view_of(window.to_sensor, image.shape[:2])
        mask = run_network(network_input(crop, (behind, behind), in_view, look.reference))[0] > 0
        if (ours := central_part(mask)) is None or not (mask := mask & ours).any():
            return None
        hull = window.sensor_pixels(_hull(mask))
        window = Window((hull.min(axis=0) + hull.max(axis=0)) / 2, window.side, IMAGE_DOWN)
    colour = crop[mask].mean(axis=0)
    brightness = np.linalg.norm(colour + look.colour) / 2 + 30
    return Sighting(hull, float(np.linalg.norm(colour - look.colour) / brightness))


def sight_in_mask(mask: np.ndarray) -> list[Sighting]:
    """The largest parts of a user's mask (H, W) uint8."""
    _, labels, stats, _ = cv2.connectedComponentsWithStats((mask > 127).view(np.uint8))
    largest = 1 + np.argsort(-stats[1:, cv2.CC_STAT_AREA])[:MAX_PATCHES]
    return [Sighting(_hull(labels == label), 0.0) for label in largest]


def _hull(mask: np.ndarray) -> np.ndarray:
    """(N, 2) about the edges of a mask's pixels."""
    centres = cv2.convexHull(cv2.findNonZero(mask.view(np.uint8)))[:, 0]
    return (centres[:, None] + [[-0.4, 0], [0.4, 0], [0, -0.4], [0, 0.4]]).reshape(-1, 2)
