"""How long and how fast the refinement optimises: the paper's schedule, and a short one."""

import math
from dataclasses import dataclass, replace

PAPER_SIZE = 1.0  # m, the size of object for which the rates are given


@dataclass(frozen=True)
class Rates:
    """Adam's learning rates. A rate of 0 holds the quantity fixed.

    Attributes:
        scale: Of log s.
        velocity: m/s; it is scaled with the root of the object's size, as a fall's speed is.
        spin: rad/s; it is scaled with the inverse of that root.
        youngs_modulus: Decades.
        poisson_ratio: No unit.
        yield_stress: Decades.
        friction: No unit.
        damping_time: Decades.
        position: m; it is scaled with the object's size.
        shape: Of the smooth changes that move all particles together, in standard deviations.
        extent: Of the logarithms of a Gaussian's scales.
        rotation: Of a Gaussian's quaternion.
        opacity: Of its logit.
        colour: Of RGB from 0 to 1.
    """

    scale: float = 0.0
    velocity: float = 0.0
    spin: float = 0.0
    youngs_modulus: float = 0.0
    poisson_ratio: float = 0.0
    yield_stress: float = 0.0
    friction: float = 0.0
    damping_time: float = 0.0
    position: float = 0.0
    shape: float = 0.0
    extent: float = 0.0
    rotation: float = 0.0
    opacity: float = 0.0
    colour: float = 0.0


@dataclass(frozen=True)
class Schedule:
    """One way to run the refinement.

    Attributes:
        rates: Of both stages.
        iterations: Steps through the simulation for an elastic body.
        plastic_iterations: The same for a plastic one.
        first_window: Frames in the first iteration, unless all iterations are full ones.
        full_iterations: How many of the last iterations see all frames.
        max_frames: A longer clip is thinned to this.
        cells: Of the grid, across the body, unless the start has more.
        inner_steps: Alpha steps after each iteration, without a new simulation.
        follow_surface: Whether the Gaussians' opacities and covariances follow the body's own
            surface rather than the masks, which leaves the masks' observations to the shape.
        polished: Whether the search's descent follows, and its measure decides what is kept.
        decay: Whether the rates fall to zero along a cosine.
        warm_up: The rates double in each of this many first iterations. Adam's first steps move
            every unknown by its full rate, however small its gradient.
        relocation_period: Iterations between relocations.
        resolution: Side of a square with the rendered silhouette's area, px.
        appearance_iterations: Steps of the second stage.
        appearance_resolution: As `resolution`, for the second stage.
    """

    rates: Rates
    iterations: int
    plastic_iterations: int
    first_window: int
    full_iterations: int
    max_frames: int
    cells: float
    inner_steps: int
    follow_surface: bool
    polished: bool
    decay: bool
    warm_up: int
    relocation_period: int
    resolution: int
    appearance_iterations: int
    appearance_resolution: int

    def rate_share(self, iteration: int, iterations: int) -> float:
        """What multiplies the rates in one of this many iterations."""
        decay = (1 + math.cos(math.pi * iteration / iterations)) / 2 if self.decay else 1.0
        return decay * 2.0 ** min(iteration - self.warm_up, 0)

    def windows(self, frames: int, plastic: bool, iterations: int = 0) -> list[int]:
        """How many of the first frames each iteration sees.

        Any `iterations` but 0 stretches the schedule to that length.
        """
        own = self.plastic_iterations if plastic else self.iterations
        iterations = iterations or own
        growing = iterations * (own - self.full_iterations) // own
        first = min(self.first_window, frames)
        grown = [first + (frames - first) * step // growing for step in range(growing)]
        return grown + [frames] * (iterations - growing)


# The paper's own numbers, for comparison. docs/method.md says why no preset takes them.
PUBLISHED = Schedule(
    rates=Rates(
        scale=0.02,
        velocity=0.02,
        youngs_modulus=0.1,
        poisson_ratio=0.01,
        yield_stress=0.05,
        position=2e-4,
        extent=2e-4,
        rotation=1e-3,  # the paper gives none; this is 3DGS's
        opacity=0.01,
        colour=0.01,
    ),
    iterations=200,
    plastic_iterations=250,
    first_window=4,
    full_iterations=50,
    max_frames=16,
    cells=6.0,
    inner_steps=100,
    follow_surface=False,
    polished=False,
    decay=False,
    warm_up=0,
    relocation_period=10,
    resolution=40,
    appearance_iterations=5000,
    appearance_resolution=128,
)

PAPER = replace(
    PUBLISHED,
    rates=replace(
        PUBLISHED.rates,
        scale=0.01,
        velocity=0.01,
        spin=0.02,
        youngs_modulus=0.05,
        friction=0.01,
        shape=0.1,
        extent=0.02,
        rotation=0.02,
        opacity=0.05,
        colour=0.02,
    ),
    first_window=8,
    inner_steps=2,
    follow_surface=True,
    decay=True,
    warm_up=6,
    appearance_iterations=1000,
    appearance_resolution=96,
)

# Tuned on simulated drops.
STANDARD = Schedule(
    rates=Rates(
        scale=5e-4,
        velocity=3e-3,
        spin=0.01,
        youngs_modulus=0.015,
        poisson_ratio=0.006,
        yield_stress=0.015,
        friction=0.003,
        damping_time=0.01,
        shape=0.03,
        extent=0.02,
        rotation=0.02,
        opacity=0.05,
        colour=0.02,
    ),
    iterations=40,
    plastic_iterations=40,
    first_window=4,
    full_iterations=40,
    max_frames=16,
    cells=0.0,
    inner_steps=2,
    follow_surface=True,
    polished=True,
    decay=True,
    warm_up=6,
    relocation_period=15,
    resolution=40,
    appearance_iterations=80,
    appearance_resolution=56,
)
