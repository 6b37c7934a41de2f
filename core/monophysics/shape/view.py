"""A silhouette as seen head-on, and solids that lie between two depth sheets over it.

Depth is held as its inverse, the nearness. In those coordinates planes stay planes and ellipsoids
stay ellipsoids, however wide the view.
"""

from dataclasses import dataclass

import cv2
import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation

from monophysics.records.camera import Camera
from monophysics.shape.sampling import Occupancy, surface_of

SIDE = 72  # px
VIEW_SCALE = 1.1  # the view's half width over the silhouette's radius


@dataclass(frozen=True)
class View:
    """A mask in a camera that is turned to look straight at it.

    Attributes:
        mask: (SIDE, SIDE) coverage from 0 to 1, indexed [x, y].
        pitch: Width of a pixel at depth 1.
        rotation: (3, 3) from this view's axes to the camera's optical frame.
    """

    mask: np.ndarray
    pitch: float
    rotation: np.ndarray

    @property
    def rays(self) -> np.ndarray:
        """(SIDE, SIDE, 3) each pixel's point at depth 1, in this view's axes."""
        x, y = (np.mgrid[:SIDE, :SIDE] - (SIDE - 1) / 2) * self.pitch
        return np.stack([x, y, np.ones_like(x)], axis=-1)

    def surface(
        self, middle: np.ndarray, half: np.ndarray, count: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """About `count` vertices (S, 3), in the optical frame, and the faces of a solid.

        The solid is where the mask is set and the nearness lies within `half` of `middle`, both
        (SIDE, SIDE).
        """
        inside = self.mask > 0.5
        nearest = tuple(ndimage.distance_transform_edt(~inside, return_indices=True)[1])
        middle, half = middle[nearest] / self.pitch, half[nearest] / self.pitch
        levels = np.arange((middle - half).min() - 1, (middle + half).max() + 2)
        depth = np.clip(0.5 + half[..., None] - np.abs(levels - middle[..., None]), 0, 1)
        origin = np.array([-(SIDE - 1) / 2, -(SIDE - 1) / 2, levels[0]]) * self.pitch
        occupancy = Occupancy(np.minimum(depth, self.mask[..., None]), origin, self.pitch)
        vertices, faces = surface_of(occupancy, count)
        points = np.column_stack([vertices[:, :2], np.ones(len(vertices))]) / vertices[:, 2:]
        # Nearness runs against depth, which turns the faces inside out.
        return points @ self.rotation.T, faces[:, ::-1]


def head_on(mask: np.ndarray, camera: Camera) -> View:
    """The view of a mask (H, W), 0 to 255, that is not empty."""
    rays = camera.rays(np.argwhere(mask > 127)[:, ::-1].astype(float))
    axis = (rays.min(axis=0) + rays.max(axis=0)) / 2
    rotation = Rotation.align_vectors([axis], [[0, 0, 1]])[0].as_matrix()
    turned = rays @ rotation
    reach = np.abs(turned[:, :2] / turned[:, 2:]).max() + 1 / camera.matrix[0, 0]
    pitch = 2 * VIEW_SCALE * reach / SIDE
    middle = (SIDE - 1) / 2 * pitch
    to_rays = np.array([[pitch, 0, -middle], [0, pitch, -middle], [0, 0, 1]])
    blur = max(0.4 * pitch * camera.matrix[0, 0], 0.5)
    smooth = cv2.GaussianBlur(mask.astype(np.float32) / 255, (0, 0), blur)
    flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
    view = cv2.warpPerspective(
        smooth, camera.matrix @ rotation @ to_rays, (SIDE, SIDE), flags=flags
    )
    return View(view.T, float(pitch), rotation)
