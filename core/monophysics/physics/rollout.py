"""Simulate a batch of drops: free flight and rest in closed form, and MPM for all else."""

from dataclasses import dataclass

import numpy as np

from monophysics.machine.device import Device
from monophysics.physics.batch import Batch, Geometry, State, initial_state, measure
from monophysics.physics.body import Body
from monophysics.physics.coasting import STEPS_PER_CHECK, Coaster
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
        diverged: (B,) bool, also if it was not `possible`. These rollouts' frames mean nothing.
        geometry: The undeformed shapes; rows past B are padding.
        flight: The motion before the first contact; rows past B are padding.
    """

    frames: Held
    diverged: np.ndarray
    geometry: Geometry
    flight: Flight

    def nodes(self, rollout: int) -> np.ndarray:
        """(T, n, 3) node positions of one rollout, m."""
        return self.frames.fetch()[rollout // LANES, ..., rollout % LANES]


def simulate(
    body: Body,
    batch: Batch,
    times: np.ndarray,
    device: Device,
    *,
    dt_divisor: float = 1.0,
    coast: bool = False,
) -> Rollouts:
    """Simulate every drop of a batch.

    Args:
        body: The body whose grid the batch poses.
        batch: The drops at time 0, which is before they land.
        times: (T,) increasing, s. Negative ones are flown backwards.
        device: Where to compute.
        dt_divisor: Divides the time step.
        coast: Rest and quiet flight between bounces take no MPM steps, and rolling meets a
            resistance. The frames then jump slightly with the inputs, which spoils differences.
    """
    count, padded = len(batch), _padded(len(batch))
    batch, geometry, possible = _measure_possible(body, batch[padded])
    drag = batch.materials.get("air_drag", 0.0)
    flight = Flight(geometry.centre, batch.velocity, batch.spin, geometry.moment, drag=drag)
    start = flight.landing(geometry.surface_arms)

    # As the kernel will compare them, so that each frame is written exactly once.
    times, start = times.astype(np.float32), start.astype(np.float32)
    frames = hold(device.particle_parallel, len(batch) // LANES, len(times), len(body.nodes), 3)
    flying = int(np.searchsorted(times, start.max(), side="right"))
    if flying:
        early = np.tile(times[:flying], (len(batch), 1))
        poses = np.concatenate([flight.turns(early)[0], flight.centres(early)[..., None]], axis=3)
        poses[early > start[:, None]] = 0
        rows = as_rows(to_lanes(geometry.arms)), as_rows(to_lanes(poses)), frames.rows
        launch(place_nodes, *rows, len(body.nodes), flying, parallel=device.particle_parallel)
    if start.min() < times[-1] and possible.any():
        state = initial_state(body, batch, geometry, flight, start, dt_divisor)
        _take_steps(body, state, times, frames, device, coast)
    sound = possible & _held_together(frames, geometry.arms)
    return Rollouts(frames, ~sound[:count], geometry, flight)


def simulate_with_retries(body: Body, batch: Batch, times: np.ndarray, device: Device) -> Rollouts:
    """As `simulate`, but tried again with shorter steps while any rollout diverges."""
    return with_shorter_steps(
        lambda divisor: simulate(body, batch, times, device, dt_divisor=divisor),
        lambda motion: any(motion.diverged),
        1.0,
    )[0]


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
    frames: Held,
    device: Device,
    coast: bool,
) -> None:
    """Add those after each rollout's clock to the `frames`."""
    arguments = [*state.arrays], frames, [times, *body.tables], state.law
    schedule = (
        GpuSchedule(*arguments, LIMITS[device.name])
        if device.particle_parallel
        else CpuSchedule(*arguments)
    )
    duration = times[-1] - state.rollouts[:, mpm.CLOCK].min()
    max_steps = int(duration / state.min_step) + 2
    if not coast:
        schedule.run(max_steps)
        return
    skipped = zero_lanes(*frames.shape)
    coaster = Coaster(body, schedule.arrays, times, skipped)
    for _ in range(0, max_steps, STEPS_PER_CHECK):
        schedule.run(STEPS_PER_CHECK)
        if not (coaster.clocks < times[-1]).any():
            break
        coaster.skip_idle()
    frames.add(skipped)
