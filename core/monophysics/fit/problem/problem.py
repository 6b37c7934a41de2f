"""How well vectors of unknowns explain the observations."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from monophysics.camera import Camera
from monophysics.clip import Clip
from monophysics.device import Device
from monophysics.fit.problem.blocks import blocks_for
from monophysics.fit.problem.fall import Fall, trace_fall
from monophysics.fit.problem.families import LEAST_DENSITY_COST, YIELD_STRAIN, density_prior
from monophysics.fit.problem.guess import Guess, blind_guess
from monophysics.fit.problem.model import Model
from monophysics.fit.problem.observations import Observations, measure_clip
from monophysics.fit.problem.parameters import Block, Parameters
from monophysics.fit.problem.projection import TrackAnchors, project
from monophysics.least_squares import Prior
from monophysics.material import PLASTICINE
from monophysics.physics.batch import Batch
from monophysics.physics.body import Body
from monophysics.physics.colliders import DROP, FREE_FALL
from monophysics.physics.kernels.law import Law
from monophysics.physics.laws import LAWS
from monophysics.physics.rollout import DropRollouts, Rollouts, simulate

# The numbers in this file are tuned, on simulated drops.

# Errors of neighbouring probes, tracks and frames go together. These say how many independent
# measurements one frame counts for, and how many frames a clip counts for at most.
OUTLINE_WEIGHT = 8.0
TRACKS_WEIGHT = 6.0
MAX_EFFECTIVE_FRAMES = 20
# A simulation's errors last for several frames, and the cost counts each about so many times.
TEMPERATURE = 6.0
# What even the right simulation misses, in object sizes.
OUTLINE_FLOOR = 0.007
TRACK_FLOOR = 0.004
# Beyond this the simulation has lost the object, and it matters no more by how much.
OUTLINE_CEILING = 0.15
# A rollout that ends up this many object sizes off has been thrown there by an instability.
MAX_OUTLINE_ERROR = 50.0
FLIGHT_STEP_SCALE = 2.0

Term = tuple[np.ndarray, np.ndarray, np.ndarray]
"""One kind of measurement's costs (B,), residuals (B, ...) and weights; see `Misfit`."""


@dataclass(frozen=True)
class Misfit:
    """How B rollouts differ from the observations.

    Attributes:
        costs: (B,) negative log likelihood; infinite where the rollout diverged.
        residuals: (B, R) the measurements' errors.
        weights: (R,) such that the first rollout's cost varies as half the weighted squares.
        outline: (B, T) RMS error of each frame's outline, object sizes.
        anchors: Where the tracks were anchored.
    """

    costs: np.ndarray
    residuals: np.ndarray
    weights: np.ndarray
    outline: np.ndarray
    anchors: TrackAnchors


@dataclass(frozen=True)
class Problem:
    """A clip's observations, and what is believed beforehand.

    Attributes:
        camera: The clip's, before any block has changed it.
        fall: The first guesses at the motion.
        guess: Those at the material and the body.
        observations: The frames to explain.
        all_observations: Those and the later frames, which are too late to tell the material.
        parameters: The unknowns and their prior.
        device: Where to simulate.
        weight: What each frame counts for, up to 1.
        laws: Those that the object may follow.
        mass: The user's, kg; 0 if unknown.
        density: The user's, kg/m^3; 0 if unknown.
        complete: Whether these are all of the frames to explain.
        table: False for free flight alone.
        lands: In free flight, whether the body must reach the table at the fall's impact time.
        tolerance: Multiplies the error floors. A wide one smooths the cost.
    """

    camera: Camera
    fall: Fall
    guess: Guess
    observations: Observations
    all_observations: Observations
    parameters: Parameters
    device: Device
    weight: float
    laws: tuple[Law, ...]
    mass: float = 0.0
    density: float = 0.0
    complete: bool = True
    table: bool = True
    lands: bool = False
    tolerance: float = 1.0

    @property
    def prior(self) -> Prior:
        """Of the whole vector of unknowns."""
        return self.parameters.prior

    @property
    def step_scale(self) -> float:
        """Multiplies the finite-difference steps: the smoother the cost, the longer they may be."""
        return self.tolerance if self.table else FLIGHT_STEP_SCALE

    @property
    def temperature(self) -> float:
        """The cost by which a fit is e times less likely. A wide tolerance halves the costs."""
        return TEMPERATURE / self.tolerance

    def with_guess(self, guess: Guess) -> "Problem":
        """The same with the network's guess, which is also the prior of the wave speed."""
        wave = guess.median("wave", np.log(self.fall.distance))
        parameters = self.parameters.believing("wave", wave, guess.spread("wave"))
        return replace(self, guess=guess, parameters=parameters)

    def free_flight(self) -> "Problem":
        """The same for the frames before the impact, of a rigid body that is about to land."""
        count = int(np.searchsorted(self.observations.frames, self.fall.last_free, "right"))
        return replace(
            self,
            observations=self.observations.between(0, count),
            complete=False,
            table=False,
            lands=True,
        )

    def until(self, time: float) -> "Problem":
        """The same for the frames up to `time` after the reference frame, s."""
        observations = self.observations.until(time)
        return replace(
            self, observations=observations, complete=len(observations) == len(self.observations)
        )

    def camera_for(self, vector: np.ndarray, placing: bool = False) -> Camera:
        """The camera through which the drop that `vector` (P,) describes is seen.

        With `placing`, the one before which its body is put: see `Block`.
        """
        camera = self.camera
        fall = replace(self.fall, distance=float(np.exp(vector[self.parameters["scale"]])))
        # Those that carry the body come first, so that the others move the eye from there.
        for needs_rollout in (True,) if placing else (True, False):
            for block in self.parameters.blocks:
                if block.camera and block.needs_rollout == needs_rollout:
                    camera = block.camera(camera, vector[self.parameters.slices[block.name]], fall)
        return camera

    def batch(self, model: Model, vectors: np.ndarray) -> Batch:
        """The drops that `vectors` (B, P) describe, at the reference frame."""
        cameras = self._cameras(vectors, placing=True)
        poses = np.array([one.at(self.fall.stamp).pose for one in cameras])
        batch, readouts = model.batch(vectors, poses), np.array([one.readout for one in cameras])
        if not (model.space.sheared and readouts.any()):
            return batch
        # The reference frame saw each row of the body at another time.
        scaled = (batch.nodes - poses[:, None, :3, 3]) @ (poses[:, :3, :3] @ self.camera.matrix.T)
        delays = (scaled[..., 1] / scaled[..., 2] - self.fall.row) * readouts[:, None]
        return replace(batch, nodes=batch.nodes - delays[..., None] * batch.velocity[:, None])

    def work(self, model: Model, vector: np.ndarray) -> float:
        """What one rollout costs: its particles, times the cells that a wave crosses in it."""
        times, values = self.observations.times, self.parameters.values(vector)
        span = max(times[-1] - max(times[0], self.fall.impact_time), 0.0) * self.table
        crossed = span * np.exp(values["wave"] - values["scale"]) / model.body.cell
        return float(len(model.body.stencils) * crossed * model.dt_divisor * model.law.work)

    def epoch(self, vector: np.ndarray) -> float:
        """The simulation's time 0 on the images' clock: the reference frame's, at the object, s."""
        return self.fall.stamp + float(self.camera_for(vector, True).row_delays(self.fall.row))

    def simulate(self, model: Model, vectors: np.ndarray) -> DropRollouts:
        """Those drops at the observations' instants, under the first one's readout."""
        batch, scene = self.batch(model, vectors), DROP if self.table else FREE_FALL
        return simulate(
            model.body,
            batch,
            self.observations.instants(self.camera_for(vectors[0], True).readout).ravel(),
            self.device,
            scene=scene,
            dt_divisor=model.dt_divisor,
        )

    def misfit(
        self, model: Model, vectors: np.ndarray, anchors: TrackAnchors | None = None
    ) -> Misfit:
        """Simulate `vectors` (B, P) and `compare`.

        A vector that differs from the first only in how it is seen shares the first's rollout.
        """
        simulated = vectors[:, self.parameters.simulated]
        own = np.append(True, (simulated[1:] != simulated[0]).any(axis=1))
        motion, cameras = self.simulate(model, vectors[own]), self._cameras(vectors)
        parts: list[tuple[Rollouts, list[Camera]]] = [(motion, [*compress(cameras, own)])]
        if not own.all():
            parts.append((motion.repeated(int((~own).sum())), [*compress(cameras, ~own)]))
        order = np.argsort(np.argsort(~own, kind="stable"))
        terms, rollouts = [], np.where(own, own.cumsum() - 1, 0)
        if self.lands:
            terms.append(self._landing_term(self.impact_heights(motion)[rollouts], vectors))
        if self.table and self.mass:
            terms.append(self._density_term(model, motion.geometry.volumes.sum(axis=1)[rollouts]))
        if self.table and model.law.name == PLASTICINE and len(self.laws) > 1:
            terms.append(self._yield_strain_term(vectors))
        return self._misfit(model.body, parts, order, anchors, terms)

    def compare(
        self, body: Body, rollouts: Rollouts, camera: Camera, anchors: TrackAnchors | None = None
    ) -> Misfit:
        """Compare rollouts with the observations.

        Without `anchors`, the tracks are anchored on the first rollout.
        """
        return self._misfit(body, [(rollouts, [camera])], slice(None), anchors, [])

    def _misfit(
        self,
        body: Body,
        parts: list[tuple[Rollouts, list[Camera]]],
        order: np.ndarray | slice,
        anchors: TrackAnchors | None,
        terms: list[Term],
    ) -> Misfit:
        """Of batches end to end, each with a camera for each rollout or one for all, in `order`."""
        seen, readout, found = self.observations, parts[0][1][0].readout, []
        for rollouts, cameras in parts:
            projection = project(body, rollouts.frames, cameras, seen, self.fall.row, readout)
            anchors = anchors or projection.anchor_tracks(body.solid.faces, seen)
            measured = projection.distances, projection.moves(anchors), rollouts.diverged
            found.append([part[: len(rollouts.diverged)] for part in measured])
        assert anchors is not None
        distances, moves, diverged = (np.concatenate(x)[order] for x in zip(*found, strict=True))
        with np.errstate(invalid="ignore", over="ignore"):
            gaps = (distances - seen.distances) * seen.valid / seen.size
            slips = (moves - seen.track_moves) / seen.size
            costs, residuals, weights = zip(
                self._outline_term(gaps), self._track_term(slips), *terms, strict=True
            )
            total = np.sum(costs, axis=0)
            outline = np.sqrt((gaps**2).sum(axis=2) / np.maximum(seen.valid.sum(axis=1), 1))
        sound = ~diverged & np.isfinite(total) & (outline.max(axis=1) < MAX_OUTLINE_ERROR)
        return Misfit(
            costs=np.where(sound, total, np.inf),
            residuals=np.hstack([part.reshape(len(gaps), -1) for part in residuals]),
            weights=np.concatenate(weights),
            outline=outline,
            anchors=anchors,
        )

    def impact_heights(self, motion: DropRollouts) -> np.ndarray:
        """(B,) how high each free flight's lowest point is at the fall's impact time, m."""
        times = np.full(len(motion.flight.centre), self.fall.impact_time)
        return motion.flight.lowest(motion.geometry.surface_arms, times)[: len(motion.diverged)]

    def _cameras(self, vectors: np.ndarray, placing: bool = False) -> list[Camera]:
        """`camera_for` each vector, or just one camera if no block changes it."""
        if not any(block.camera for block in self.parameters.blocks):
            return [self.camera]
        names = [b.name for b in self.parameters.blocks if b.camera or b.name == "scale"]
        keys = [values.tobytes() for values in vectors[:, self.parameters.indices(*names)]]
        distinct = dict(zip(keys, vectors, strict=True))
        cameras = {key: self.camera_for(vector, placing) for key, vector in distinct.items()}
        return [cameras[key] for key in keys]

    def _outline_term(self, gaps: np.ndarray) -> Term:
        """Student's t for each frame, so that a spoiled mask or a lost bounce counts for little."""
        counts = self.observations.valid.sum(axis=1)
        weight = self.weight * OUTLINE_WEIGHT * counts / gaps.shape[2]
        floor = (OUTLINE_FLOOR * self.tolerance) ** 2 + self.observations.errors**2
        variance = (gaps**2).sum(axis=2) / np.maximum(counts, 1) + floor
        kept = 1 / (1 + variance / (OUTLINE_CEILING * self.tolerance) ** 2)
        weights = weight / np.maximum(counts, 1) * (kept / variance)[0]
        return np.log(kept * variance / floor) @ weight / 2, gaps, np.repeat(weights, gaps.shape[2])

    def _track_term(self, slips: np.ndarray) -> Term:
        """Student's t for each track."""
        errors = self.observations.track_errors / self.observations.size
        present = np.isfinite(errors)
        floor = 4 * (errors[present] ** 2 + (TRACK_FLOOR * self.tolerance) ** 2)
        weight = self.weight * TRACKS_WEIGHT / errors.shape[1] * 2
        slips = slips[:, present]
        variance = (slips**2).sum(axis=2) + floor
        return (
            weight * np.log(variance / floor).sum(axis=1) / 2,
            slips,
            np.repeat(weight / variance[0], 2),
        )

    def _density_term(self, model: Model, volumes: np.ndarray) -> Term:
        """The user's mass should suit a real material. Like all that follows from the video, a
        cost counts `temperature` times."""
        plastic = float(model.law.name == PLASTICINE)
        costs, offsets, precisions = density_prior(self.mass / volumes, plastic, self.guess.cavity)
        slopes = np.log(volumes[0] / volumes) + offsets[0]
        return (
            self.temperature * (costs - LEAST_DENSITY_COST),
            slopes,
            self.temperature * precisions[:1],
        )

    def _yield_strain_term(self, vectors: np.ndarray) -> Term:
        """A plastic body that never yields could pass for any elastic one, but no paste is such."""
        values, (usual, spread) = self.parameters.values(vectors), YIELD_STRAIN
        scores = (values["yield"] - 2 * values["wave"] - np.log(usual)) / spread
        return self.temperature * scores**2 / 2, scores, np.full(1, self.temperature)

    def _landing_term(self, heights: np.ndarray, vectors: np.ndarray) -> Term:
        early = heights / (
            self.fall.speed * np.exp(vectors[:, self.parameters["scale"]]) * self.fall.impact_sigma
        )
        return early**2 / 2, early, np.ones(1)


def build_problem(
    clip: Clip,
    device: Device,
    material: str = "auto",
    blocks: Iterable[Block] | None = None,
    *,
    mass: float = 0.0,
    density: float = 0.0,
    tracked: bool = True,
) -> Problem:
    """Measure a clip of an object with the law `material`, or any for `auto`.

    The user's `mass`, kg, and `density`, kg/m^3, are 0 if unknown. Unless it is `tracked`, the
    texture is left out.

    Raises:
        UnusableDropError: Too little was seen, or the fall disagrees with the camera's pose.
    """
    fall = trace_fall(clip)
    all_observations = measure_clip(clip, fall, tracked)
    observations = all_observations.until(fall.fit_end)
    return Problem(
        camera=clip.camera,
        fall=fall,
        guess=blind_guess(fall),
        observations=observations,
        all_observations=all_observations,
        parameters=Parameters.of(blocks or blocks_for(mass, density), clip, fall),
        device=device,
        weight=min(1.0, MAX_EFFECTIVE_FRAMES / len(observations)),
        laws=tuple(LAWS.values()) if material == "auto" else (LAWS[material],),
        mass=mass,
        density=density,
    )
