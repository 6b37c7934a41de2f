"""The direction and the apparent size of the object in each frame."""

from dataclasses import dataclass

import numpy as np

from monophysics.physics.air import usual_drag
from monophysics.records.clip import Clip, centroid

HIDDEN_ERROR = 0.05  # of a partly hidden outline, as behind a cable, in object sizes
MIN_AREA_SHARE = 0.5  # of the usual area; a frame that shows less is left out


@dataclass(frozen=True)
class Silhouettes:
    """The N frames of a clip that show all of the object, or between those most of it.

    Attributes:
        frames: (N,) indices into the clip.
        times: (N,) from the clip's first frame, s.
        rays: (N, 3) unit vectors to its centre, in ground axes.
        origins: (N, 3) the camera's centre, m.
        sizes: (N,) diameter of the disc of its solid angle, rad.
        errors: (N,) of the outlines, in object sizes.
        mass: The object's, kg; 0 if unknown.
        density: The object's, kg/m^3; 0 if unknown.
    """

    frames: np.ndarray
    times: np.ndarray
    rays: np.ndarray
    origins: np.ndarray
    sizes: np.ndarray
    errors: np.ndarray
    mass: float = 0.0
    density: float = 0.0

    def drag(self, size: float) -> float:
        """The air's, 1/m, on a ball of this diameter, m. 0 if its weight is unknown."""
        return usual_drag(size, self.mass, self.density) if self.mass or self.density else 0.0


def silhouettes(clip: Clip, mass: float = 0.0, density: float = 0.0) -> Silhouettes:
    """Measure the frames that show the object well. See `Silhouettes` for the other two."""
    whole, areas = np.flatnonzero(clip.whole), clip.masks.sum(axis=(1, 2))
    most = clip.seen & (areas > MIN_AREA_SHARE * np.median(areas[whole]))
    rows = []
    for frame in np.union1d(whole, whole[0] + np.flatnonzero(most[whole[0] : whole[-1]])):
        mask, camera = clip.masks[frame], clip.camera.at(clip.times[frame])
        centre = centroid(mask)
        ray, time = camera.rays(centre), clip.times[frame] + camera.row_delays(centre[1])
        slant = np.linalg.norm(ray)
        angle = mask.sum() / 255 / np.linalg.det(camera.matrix) / slant**3
        size = 2 * np.sqrt(angle / np.pi)
        error = np.hypot(clip.outline_errors[frame], 0 if clip.whole[frame] else HIDDEN_ERROR)
        rows.append(
            (
                frame,
                time - clip.times[0],
                camera.rotation @ ray / slant,
                camera.position,
                size,
                error,
            )
        )
    frames, times, rays, origins, sizes, errors = map(np.array, zip(*rows, strict=True))
    return Silhouettes(frames, times, rays, origins, sizes, errors, mass, density)


CENTRE_ERROR = 0.012
"""Standard deviation of a clear sighting's centre, in object sizes."""
