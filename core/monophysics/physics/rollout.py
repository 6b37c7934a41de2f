"""Simulate a batch of drops: free flight and rest in closed form, and MPM for all else."""

from dataclasses import dataclass

import numpy as np

from monophysics.machine.device import Device
from monophysics.physics.batch import Batch, Geometry, State, initial_state, measure
from monophysics.physics.body import Body
from monophysics.physics.coasting import STEPS_PER_CHECK, Coaster
from monophysics.physics.colliders import DROP, Scene
from monophysics.physics.flight import Flight
from monophysics.physics.kernels import step as mpm
from monophysics.physics.kernels.cpu_schedule import CpuSchedule
from monophysics.physics.kernels.gpu_schedule import GpuSchedule
from monophysics.physics.kernels.held import Held, hold
from monophysics.physics.kernels.lanes import (
    LANES,
    as_rows,
    from_lanes,
    launch,
    to_lanes,
    zero_lanes,
)
from monophysics.physics.kernels.rigid import place_nodes
from monophysics.physics.kernels.team import LIMITS
from monophysics.physics.retry import with_shorter_steps
from monophysics.records.material import Material

# A rollout has diverged when its nodes spread this many times as far as in the undeformed body.
MAX_SPREAD = 4.0


@dataclass(frozen=True)
class Rollouts:
    """B rollouts at T times.

    Attributes:
        frames: (blocks, T, n, 3, LANES) float32 node positions, m, in the layout of `lanes`.
        reactions: (blocks, T, C, 3, LANES) float32 forces on the colliders, N, in that layout.
        diverged: (B,) bool, also if it was not `possible`. These rollouts' frames mean nothing.
        geometry: The undeformed shapes; rows past B are padding.
        flight: The motion before the first contact; rows past B are padding.
    """

    frames: Held
    reactions: Held
    diverged: np.ndarray
    geometry: Geometry
    flight: Flight

    def nodes(self, rollout: int) -> np.ndarray:
        """(T, n, 3) node positions of one rollout, m."""
        return self.frames.fetch()[rollout // LANES, ..., rollout % LANES]

    def forces(self, rollout: int) -> np.ndarray:
        """(T, C, 3) the force of one rollout's body on each collider, in the ground frame, N."""
        return self.reactions.fetch()[rollout // LANES, ..., rollout % LANES]


def simulate(
    body: Body,
    batch: Batch,
    times: np.ndarray,
    device: Device,
    *,
    scene: Scene = DROP,
    dt_divisor: float = 1.0,
    coast_from: float = np.inf,
) -> Rollouts:
    """Simulate every drop of a batch.

    Args:
        body: The body whose grid the batch poses.
        batch: The drops at time 0, which is before they land.
        times: (T,) increasing, s. Negative ones are flown backwards.
        device: Where to compute.
        scene: What acts on the bodies. In any but `DROP` and `FREE_FALL`, MPM starts at time 0
            and takes every step.
        dt_divisor: Divides the time step.
        coast_from: From this time on, s, rest and quiet flight between bounces take no MPM steps,
            and rolling meets a resistance.
            It makes the frames jump slightly with the inputs, which spoils finite differences.
    """
    count, padded = len(batch), _padded(len(batch))
    batch, geometry, possible = _measure_possible(body, batch[padded])
    flight = Flight(
        *(geometry.centre, batch.velocity, batch.spin, geometry.moment),
        gravity=scene.gravity,
        drag=batch.materials.get("air_drag", 0.0),
    )
    if scene == DROP:
        start = flight.landing(geometry.surface_arms)
    else:
        start, coast_from = np.full(len(batch), 0.0 if scene.colliders else np.inf), np.inf

    # As the kernel will compare them, so that each frame is written exactly once.
    times, start = times.astype(np.float32), start.astype(np.float32)
    frames, reactions = records = _blank_records(body, scene, len(batch), len(times), device)
    flying = int(np.searchsorted(times, start.max(), side="right"))
    if flying:
        early = np.tile(times[:flying], (len(batch), 1))
        poses = np.concatenate([flight.turns(early)[0], flight.centres(early)[..., None]], axis=3)
        poses[early > start[:, None]] = 0
        rows = as_rows(to_lanes(geometry.arms)), as_rows(to_lanes(poses)), frames.rows
        launch(place_nodes, *rows, len(body.nodes), flying, parallel=device.particle_parallel)
    if start.min() < times[-1] and possible.any():
        state = initial_state(body, batch, geometry, flight, start, scene, dt_divisor)
        _take_steps(body, state, times, records, device, coast_from)
    sound = possible & _held_together(frames, geometry.arms)
    return Rollouts(frames, reactions, ~sound[:count], geometry, flight)


def simulate_with_retries(
    body: Body,
    batch: Batch,
    times: np.ndarray,
    device: Device,
    dt_divisor: float = 1.0,
    coast_from: float = np.inf,
    scene: Scene = DROP,
) -> Rollouts:
    """As `simulate`, but tried again with shorter steps while any rollout diverges."""

    def attempt(divisor: float) -> Rollouts:
        return simulate(
            body, batch, times, device, scene=scene, dt_divisor=divisor, coast_from=coast_from
        )

    return with_shorter_steps(attempt, lambda motion: any(motion.diverged), dt_divisor)[0]


def _blank_records(body: Body, scene: Scene, count: int, frames: int, device: Device) -> list[Held]:
    """Zeros for `Rollouts.frames` and `Rollouts.reactions`."""
    points = len(body.nodes), len(scene.colliders)
    return [hold(device.particle_parallel, count // LANES, frames, n, 3) for n in points]


def _padded(count: int) -> np.ndarray:
    """The rollouts that fill whole blocks: the last one is repeated."""
    return np.minimum(np.arange(-(-count // LANES) * LANES), count - 1)


def _measure_possible(body: Body, batch: Batch) -> tuple[Batch, Geometry, np.ndarray]:
    """A batch and its shapes, with a stand-in for each impossible drop, and which were possible."""
    with np.errstate(invalid="ignore", divide="ignore"):
        geometry = measure(body, batch.nodes)
    possible = batch.possible & (geometry.cell_volumes.min(axis=1) > 0)
    if possible.all():
        return batch, geometry, possible
    if possible.any():
        batch = batch[np.where(possible, np.arange(len(batch)), possible.argmax())]
    else:
        still = np.zeros(3)
        batch = Batch.single(
            body.nodes, still, still, Material(youngs_modulus=1.0, poisson_ratio=0.0)
        )[np.zeros(len(batch), int)]
    return batch, measure(body, batch.nodes), possible


def _held_together(frames: Held, arms: np.ndarray) -> np.ndarray:
    with np.errstate(invalid="ignore", over="ignore"):
        spread = from_lanes(frames.last()).var(axis=1).sum(axis=1)
    return (spread > 0) & (spread < MAX_SPREAD**2 * arms.var(axis=1).sum(axis=1))


def _take_steps(
    body: Body,
    state: State,
    times: np.ndarray,
    records: list[Held],
    device: Device,
    coast_from: float,
) -> None:
    """Add the frames after each rollout's clock to `records`."""
    common = [times, state.scene.keys().ravel(), *body.tables]
    arguments = [*state.arrays], records, common, (state.law, state.scene.fields)
    schedule = (
        GpuSchedule(*arguments, LIMITS[device.name])
        if device.particle_parallel
        else CpuSchedule(*arguments)
    )
    duration = times[-1] - state.rollouts[:, mpm.CLOCK].min()
    max_steps = int(duration / state.min_step) + 2
    if coast_from >= times[-1]:
        schedule.run(max_steps)
        return
    skipped = [zero_lanes(*held.shape) for held in records]
    coaster = Coaster(body, schedule.arrays, times, *skipped)
    for _ in range(0, max_steps, STEPS_PER_CHECK):
        schedule.run(STEPS_PER_CHECK)
        if not (coaster.clocks < times[-1]).any():
            break
        coaster.skip_idle(coast_from)
    for held, values in zip(records, skipped, strict=True):
        held.add(values)
