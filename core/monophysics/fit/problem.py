"""How well vectors of unknowns explain the evidence."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from monophysics.camera import Camera
from monophysics.clip import Clip
from monophysics.device import Device
from monophysics.fit import unknowns as at
from monophysics.fit.evidence import Evidence, gather_evidence
from monophysics.fit.fall import Fall, trace_fall
from monophysics.fit.model import Model
from monophysics.fit.observe import Pins, observe
from monophysics.material import NEO_HOOKEAN, PLASTICINE
from monophysics.physics.body import Body
from monophysics.physics.rollout import Motion, Passage, simulate

# Errors of neighbouring probes, tracks and frames go together. These say how many independent
# measurements one frame is worth, and how many frames a clip is worth at most.
OUTLINE_WORTH = 8.0
TRACKS_WORTH = 6.0
MAX_FRAMES_WORTH = 20
# What even the right simulation misses, in object sizes.
OUTLINE_FLOOR = 0.007
TRACK_FLOOR = 0.004
# Beyond this the simulation has lost the object, and it matters no more by how much.
OUTLINE_CEILING = 0.15
# A rollout that ends up this many object sizes off has been thrown there by an instability.
THROWN_OFF = 50.0

LAWS = {"auto": (False, True), NEO_HOOKEAN: (False,), PLASTICINE: (True,)}

Term = tuple[np.ndarray, np.ndarray, np.ndarray]
"""One kind of measurement's costs (B,), residuals (B, ...) and weights; see `Misfit`."""


@dataclass(frozen=True)
class Misfit:
    """How B rollouts differ from the evidence.

    Attributes:
        costs: (B,) negative log posterior; infinite where the rollout diverged.
        residuals: (B, R) the measurements' errors.
        weights: (R,) such that the first rollout's cost varies as half the weighted squares.
        outline: (B, T) RMS error of each frame's outline, object sizes.
        pins: Where the tracks were pinned.
    """

    costs: np.ndarray
    residuals: np.ndarray
    weights: np.ndarray
    outline: np.ndarray
    pins: Pins


@dataclass(frozen=True)
class Problem:
    """A clip's evidence, and what is believed beforehand.

    Attributes:
        camera: The clip's.
        fall: The first guesses.
        evidence: The frames to explain.
        sequel: Those and the clip's later frames, which are too far on to tell about the material.
        prior: Of the unknowns.
        device: Where to simulate.
        worth: What each frame counts for, up to 1.
        laws: Those that the object may follow; True is plasticine.
        whole: Whether these are all of the frames to explain.
        table: False for free flight alone.
        lands: In free flight, whether the body must reach the table at the fall's impact time.
        tolerance: Multiplies the error floors. A wide one smooths the cost.
    """

    camera: Camera
    fall: Fall
    evidence: Evidence
    sequel: Evidence
    prior: at.Prior
    device: Device
    worth: float
    laws: tuple[bool, ...]
    whole: bool = True
    table: bool = True
    lands: bool = False
    tolerance: float = 1.0

    def flying(self) -> "Problem":
        """The same for the frames before the impact, of a rigid body that is about to land."""
        count = int(np.searchsorted(self.evidence.frames, self.fall.last_free, "right"))
        return replace(
            self, evidence=self.evidence.between(0, count), whole=False, table=False, lands=True
        )

    def until(self, time: float) -> "Problem":
        """The same for the frames up to `time` after the reference frame, s."""
        evidence = self.evidence.until(time)
        return replace(self, evidence=evidence, whole=len(evidence) == len(self.evidence))

    def simulate(self, model: Model, vectors: np.ndarray) -> Motion:
        """The drops that `vectors` (B, COUNT) describe, at the evidence's times."""
        batch, times = model.batch(vectors, self.camera), self.evidence.times
        return simulate(
            model.body, batch, times, self.device, table=self.table, caution=model.caution
        )

    def misfit(self, model: Model, vectors: np.ndarray, pins: Pins | None = None) -> Misfit:
        """Simulate `vectors` (B, COUNT) and `compare`; the costs include the prior's."""
        motion = self.simulate(model, vectors)
        terms = [self._landing_term(motion, vectors)] if self.lands else []
        misfit = self.compare(model.body, motion, pins, terms)
        return replace(misfit, costs=misfit.costs + self.prior.cost(vectors))

    def compare(
        self, body: Body, passage: Passage, pins: Pins | None = None, terms: Iterable[Term] = ()
    ) -> Misfit:
        """Compare rollouts with the evidence. Without `pins`, tracks are pinned on the first."""
        seen, count = self.evidence, len(passage.diverged)
        sight = observe(body, passage.frames, self.camera, seen)
        pins = pins or sight.pin(body.solid.faces, seen)
        with np.errstate(invalid="ignore", over="ignore"):
            gaps = (sight.distances[:count] - seen.distances) * seen.valid / seen.size
            slips = (sight.moves(pins)[:count] - seen.track_moves) / seen.size
            costs, residuals, weights = zip(
                self._outline_term(gaps), self._track_term(slips), *terms, strict=True
            )
            total = np.sum(costs, axis=0)
            outline = np.sqrt((gaps**2).sum(axis=2) / np.maximum(seen.valid.sum(axis=1), 1))
        sound = ~passage.diverged & np.isfinite(total) & (outline.max(axis=1) < THROWN_OFF)
        return Misfit(
            costs=np.where(sound, total, np.inf),
            residuals=np.hstack([part.reshape(count, -1) for part in residuals]),
            weights=np.concatenate(weights),
            outline=outline,
            pins=pins,
        )

    def impact_heights(self, motion: Motion) -> np.ndarray:
        """(B,) how high each free flight's lowest point is at the fall's impact time, m."""
        times = np.full(len(motion.flight.centre), self.fall.impact_time)
        return motion.flight.lowest(motion.geometry.skin_arms, times)[: len(motion.diverged)]

    def _outline_term(self, gaps: np.ndarray) -> Term:
        """Student's t for each frame, so that a spoiled mask or a lost bounce counts for little."""
        counts = self.evidence.valid.sum(axis=1)
        worth = self.worth * OUTLINE_WORTH * counts / gaps.shape[2]
        floor = (OUTLINE_FLOOR * self.tolerance) ** 2
        variance = (gaps**2).sum(axis=2) / np.maximum(counts, 1) + floor
        kept = 1 / (1 + variance / (OUTLINE_CEILING * self.tolerance) ** 2)
        weights = worth / np.maximum(counts, 1) * (kept / variance)[0]
        return np.log(kept * variance / floor) @ worth / 2, gaps, np.repeat(weights, gaps.shape[2])

    def _track_term(self, slips: np.ndarray) -> Term:
        """Student's t for each track."""
        errors = self.evidence.track_errors / self.evidence.size
        present = np.isfinite(errors)
        floor = 4 * (errors[present] ** 2 + (TRACK_FLOOR * self.tolerance) ** 2)
        worth = self.worth * TRACKS_WORTH / errors.shape[1] * 2
        slips = slips[:, present]
        variance = (slips**2).sum(axis=2) + floor
        return (
            worth * np.log(variance / floor).sum(axis=1) / 2,
            slips,
            np.repeat(worth / variance[0], 2),
        )

    def _landing_term(self, motion: Motion, vectors: np.ndarray) -> Term:
        heights = self.impact_heights(motion)
        early = heights / (self.fall.speed * np.exp(vectors[:, at.SCALE]) * self.fall.impact_doubt)
        return early**2 / 2, early, np.ones(1)


def pose_problem(clip: Clip, device: Device, material: str = "auto") -> Problem:
    """Measure a clip of an object with the law `material`, or either for `auto`.

    Raises:
        UnusableDropError: Too little was seen, or the fall disagrees with the camera's pose.
    """
    fall = trace_fall(clip)
    sequel = gather_evidence(clip, fall)
    evidence = sequel.until(fall.fit_end)
    worth = min(1.0, MAX_FRAMES_WORTH / len(evidence))
    return Problem(
        clip.camera, fall, evidence, sequel, at.prior_for(fall), device, worth, LAWS[material]
    )
