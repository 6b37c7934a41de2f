"""The faults of rigs as they are built, which a table scene may have in any combination."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.transform import Rotation

from monophysics.errors import InputError
from monophysics.records.camera import Camera
from monophysics.records.pose_path import PosePath
from monophysics.records.rig import lift

FAULTS = ("miscalibrated", "no_table", "moving_wrist", "rolling_shutter", "hand_held")
PATH_RATE = 200.0  # Hz, of a moving camera's poses and of its TF


@dataclass(frozen=True)
class SimulatedRig:
    """The true camera, and what its user is told of it.

    Attributes:
        camera: The true one, with its path and readout, in the table's frame on the drop's clock.
        to_told: (4, 4) from the table's frame to where the user's calibration puts things, m.
        focal_error: The calibration's focal length over the true one.
        stamp_delay: By how much the images are stamped late, s.
        stamp_jitter: Standard deviation of a stamp, s.
        table_frame: Whether the TF frame is meant to lie on the table.
        described: False if there is neither a calibration nor TF.
    """

    camera: Camera
    to_told: np.ndarray
    focal_error: float = 1.0
    stamp_delay: float = 0.0
    stamp_jitter: float = 0.0
    table_frame: bool = True
    described: bool = True

    @property
    def told(self) -> Camera:
        """The camera by its calibration and TF."""
        zoom = np.diag([self.focal_error, self.focal_error, 1])
        return replace(self.camera.moved(self.to_told), matrix=self.camera.matrix @ zoom)


def draw_rig(
    camera: Camera, faults: tuple[str, ...], times: np.ndarray, random: np.random.Generator
) -> SimulatedRig:
    """A rig around a flawless camera that films at `times` (T,), s after the release.

    Raises:
        InputError: A fault is unknown.
    """
    if unknown := [fault for fault in faults if fault not in FAULTS]:
        raise InputError(f"There is no rig {unknown[0]!r}. Choose from {', '.join(FAULTS)}.")
    rig, draw = SimulatedRig(camera, np.eye(4)), random.uniform
    knots = np.arange(times[0] - 0.1, times[-1] + 0.1, 1 / PATH_RATE)
    twists = np.zeros((len(knots), 6))
    if "miscalibrated" in faults:
        error = _transforms(
            np.append(_aim(random, draw(0.017, 0.035)), _aim(random, draw(0.005, 0.015)))
        )
        to_told = camera.pose @ error @ np.linalg.inv(camera.pose)
        rig = replace(rig, to_told=to_told, focal_error=1 + draw(-0.02, 0.02))
    if "no_table" in faults:
        rig = replace(rig, to_told=lift(draw(-0.25, 0.8)) @ rig.to_told, table_frame=False)
    if "moving_wrist" in faults:
        share = np.clip((knots + draw(0, 0.3)) / draw(0.9, 1.4), 0, 1)[:, None]
        way = np.append(_aim(random, draw(0.03, 0.08)), _aim(random, draw(0.03, 0.07)))
        twists += share**2 * (3 - 2 * share) * way
        rig = replace(rig, stamp_delay=draw(0.005, 0.025))
    if "hand_held" in faults:
        phases = 2 * np.pi * (knots[:, None, None] * draw(0.5, 3, (3, 6)) + draw(size=(3, 6)))
        twists += np.sin(phases).sum(axis=1) * np.repeat([0.003, 0.001], 3)
        rig = replace(rig, described=False)
    if twists.any():
        twists -= twists[np.abs(knots).argmin()]
        camera = replace(camera, path=PosePath(knots, camera.pose @ _transforms(twists)))
    if "rolling_shutter" in faults:
        readout = draw(0.4, 0.9) * float(np.median(np.diff(times))) / camera.height
        camera = replace(camera, readout=readout, stamp_row=camera.height / 2)
        rig = replace(rig, stamp_jitter=0.05 * readout * camera.height)
    return replace(rig, camera=camera)


def _aim(random: np.random.Generator, length: float) -> np.ndarray:
    direction = random.normal(size=3)
    return length * direction / np.linalg.norm(direction)


def _transforms(twists: np.ndarray) -> np.ndarray:
    """(..., 4, 4) from rotation vectors and shifts (..., 6), in rad and m."""
    transforms = np.tile(np.eye(4), (*twists.shape[:-1], 1, 1))
    transforms[..., :3, :3] = Rotation.from_rotvec(twists[..., :3]).as_matrix()
    transforms[..., :3, 3] = twists[..., 3:]
    return transforms
