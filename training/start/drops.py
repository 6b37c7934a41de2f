"""Batches of random drops of one body, by the product's own simulator. They land at time 0."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy.spatial.transform import Rotation

from monophysics.fit.learned.features import AFTER, BEFORE
from monophysics.fit.problem.blocks import DENSITY, IMPACT_RATE, MAX_WAVE
from monophysics.fit.problem.families import DENSE, OUTLIER_SHARE, POROUS
from monophysics.fit.problem.model import BENDING_TIME_POWER, COMPACT_THICKNESS
from monophysics.machine.device import start
from monophysics.physics.batch import Batch, interpolate
from monophysics.physics.coarse import stiffening
from monophysics.physics.rollout import simulate
from monophysics.records.material import GRAVITY
from training.start.bodies import WIDTH, TrainingBody

BATCH = 16
STEP = 0.1
"""Between the stored instants, in the time that a body takes to fall its mean width."""

# Shares of the law and the family.
MATERIALS = {
    ("viscoelastic", "dense"): 0.4,
    ("viscoelastic", "porous"): 0.22,
    ("foam", "porous"): 0.13,
    ("plasticine", "dense"): 0.25,
}


@dataclass(frozen=True)
class Drop:
    """One rollout, and what the network is to say of it.

    Attributes:
        times: (T,) evenly spaced, s.
        surface: (T, S, 3) float32, m.
        speed: Of the impact, m/s.
        size: The body's mean width, m.
        mass: At the material's own density, kg.
        density: That, kg/m^3.
        choices: An option for each of the network's `CHOICES`.
        numbers: The network's `NUMBERS`, in SI units; NaN where there is none.
    """

    times: np.ndarray
    surface: np.ndarray
    speed: float
    size: float
    mass: float
    density: float
    choices: tuple[str, str, str]
    numbers: dict[str, float]


def draw_drops(random: Generator, made: TrainingBody) -> Iterator[Drop]:
    """One batch, without the rollouts that diverged."""
    # From a metre-sized body that falls its own height, to a small one from above a head.
    froude = np.exp(random.normal(1.6, 0.55) if random.random() < 0.8 else random.uniform(0, 3.8))
    speed = float(np.sqrt(froude * GRAVITY * made.mean_width))
    law, family = list(MATERIALS)[random.choice(len(MATERIALS), p=list(MATERIALS.values()))]
    if made.kind == "hollow":
        law, family = "viscoelastic", "dense"
    material = _materials(random, made, law, family, speed)
    transit = made.mean_width / speed
    velocity = random.normal(0, 0.03 * speed, (BATCH, 3)) * _sometimes(
        random, chance=0.15, factor=5
    )
    velocity[:, 2] = -speed
    spin = random.normal(0, 0.035 / transit, (BATCH, 3)) * _sometimes(random, chance=0.2, factor=4)
    times = np.arange(-BEFORE - 0.5, AFTER + 0.5, STEP) * transit
    batch = Batch(_poses(random, made), velocity, spin, material)
    motion = simulate(made.body, batch, times, start("cpu"))
    softness = 1 / stiffening(made.cells)
    for k in np.flatnonzero(~motion.diverged):
        own = batch.material(k)
        wave = np.sqrt(softness * own.youngs_modulus / DENSITY)
        viscous = IMPACT_RATE * own.damping_time * wave / WIDTH
        numbers = {
            "wave": wave * made.wave_share,
            "volume": np.pi / 6 * WIDTH**3,
            "yield": (own.yield_stress or np.nan) / DENSITY,
            "loss": own.loss_factor or viscous,
            "friction": own.friction,
            "poisson": own.poisson_ratio,
            "thickness": made.thickness,
        }
        surface = np.ascontiguousarray(
            interpolate(made.body.to_vertices, motion.nodes(k)), np.float32
        )
        density = _density(random, family)
        mass = density * made.mass_share * numbers["volume"]
        yield Drop(
            times, surface, speed, made.mean_width, mass, density, (law, family, made.kind), numbers
        )


def _density(random: Generator, family: str) -> float:
    """kg/m^3. The motion does not depend on it."""
    if random.random() < OUTLIER_SHARE:
        return float(np.exp(random.uniform(np.log(20), np.log(3000))))
    median, spread = (DENSE if family == "dense" else POROUS).density
    return float(median * np.exp(random.normal(0, spread)))


def _sometimes(random: Generator, chance: float, factor: float) -> np.ndarray:
    return np.where(random.random((BATCH, 1)) < chance, factor, 1.0)


def _poses(random: Generator, made: TrainingBody) -> np.ndarray:
    """(BATCH, n, 3) grids that just touch the table. People often hold a thing nearly level."""
    level = Rotation.create_group("O")[random.integers(24, size=BATCH)]
    tilted = Rotation.from_rotvec(random.normal(0, 0.2, (BATCH, 3))) * level
    anyhow = Rotation.random(BATCH, random_state=random)
    turns = np.where(random.random((BATCH, 1, 1)) < 0.25, tilted.as_matrix(), anyhow.as_matrix())
    stretches = random.uniform(-0.1, 0.1, (BATCH, 1, 3)) * (random.random((BATCH, 1, 1)) < 0.7)
    maps = turns * np.exp(stretches - stretches.mean(axis=2, keepdims=True))
    nodes = made.body.nodes @ maps.swapaxes(1, 2)
    nodes[..., 2] += 1e-4 - (maps[:, 2] @ made.body.solid.vertices.T).min(axis=1, keepdims=True)
    return nodes


def _materials(
    random: Generator, made: TrainingBody, law: str, family: str, speed: float
) -> dict[str, np.ndarray]:
    """A batch waits for its stiffest rollout, so its materials are about equally stiff."""

    def spread(low: float, high: float) -> np.ndarray:
        return np.exp(random.uniform(np.log(low), np.log(high), BATCH))

    # People choose a height at which the object deforms, and a thin one bends.
    bending = max(COMPACT_THICKNESS / made.thickness, 1.0) ** (BENDING_TIME_POWER / 2)
    usual = np.clip(random.normal(1.85 if law == "plasticine" else 1.55, 0.55), 0.3, 3.0)
    wave = speed * min(np.exp(usual) * bending / made.wave_share, MAX_WAVE) * spread(0.8, 1.25)
    poisson = random.uniform(0.0, 0.33, BATCH)
    if family == "dense":
        poisson = (
            0.475
            - np.abs(random.normal(0, 0.05, BATCH))
            * _sometimes(random, chance=0.15, factor=3)[:, 0]
        )
    slippery = random.random(BATCH) < 0.08
    material = {
        "youngs_modulus": DENSITY * wave**2,
        "density": np.full(BATCH, DENSITY),
        "poisson_ratio": poisson.clip(0),
        "friction": random.uniform(0.2, 1.2, BATCH) * ~slippery,
    }
    if law == "plasticine":
        # No stronger than what an impact can still dent.
        strength = np.minimum(speed**2 * spread(0.3, 3.5), 0.45 * speed * wave)
        damping = spread(0.008, 0.15) * WIDTH / wave
        return material | {"yield_stress": DENSITY * strength, "damping_time": damping}
    loss = spread(0.02, 0.4) if family == "dense" else spread(0.08, 0.7)
    viscous = np.minimum(spread(0.005, 0.06), 0.8 * loss / IMPACT_RATE)
    material |= {
        "loss_factor": loss,
        "relaxation_time": WIDTH * bending**2 / IMPACT_RATE / wave,
        "damping_time": viscous * WIDTH / wave,
    }
    if law == "foam":
        material["buckling_stress"] = material["youngs_modulus"] * spread(0.035, 0.13)
    return material
