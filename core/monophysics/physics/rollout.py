"""Simulate a batch of drops: free flight and rest in closed form, and MPM for all else."""

from collections.abc import Callable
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
        diverged: (B,) bool. The frames of these rollouts mean nothing.
        ending: Gives a rollout's last state; None if no rollout has landed.
    """

    frames: Held
    reactions: Held
    diverged: np.ndarray
    ending: Callable[[int], State | None] | None

    def nodes(self, rollout: int) -> np.ndarray:
        """(T, n, 3) node positions of one rollout, m."""
        return self.frames.fetch()[rollout // LANES, ..., rollout % LANES]

    def forces(self, rollout: int) -> np.ndarray:
        """(T, C, 3) the force of one rollout's body on each collider, in the ground frame, N."""
        return self.reactions.fetch()[rollout // LANES, ..., rollout % LANES]

    def repeated(self, count: int) -> "Rollouts":
        """The first rollout `count` times, as a batch without checkpoints."""
        frames, reactions = (x.repeated(-(-count // LANES)) for x in (self.frames, self.reactions))
        return Rollouts(frames, reactions, np.repeat(self.diverged[0], count), None)

    def checkpoint(self, rollout: int) -> State | None:
        """A batch of one for `resume`: a rollout after the step that reached the last time.

        None if it diverged or has not landed. A rollout that ran on while it waited for the others
        of its batch is simulated again, alone.
        """
        return None if self.ending is None or self.diverged[rollout] else self.ending(rollout)


@dataclass(frozen=True)
class DropRollouts(Rollouts):
    """The simulated drops of a batch, from time 0. A drop that is not `possible` has diverged.

    Attributes:
        geometry: The undeformed shapes; rows past B are padding.
        flight: The motion before the first contact; rows past B are padding.
    """

    geometry: Geometry
    flight: Flight


def simulate(
    body: Body,
    batch: Batch,
    times: np.ndarray,
    device: Device,
    *,
    kicks: np.ndarray | None = None,
    scene: Scene = DROP,
    dt_divisor: float = 1.0,
    coast_from: float = np.inf,
) -> DropRollouts:
    """Simulate every drop of a batch.

    Args:
        body: The body whose grid the batch poses.
        batch: The drops at time 0, which is before they land.
        times: (T,) increasing, s. Negative ones are flown backwards.
        device: Where to compute.
        kicks: (B, T, 6) changes of velocity (m/s) and spin (rad/s) at `times` after the landing.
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
    ending = None
    if start.min() < times[-1] and possible.any():
        state = initial_state(body, batch, geometry, flight, start, scene, dt_divisor)
        kicks = np.zeros((count, len(times), mpm.KICK_ROWS)) if kicks is None else kicks
        ending = _run(body, state, times, kicks[padded], records, device, coast_from)
    sound = possible & _held_together(frames, geometry.arms)
    return DropRollouts(frames, reactions, ~sound[:count], ending, geometry, flight)


def resume(
    body: Body, state: State, times: np.ndarray, device: Device, kicks: np.ndarray | None = None
) -> Rollouts:
    """Continue B copies of a checkpoint, each with its own kicks.

    Args:
        body: The body that the checkpoint is of.
        state: From `Rollouts.checkpoint`.
        times: (T,) increasing and later than `state.clock`, on the first run's clock, s.
        device: Where to compute.
        kicks: (B, T, 6) as for `simulate`. None continues one copy, as it is.
    """
    times = times.astype(np.float32)
    if times[0] <= state.clock:
        raise ValueError(f"A rollout at {state.clock} s cannot give a frame at {times[0]} s.")
    kicks = np.zeros((1, len(times), mpm.KICK_ROWS)) if kicks is None else kicks
    padded = _padded(len(kicks))
    state = state[np.zeros_like(padded)]
    frames, reactions = records = _blank_records(body, state.scene, len(padded), len(times), device)
    ending = _run(body, state, times, kicks[padded], records, device)
    sound = _held_together(frames, state.nodes[..., mpm.ARM : mpm.ARM + 3])
    return Rollouts(frames, reactions, ~sound[: len(kicks)], ending)


def simulate_with_retries(
    body: Body,
    batch: Batch,
    times: np.ndarray,
    device: Device,
    kicks: np.ndarray | None = None,
    dt_divisor: float = 1.0,
    coast_from: float = np.inf,
    scene: Scene = DROP,
) -> DropRollouts:
    """As `simulate`, but tried again with shorter steps while any rollout diverges."""

    def attempt(divisor: float) -> DropRollouts:
        return simulate(
            body,
            batch,
            times,
            device,
            kicks=kicks,
            scene=scene,
            dt_divisor=divisor,
            coast_from=coast_from,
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


def _run(
    body: Body,
    state: State,
    times: np.ndarray,
    kicks: np.ndarray,
    records: list[Held],
    device: Device,
    coast_from: float = np.inf,
) -> Callable[[int], State | None]:
    """Add the frames after each rollout's clock to `records`. Returns `Rollouts.ending`."""
    ended = _take_steps(body, state, times, kicks, records, device, coast_from)

    def ending(rollout: int) -> State | None:
        if np.float32(state.rollouts[rollout, mpm.CLOCK]) >= times[-1]:
            return None
        arrays, (block, lane) = ended, divmod(rollout, LANES)
        clock, step = arrays[-1][block, [mpm.CLOCK, mpm.STEP], lane]
        if clock - step >= times[-1]:
            alone, block = np.full(LANES, rollout), 0
            spare = _blank_records(body, state.scene, LANES, len(times), device)
            arrays = _take_steps(body, state[alone], times, kicks[alone], spare, device, coast_from)
        return state.holding([array[block, ..., lane][None].copy() for array in arrays])

    return ending


def _take_steps(
    body: Body,
    state: State,
    times: np.ndarray,
    kicks: np.ndarray,
    records: list[Held],
    device: Device,
    coast_from: float,
) -> list[np.ndarray]:
    """Returns the state's arrays after the last step, in the layout of `lanes`."""
    kicked = np.abs(kicks).max(axis=2) > 0
    common = [times, state.scene.keys().ravel(), kicked.any(axis=0).astype(np.int32), *body.tables]
    arguments = [*state.arrays, kicks], records, common, (state.law, state.scene.fields)
    schedule = (
        GpuSchedule(*arguments, LIMITS[device.name])
        if device.particle_parallel
        else CpuSchedule(*arguments)
    )
    changing = schedule.arrays[:-1]
    duration = times[-1] - state.rollouts[:, mpm.CLOCK].min()
    max_steps = int(duration / state.min_step) + 2
    if coast_from >= times[-1]:
        schedule.run(max_steps)
        return changing
    skipped = [zero_lanes(*held.shape) for held in records]
    coaster = Coaster(body, changing, times, kicked, *skipped)
    for _ in range(0, max_steps, STEPS_PER_CHECK):
        schedule.run(STEPS_PER_CHECK)
        if not (coaster.clocks < times[-1]).any():
            break
        coaster.skip_idle(coast_from)
    for held, values in zip(records, skipped, strict=True):
        held.add(values)
    return changing
