"""What the network says of a clip."""

import numpy as np

from monophysics.fit.learned.features import (
    AFTER,
    BEFORE,
    Outlines,
    measure_outlines,
    network_input,
)
from monophysics.fit.learned.network import predict
from monophysics.fit.problem.fall import Fall
from monophysics.fit.problem.guess import Guess, at_unit_distance
from monophysics.fit.problem.observations import outline_of
from monophysics.records.clip import Clip
from monophysics.records.material import GRAVITY

# The ranges that the training covered:
FROUDE_NUMBERS = (0.8, 50.0)  # the squared impact speed over g times the size
FRAME_GAPS = (0.0, 2.0)  # the time between frames, transit times
ELEVATIONS = (-0.1, 1.25)  # of the camera, rad
MIN_FREE_FRAMES, MIN_LANDED_FRAMES = 2, 3


def read_clip(clip: Clip, fall: Fall, mass: float = 0.0, density: float = 0.0) -> Guess | None:
    """The network's guess; None if the drop is unlike those that it has learnt from.

    The user's `mass`, kg, and `density`, kg/m^3, are 0 if unknown.
    """
    outlines = clip_outlines(clip, fall, mass, density)
    if outlines is None or not _is_covered(outlines):
        return None
    found = predict(network_input(outlines))
    medians = at_unit_distance(found.medians, fall.speed, outlines.size / fall.distance)
    return Guess(medians, found.scales, found.probabilities, True) if found.novelty < 1 else None


def _is_covered(outlines: Outlines) -> bool:
    free = np.count_nonzero(outlines.times <= 0)
    if free < MIN_FREE_FRAMES or len(outlines.times) - free < MIN_LANDED_FRAMES:
        return False
    conditions = {
        FROUDE_NUMBERS: outlines.speed**2 / (GRAVITY * outlines.size),
        FRAME_GAPS: np.median(np.diff(outlines.times)) * outlines.speed / outlines.size,
        ELEVATIONS: outlines.elevation,
    }
    return all(low < value < high for (low, high), value in conditions.items())


def clip_outlines(
    clip: Clip, fall: Fall, mass: float = 0.0, density: float = 0.0
) -> Outlines | None:
    """Those of the frames about the impact that show the whole object; None without any."""
    times, first = clip.times - fall.stamp - fall.impact_time, clip.camera.at(fall.stamp)
    # The network's unit of time is that of the mean width, which a rod's area understates.
    reach = 2 * fall.transit_time
    frames = np.flatnonzero(fall.whole & (times > -BEFORE * reach) & (times < AFTER * reach))
    if not len(frames):
        return None
    landing = first.to_ground(fall.distance * fall.ray)
    landing += fall.distance * fall.velocity * fall.impact_time
    landing[2] -= GRAVITY * fall.impact_time**2 / 2
    back = clip.camera.at(fall.stamp + fall.impact_time).position - landing
    back /= np.linalg.norm(back)
    right = np.cross((0, 0, 1), back) / np.hypot(*back[:2])
    axes, measured = np.column_stack([right, np.cross(back, right)]), []
    for frame in frames:
        camera = clip.camera.at(clip.times[frame])
        rays = camera.rays(outline_of(clip.masks[frame])) @ camera.rotation.T
        eye = camera.position - landing
        measured.append(
            measure_outlines((eye - rays * (eye @ back / (rays @ back))[:, None]) @ axes)
        )
    supports, hollows = map(np.array, zip(*measured, strict=True))
    return Outlines(
        times[frames],
        supports,
        hollows,
        clip.outline_errors[frames],
        clip.blurred[frames],
        fall.speed * fall.distance,
        float(np.arcsin(back[2])),
        mass,
        density,
    )
