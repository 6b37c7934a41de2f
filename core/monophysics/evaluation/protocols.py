"""Random scenes: the paper's studio, and a robot's table."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from monophysics.errors import InputError
from monophysics.evaluation import cameras
from monophysics.evaluation.backdrop import table_and_wall
from monophysics.evaluation.drops import Drop, Truth, simulate
from monophysics.evaluation.filming import Look
from monophysics.evaluation.materials import SOLD, log_uniform, sold_material
from monophysics.evaluation.rigs import SimulatedRig, draw_rig
from monophysics.evaluation.shapes import BUILT_IN, Shape, built_in, load_mesh
from monophysics.records.camera import Camera
from monophysics.records.material import GRAVITY, Material

BODIES = ("random", "elastic", "plastic", "hard", *SOLD)
FINE_CELLS = 12.0
HARD_CELLS = 5.0  # a hard body keeps its shape, and its time step is tiny
PLAIN_SHARE = 0.25  # of the built-in shapes are nearly plain
# Share of the impact's energy that a plastic body can store without yielding, so that it does.
MAX_STORED = 0.3
STUDIO_RATE, STUDIO_SEEN, STUDIO_PREDICTED = 20, 16, 8  # Hz, frames, frames
TABLE_BEFORE, TABLE_SEEN, TABLE_PREDICTED = 0.4, 0.6, 0.3  # s
LOST_SHARE = 0.02  # of the frames
JITTER = 3e-4  # s, standard deviation of a frame's time


@dataclass(frozen=True)
class Recipe:
    """What to fix in a scene. The seed draws the rest.

    Attributes:
        seed: Any whole number from 0.
        setting: `studio` or `table`.
        material: `elastic`, `plastic`, `hard`, `random` for one of the first two, or a kind in
            `materials.SOLD`.
        shape: A built-in shape's name, a mesh file, or None for any built-in shape.
        cells: Finite elements across the sphere of equal volume.
        rig: The faults of a table scene's rig, from `rigs.FAULTS`.
    """

    seed: int = 0
    setting: str = "studio"
    material: str = "random"
    shape: str | Path | None = None
    cells: float = FINE_CELLS
    rig: tuple[str, ...] = ()


@dataclass(frozen=True)
class SyntheticScene:
    """A simulated drop, ready to be filmed.

    Attributes:
        recipe: What it was drawn from.
        drop: The release.
        truth: The motion, at every frame from the release on.
        rig: The camera before its lens's distortion, and what its user is told of it.
        look: The light, the background and the camera's faults.
        rate: Of the frames, Hz.
        before: Times of the frames in which the object is held above the view, s; all negative.
        seen: How many of the truth's frames the recording holds.
        filmed: As `truth.vertices`, when the shutter reaches the object's middle row.
    """

    recipe: Recipe
    drop: Drop
    truth: Truth
    rig: SimulatedRig
    look: Look
    rate: int
    before: np.ndarray
    seen: int
    filmed: np.ndarray

    @property
    def camera(self) -> Camera:
        """The true one."""
        return self.rig.camera


def draw_scene(recipe: Recipe) -> SyntheticScene:
    """Draw a scene and simulate it. The same recipe gives the same scene."""
    settings = {"studio": _studio, "table": _table}
    if recipe.setting not in settings:
        raise InputError(f"There is no setting {recipe.setting!r}. Choose studio or table.")
    if recipe.material not in BODIES:
        raise InputError(f"There is no material {recipe.material!r}. Try {', '.join(BODIES)}.")
    if recipe.rig and recipe.setting != "table":
        raise InputError("Only a table scene has a rig. Add --setting table.")
    if recipe.seed < 0:
        raise InputError(f"The seed is {recipe.seed}; give a whole number from 0.")
    return settings[recipe.setting](recipe, random_of(recipe))


def random_of(recipe: Recipe) -> np.random.Generator:
    """What draws its scene."""
    return np.random.default_rng([recipe.seed, recipe.setting == "table"])


def _studio(recipe: Recipe, random: np.random.Generator) -> SyntheticScene:
    draw = random.uniform
    shape, height = _shape(recipe, random, draw(0.6, 1.5)), draw(0.35, 0.7)
    drop = _drop(recipe, random, shape, height, density=1000.0, softest=0.7, stiffest=0.085)
    drop = replace(drop, velocity=draw(-0.5, 0.5, 3))
    truth = simulate(drop, np.arange(STUDIO_SEEN + STUDIO_PREDICTED) / STUDIO_RATE)
    lens = _lens(random, width=512, height=512)
    camera = cameras.framing(lens, truth.vertices[:, 1], draw(0, 2 * np.pi), draw(0.15, 0.65))
    frames = STUDIO_RATE, np.empty(0), STUDIO_SEEN, truth.vertices
    return SyntheticScene(recipe, drop, truth, SimulatedRig(camera, np.eye(4)), Look(), *frames)


def table_drop(recipe: Recipe, random: np.random.Generator) -> tuple[Drop, int]:
    """A table scene's release, and its camera's rate, Hz."""
    draw, rate = random.uniform, int(random.choice([30, 60, 90, 120]))
    shape = _shape(recipe, random, log_uniform(random, 0.05, 0.16))
    # High enough for the camera to see the whole object in a few frames of its fall.
    height = max(draw(2.0, 2.8) * shape.size, draw(0.15, 0.22), 7 / rate)
    density = 1000.0 if draw() < 0.7 else round(log_uniform(random, 100, 1400))
    drop = _drop(recipe, random, shape, height, density, softest=0.6, stiffest=0.13)
    drop = replace(
        drop,
        material=replace(drop.material, friction=draw(0.2, 1.0)),
        velocity=draw([-0.12, -0.12, -0.25], [0.12, 0.12, 0]),
        spin=random.normal(size=3) * log_uniform(random, 0.1, 3.0),
    )
    return drop, rate


def _table(recipe: Recipe, random: np.random.Generator) -> SyntheticScene:
    draw, (drop, rate) = random.uniform, table_drop(recipe, random)
    times = np.arange(-TABLE_BEFORE, TABLE_SEEN + TABLE_PREDICTED, 1 / rate) + draw(0, 1 / rate)
    times = (times + random.normal(0, JITTER, len(times)))[draw(size=len(times)) > LOST_SHARE]
    exposure = min(log_uniform(random, 1e-3, 5e-3), 0.5 / rate)
    truth = simulate(drop, times[times >= 0], exposure)

    lens = _lens(random, random.choice([640, 640, 848]), 480)
    azimuth, elevation = draw(0, 2 * np.pi), draw(0.25, 0.7)
    camera = cameras.beneath(lens, drop.vertices, azimuth, elevation, reach=draw(0.62, 0.75))
    distortion = tuple(draw([-0.12, -0.1, -0.002, -0.002, 0], [0.12, 0.1, 0.002, 0.002, 0]))
    rig = draw_rig(camera, recipe.rig, times, np.random.default_rng([recipe.seed, 2]))
    if rig.camera.path is not None:
        distortion = (0.0,) * 5
    lamp = azimuth + draw(-1.5, 1.5)
    look = Look(
        backdrop=table_and_wall(camera, distortion, random),
        light=(np.cos(lamp), np.sin(lamp), draw(1.2, 4.0)),
        shadow=draw(0.15, 0.45),
        exposure=exposure,
        noise=draw(1.0, 3.5),
        flicker=draw(0, 0.015),
        distortion=distortion,
    )
    seen = int((truth.times <= TABLE_SEEN).sum())
    filmed = truth.vertices
    if rig.camera.readout:
        rows = [
            rig.camera.at(t).project(v[1])[:, 1] for t, v in zip(truth.times, filmed, strict=True)
        ]
        middles = np.array([(row.min() + row.max()) / 2 for row in rows]).clip(0, camera.height)
        filmed = simulate(drop, truth.times + rig.camera.row_delays(middles), exposure).vertices
    return SyntheticScene(recipe, drop, truth, rig, look, rate, times[times < 0], seen, filmed)


def _shape(recipe: Recipe, random: np.random.Generator, size: float) -> Shape:
    name, seed = str(random.choice(BUILT_IN)), int(random.integers(2**32))
    contrast = 0.08 if random.random() < PLAIN_SHARE else random.uniform(0.5, 1.0)
    if isinstance(recipe.shape, Path):
        return load_mesh(recipe.shape, size)
    return built_in(recipe.shape or name, size, seed, contrast)


def _drop(
    recipe: Recipe,
    random: np.random.Generator,
    shape: Shape,
    height: float,
    density: float,
    softest: float,
    stiffest: float,
) -> Drop:
    """A random material and pose. `softest` and `stiffest` bound impact speed over wave speed."""
    either = str(random.choice(["elastic", "plastic"]))
    kind = either if recipe.material == "random" else recipe.material
    impact = density * 2 * GRAVITY * height * shape.flexibility  # Pa
    modulus, yield_stress = impact / log_uniform(random, stiffest, softest) ** 2, None
    if kind == "plastic":
        yield_stress = impact * log_uniform(random, 0.55, 4.0)
        ratio = min(0.22, MAX_STORED * impact / yield_stress)
        modulus = yield_stress / log_uniform(random, 0.02, ratio)
    elif kind == "hard":
        modulus = impact * log_uniform(random, 4e3, 1.5e4)
    crossing = shape.size / np.sqrt(modulus / density)  # s, of a wave
    material = Material(
        youngs_modulus=modulus,
        poisson_ratio=random.uniform(0.12, 0.43),
        yield_stress=yield_stress,
        damping_time=crossing * log_uniform(random, 0.012, 0.07),
        density=density,
    )
    if kind in SOLD:
        material = sold_material(kind, shape, np.sqrt(2 * GRAVITY * height), random)
    cells = min(recipe.cells, HARD_CELLS) if kind == "hard" else recipe.cells
    return Drop(shape, material, height, orientation=random.normal(size=4), cells=cells)


def _lens(random: np.random.Generator, width: int, height: int) -> Camera:
    lens = cameras.pinhole(int(width), height, random.uniform(0.6, 0.95))
    matrix = lens.matrix.copy()
    matrix[:2, 2] += random.normal(0, 0.01 * height, 2)
    return replace(lens, matrix=matrix)
