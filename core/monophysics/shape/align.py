"""Find the poses in which a solid of unknown size shows a given silhouette.

The work is done in the view of a camera turned to face the object, on its plane z = 1.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.optimize import least_squares
from scipy.spatial import ConvexHull
from scipy.spatial.transform import Rotation
from skimage.measure import marching_cubes

from monophysics.errors import UnusableDropError
from monophysics.records.camera import Camera
from monophysics.shape.sampling import Occupancy

VIEWS = 300  # directions from which the solid is looked at, about 12 degrees apart
ROLLS = 36  # turns about the line of sight
THUMBNAIL = 40  # px across the silhouette's longest reach
POLISHED = 48  # best distinct poses of the search that are then fitted closely
MIN_TURN = np.radians(25)  # between those
SAME_SOLID = 0.93  # two poses that share this much of their volume are one
OVERLAP_SLACK = 0.08  # a pose whose silhouette's IoU is this far under the best is dropped
TURN_PRIOR = 0.02  # silhouette radii of misfit that a radian away from the search's pose costs
MIN_AREA = 25  # px^2
ANGLES = np.linspace(0, 2 * np.pi, 48, endpoint=False)
DIRECTIONS = np.stack([np.cos(ANGLES), np.sin(ANGLES)])


@dataclass(frozen=True)
class Similarity:
    """Takes a point p of the solid to `size * turn p + centre`."""

    turn: Rotation
    size: float
    centre: np.ndarray

    def place(self, points: np.ndarray) -> np.ndarray:
        """Points (P, 3) of the solid in the view."""
        return self.size * points @ self.turn.as_matrix().T + self.centre

    def undo(self, points: np.ndarray) -> np.ndarray:
        """Points (P, 3) of the view in the solid."""
        return (points - self.centre) @ self.turn.as_matrix() / self.size


def facing(direction: np.ndarray) -> Rotation:
    """The shortest turn that takes +z to a direction (3,) that is not -z."""
    x, y, z = direction / np.linalg.norm(direction)
    return Rotation.from_quat([-y, x, 0, 1 + z])


def align_to_mask(
    solid: Occupancy, mask: np.ndarray, camera: Camera, most: int, hint: Rotation | None = None
) -> list[Similarity]:
    """The solid's best distinct poses, from its frame to the optical one, its centre at depth 1.

    Args:
        solid: In any frame and unit.
        mask: (H, W) from 0 to 255, of the whole object.
        camera: The mask's.
        most: How many poses at most.
        hint: A likely turn from the solid's axes to those of a camera that faces the object. It
            comes first if it fits.

    Raises:
        UnusableDropError: The mask is empty.
    """
    rays = camera.rays(np.argwhere(mask > 127)[:, ::-1].astype(float))
    if len(rays) < MIN_AREA:
        raise UnusableDropError("The object's mask is too small to align a shape to it.")
    view = facing(rays.mean(axis=0))
    # Points within each pixel, so that even a small mask fills a thumbnail.
    steps = int(np.ceil(2 * THUMBNAIL / np.sqrt(len(rays))))
    within = (np.argwhere(np.ones((steps, steps))) + 0.5) / steps - 0.5
    rays = rays[:, None] + camera.rays(within) - camera.rays(np.zeros(2))
    seen = _perspective(view.inv().apply(rays.reshape(-1, 3)))

    middle = np.array(ndimage.center_of_mass(solid.values))
    surface = marching_cubes(np.pad(solid.values, 1), 0.5)[0] - 1 - middle
    hull = surface[ConvexHull(surface).vertices]
    turns = _search(surface, seen) + ([] if hint is None else [hint])
    poses = [_polish(turn, hull, seen) for turn in turns]
    cell = 2 * np.linalg.norm(seen, axis=1).max() / THUMBNAIL
    drawn = np.array([_draw(_perspective(pose.place(surface)), cell) for pose in poses])
    scores = _overlaps(drawn, _draw(seen, cell)[None])[:, 0]
    ranking = [
        index for index in np.argsort(-scores) if scores[index] > scores.max() - OVERLAP_SLACK
    ]
    ranking.sort(key=lambda index: turns[index] is not hint)

    inside = np.argwhere(solid.values > 0.5)[::7] - middle
    kept: list[Similarity] = []
    for pose in (poses[index] for index in ranking):
        shared = [_look_up(solid, other.undo(pose.place(inside)) + middle) > 0.5 for other in kept]
        if all(share.mean() < SAME_SOLID for share in shared):
            kept.append(pose)
    return [_optical(solid, middle, pose, view) for pose in kept[:most]]


def _perspective(points: np.ndarray) -> np.ndarray:
    return points[:, :2] / np.maximum(points[:, 2:], 1e-3)


def _draw(points: np.ndarray, cell: float) -> np.ndarray:
    """A flat picture, 1 in the cells around the origin that hold any of the points (P, 2)."""
    side = THUMBNAIL + THUMBNAIL // 4
    column, row = (points / cell + side / 2).clip(0, side - 1).astype(int).T
    picture = np.zeros(side * side, np.float32)
    picture[row * side + column] = 1
    return picture


def _overlaps(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """(A, B) IoU between two sets of flat pictures."""
    both = first @ second.T
    return both / (first.sum(axis=1)[:, None] + second.sum(axis=1) - both)


def _normalised(points: np.ndarray) -> np.ndarray:
    """The picture of a silhouette, with the centre and the size taken out."""
    reaches = (points[:: len(points) // 3000 + 1] @ DIRECTIONS).max(axis=0)
    points = points - 2 * DIRECTIONS @ reaches / len(ANGLES)
    return _draw(points, 2 * np.sqrt((points**2).sum(axis=1).max()) / THUMBNAIL)


def _search(surface: np.ndarray, seen: np.ndarray) -> list[Rotation]:
    """The most promising distinct turns, from all sides and rolls."""
    steps = np.arange(VIEWS) + 0.5
    spiral = np.column_stack([np.pi * (1 + 5**0.5) * steps, np.arccos(1 - 2 * steps / VIEWS)])
    views = Rotation.from_euler("zx", spiral)
    rolls = Rotation.from_rotvec(np.outer(np.arange(ROLLS) * 2 * np.pi / ROLLS, [0, 0, 1]))
    reach = np.linalg.norm(seen, axis=1).max()
    pictures = []
    for matrix in views.as_matrix():
        turned = surface @ matrix.T
        size = reach / np.sqrt((turned[:, :2] ** 2).sum(axis=1).max())
        pictures.append(_normalised(_perspective(size * turned + [0, 0, 1])))
    rolled = [_normalised(seen @ matrix[:2, :2]) for matrix in rolls.as_matrix()]
    scores = _overlaps(np.array(pictures), np.array(rolled))
    view, roll = np.unravel_index(np.argsort(-scores, axis=None), scores.shape)
    remaining, best = rolls[roll] * views[view], []
    for _ in range(POLISHED):
        best.append(remaining[0])
        remaining = remaining[(remaining * best[-1].inv()).magnitude() > MIN_TURN]
    return best


def _polish(turn: Rotation, hull: np.ndarray, seen: np.ndarray) -> Similarity:
    """Fit the pose to how far the silhouette reaches in each direction."""
    reaches = (seen @ DIRECTIONS).max(axis=0)
    radius = reaches.mean()
    size = radius / (turn.apply(hull)[:, :2] @ DIRECTIONS).max(axis=0).mean()

    def pose(values: np.ndarray) -> Similarity:
        centre = np.append(radius * values[4:], 1.0)
        return Similarity(Rotation.from_rotvec(values[:3]) * turn, size * np.exp(values[3]), centre)

    def misfit(values: np.ndarray) -> np.ndarray:
        drawn = (_perspective(pose(values).place(hull)) @ DIRECTIONS).max(axis=0)
        return np.append((drawn - reaches) / radius, TURN_PRIOR * values[:3])

    return pose(least_squares(misfit, np.zeros(6), max_nfev=12, ftol=1e-3).x)


def _look_up(solid: Occupancy, voxels: np.ndarray) -> np.ndarray:
    return ndimage.map_coordinates(solid.values, voxels.T, order=1)


def _optical(solid: Occupancy, middle: np.ndarray, pose: Similarity, view: Rotation) -> Similarity:
    centre, turn = view.apply(pose.centre), view * pose.turn
    size = pose.size / centre[2] / solid.spacing
    origin = centre / centre[2] - size * turn.apply(solid.origin + middle * solid.spacing)
    return Similarity(turn, size, origin)
