"""Gaussians that are the simulation's particles, held in camera space under one scale."""

import math
from dataclasses import dataclass, fields

import numpy as np
import torch
from scipy.spatial.transform import Rotation
from torch import Tensor

from monophysics.fit.refine.carrying import carrier_weights
from monophysics.fit.refine.relocation import Particles, relocate
from monophysics.fit.refine.schedule import PAPER_SIZE, Rates
from monophysics.fit.refine.state import DropState
from monophysics.fit.refine.volumes import induced_volumes, surface_volume
from monophysics.machine.device import Device
from monophysics.physics.differentiable import rollout as differentiable
from monophysics.physics.differentiable.grid import nearest, rows_of
from monophysics.physics.retry import with_shorter_steps
from monophysics.records.camera import Camera
from monophysics.records.gaussians import Gaussians
from monophysics.records.material import Material
from monophysics.records.solid import Solid
from monophysics.render.projection import Splats, covariance_factors, project
from monophysics.shape.changes import GUESS_LOOSENESS, NO_SYMMETRY, smooth_changes

FIRST_EXTENT = 0.33  # a Gaussian's first standard deviation, in its particle's widths
FIRST_OPACITY = 0.7
CANDIDATES = 8  # for a particle's nearest neighbours, until the next relocation
MODES = 60  # smooth changes of shape
EXTENT_RANGE = (0.02, 1.0)  # cells
MAX_LOGIT = 9.0
SHAPE = ("extent", "rotation", "opacity")
APPEARANCE = (*SHAPE, "colour")
# Adam's epsilon for those. Without it, Gaussians that hardly show would drift at the full rate.
FAINT_GRADIENT = 3e-3
POISSON_RANGE = (0.0, 0.46)
MAX_DECADES = 2.0  # from the start; a far stiffer body would make the simulation crawl


def camera_to_world(points: Tensor, scale: Tensor, pose: Tensor) -> Tensor:
    """Eq. 2: camera-space points (..., 3) in the ground frame, under the camera's pose (4, 4)."""
    return (scale * points) @ pose[:3, :3].T + pose[:3, 3]


@dataclass(frozen=True)
class Rollout:
    """A simulated drop over T frames, each in the optical frame of its own time.

    Attributes:
        points: (T, N, 3) m.
        deformations: (T, N, 3, 3) from the undeformed body's camera space, scale included.
        vertices: (T, S, 3) m.
    """

    points: Tensor
    deformations: Tensor
    vertices: Tensor

    def __getitem__(self, frames: Tensor | slice) -> "Rollout":
        return Rollout(self.points[frames], self.deformations[frames], self.vertices[frames])

    def detach(self) -> "Rollout":
        """The same values, without the way back through the simulation."""
        return Rollout(self.points.detach(), self.deformations.detach(), self.vertices.detach())


class GaussianModel:
    """All that the refinement optimises.

    `unknowns` holds one leaf tensor for each of the `Rates`, in its unit. The scale, the positions
    and the quantities counted in decades are changes, and start at 0. Camera space is the
    optical frame at `stamp`: the time of `start` on the images' clock, s.
    """

    def __init__(
        self,
        start: DropState,
        camera: Camera,
        device: Device,
        stamp: float = 0.0,
    ) -> None:
        self._camera, self._stamp, camera = camera, stamp, camera.at(stamp)
        solid, material = start.solid, start.material
        self.start, self.device = start, device
        self.size = float(np.ptp(solid.vertices, axis=0).max())
        self.cell, self.dt_divisor = start.cell, start.dt_divisor
        self.pose = self.tensor(camera.pose)
        self.faces = torch.as_tensor(solid.faces.astype(np.int64), device=device.torch_device)
        points, count = camera.to_optical(solid.points), len(solid.points)
        self._modes = self.tensor(GUESS_LOOSENESS * smooth_changes(points, NO_SYMMETRY, MODES))
        values = {part.name: 0.0 for part in fields(Rates)} | {
            "velocity": start.velocity,
            "spin": start.spin,
            "poisson_ratio": material.poisson_ratio,
            "friction": material.friction,
            "position": np.zeros_like(points),
            "shape": np.zeros(MODES),
            "extent": np.log(FIRST_EXTENT * np.cbrt(solid.volumes))[:, None].repeat(3, axis=1),
            "rotation": np.tile([1.0, 0, 0, 0], (count, 1)),
            "opacity": np.full(count, math.log(FIRST_OPACITY / (1 - FIRST_OPACITY))),
            "colour": np.full((count, 3), 0.5),
        }
        self.unknowns = {
            name: self.tensor(value).requires_grad_() for name, value in values.items()
        }
        self._origin = self.tensor(camera.to_optical(start.origin))
        self._anchor(*map(self.tensor, (points, solid.volumes, camera.to_optical(solid.vertices))))

    def tensor(self, value: object) -> Tensor:
        """A float32 copy on the model's device."""
        return torch.tensor(np.array(value, np.float32), device=self.device.torch_device)

    def optimiser(self, rates: Rates, names: tuple[str, ...]) -> torch.optim.Adam:
        """Adam over the named unknowns, with the rates scaled to this object."""
        ratio = self.size / PAPER_SIZE
        units = {"position": ratio, "velocity": ratio**0.5, "spin": ratio**-0.5}
        groups = [
            {
                "params": [self.unknowns[name]],
                "lr": getattr(rates, name) * units.get(name, 1.0),
                "eps": FAINT_GRADIENT / self.start.fineness if name in APPEARANCE else 1e-12,
            }
            for name in names
        ]
        return torch.optim.Adam(groups)

    @property
    def scale(self) -> Tensor:
        """The global scale s."""
        return self.unknowns["scale"].exp()

    def points(self) -> Tensor:
        """(N, 3) the undeformed particles in camera space."""
        return self._points + self._displacements()

    def vertices(self) -> Tensor:
        """(S, 3) the undeformed surface in camera space, carried along with the particles."""
        moves = rows_of(self._displacements(), self._carriers) * self._carrier_weights[..., None]
        return self._vertices + moves.sum(dim=1)

    def volumes(self) -> Tensor:
        """(N,) particle volumes in camera space.

        Algorithm 1 says how they change with the positions. Its excess at the surface is divided
        out, and their sum follows what the surface encloses.
        """
        shares = self._corrections * self._induced_volumes()
        return shares / shares.sum() * self._filling * surface_volume(self.vertices(), self.faces)

    def simulate(self, times: np.ndarray) -> Rollout:
        """The drop at `times` (T,) after the first frame, s, differentiable in the unknowns."""
        scale, poses = self.scale, self.tensor(self._camera.poses(self._stamp + times))
        rotations, positions = poses[:, :3, :3], poses[:, None, :3, 3]
        points, deformations, vertices = differentiable.simulate(
            camera_to_world(self.points(), scale, self.pose),
            self.volumes() * scale**3,
            camera_to_world(self.vertices(), scale, self.pose),
            self.faces,
            self.unknowns["velocity"] * scale,
            self.unknowns["spin"],
            self._material(),
            times,
            self.cell * scale,
            self.device,
            origin=camera_to_world(self._grid_origin(), scale, self.pose),
            axes=self.start.axes,
            owners=self._carriers[:, 0],
            dt_divisor=self.dt_divisor,
        )
        # R_t^T F R s, as one product with a 9 x 9 matrix a frame: far faster than many small ones.
        change = (
            torch.einsum("tai,bj->tabij", rotations, self.pose[:3, :3]).reshape(-1, 9, 9) * scale
        )
        return Rollout(
            (points - positions) @ rotations,
            (deformations.flatten(-2) @ change).unflatten(-1, (3, 3)),
            (vertices - positions) @ rotations,
        )

    def simulate_with_retries(self, times: np.ndarray) -> Rollout | None:
        """As `simulate`, with shorter steps from now on if it diverges. None if even those do."""

        def attempt(dt_divisor: float) -> Rollout | None:
            self.dt_divisor = dt_divisor
            rollout = self.simulate(times)
            return rollout if rollout.points.isfinite().all() else None

        return with_shorter_steps(attempt, lambda rollout: rollout is None, self.dt_divisor)[0]

    def splats(self, rollout: Rollout, matrix: Tensor) -> Splats:
        """The Gaussians in a rollout's frames. Their covariances F S F^T follow the deformation."""
        factors = covariance_factors(self.unknowns["extent"].exp(), self.unknowns["rotation"])
        deformed = torch.einsum("tnij,njk->tnik", rollout.deformations, factors)
        return project(rollout.points, deformed, self.unknowns["opacity"].sigmoid(), matrix)

    @torch.no_grad()
    def keep_in_range(self) -> None:
        """Put each unknown back into its range."""
        start = self.start.material
        ranges = {
            "poisson_ratio": (
                min(POISSON_RANGE[0], start.poisson_ratio),
                max(POISSON_RANGE[1], start.poisson_ratio),
            ),
            "friction": (0.0, math.inf),
            "extent": tuple(math.log(end * self.cell) for end in EXTENT_RANGE),
            "opacity": (-MAX_LOGIT, MAX_LOGIT),
            "colour": (0.0, 1.0),
        }
        for name in ("youngs_modulus", "yield_stress", "damping_time"):
            ranges[name] = (-MAX_DECADES, MAX_DECADES)
        for name, (low, high) in ranges.items():
            self.unknowns[name].clamp_(low, high)

    @torch.no_grad()
    def restore(self, unknowns: dict[str, Tensor]) -> None:
        """Go back to a copy of the unknowns from after the last relocation."""
        for name, value in unknowns.items():
            self.unknowns[name].copy_(value)
            self.unknowns[name].grad = None

    @torch.no_grad()
    def relocate(self) -> Tensor:
        """Relocate the least important particles. Returns the indices of the new ones."""
        extent, rotation, opacity = (
            self.unknowns[key] for key in ("extent", "rotation", "opacity")
        )
        old = Particles(self.points(), self.volumes(), extent.exp(), rotation, opacity.sigmoid())
        new, changed = relocate(old)
        extent.copy_(new.scales.log())
        rotation.copy_(new.rotations)
        opacity.copy_(new.opacities.logit())
        self._origin, vertices = self._grid_origin(), self.vertices()
        parents, children = changed.chunk(2)
        self._modes[:, children] = self._modes[:, parents]
        self._anchor(new.points, new.volumes, vertices)
        return changed

    @torch.no_grad()
    def drop(self) -> DropState:
        """The present estimate, in the ground frame."""
        scale = self.scale
        points, vertices = (
            _array(camera_to_world(part, scale, self.pose))
            for part in (self.points(), self.vertices())
        )
        values = {name: value.item() for name, value in self._material().items()}
        return DropState(
            Solid(points, _array(self.volumes() * scale**3), vertices, self.start.solid.faces),
            Material(**values | {"density": self.start.material.density}),
            _array(self.unknowns["velocity"] * scale),
            _array(self.unknowns["spin"]),
            self.cell * scale.item(),
            self.dt_divisor,
            _array(camera_to_world(self._grid_origin(), scale, self.pose)),
            self.start.axes,
        )

    @torch.no_grad()
    def gaussians(self) -> Gaussians:
        """The undeformed body's appearance, in the ground frame."""
        own = Rotation.from_quat(_array(self.unknowns["rotation"])[:, [1, 2, 3, 0]])
        turned = Rotation.from_matrix(_array(self.pose[:3, :3])) * own
        return Gaussians(
            _array(camera_to_world(self.points(), self.scale, self.pose)),
            _array(self.unknowns["extent"].exp() * self.scale),
            turned.as_quat()[:, [3, 0, 1, 2]],
            _array(self.unknowns["opacity"].sigmoid()),
            _array(self.unknowns["colour"]),
        )

    def _material(self) -> dict[str, Tensor]:
        start = vars(self.start.material)
        values = {name: self.unknowns[name] for name in ("poisson_ratio", "friction")}
        for name in ("youngs_modulus", "yield_stress", "damping_time"):
            if start[name] is not None:
                values[name] = start[name] * 10 ** self.unknowns[name]
        held = {name: self.tensor(value) for name, value in start.items() if value is not None}
        return held | values

    def _grid_origin(self) -> Tensor:
        """The grid moves with the body, so that no gradient comes from crossing its cells."""
        return self._origin + self._displacements().mean(dim=0)

    def _induced_volumes(self) -> Tensor:
        return induced_volumes(self.points() - self._grid_origin(), self.cell)

    def _displacements(self) -> Tensor:
        changes = self.unknowns["shape"] - self._anchored_shape
        return self.unknowns["position"] + torch.tensordot(changes, self._modes, 1)

    @torch.no_grad()
    def _anchor(self, points: Tensor, volumes: Tensor, vertices: Tensor) -> None:
        """Take this body as the one from which positions and volumes change."""
        self.unknowns["position"].zero_()
        self._anchored_shape = self.unknowns["shape"].detach().clone()
        self._points, self._vertices = points, vertices
        self._filling = volumes.sum() / surface_volume(vertices, self.faces)
        places, surface = _array(points), _array(vertices)
        carriers, weights = carrier_weights(surface, places)
        self._carriers = torch.as_tensor(carriers, device=points.device)
        self._carrier_weights = self.tensor(weights)
        self._corrections = volumes / self._induced_volumes()
        self.nearest_vertices = nearest(vertices, points)[:, 0]
        self.neighbours = nearest(points, points, min(CANDIDATES + 1, len(points)))[:, 1:]


def _array(tensor: Tensor) -> np.ndarray:
    return tensor.detach().cpu().numpy().astype(np.float64)
