"""Pictures of a moving shape, with the faults of a real camera."""

from dataclasses import dataclass

import cv2
import numpy as np
from scipy.sparse import csr_matrix

from monophysics.evaluation.backdrop import seen_from
from monophysics.evaluation.shapes import Shape
from monophysics.evaluation.triangles import rasterise
from monophysics.records.camera import Camera

SHARP_SAMPLES = 3  # along each side of a pixel
BLURRED_SAMPLES = 1  # the instants of the exposure smooth the edge already
BLUR_STEP = 1.0  # px that the object moves between two instants of an exposure
MAX_INSTANTS = 12
AMBIENT = 0.5  # share of the light that comes from all around
SHADOW_SHRINK = 4  # the shadow is drawn this much smaller
PENUMBRA = 0.012  # image heights
NEAREST = 1e-3  # m in front of the camera
# The lens's polynomial folds back far outside the image; beyond this tangent it is held.
WIDEST_TANGENT = 0.8


@dataclass(frozen=True)
class Look:
    """The light, the background and the camera's faults. The default is a flawless white studio.

    Attributes:
        backdrop: (H, W, 3) uint8 RGB of the empty scene; None for white.
        light: Direction towards the lamp, in the ground frame; None for a lamp above the camera.
        shadow: Share of the light that the shadow takes from the table.
        exposure: s.
        noise: Standard deviation of a pixel's value, of 255.
        flicker: Standard deviation of a frame's gain.
        distortion: The five plumb_bob coefficients.
    """

    backdrop: np.ndarray | None = None
    light: tuple[float, ...] | None = None
    shadow: float = 0.0
    exposure: float = 0.0
    noise: float = 0.0
    flicker: float = 0.0
    distortion: tuple[float, ...] = (0.0,) * 5


class Film:
    """Takes pictures of one shape with one camera."""

    def __init__(self, shape: Shape, camera: Camera, look: Look, seed: int = 0) -> None:
        self._shape, self._rig, self._camera, self._look = shape, camera, camera, look
        self._random = np.random.default_rng(seed)
        self._size = np.array([camera.width, camera.height])
        white = np.full((camera.height, camera.width, 3), 255)
        self._backdrop = (white if look.backdrop is None else look.backdrop).astype(np.float32)
        light = camera.rotation @ [0.3, -0.7, -0.6] if look.light is None else look.light
        self._light = np.array(light) / np.linalg.norm(light)
        self._texture = shape.texture.astype(np.float32)
        corners = shape.faces.ravel()
        self._faces_at = csr_matrix(
            (np.ones(len(corners), np.float32), (corners, np.arange(len(corners)) // 3))
        )

    def shoot(self, vertices: np.ndarray, time: float = 0.0) -> tuple[np.ndarray, np.ndarray]:
        """One frame.

        Args:
            vertices: (3, V, 3) at the start, the middle and the end of the exposure, m. Under a
                rolling shutter, that is the exposure of the object's middle row.
            time: Of the frame, on the clock of a moving camera's path, s.

        Returns:
            (H, W, 3) uint8 RGB, and (H, W) uint8 share of each pixel that the object covers in the
            middle of the exposure.
        """
        image, look, self._camera = self._backdrop.copy(), self._look, self._rig.at(time)
        if self._rig.path is not None and look.backdrop is not None:
            image = seen_from(image, self._rig, self._camera)
        if self._rig.readout:
            rows = self._project(vertices[1])[0][:, 1:]
            delays = (rows - (rows.min() + rows.max()) / 2) * self._rig.readout
            vertices = vertices + (vertices[2] - vertices[0]) * delays / look.exposure
        mask = np.zeros(image.shape[:2], np.uint8)
        if look.shadow:
            image *= 1 - look.shadow * self._shadow(vertices[1])[..., None]
        self._draw(vertices, image, mask)
        if look.flicker:
            image *= 1 + look.flicker * self._random.normal()
        if look.noise:
            image += look.noise * self._random.standard_normal(image.shape, np.float32)
        return (image + 0.5).clip(0, 255).astype(np.uint8), mask

    def _draw(self, vertices: np.ndarray, image: np.ndarray, mask: np.ndarray) -> None:
        path, depths = self._project(vertices)
        low = np.clip(np.floor(path.min(axis=(0, 1))) - 1, 0, self._size).astype(int)
        high = np.clip(np.ceil(path.max(axis=(0, 1))) + 2, 0, self._size).astype(int)
        if (high <= low).any():
            return
        values = self._corner_values(vertices[1], depths[1])
        window, (width, height) = np.s_[low[1] : high[1], low[0] : high[0]], high - low

        def layer(pixels: np.ndarray, samples: int) -> np.ndarray:
            """Premultiplied RGBA over the window."""
            fine = (pixels - low + 0.5) * samples - 0.5
            drawn = rasterise(fine, self._shape.faces, values, width * samples, height * samples)
            nearness, column, row, light = cv2.split(drawn)
            colour = cv2.remap(self._texture, column, row, cv2.INTER_LINEAR, None, cv2.BORDER_WRAP)
            planes = [cv2.multiply(plane, light) for plane in cv2.split(colour)]
            rgba = cv2.merge([*planes, (nearness > 0).astype(np.float32)])
            return cv2.resize(rgba, (width, height), interpolation=cv2.INTER_AREA)

        total = layer(path[1], SHARP_SAMPLES)
        mask[window] = np.round(255 * total[..., 3])
        # Instants come in pairs about the middle one.
        pairs = min(round(np.abs(path[2] - path[0]).max() / BLUR_STEP / 2), MAX_INSTANTS // 2)
        for share in np.arange(1, pairs + 1) / (pairs + 0.5):
            for end in path[::2]:
                total += layer(path[1] + share * (end - path[1]), BLURRED_SAMPLES)
        total /= 2 * pairs + 1
        image[window] = total[..., :3] + (1 - total[..., 3:]) * image[window]

    def _corner_values(self, vertices: np.ndarray, depths: np.ndarray) -> np.ndarray:
        """(F, 3, 4) inverse depth, texel and brightness of each face's corners."""
        faces = self._shape.faces
        a, b, c = vertices[faces.T]
        normals = self._faces_at @ np.cross(b - a, c - a)
        facing = normals @ self._light / (np.linalg.norm(normals, axis=1) + 1e-30)
        brightness = AMBIENT + (1 - AMBIENT) * np.maximum(facing, 0)
        planes = [1 / depths[faces], self._shape.texels, brightness[faces]]
        return np.dstack(planes).astype(np.float32)

    def _shadow(self, vertices: np.ndarray) -> np.ndarray:
        """(H, W) share of the lamp that the object hides from the table."""
        pixels = self._project(vertices - vertices[:, 2:] * self._light / self._light[2])[0]
        faces, (width, height) = self._shape.faces, self._size // SHADOW_SHRINK
        small = (pixels + 0.5) / SHADOW_SHRINK - 0.5
        hard = rasterise(small, faces, np.ones((len(faces), 3, 4), np.float32), width, height)
        soft = cv2.GaussianBlur(hard[..., 1], (0, 0), PENUMBRA * height)
        return cv2.resize(soft, (self._camera.width, self._camera.height))

    def _project(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Pixels (..., 2) through the lens, and depths (...) in m."""
        x, y, depth = np.moveaxis(self._camera.to_optical(points), -1, 0)
        depth = np.maximum(depth, NEAREST)
        x, y = x / depth, y / depth
        k1, k2, p1, p2, k3 = self._look.distortion
        square = np.minimum(x * x + y * y, WIDEST_TANGENT**2)
        gain = 1 + square * (k1 + square * (k2 + square * k3)) + 2 * (p1 * y + p2 * x)
        bent = np.stack([x * gain + p2 * square, y * gain + p1 * square], axis=-1)
        return bent @ self._camera.matrix[:2, :2].T + self._camera.matrix[:2, 2], depth
