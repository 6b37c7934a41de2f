"""What one stage of the fit has learnt about one drop."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from monophysics.records.gaussians import Gaussians
from monophysics.records.material import Material
from monophysics.records.rig import RigEstimate
from monophysics.records.samples import Samples
from monophysics.records.solid import Solid
from monophysics.records.squeeze import Squeeze
from monophysics.records.units import Interval

Status = Literal["ok", "too_stiff", "poor_fit", "failed"]
Stage = Literal["quick", "refined"]

OPEN_VOLUME = 2.3  # the factor across a volume's interval from which it dominates the others


@dataclass(frozen=True)
class Trajectory:
    """A body's motion in the ground frame.

    Attributes:
        times: (T,) float64, s.
        positions: (T, N, 3) float32 particles, m.
        surface: (T, S, 3) float32 surface vertices, m.
        centre_samples: (K, T, 3) float32, the centre of mass in K equally likely simulations, m.
            The particles are those of the one that is nearest to their mean. None in a result of
            an earlier release.
    """

    times: np.ndarray
    positions: np.ndarray
    surface: np.ndarray
    centre_samples: np.ndarray | None = None


@dataclass(frozen=True)
class Twin:
    """The identified object and its simulated drop. All of it is in the ground frame.

    Attributes:
        material: The best estimate. With status `too_stiff`, the modulus is only a stand-in.
        intervals: 90% interval of each estimated material quantity, by its name in `Material`,
            `slow_modulus` among them, and `density` if that is unknown. An end is None where the
            video sets no bound.
        unconstrained: The quantities whose interval comes from the prior, not from the video.
        density_assumed: Whether the user gave neither density nor mass. The material's density is
            then assumed, and the intervals cover the densities that such objects have.
        solid: The undeformed body, where it is at the estimate's stamp.
        initial_velocity: (3,) of the centre of mass at the stamp, m/s.
        angular_velocity: (3,) at the stamp, rad/s.
        trajectory: Of the solid's particles and vertices, from the stamp through the horizon.
        last_seen: Stamp of the last fitted frame, s. Later times are prediction.
        residual: RMS distance between the seen and the simulated outline, in object sizes.
        convergence: The residual after each step that led to this fit. A finer grid can raise it.
        gaussians: The object's appearance at the stamp, where it was fitted.
        ground_height: Height of the table in the ground frame, under the impact, m.
        rig: The camera and the table as they were found. None in a result that did not fit them.
        thickness_doubt: The standard deviation of ln thickness, in a result of an earlier release.
            It shapes the samples of one that has none.
        stiffness_spread: Likewise that of ln modulus, were `solid` the true shape.
        hollow: Whether its density and its bounce suggest a closed shell, such as a ball full of
            air. `material` is then that of the solid body which bounces alike, not the wall's.
        geometry_intervals: 90% intervals of `volume`, m^3; of `mass`, kg; of the narrowest `width`,
            m; of `ground_height`, m; and of `last_seen_x`, `_y` and `_z`, the last seen box's
            centre, m. Empty where the result has no samples.
        samples: The posterior that all intervals are read from, for `squeeze` and `combine`. None
            unless the status is `ok`, and in a result of an earlier release.
        colours: (K, 3) uint8 RGB of some of the object's pixels, which tell it from other objects.
            None in a result of an earlier release.
    """

    material: Material
    intervals: dict[str, Interval]
    unconstrained: tuple[str, ...]
    density_assumed: bool
    solid: Solid
    initial_velocity: np.ndarray
    angular_velocity: np.ndarray
    trajectory: Trajectory
    last_seen: float
    residual: float
    convergence: tuple[float, ...] = ()
    gaussians: Gaussians | None = None
    ground_height: float = 0.0
    rig: RigEstimate | None = None
    thickness_doubt: float | None = None
    stiffness_spread: float | None = None
    hollow: bool = False
    geometry_intervals: dict[str, Interval] = field(default_factory=dict)
    samples: Samples | None = field(default=None, repr=False, compare=False)
    colours: np.ndarray | None = field(default=None, repr=False, compare=False)

    @property
    def has_open_volume(self) -> bool:
        """Whether the video leaves open how thick the object is, or whether it is hollow."""
        low, high = self.geometry_intervals.get("volume", (None, None))
        return bool(low and high and high > OPEN_VOLUME * low)


@dataclass(frozen=True)
class Estimate:
    """The answer for one drop.

    Attributes:
        status: Whether the numbers can be used.
        message: The verdict in words, with the remedy where there is one.
        stamp: Time of the first fitted frame on the images' clock, s.
        frame_id: The ground frame.
        stage: Which stage of the fit gave it.
        final: False when a better estimate of this drop will follow.
        twin: The numbers; None when the status is `failed`.
        seconds: Time spent on the fit so far, s.
        warnings: What the user should know about the recording and the fit.
        resume: What the next stage starts from. It can be pickled, and is never stored.
        grasp: The default squeeze of the object as it lies after the drop. None where no force can
            be given, and in an estimate that was loaded: call `squeeze` on that.
        pick: Likewise, the squeeze by the gripper of the settings, from above, with its command.
            None if they name no gripper.
    """

    status: Status
    message: str
    stamp: float
    frame_id: str
    stage: Stage = "quick"
    final: bool = True
    twin: Twin | None = None
    seconds: float = 0.0
    warnings: tuple[str, ...] = ()
    resume: object = field(default=None, repr=False, compare=False)
    grasp: Squeeze | None = field(default=None, repr=False, compare=False)
    pick: Squeeze | None = field(default=None, repr=False, compare=False)

    @property
    def caveat(self) -> str:
        """What to bear in mind when simulating with it. Empty when its status is `ok`."""
        return {
            "too_stiff": "The modulus is a stand-in: the real object may be far stiffer.",
            "poor_fit": "The fit did not explain the video, so this may be far off.",
        }.get(self.status, "")
