"""The inverse problem of one clip: its observations, its unknowns and their prior."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from monophysics.fit.problem.blocks import blocks_for
from monophysics.fit.problem.fall import Fall, trace_fall
from monophysics.fit.problem.guess import Guess, population_guess
from monophysics.fit.problem.observations import Observations, measure_clip
from monophysics.fit.problem.parameters import Block, Parameters
from monophysics.machine.device import Device
from monophysics.optimisation.prior import Prior
from monophysics.physics.kernels.law import Law
from monophysics.physics.laws import LAWS
from monophysics.records.camera import Camera
from monophysics.records.clip import Clip

# The numbers in this file are tuned, on simulated drops.

MAX_EFFECTIVE_FRAMES = 20  # the errors of further frames are no longer independent
# A simulation's errors last for several frames, so the cost counts each about this many times.
TEMPERATURE = 6.0
FLIGHT_STEP_SCALE = 2.0  # of the finite-difference steps, since free flight is smooth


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
        parameters = self.parameters.with_prior("wave", wave, guess.std("wave"))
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

    def epoch(self, vector: np.ndarray) -> float:
        """The simulation's time 0 on the images' clock: the reference frame's, at the object, s."""
        return self.fall.stamp + float(
            self.camera_for(vector, placing=True).row_delays(self.fall.row)
        )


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
        guess=population_guess(fall),
        observations=observations,
        all_observations=all_observations,
        parameters=Parameters.of(blocks or blocks_for(mass, density), clip, fall),
        device=device,
        weight=min(1.0, MAX_EFFECTIVE_FRAMES / len(observations)),
        laws=tuple(LAWS.values()) if material == "auto" else (LAWS[material],),
        mass=mass,
        density=density,
    )
