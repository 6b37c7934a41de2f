"""The twin's Gaussians, carried by its particles and rendered. Importing this loads torch."""

import numpy as np
import torch

from monophysics.machine import device
from monophysics.records.camera import Camera
from monophysics.records.estimate import Twin
from monophysics.render.maps import Crops, render
from monophysics.render.projection import covariance_factors, project
from monophysics.render.rasterise import backend_for
from monophysics.shape.embedding import Embedding


class SplatRenderer:
    """Draws a twin that has Gaussians, in any pose of its particles."""

    def __init__(self, twin: Twin) -> None:
        assert twin.gaussians is not None
        self._gaussians, self._device = twin.gaussians, device.start()
        self._carried = Embedding(twin.solid.points, twin.gaussians.means)

    def draw(self, particles: np.ndarray, camera: Camera) -> tuple[np.ndarray, np.ndarray]:
        """Colour (H, W, 3) over black and alpha (H, W, 1), from 0 to 1, for particles (N, 3), m."""
        gaussians, carried, tensor = self._gaussians, self._carried, self._tensor
        factors = covariance_factors(tensor(gaussians.scales), tensor(gaussians.rotations))
        splats = project(
            tensor(camera.to_optical(carried.positions(particles)))[None],
            (tensor(camera.rotation.T @ carried.gradients(particles)) @ factors)[None],
            tensor(gaussians.opacities),
            tensor(camera.matrix),
        )
        whole = Crops(tensor(np.zeros((1, 2))), camera.width, camera.height)
        maps = render(splats, whole, backend_for(self._device), colours=tensor(gaussians.colours))
        return maps.colour[0].cpu().numpy(), maps.alpha[0, ..., None].cpu().numpy()

    def _tensor(self, values: np.ndarray) -> torch.Tensor:
        return torch.tensor(values, dtype=torch.float32, device=self._device.torch_device)
