"""What `import monophysics` offers. Only the calls that need torch and Taichi load them."""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from numpy.typing import ArrayLike

from monophysics.capture.outcomes import Refusal as Refusal
from monophysics.errors import InputError as InputError
from monophysics.errors import MonophysicsError as MonophysicsError
from monophysics.library.store import Library as Library
from monophysics.machine.progress import Progress, silent
from monophysics.records.clip import Clip as Clip
from monophysics.records.entry import Entry as Entry
from monophysics.records.estimate import Estimate as Estimate
from monophysics.records.estimate import Trajectory as Trajectory
from monophysics.records.estimate import Twin as Twin
from monophysics.records.material import SLOW_TIME
from monophysics.records.material import Material as Material
from monophysics.records.prediction import Prediction as Prediction
from monophysics.records.prediction import Release as Release
from monophysics.records.squeeze import Command as Command
from monophysics.records.squeeze import GripperPlan as GripperPlan
from monophysics.records.squeeze import Reading as Reading
from monophysics.records.squeeze import Squeeze as Squeeze
from monophysics.results.files import load_estimate as load_estimate
from monophysics.results.files import save_estimate as save_estimate
from monophysics.settings import Settings as Settings
from monophysics.settings.grasp import MAX_DENT, MAX_REBOUND, GraspSettings
from monophysics.settings.loading import flatten, with_values
from monophysics.settings.loading import load_settings as load_settings


def read_drops(
    path: str | Path, settings: Settings | None = None, *, progress: Progress = silent
) -> Iterator[Clip | Refusal]:
    """Stream the drops in a bag, a saved clip, a video or a folder of frames.

    Yields:
        A clip for each drop that can be fitted, and a refusal that says why for each that cannot.
        An input with no drop gives one refusal.

    Raises:
        InputError: The input cannot be read, or lacks a camera, its calibration or its pose.
    """
    from monophysics.capture import sources

    return sources.read_drops(path, _checked(settings).capture, progress)


def estimate(
    clip: Clip, settings: Settings | None = None, *, progress: Progress = silent
) -> Estimate:
    """Fit one drop and return its final estimate. Check its `status` before using the numbers.

    An exception raised by `progress` cancels the fit. Call from one thread only.

    Raises:
        InputError: A setting cannot be used, or `clip` is a refusal.
    """
    if isinstance(clip, Refusal):
        raise InputError(f"There is no clip to fit: {clip.message}")
    settings = _checked(settings)
    from monophysics.fit.estimator import estimates
    from monophysics.grasping.defaults import with_grasp

    *_, last = estimates(clip, settings, progress)
    return with_grasp(last, settings.grasp)


def combine(estimates: Iterable[Estimate]) -> Estimate:
    """Join drops of one object: what all of them say about the material and the body, with the
    pose and motion of the last one that is used.

    A drop that gives no numbers is left out, with a warning. The result may be combined again with
    further drops.

    Raises:
        InputError: The drops disagree, as those of two objects would; one is given twice; or
            none gives numbers.
    """
    from monophysics.grasping.defaults import with_grasp
    from monophysics.results import combination

    return with_grasp(combination.combine(list(estimates)))


def squeeze(
    estimate: Estimate,
    *,
    travel: float | None = None,
    axis: ArrayLike | None = None,
    hold: float = SLOW_TIME,
    pad: ArrayLike | None = None,
    point: ArrayLike | None = None,
    friction: float | None = None,
    acceleration: float = 0.0,
    at_rest: bool = False,
    level: bool = False,
    gripper: str | Path | None = None,
    probability: float = GraspSettings.probability,
    touches: Sequence[tuple[float, float]] = (),
    width: float | None = None,
    mass: float | None = None,
    max_squash: float | None = None,
    max_force: float | None = None,
) -> Squeeze:
    """Close two parallel plates on the identified object, slowly and without gravity.

    Args:
        estimate: One whose status is `ok` or `too_stiff`.
        travel: By how much the gap closes from first touch, m. Default: 30% of the width.
        axis: (3,) direction of closing in the ground frame. Default: across the narrowest width.
        hold: How long the squeeze has lasted, s.
        pad: (2,) a pad's sides, m: the one along the table first. Default: wider than the object.
        point: (3,) between the pads' centres, m, in the ground frame. Default: the centre of mass.
        friction: Coulomb coefficient of the plates. Default: the gripper's, or else 0.5.
        acceleration: Of the gripper on top of gravity, m/s^2, for the holding force.
        at_rest: Take the object as it lies after the drop, with its dents. Otherwise it is
            `twin.solid`: undeformed, and where it was at the estimate's stamp.
        level: Take the narrowest width along the table, as a gripper from above must.
        gripper: A shipped profile's name, or a file. The plates are then its pads, placed where
            they hold best, and the result has its `command`. With `at_rest` and `level`, they come
            from above and clear the table.
        probability: With which that command is to hold, from 0.5 to 0.99.
        touches: Readings between these plates: pairs of a gap, m, and the force on one plate, N.
        width: This item's, measured along the axis, m.
        mass: This item's, kg.
        max_squash: The share of its width by which it may be squashed. Default: an entry's.
        max_force: With which one plate may press it, N. Default: an entry's.

    Raises:
        InputError: The estimate gives no force, an argument is impossible, or no sample explains a
            touch.
    """
    arguments = dict(locals())
    from monophysics.grasping import planning

    return planning.squeeze(**arguments)


def predict(
    estimate: Estimate,
    height: float,
    *,
    orientation: ArrayLike | None = None,
    velocity: ArrayLike | None = None,
    angular_velocity: ArrayLike | None = None,
    duration: float = 1.0,
    device: str = "auto",
) -> Prediction:
    """Simulate the undeformed object, released at time 0 above where it was at the stamp.

    The result is a `Trajectory` that also has the rebound, the dent and the travel. Vectors are in
    the ground frame.

    Args:
        estimate: Any estimate whose status is not `failed`.
        height: Of the object's lowest point above the table, m.
        orientation: (4,) quaternion, xyzw, that turns it from its pose at the estimate's stamp.
        velocity: (3,) of its centre of mass, m/s.
        angular_velocity: (3,) rad/s.
        duration: Time to simulate, s.
        device: `auto`, `cpu`, `cuda` or `vulkan`.

    Raises:
        InputError: The estimate has no object, or an argument is impossible.
    """
    from monophysics.prediction import release

    motion = (orientation, velocity, angular_velocity)
    return release.predict(estimate, height, *motion, duration=duration, device=device)


def place(
    estimate: Estimate,
    *,
    max_dent: float = MAX_DENT,
    max_rebound: float = MAX_REBOUND,
    orientation: ArrayLike | None = None,
    device: str = "auto",
) -> Release:
    """The greatest height from which to let go, with a probability of 90% for both limits.

    It is at most twice the height of the drop that was seen.

    Args:
        estimate: One whose status is `ok` or `too_stiff`.
        max_dent: The depth that may stay, m.
        max_rebound: How high its lowest point may bounce, m.
        orientation: As in `predict`.
        device: Likewise.

    Raises:
        InputError: The estimate gives no height, or an argument is impossible.
    """
    from monophysics.prediction import release

    return release.place(estimate, max_dent, max_rebound, orientation, device)


def pick(
    entry: Entry,
    pose: ArrayLike,
    gripper: str | Path,
    *,
    probability: float = GraspSettings.probability,
    acceleration: float = 0.0,
    touches: Sequence[tuple[float, float]] = (),
    width: float | None = None,
    mass: float | None = None,
    max_squash: float | None = None,
    max_force: float | None = None,
) -> Squeeze:
    """Grasp a fresh item of a library's product from above, where it lies on a level table.

    An entry's first pick with a gripper solves its steady sides, which takes seconds. The
    process remembers them, so that later picks are quick.

    Args:
        entry: From `Library.get`.
        pose: (4, 4) of the entry's frame, m, in one whose z is against gravity. The result is in
            that one.
        gripper: As in `squeeze`.
        probability: Likewise.
        acceleration: Likewise.
        touches: Of this item, in the grasp that this pose gives.
        width: This item's in that grasp, m.
        mass: This item's, kg.
        max_squash: Default: the entry's.
        max_force: Likewise.

    Raises:
        InputError: An argument is impossible, or no sample explains a touch.
    """
    from monophysics.grasping.measurements import Item
    from monophysics.library import picking

    item = Item.of(entry, touches, width, mass, max_squash, max_force)
    return picking.pick(entry, pose, GraspSettings(str(gripper), probability, acceleration), item)


def _checked(settings: Settings | None) -> Settings:
    return Settings() if settings is None else with_values(Settings(), flatten(settings))
