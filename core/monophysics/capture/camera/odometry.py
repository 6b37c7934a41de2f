"""A moving camera's poses: TF's, corrected by a bundle adjustment of the background's corners."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from monophysics.records.pose_path import PosePath

# Standard deviations:
TRACKED_STD = (0.001, 0.0005)  # of a pose's rotation, rad, and translation, m, where TF gives it
FREE_STD = (0.05, 0.02)  # the same without TF
CLOCK_STD = 0.03  # of the offset between the images' clock and TF's, s
INVERSE_DEPTH_STD = 2.0  # of a corner, 1/m
TABLE_STD = 0.05  # of the inverse depth of a corner on the table, relative
ITERATIONS = 8


@dataclass(frozen=True)
class Odometry:
    """The poses that explain the corners.

    Attributes:
        poses: (T, 4, 4) from the optical frame to the ground frame, m.
        clock_offset: By how much the images are stamped later than the given path has it, s.
        error: Median distance between the corners and their projections, in their noise.
    """

    poses: np.ndarray
    clock_offset: float
    error: float


def adjust(
    path: PosePath,
    times: np.ndarray,
    rays: np.ndarray,
    reference: int,
    noise: float,
    on_table: np.ndarray | None,
) -> Odometry:
    """Gauss-Newton on the poses, the corners' inverse depths and the clock offset.

    Args:
        path: The poses as they were given.
        times: (T,) of the frames, s.
        rays: (T, N, 3) to the corners, at depth 1; NaN where one was not found.
        reference: The frame whose pose stays as given, but for the clock.
        noise: Of a ray, rad.
        on_table: None if the path follows the camera. Otherwise (N,) bool, the corners on the
            plane z = 0, which then give the scale.
    """
    found, first = np.isfinite(rays[..., 0]), rays[reference]
    seen, count = np.nan_to_num(rays[..., :2]), len(first)
    pose = path.at(times[reference])
    usual = np.maximum(-first @ pose[2, :3], 0.05) / max(abs(pose[2, 3]), 0.1)
    spreads = np.full(count, INVERSE_DEPTH_STD)
    if on_table is not None:
        spreads[on_table] = TABLE_STD * usual[on_table]
    stiffness = np.repeat(TRACKED_STD if on_table is None else FREE_STD, 3) ** -2.0
    means, precisions = np.append(usual, 0), np.append(spreads, CLOCK_STD) ** -2.0
    shared, twists = means.copy(), np.zeros((len(times), 6))

    def relative(offset: float) -> np.ndarray:
        """(T, 4, 4) from the reference's optical frame to each frame's."""
        corrections = np.tile(np.eye(4), (len(times), 1, 1))
        corrections[:, :3, :3] = Rotation.from_rotvec(twists[:, :3]).as_matrix()
        corrections[:, :3, 3] = twists[:, 3:]
        given = path.at(times - offset)
        return corrections @ np.linalg.inv(given) @ given[reference]

    def scaled(moves: np.ndarray) -> np.ndarray:
        """(T, N, 3) the corners in each optical frame, times their inverse depths."""
        return first @ moves[:, :3, :3].swapaxes(1, 2) + shared[:-1, None] * moves[:, None, :3, 3]

    for iteration in range(ITERATIONS):
        moves = relative(shared[-1])
        points = scaled(moves)
        places = points[..., :2] / points[..., 2:]
        errors = np.linalg.norm(places - seen, axis=2) * found / noise
        # Cauchy's weights, for a frame's match and for a corner that is on something that moves.
        reach = 1 + 50 * 0.4**iteration
        typical = np.sqrt(np.square(errors).sum(axis=0) / found.sum(axis=0))
        roots = found / noise / np.sqrt((1 + (errors / reach) ** 2) * (1 + (typical / reach) ** 2))
        slopes = np.concatenate(
            [np.broadcast_to(np.eye(2), (*places.shape, 2)), -places[..., None]], 3
        )
        slopes *= (roots / points[..., 2])[..., None, None]
        residuals = (places - seen) * roots[..., None]
        own = np.concatenate(
            [np.cross(points[:, :, None], slopes), slopes * shared[:-1, None, None]], 3
        )
        own[reference] = 0
        depth = (slopes @ moves[:, None, :3, 3:])[..., 0]
        clock = (slopes @ (scaled(relative(shared[-1] + 1e-3)) - points)[..., None])[..., 0] / 1e-3
        # The frames' own unknowns are eliminated, which leaves the depths and the clock.
        flat = own.reshape(len(times), -1, 6)
        inverses = np.linalg.inv(flat.swapaxes(1, 2) @ flat + np.diag(stiffness))
        pulls = np.einsum("tnai,tna->ti", own, residuals) + stiffness * twists
        links = np.einsum("tnai,tna->tin", own, depth)
        links = np.dstack([links, np.einsum("tnai,tna->ti", own, clock)])
        normal = np.diag(
            np.append(np.square(depth).sum((0, 2)), np.square(clock).sum()) + precisions
        )
        normal[-1, :-1] = normal[:-1, -1] = (depth * clock).sum(axis=(0, 2))
        gradient = np.append((depth * residuals).sum(axis=(0, 2)), (clock * residuals).sum())
        reduced = (inverses @ links).reshape(-1, count + 1)
        normal -= links.reshape(-1, count + 1).T @ reduced
        gradient += precisions * (shared - means) - pulls.ravel() @ reduced
        step = -np.linalg.solve(normal, gradient)
        twists -= (inverses @ (pulls + links @ step)[..., None])[..., 0]
        shared += step
    poses = path.at(times[reference] - shared[-1]) @ np.linalg.inv(relative(shared[-1]))
    return Odometry(poses, float(shared[-1]), float(np.median(errors[found])))
