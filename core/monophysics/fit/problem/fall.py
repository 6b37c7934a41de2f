"""The fall as the masks alone show it: when it ends, and a first scale and velocity."""

from dataclasses import dataclass

import cv2
import numpy as np

from monophysics.errors import UnusableDropError
from monophysics.records.clip import Clip
from monophysics.records.material import GRAVITY

# The impact has come when the downward speed drops below this share of its peak.
STOPPED_SHARE = 0.6
STILL_FALLING_SHARE = 0.93
# The image motion must run at least this much along the image of gravity.
MIN_DOWNWARD_SHARE = 0.4
# The material is fitted to the first bounce, since later ones are chaotic. The window lasts the
# longer of these two times. A transit time is how long the object takes to fall its own size.
FIT_TRANSITS = 4.0  # transit times
MIN_FIT_SPAN = 0.15  # s
# Its least number of frames, for a fast camera and for a slow one, which may miss a contact.
FIT_FRAMES = (8.5, 12.5)
# A mask whose error is this many times (the median error + USUAL_ERROR) has lost or gained a part.
OUTLIER_MULTIPLE = 3.0
USUAL_ERROR = 0.01  # object sizes
FRAME_HINT = (
    "Check that the image's frame_id is an optical frame (z forward, y down), not a body frame, "
    "and that the ground frame's z points up."
)


@dataclass(frozen=True)
class Fall:
    """First guesses. Lengths in the world are given for an object at a distance of 1.

    Attributes:
        seen: Indices of the clip's frames that show the object.
        whole: (T,) bool, the frames that show all of it.
        reference: A clear frame of the fall. Times in the fit count from it.
        stamp: That frame's, on the images' clock, s.
        ray: (3,) unit vector to that silhouette's centre, in the optical frame.
        row: That centre's, px.
        last_free: The last frame that is surely before the impact.
        impact_time: After the reference frame, s.
        distance: From the camera at the reference frame, such that it lands on the table, m.
        velocity: (3,) at the reference frame, in ground axes, per distance, 1/s.
        speed: At the impact, per distance, 1/s.
        size: Diameter of the disc with the silhouette's area, per distance.
        frame_gap: The usual time between frames, s.
    """

    seen: np.ndarray
    whole: np.ndarray
    reference: int
    stamp: float
    ray: np.ndarray
    row: float
    last_free: int
    impact_time: float
    distance: float
    velocity: np.ndarray
    speed: float
    size: float
    frame_gap: float

    @property
    def transit_time(self) -> float:
        """How long the object takes to fall its own size, at the impact, s."""
        return self.size / self.speed

    @property
    def fit_end(self) -> float:
        """The time after the reference frame up to which the material is fitted, s."""
        frames = np.interp(self.frame_gap / self.transit_time, (0.5, 0.9), FIT_FRAMES)
        bounce = max(FIT_TRANSITS * self.transit_time, MIN_FIT_SPAN)
        return self.impact_time + max(bounce, float(frames * self.frame_gap))


def trace_fall(clip: Clip) -> Fall:
    """Read the fall from a clip's masks.

    Raises:
        UnusableDropError: Too little was seen, or the fall disagrees with the camera's pose.
    """
    pixels = [_pixels(mask) for mask in clip.masks]
    areas = np.array([len(points) for points in pixels])
    errors = clip.outline_errors
    usable = clip.blurred | (errors < OUTLIER_MULTIPLE * (np.median(errors) + USUAL_ERROR))
    seen, whole = np.flatnonzero(clip.seen & usable), clip.whole & usable
    if whole.sum() < 3:
        raise UnusableDropError(
            f"Too little was seen: the whole object shows in {whole.sum()} frames. Keep it in "
            "view, at least 10 pixels across, from before it lands until after."
        )
    camera = clip.camera.at(clip.times[0])
    centres = np.array([points.mean(axis=0) if len(points) else [0, 0] for points in pixels])
    own_centres = centres
    if clip.camera.path is not None:
        centres = _as_if_still(clip, centres)
        pixels = [
            points + shift for points, shift in zip(pixels, centres - own_centres, strict=True)
        ]
    rays = camera.rays(centres) @ camera.rotation.T
    rays /= np.linalg.norm(rays, axis=1, keepdims=True)
    middle = camera.position + np.median(rays[whole], axis=0)
    down = camera.project(middle - [0, 0, 1e-3]) - camera.project(middle)
    foreshortening = np.linalg.norm(down) / 1e-3
    down /= np.linalg.norm(down) + 1e-12

    # The centre of a cut-off silhouette lags, so there its leading edge gives the speed.
    leads = np.array([(pixels[k] @ down).max() for k in seen])
    both, gaps = whole[seen[1:]] & whole[seen[:-1]], np.diff(clip.times[seen])
    shifts = np.diff(centres[seen], axis=0)
    speeds = np.where(both, shifts @ down, np.diff(leads)) / gaps
    aside = _top(speeds) <= MIN_DOWNWARD_SHARE * _top(np.linalg.norm(shifts, axis=1) / gaps)
    # Upside down, the fall looks like a rise, and its bounce like a slower fall.
    if aside or _top(-speeds[: speeds.argmax() + 2]) > 1.1 * _top(speeds):
        raise UnusableDropError(f"The fall in the image disagrees with gravity. {FRAME_HINT}")
    last = _last_falling_step(speeds)
    free = seen[: last + 1]
    candidates = free[whole[free]] if whole[free].any() else seen[last + 1 : last + 2]
    if not whole[candidates].all():
        raise UnusableDropError(
            "Too little was seen: the whole object never shows before it lands. Aim the camera "
            "higher or move it back."
        )
    reference = _typical(candidates, areas, clip.outline_errors)

    landed = seen[last + 1]
    size = 2 * np.sqrt(areas[reference] / np.pi) / camera.matrix[0, 0]
    size *= (rays[reference] @ camera.rotation[:, 2]) ** 1.5
    # It falls about straight down, so its range along the table stays the same.
    reach = np.linalg.norm(rays[reference, :2]) / np.linalg.norm(rays[landed, :2])
    sink = size / 2 - np.clip(reach, 0.5, 2) * rays[landed, 2]
    distance = camera.position[2] / sink
    if not 0 < distance < np.inf:
        raise UnusableDropError(
            "The object lands where the camera does not see the plane z = 0 of "
            f"'{clip.frame_id}', and too little of the fall was seen to place the table. Set "
            "capture.ground_height, or film more of the fall."
        )
    speed = speeds[last] / foreshortening
    impact_time = clip.times[landed] - clip.times[reference]
    rate = speed - GRAVITY / distance * (impact_time - gaps[last] / 2)
    ray = camera.rays(own_centres[reference])
    return Fall(
        seen=seen,
        whole=whole,
        reference=int(reference),
        stamp=float(clip.times[reference]),
        ray=ray / np.linalg.norm(ray),
        row=float(own_centres[reference, 1]),
        last_free=int(max(free[-1], reference)),
        impact_time=float(impact_time),
        distance=float(distance),
        velocity=np.array([0, 0, -rate]),
        speed=float(speed),
        size=float(size),
        frame_gap=float(np.median(gaps)),
    )


def from_first_sight(clip: Clip) -> Clip:
    """The clip without the frames before the object shows."""
    return clip.part(slice(int(clip.seen.argmax()), None))


def _as_if_still(clip: Clip, pixels: np.ndarray) -> np.ndarray:
    """Where the first frame's camera sees what each frame sees at `pixels` (T, 2)."""
    poses = clip.camera.poses(clip.times)
    rays = (poses[:, :3, :3] @ clip.camera.rays(pixels)[..., None])[..., 0]
    # It falls about straight down, at the range at which its lowest ray meets the table.
    level = np.linalg.norm(rays[:, :2], axis=1)
    steepest = max(float((-rays[:, 2] / level)[clip.whole].max()), 0.1)
    points = poses[:, :3, 3] + rays * (abs(poses[0, 2, 3]) / steepest / level)[:, None]
    return clip.camera.at(clip.times[0]).project(points)


def _pixels(mask: np.ndarray) -> np.ndarray:
    found = cv2.findNonZero((mask > 127).view(np.uint8))
    return np.zeros((0, 2)) if found is None else found.reshape(-1, 2).astype(float)


def _top(speeds: np.ndarray) -> float:
    """The highest speed that lasts two steps, which one corrupted mask cannot fake."""
    return float(np.minimum(speeds[1:], speeds[:-1]).max())


def _last_falling_step(speeds: np.ndarray) -> int:
    """The last step between frames at about the full speed of the first fall."""
    peaks = np.maximum.accumulate(speeds)
    stopped = np.flatnonzero(
        (speeds < STOPPED_SHARE * peaks) & (peaks > STOPPED_SHARE * _top(speeds))
    )
    if not len(stopped):
        raise UnusableDropError(
            "Too little was seen: the clip ends before the object has landed. Keep the place "
            "where it lands in view."
        )
    before = speeds[: stopped[0]]
    return int(np.flatnonzero(before >= STILL_FALLING_SHARE * before.max())[-1])


def _typical(frames: np.ndarray, areas: np.ndarray, errors: np.ndarray) -> int:
    """A sharp frame from the middle of `frames` whose area agrees with its neighbours'."""
    padded = np.pad(areas[frames], 2, mode="edge")
    local = np.median(np.lib.stride_tricks.sliding_window_view(padded, 5), axis=1)
    from_middle = np.abs(np.arange(len(frames)) - 0.5 * (len(frames) - 1) + 0.1) / len(frames)
    costs = np.abs(areas[frames] / local - 1) + 0.02 * from_middle + errors[frames]
    return int(frames[np.argmin(costs)])
