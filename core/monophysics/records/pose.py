"""Where the object was last seen, and where it comes to rest. All is in the ground frame."""

from dataclasses import dataclass

import cv2
import numpy as np
from scipy.spatial import ConvexHull
from scipy.spatial.transform import Rotation

from monophysics.records.estimate import Trajectory, Twin
from monophysics.records.material import GRAVITY
from monophysics.records.solid import Solid

REST_WINDOW = 0.1  # s at the trajectory's end over which the body must keep still
REST_TRAVEL = 0.02  # object sizes that a typical particle may move in that time
BOX_TRIALS = 64  # the hull's largest facets, each tried as a side of the box


@dataclass(frozen=True)
class Pose:
    """A tight box around the object.

    Attributes:
        stamp: Its time on the images' clock, s.
        position: (3,) the box's centre, m.
        orientation: (4,) unit quaternion, xyzw, of the box's axes.
        extent: (3,) the box's side lengths along its own x, y and z, longest first, m.
    """

    stamp: float
    position: np.ndarray
    orientation: np.ndarray
    extent: np.ndarray


@dataclass(frozen=True)
class Rest:
    """The end of the prediction.

    Attributes:
        position: (3,) centre of mass at the end of the horizon, m.
        settled: False when the body still moves then, so that it comes to rest elsewhere.
    """

    position: np.ndarray
    settled: bool


def centres(twin: Twin) -> np.ndarray:
    """(T, 3) centre of mass at each of the trajectory's times, m."""
    return np.einsum("n,tnk->tk", twin.solid.volumes / twin.solid.volume, twin.trajectory.positions)


def last_seen_frame(twin: Twin) -> int:
    """The index of the last fitted frame in the trajectory."""
    return int(np.abs(twin.trajectory.times - twin.last_seen).argmin())


def last_seen_pose(twin: Twin) -> Pose:
    """The simulated object's box at the last fitted frame."""
    frame = last_seen_frame(twin)
    vertices = twin.trajectory.surface[frame].astype(float)
    axes = box_axes(vertices - vertices.mean(0))
    local = vertices @ axes
    low, high = local.min(0), local.max(0)
    return Pose(
        stamp=float(twin.trajectory.times[frame]),
        position=axes @ (low + high) / 2,
        orientation=Rotation.from_matrix(axes).as_quat(),
        extent=high - low,
    )


def rest(twin: Twin) -> Rest:
    """Where the object is predicted to come to rest."""
    times, positions = twin.trajectory.times, twin.trajectory.positions
    start = max(int(np.searchsorted(times, times[-1] - REST_WINDOW, side="right")) - 1, 0)
    travel = np.linalg.norm(positions[start:] - positions[-1], axis=-1).mean(1).max()
    size = np.ptp(twin.solid.vertices, axis=0).max()
    return Rest(centres(twin)[-1], bool(len(times) > 1 and travel < REST_TRAVEL * size))


def lying(solid: Solid, time: float) -> Trajectory:
    """That of a solid which has lain still up to a `time`, s."""
    ends = (np.array([part, part], np.float32) for part in (solid.points, solid.vertices))
    return Trajectory(time - np.array([REST_WINDOW, 0]), *ends)


def impact_speed(twin: Twin) -> float:
    """Downward, in the drop that was seen, m/s."""
    fall = max(twin.solid.vertices[:, 2].min() - twin.ground_height, 0)
    return float(np.sqrt(twin.initial_velocity[2] ** 2 + 2 * GRAVITY * fall))


def table_normal(twin: Twin) -> np.ndarray:
    """(3,) unit, against gravity."""
    return np.array([0.0, 0.0, 1.0]) if twin.rig is None else twin.rig.table_normal


def table_frame(twin: Twin) -> tuple[np.ndarray, np.ndarray]:
    """The axes (3, 3), as columns, and the origin (3,), m, of a level frame under the impact."""
    axes = Rotation.align_vectors([table_normal(twin)], [[0, 0, 1]])[0].as_matrix()
    under = np.append(twin.solid.centre[:2], twin.ground_height)
    return axes, twin.rig.table_point if twin.rig else under


def resting_solid(twin: Twin) -> Solid:
    """The body at the end of the prediction: dented if it is plastic, and else undeformed."""
    solid, last = twin.solid, twin.trajectory.positions[-1].astype(float)
    if twin.material.yield_stress is not None:
        return Solid(last, solid.volumes, twin.trajectory.surface[-1].astype(float), solid.faces)
    centre = solid.volumes @ last / solid.volume
    turn = Rotation.align_vectors(last - centre, solid.points - solid.centre, solid.volumes)[0]
    # Without its sag it would reach into the table.
    lowest = turn.apply(solid.vertices - solid.centre)[:, 2].min()
    centre[2] = max(centre[2], twin.trajectory.surface[-1, :, 2].min() - lowest)
    return solid.mapped(lambda points: turn.apply(points - solid.centre) + centre)


def rigid_poses(arms: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The places (T, 3) and turns (T, 3, 3) that best take `arms` (S, 3) to `points` (T, S, 3)."""
    middle = arms.mean(axis=0)
    left, _, right = np.linalg.svd(points.swapaxes(1, 2) @ (arms - middle))
    left[:, :, 2] *= np.linalg.det(left @ right)[:, None]
    turns = left @ right
    return points.mean(axis=1) - turns @ middle, turns


def box_axes(points: np.ndarray) -> np.ndarray:
    """(3, 3) right-handed axes, as columns, of a tight box around centred points (N, 3)."""
    # Principal axes would not do: a cube has none.
    hull = ConvexHull(points, qhull_options="QJ")
    corners, (a, b, c) = points[hull.vertices], points[hull.simplices.T]
    largest = np.argsort(np.linalg.norm(np.cross(b - a, c - a), axis=1))[-BOX_TRIALS:]
    trials = []
    for normal in hull.equations[largest, :3]:
        plane = np.linalg.svd(normal[None])[2][1:]
        angle = np.radians(cv2.minAreaRect((corners @ plane.T).astype(np.float32))[2])
        side = np.array([np.cos(angle), np.sin(angle)]) @ plane
        trials.append(np.stack([side, np.cross(normal, side), normal], axis=1))
    best = min(trials, key=lambda axes: np.ptp(corners @ axes, axis=0).prod())
    x, y, _ = best.T[np.argsort(-np.ptp(corners @ best, axis=0))]
    return np.stack([x, y, np.cross(x, y)], axis=1)
