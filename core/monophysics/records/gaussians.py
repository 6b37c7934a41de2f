"""3D Gaussians, as results store them."""

from dataclasses import dataclass, replace

import numpy as np


@dataclass(frozen=True)
class Gaussians:
    """A Gaussian splat.

    Attributes:
        means: (N, 3) m.
        scales: (N, 3) standard deviations along each Gaussian's own axes, m.
        rotations: (N, 4) unit quaternions, wxyz.
        opacities: (N,) from 0 to 1.
        colours: (N, 3) RGB from 0 to 1.
    """

    means: np.ndarray
    scales: np.ndarray
    rotations: np.ndarray
    opacities: np.ndarray
    colours: np.ndarray

    def moved(self, transform: np.ndarray) -> "Gaussians":
        """The same after a rigid `transform` (4, 4), m."""
        from scipy.spatial.transform import Rotation  # slow to import

        turned = Rotation.from_matrix(transform[:3, :3]) * Rotation.from_quat(
            np.roll(self.rotations, -1, axis=1)
        )
        means = self.means @ transform[:3, :3].T + transform[:3, 3]
        return replace(self, means=means, rotations=np.roll(turned.as_quat(), 1, axis=1))
