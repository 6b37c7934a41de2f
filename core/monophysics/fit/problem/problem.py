"""The inverse problem of one clip: its observations, its unknowns and their prior."""

from dataclasses import dataclass, replace

import numpy as np

from monophysics.fit.problem.blocks import blocks_for
from monophysics.fit.problem.fall import Fall, trace_fall
from monophysics.fit.problem.guess import Guess, population_guess
from monophysics.fit.problem.observations import Observations, measure_clip
from monophysics.fit.problem.parameters import Parameters
from monophysics.machine.device import Device
from monophysics.optimisation.prior import Prior
from monophysics.physics.kernels.law import Law
from monophysics.physics.laws import LAWS
from monophysics.records.camera import Camera
from monophysics.records.clip import Clip
from monophysics.records.rig import RigPrior, lift

# The numbers in this file are tuned, on simulated drops.

MAX_EFFECTIVE_FRAMES = 20  # the errors of further frames are no longer independent
# A simulation's errors last for several frames, so the cost counts each about this many times.
TEMPERATURE = 6.0


@dataclass(frozen=True)
class Problem:
    """A clip's observations, and what is believed beforehand.

    Attributes:
        camera: The clip's, until the reconstruction puts the one that it found in its place. The
            table is then at z = 0, and gravity along -z.
        holder: (4, 4) the pose in the reference frame of that camera at the clip's focal length.
            The body is held in its optical frame, so that the scale leaves its image alone.
        rig: How far that camera may be off.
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
        tolerance: Multiplies the error floors. A wide one smooths the cost.
    """

    camera: Camera
    holder: np.ndarray
    rig: RigPrior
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
    tolerance: float = 1.0

    @property
    def prior(self) -> Prior:
        """Of the whole vector of unknowns."""
        return self.parameters.prior

    @property
    def temperature(self) -> float:
        """The cost by which a fit is e times less likely. A wide tolerance halves the costs."""
        return TEMPERATURE / self.tolerance

    def prior_cost(self, vectors: np.ndarray) -> np.ndarray:
        """(...) of `vectors` (..., P). It counts as many times over as the video's errors do."""
        return self.temperature * self.prior.cost(vectors)

    def with_guess(self, guess: Guess) -> "Problem":
        """The same with the network's guess, which is also the prior of the wave speed."""
        wave = guess.median("wave", np.log(self.fall.distance))
        parameters = self.parameters.with_prior("wave", wave, guess.std("wave"))
        return replace(self, guess=guess, parameters=parameters)

    def until(self, time: float) -> "Problem":
        """The same for the frames up to `time` after the reference frame, s."""
        observations = self.observations.until(time)
        return replace(
            self, observations=observations, complete=len(observations) == len(self.observations)
        )

    def whole(self) -> "Problem":
        """The same for all frames."""
        return replace(self, observations=self.all_observations)

    def camera_for(self, vector: np.ndarray) -> Camera:
        """The camera over the table of a `vector` (P,)."""
        return self.camera.moved(lift(-float(vector[self.parameters["table"]])))

    @property
    def epoch(self) -> float:
        """The simulation's time 0 on the images' clock: the reference frame's, at the object, s."""
        return self.fall.stamp + float(self.camera.row_delays(self.fall.row))


def build_problem(
    clip: Clip,
    device: Device,
    material: str = "auto",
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
        holder=clip.camera.poses(fall.stamp),
        rig=clip.rig,
        fall=fall,
        guess=population_guess(fall),
        observations=observations,
        all_observations=all_observations,
        parameters=Parameters.of(blocks_for(mass, density), clip, fall),
        device=device,
        weight=min(1.0, MAX_EFFECTIVE_FRAMES / len(observations)),
        laws=tuple(LAWS.values()) if material == "auto" else (LAWS[material],),
        mass=mass,
        density=density,
    )
