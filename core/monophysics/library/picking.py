"""A pick with no drop: an entry, at a pose that the robot's own perception gives.

A squeeze takes a second to solve, and holds for every pose in which the body lies alike. So each
is kept, and a pick only turns it about the vertical and weighs its samples.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import ConvexHull
from scipy.spatial.transform import Rotation

from monophysics.errors import InputError
from monophysics.grasping.answering import Prepared, answer
from monophysics.grasping.measurements import Item
from monophysics.grasping.planning import prepare
from monophysics.library.fresh import on_table
from monophysics.records.entry import Entry
from monophysics.records.squeeze import Squeeze
from monophysics.results.resting_pose import SIDES, set_down, steady_sides
from monophysics.settings.grasp import GraspSettings
from monophysics.settings.grippers import Gripper, load_gripper

# Two poses lie alike if their supports differ by less, RMS, in object sizes. The shape is known no
# better, and nor is a perceived pose.
ALIKE = 0.025
MAX_PRODUCTS, MAX_POSES = 64, 6  # that are kept beside the steady sides, of about 1 MB a pose

_YAWS, _PITCHES = np.radians(np.arange(360)), np.radians([-75, -45, -15, 0, 15, 45, 75])
_DIRECTIONS = np.stack(
    np.broadcast_arrays(
        np.outer(np.cos(_PITCHES), np.cos(_YAWS)),
        np.outer(np.cos(_PITCHES), np.sin(_YAWS)),
        np.sin(_PITCHES)[:, None],
    ),
    axis=-1,
)


@dataclass(frozen=True)
class _Lying:
    """A body on one side, with how far it reaches from its centre in each of `_DIRECTIONS`, m."""

    supports: np.ndarray
    prepared: Prepared


_solved: dict[tuple[str, Gripper, GraspSettings], list[_Lying]] = {}  # the last was used last


def pick(entry: Entry, pose: ArrayLike, settings: GraspSettings, item: Item) -> Squeeze:
    """As `monophysics.pick`, which describes the arguments."""
    assert entry.twin is not None, "an entry has a body"
    pose, solid = _rigid(pose), entry.twin.solid
    key = entry.revision, load_gripper(settings.gripper), settings
    _solved[key] = known = _solved.pop(key, [])
    if len(_solved) > MAX_PRODUCTS:
        del _solved[next(iter(_solved))]
    hull = ConvexHull(solid.vertices - solid.centre)
    corners = hull.points[hull.vertices]
    for side in [] if known else steady_sides(hull):
        _lying(entry, corners, Rotation.align_vectors([[0, 0, -1]], [side])[0], settings, known)
    found, yaw, changes = _lying(
        entry, corners, Rotation.from_matrix(pose[:3, :3]), settings, known
    )
    del known[SIDES:-MAX_POSES]

    move, solved = np.eye(4), found.solved
    move[:3, :3] = turn = Rotation.from_euler("z", yaw).as_matrix()
    move[:3, 3] = (pose @ (*solid.centre, 1))[:3] - turn @ solved.solid.centre
    # A pose that is a little tilted makes the body seem wider than it is, but never narrower.
    along = np.abs(_DIRECTIONS @ solved.placement.axes[:, 2])
    narrower = max(-2 * float(changes[along > along.max() - 1e-9].mean()), 0.0)
    return answer(found, replace(item, narrower=narrower), entry.twin.samples).moved(move)


def _lying(
    entry: Entry, corners: np.ndarray, turn: Rotation, settings: GraspSettings, known: list[_Lying]
) -> tuple[Prepared, float, np.ndarray]:
    """For an entry with these `corners` (C, 3) about its centre, m, after a `turn`: a squeeze of a
    body that lies alike; the yaw that takes that there, rad; and by how much the entry reaches
    further in each of `_DIRECTIONS`, m. What has to be solved is added to `known`."""
    assert entry.twin is not None
    solid, supports = entry.twin.solid, (_DIRECTIONS @ turn.apply(corners).T).max(axis=2)
    gaps = np.array([_gaps(supports, one.supports) for one in known])
    if gaps.min(initial=np.inf) < ALIKE * solid.size:
        index, yaw = divmod(int(gaps.argmin()), len(_YAWS))
        changes = np.roll(supports, -yaw, axis=1) - known[index].supports
        return known[index].prepared, float(_YAWS[yaw]), changes
    turned = replace(entry, twin=on_table(entry.twin, set_down(solid.mapped(turn.apply))))
    known.append(_Lying(supports, prepare(turned, at_rest=True, level=True, **vars(settings))))
    return known[-1].prepared, 0.0, 0 * supports


def _gaps(supports: np.ndarray, others: np.ndarray) -> np.ndarray:
    """The RMS difference of two bodies' supports, m, with the second turned by each of `_YAWS`."""
    products = np.fft.irfft((np.fft.rfft(supports) * np.fft.rfft(others).conj()).sum(axis=0))
    return np.sqrt(np.abs((supports**2 + others**2).sum() - 2 * products) / supports.size)


def _rigid(pose: ArrayLike) -> np.ndarray:
    pose = np.asarray(pose, float)
    is_rigid = pose.shape == (4, 4) and np.isfinite(pose).all() and np.linalg.det(pose) > 0
    if not (is_rigid and np.allclose(pose[:3, :3].T @ pose[:3, :3], np.eye(3), atol=1e-2)):
        raise InputError("The pose is no rigid transform. Give a finite rotation and position.")
    return pose
