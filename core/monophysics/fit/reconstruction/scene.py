"""What the reconstruction is given, and what it solves for.

Lengths are in the object's nominal size, on the table and in the image alike, and times in the
time that it takes to fall that far at the impact. Axes are those of the clip's ground frame.
"""

from dataclasses import dataclass, replace

import numpy as np

from monophysics.fit.problem.problem import Problem
from monophysics.optimisation.prior import Prior
from monophysics.physics.air import usual_drag
from monophysics.records.material import GRAVITY, PLASTICINE
from monophysics.records.rig import sensor_rows

TILT, TABLE, READOUT, ZOOM, DRAG, STREAK = slice(0, 2), 2, 3, 4, 5, 6
"""Places of the surroundings' unknowns: the x and y of the table's normal; its height under the
impact; the shutter's time for one object size of rows; ln of the focal length over the clip's;
the air's drag; and the part of the exposure that the masks take in: see `passing_times`."""
SURROUNDINGS = 7
# In times between frames. No readout is longer than that time, and a global shutter has none.
STREAK_STD, USUAL_READOUT, READOUT_STD = 0.15, 0.3, 0.4
MAX_TILT, MAX_ZOOM = 0.6, 0.7
DENT_DEPTH = 0.1  # by which a body that keeps its dent settles
MAX_SAG = 0.15
_BATCHED = "shapes", "surroundings", "centres", "turns"
_FAR = 100.0
_FIXED = 1e-6  # the standard deviation of what is known


@dataclass(frozen=True)
class Views:
    """T frames. Image points are about each frame's own centre.

    Attributes:
        length: The unit of length, m.
        duration: The unit of time, s.
        times: (T,) from the reference frame.
        rows: (T,) of the object's centre, less that in the reference frame.
        focal: (2,) the focal lengths.
        principal: (T, 2) the principal point.
        to_optical: (T, 3, 4) from the ground frame.
        depth: Of the object in the reference frame. A zoom backs away so as to keep its size there.
        eyes: (T, 3) the cameras' centres.
        rays: (T, 3) unit vectors from there to the object.
        image_velocities: (T, 2) of its centre.
        blur_velocities: (T, 2) those that streak the outline.
        probes: (T, K, 2).
        distances: (T, K) from each probe to the seen outline.
        valid: (T, K) bool.
        edges: (T, C, 2) points on the outline.
        normals: (T, C, 2) outward; 0 where it is cut off.
        close: Whether each probe stands for one of those, far out along its normal.
        errors: (T,) expected of each outline.
        track_starts: (T, M, 2) about the centre of the frame before.
        track_ends: (T, M, 2).
        track_errors: (T, M); infinite where there is no track.
        landing: (3,) where the object first meets the table.
        reference: The frame whose time is 0.
        last_free: The last frame of the fall.
        gravity: Its acceleration.
        sag: By how much the body, were it rigid, would reach into the table that bears it.
        weight: What each frame counts for.
        prior: Of the surroundings.
        unit_density: That of the user's mass in a unit of volume, kg/m^3; 0 if unknown.
        dent_chance: The probability that a dent stays.
        hollow_chance: That the body has a cavity.
    """

    length: float
    duration: float
    times: np.ndarray
    rows: np.ndarray
    focal: np.ndarray
    principal: np.ndarray
    to_optical: np.ndarray
    depth: float
    eyes: np.ndarray
    rays: np.ndarray
    image_velocities: np.ndarray
    blur_velocities: np.ndarray
    probes: np.ndarray
    distances: np.ndarray
    valid: np.ndarray
    edges: np.ndarray
    normals: np.ndarray
    close: bool
    errors: np.ndarray
    track_starts: np.ndarray
    track_ends: np.ndarray
    track_errors: np.ndarray
    landing: np.ndarray
    reference: int
    last_free: int
    gravity: float
    sag: float
    weight: float
    prior: Prior
    unit_density: float
    dent_chance: float
    hollow_chance: float

    def __len__(self) -> int:
        return len(self.times)

    def closely(self) -> "Views":
        """The same frames, measured at their `edges`."""
        valid = np.linalg.norm(self.normals, axis=2) > 0
        return replace(
            self,
            probes=self.edges + _FAR * self.normals,
            distances=np.full(valid.shape, _FAR),
            valid=valid,
            close=True,
        )

    def cameras(self, zooms: np.ndarray, frames: slice) -> np.ndarray:
        """(N, T, 3, 4) projection matrices, for each of `zooms` (N,)."""
        cameras = np.tile(self.to_optical[frames], (len(zooms), 1, 1, 1))
        cameras[:, :, 2, 3] += self.depth * np.expm1(zooms)[:, None]
        cameras[:, :, :2] *= np.outer(np.exp(zooms), self.focal)[:, None, :, None]
        cameras[:, :, :2] += self.principal[frames, :, None] * cameras[:, :, 2:]
        return cameras


@dataclass(frozen=True)
class Bodies:
    """N explanations of the frames from `first` on, side by side.

    Attributes:
        shapes: (N, P) coefficients.
        surroundings: (N, SURROUNDINGS).
        centres: (N, T, 3) of mass.
        turns: (N, T, 3, 3) from the body's axes.
        first: The frame of `Views` that is the first of these.
    """

    shapes: np.ndarray
    surroundings: np.ndarray
    centres: np.ndarray
    turns: np.ndarray
    first: int = 0

    def __len__(self) -> int:
        return len(self.shapes)

    def __getitem__(self, chosen: np.ndarray | slice) -> "Bodies":
        return replace(self, **{name: getattr(self, name)[chosen] for name in _BATCHED})

    def joined(self, others: "Bodies") -> "Bodies":
        """These and then the others, which explain the same frames."""
        both = {n: np.concatenate([getattr(self, n), getattr(others, n)]) for n in _BATCHED}
        return replace(self, **both)

    @property
    def frames(self) -> slice:
        """Those of `Views` that they explain."""
        return slice(self.first, self.first + self.centres.shape[1])

    @property
    def up(self) -> np.ndarray:
        """(N, 3) the table's unit normal."""
        up = np.column_stack([self.surroundings[:, TILT], np.ones(len(self))])
        return up / np.linalg.norm(up, axis=1, keepdims=True)


def views_of(problem: Problem, vector: np.ndarray | None = None) -> Views:
    """All of a problem's frames. With a fit's `vector` (P,), its rig is taken as known."""
    camera = problem.camera if vector is None else problem.camera_for(vector)
    seen, fall, prior = problem.all_observations, problem.fall, _surroundings_prior(problem)
    if vector is not None:
        prior.std[:DRAG] = prior.std[STREAK] = _FIXED
        prior.mean[READOUT] = camera.readout * seen.size / fall.transit_time
    length, duration = fall.size * fall.distance, fall.transit_time
    poses = camera.poses(seen.stamps).copy()
    poses[:, :3, 3] /= length
    rays = np.einsum("tij,tj->ti", poses[:, :3, :3], camera.rays(seen.centres))
    dents = problem.guess.law_chance(PLASTICINE, porous=False)
    sag = (
        _sag(problem, problem.prior.mean) + dents * DENT_DEPTH
        if vector is None
        else _sag(problem, vector)
    )
    before = np.roll(seen.centres, 1, axis=0)
    reference, last_free = np.searchsorted(seen.frames, [fall.reference, fall.last_free + 1])
    return Views(
        length=length,
        duration=duration,
        times=seen.times / duration,
        rows=seen.rows / seen.size,
        focal=camera.matrix.diagonal()[:2] / seen.size,
        principal=(camera.matrix[:2, 2] - seen.centres) / seen.size,
        to_optical=np.linalg.inv(poses)[:, :3],
        depth=float(fall.ray[2] * fall.distance / length),
        eyes=poses[:, :3, 3],
        rays=rays / np.linalg.norm(rays, axis=1, keepdims=True),
        image_velocities=np.gradient(seen.centres / seen.size, seen.times / duration, axis=0),
        blur_velocities=seen.blur_velocities / seen.size * duration,
        probes=(seen.probes - seen.centres[:, None]) / seen.size,
        distances=seen.distances / seen.size,
        valid=seen.valid,
        edges=(seen.edges[..., :2] - seen.centres[:, None]) / seen.size,
        normals=seen.edges[..., 2:],
        close=False,
        errors=seen.errors,
        track_starts=(seen.track_starts - before[:, None]) / seen.size,
        track_ends=(seen.track_starts + seen.track_moves - seen.centres[:, None]) / seen.size,
        track_errors=seen.track_errors / seen.size,
        landing=camera.at(fall.stamp).to_ground(fall.ray * fall.distance) * (1, 1, 0) / length,
        reference=int(reference),
        last_free=int(last_free) - 1,
        gravity=GRAVITY * duration**2 / length,
        sag=sag,
        weight=problem.weight,
        prior=prior,
        unit_density=problem.mass / length**3,
        hollow_chance=problem.guess.cavity,
        dent_chance=dents,
    )


def _sag(problem: Problem, vector: np.ndarray) -> float:
    """That of Hertz's ball under its own weight, with a fit's wave speed."""
    fall, wave = problem.fall, vector[problem.parameters["wave"]].item()
    strain = GRAVITY * fall.size * fall.distance / np.exp(2 * wave)
    return float(min((np.pi / 2 * strain) ** (2 / 3) / 2, MAX_SAG))


def _surroundings_prior(problem: Problem) -> Prior:
    """The rig's in these units, but with the table left free unless it is exact."""
    fall, rig, camera = problem.fall, problem.rig, problem.camera
    length, gap = fall.size * fall.distance, fall.frame_gap / fall.transit_time
    mean, std, low = np.zeros((3, SURROUNDINGS))
    high = np.full(SURROUNDINGS, np.inf)
    std[TILT], low[TILT], high[TILT] = rig.tilt, -MAX_TILT, MAX_TILT
    std[TABLE], low[TABLE] = rig.height and max(rig.height / length, 1.0), -np.inf
    # A dent passes for perspective.
    std[ZOOM] = rig.focal / (1 + 2 * problem.guess.law_chance(PLASTICINE, porous=False))
    low[ZOOM], high[ZOOM] = -MAX_ZOOM, MAX_ZOOM
    std[STREAK], low[STREAK], high[STREAK] = STREAK_STD * gap, -gap / 2, gap
    mean[READOUT] = camera.readout * problem.observations.size / fall.transit_time
    if not rig.readout_known:
        high[READOUT] = gap * problem.observations.size / sensor_rows(camera, rig)
        mean[READOUT], std[READOUT] = high[READOUT] * np.array([USUAL_READOUT, READOUT_STD])
    if "drag" in problem.parameters.slices and (problem.mass or problem.density):
        mean[DRAG] = usual_drag(length, problem.mass, problem.density) * length
        std[DRAG] = mean[DRAG] * problem.prior.std[problem.parameters["drag"]]
    return Prior.of(mean=mean, std=np.maximum(std, _FIXED), step=1.0, low=low, high=high)
