"""A body of round or flattened limbs in one plane, as it shows when it lies on the table."""

import numpy as np
from scipy import ndimage
from scipy.spatial.distance import cdist
from scipy.spatial.transform import Rotation
from skimage.morphology import medial_axis

from monophysics.shape.align import Similarity
from monophysics.shape.sampling import Occupancy
from monophysics.shape.view import SIDE, View

VOXELS = 56  # along the longest side
MIN_SINE = 0.3  # of the angle between the line of sight and the plane


def limbs_in_plane(view: View, normal: np.ndarray, flatness: float) -> tuple[Occupancy, Similarity]:
    """The union of the largest ellipsoids that lie in a plane and within a silhouette.

    Args:
        view: The silhouette.
        normal: (3,) the plane's, in the optical frame.
        flatness: An ellipsoid's thickness over its width.

    Returns:
        The body in axes of its own, z along the normal, and its pose in the optical frame
        at a distance of 1.
    """
    normal = view.rotation.T @ normal
    azimuth = np.arctan2(normal[1], normal[0])
    slope = np.array([np.cos(azimuth), np.sin(azimuth)])
    sine = max(abs(float(normal[2])), MIN_SINE)
    normal = np.append(slope * np.sqrt(1 - sine**2), np.copysign(sine, normal[2]))
    # Stretched along the slope, each ellipsoid's image is a disc.
    squash = np.hypot(sine, flatness * np.sqrt(1 - sine**2))
    unstretch = np.array([[slope[1], slope[0] * squash], [-slope[0], slope[1] * squash]])
    side = np.array([1.5 * SIDE, 1.5 * SIDE / squash]).astype(int)
    offset = (SIDE - 1) / 2 - unstretch @ (side - 1) / 2
    inside = ndimage.affine_transform(view.mask, unstretch, offset, tuple(side), order=1) > 0.5
    spine, distances = medial_axis(inside, return_distance=True, rng=0)
    pixels = (np.argwhere(spine) @ unstretch.T + offset - (SIDE - 1) / 2) * view.pitch
    rays = np.column_stack([pixels, np.ones(len(pixels))])
    depths = normal[2] / (rays @ normal)
    level = np.array([slope[1], -slope[0], 0])
    axes = np.column_stack([level, np.cross(normal, level), normal])
    centres = (rays * depths[:, None] - [0, 0, 1]) @ axes[:, :2]
    radii = (distances[spine] - 0.3) * view.pitch * depths

    low, high = (centres - radii[:, None]).min(axis=0), (centres + radii[:, None]).max(axis=0)
    spacing = float((high - low).max()) / VOXELS
    shape = ((high - low) / spacing).astype(int) + 4
    plan = low - spacing + spacing * np.indices(shape).reshape(2, -1).T
    squares = (radii**2 - cdist(plan, centres, "sqeuclidean")).max(axis=1).reshape(shape)
    rim = (radii - cdist(plan, centres)).max(axis=1).reshape(shape) / spacing
    half = np.maximum(flatness * np.sqrt(np.maximum(squares, 0)) / spacing, 0.8)
    heights = np.arange(-np.ceil(half.max()) - 1, half.max() + 2)
    values = np.minimum(half[..., None] - np.abs(heights), rim[..., None]) + 0.5
    origin = np.append(low - spacing, heights[0] * spacing)
    pose = Similarity(Rotation.from_matrix(view.rotation @ axes), 1.0, view.rotation[:, 2])
    return Occupancy(values.clip(0, 1), origin, spacing), pose
