"""What the network says of a clip."""

from dataclasses import dataclass

import numpy as np

from monophysics.clip import Clip
from monophysics.fit.learned.features import (
    AFTER,
    BEFORE,
    Outlines,
    measure_outlines,
    network_input,
)
from monophysics.fit.learned.network import Prediction, predict
from monophysics.fit.problem.fall import Fall
from monophysics.fit.problem.observations import outline_of
from monophysics.material import GRAVITY


def clip_outlines(clip: Clip, fall: Fall, mass: float = 0.0, density: float = 0.0) -> Outlines:
    """Those of the frames about the impact that show the whole object."""
    times, first = clip.times - fall.stamp - fall.impact_time, clip.camera.at(fall.stamp)
    # The network's unit of time is that of the mean width, which a rod's area understates.
    reach = 2 * fall.transit_time
    frames = np.flatnonzero(fall.whole & (times > -BEFORE * reach) & (times < AFTER * reach))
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
        measured.append(measure_outlines((eye - rays * (eye @ back / (rays @ back))[:, None]) @ axes))
    supports, hollows = map(np.array, zip(*measured, strict=True))
    return Outlines(
        times[frames],
        supports,
        hollows,
        clip.outline_errors[frames],
        clip.is_borrowed[frames],
        fall.speed * fall.distance,
        float(np.arcsin(back[2])),
        mass,
        density,
    )
