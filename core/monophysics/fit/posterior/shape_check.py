"""Whether any view of the fitted body looks like the sharp frames, wherever it has tumbled to."""

import numpy as np
from scipy.spatial.transform import Rotation

from monophysics.fit.problem.observations import head_on_outline
from monophysics.records.clip import Clip
from monophysics.records.estimate import Twin

VIEWS, FRAMES = 100, 12

_ANGLES = np.linspace(0, np.pi, 16, endpoint=False)
_ACROSS = np.array([np.cos(_ANGLES), np.sin(_ANGLES)])


def shape_mismatch(clip: Clip, twin: Twin) -> float:
    """By what share a sharp frame's length or width typically misses the body's closest view."""
    sharp = np.flatnonzero(clip.whole & ~clip.is_borrowed)
    planes = Rotation.random(VIEWS, random_state=0).as_matrix()[..., :2]
    directions = (planes @ _ACROSS).swapaxes(0, 1).astype(np.float32)
    misses = []
    for frame in sharp[:: max(len(sharp) // FRAMES, 1)]:
        surface, camera = twin.trajectory.surface[frame], clip.camera.at(clip.times[frame])
        distance = np.linalg.norm(
            surface.mean(axis=0) - camera.position - (0, 0, clip.ground_height)
        )
        seen = distance * _length_and_width(head_on_outline(clip, frame)[:, :2], _ACROSS)
        misses.append(
            np.abs(np.log(_length_and_width(surface, directions) / seen)).max(axis=1).min()
        )
    return float(np.expm1(np.median(misses))) if misses else 0.0


def _length_and_width(points: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """(..., 2) the greatest and least extent of points (N, D) along `directions` (D, ..., K)."""
    extents = np.ptp(np.tensordot(points, directions, 1), axis=0)
    return np.stack([extents.max(axis=-1), extents.min(axis=-1)], axis=-1)
