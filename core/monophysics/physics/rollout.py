"""Simulate a batch of drops: free flight and rest in closed form, and MPM for all else."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from monophysics.device import Device
from monophysics.material import Material
from monophysics.physics import step as mpm
from monophysics.physics.batch import Batch, Geometry, State, measure, take_over
from monophysics.physics.body import Body
from monophysics.physics.coasting import STEPS_A_LOOK, Coaster
from monophysics.physics.cpu_schedule import run_blocks
from monophysics.physics.flight import Flight
from monophysics.physics.gpu_schedule import run_rollouts
from monophysics.physics.lanes import LANES, as_rows, from_lanes, to_lanes, whole_rows, zero_lanes

NEAR_TABLE = 0.5  # cells
# A rollout has diverged when its nodes spread this many times as far as in the undeformed body.
MAX_SPREAD = 4.0
RETRY_CAUTIONS = (2.0, 4.0)


@dataclass(frozen=True)
class Passage:
    """B rollouts at T times.

    Attributes:
        frames: (blocks, T, n, 3, LANES) float32 node positions, m, in the layout of `lanes`.
        diverged: (B,) bool. The frames of these rollouts mean nothing.
        ending: Gives a rollout's last state; None if no rollout has landed.
    """

    frames: np.ndarray
    diverged: np.ndarray
    ending: Callable[[int], State | None] | None

    def nodes(self, rollout: int) -> np.ndarray:
        """(T, n, 3) node positions of one rollout, m."""
        return self.frames[rollout // LANES, ..., rollout % LANES]

    def checkpoint(self, rollout: int) -> State | None:
        """A batch of one for `resume`: a rollout after the step that reached the last time.

        None if it diverged or has not landed. A rollout that ran on while it waited for the others
        of its batch is simulated again, alone.
        """
        return None if self.ending is None or self.diverged[rollout] else self.ending(rollout)


@dataclass(frozen=True)
class Motion(Passage):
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
    table: bool = True,
    caution: float = 1.0,
    coast_from: float = np.inf,
) -> Motion:
    """Simulate every drop of a batch.

    Args:
        body: The body whose grid the batch poses.
        batch: The drops at time 0, which is before they land.
        times: (T,) increasing, s. Negative ones are flown backwards.
        device: Where to compute.
        kicks: (B, T, 6) changes of velocity (m/s) and spin (rad/s) at `times` after the landing.
        table: False lets the bodies fall on for ever.
        caution: Divides the time step.
        coast_from: From this time on, s, rest and quiet flight between bounces take no MPM steps.
            It makes the frames jump slightly with the inputs, which spoils finite differences.
    """
    count, padded = len(batch), _padded(len(batch))
    batch, geometry, possible = _measure_possible(body, batch[padded])
    flight = Flight(geometry.centre, batch.velocity, batch.spin, geometry.moment)
    start = flight.landing(geometry.skin_arms) if table else np.full(len(batch), np.inf)

    # As the kernel will compare them, so that each frame is written exactly once.
    times, start = times.astype(np.float32), start.astype(np.float32)
    frames = zero_lanes(len(batch) // LANES, len(times), len(body.nodes), 3)
    flying = np.searchsorted(times, start.max(), side="right")
    if flying:
        early = np.tile(times[:flying], (len(batch), 1))
        turned = geometry.arms[:, None] @ flight.turns(early)[0].swapaxes(2, 3)
        turned += flight.centres(early)[:, :, None]
        turned[early > start[:, None]] = 0
        frames[:, :flying] = to_lanes(turned)
    ending = None
    if start.min() < times[-1] and possible.any():
        state = take_over(body, batch, geometry, flight, start, caution)
        kicks = np.zeros((count, len(times), mpm.KICK_ROWS)) if kicks is None else kicks
        ending = _run(body, state, times, kicks[padded], frames, device, coast_from)
    sound = possible & _held_together(frames, geometry.arms)
    return Motion(frames, ~sound[:count], ending, geometry, flight)


def resume(
    body: Body, state: State, times: np.ndarray, device: Device, kicks: np.ndarray | None = None
) -> Passage:
    """Continue B copies of a checkpoint, each with its own kicks.

    Args:
        body: The body that the checkpoint is of.
        state: From `Passage.checkpoint`.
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
    frames = zero_lanes(len(padded) // LANES, len(times), len(body.nodes), 3)
    ending = _run(body, state, times, kicks[padded], frames, device)
    sound = _held_together(frames, state.nodes[..., mpm.ARM : mpm.ARM + 3])
    return Passage(frames, ~sound[: len(kicks)], ending)


def simulate_surely(
    body: Body,
    batch: Batch,
    times: np.ndarray,
    device: Device,
    kicks: np.ndarray | None = None,
    caution: float = 1.0,
    coast_from: float = np.inf,
) -> Motion:
    """As `simulate`, but tried again with shorter steps while any rollout diverges."""
    attempt = partial(simulate, body, batch, times, device, kicks=kicks, coast_from=coast_from)
    motion = attempt(caution=caution)
    for more in RETRY_CAUTIONS:
        if motion.diverged.any():
            motion = attempt(caution=more * caution)
    return motion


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
        batch = Batch.single(body.nodes, still, still, Material(1.0, 0.0))[
            np.zeros(len(batch), int)
        ]
    return batch, measure(body, batch.nodes), possible


def _held_together(frames: np.ndarray, arms: np.ndarray) -> np.ndarray:
    with np.errstate(invalid="ignore", over="ignore"):
        spread = from_lanes(frames[:, -1]).var(axis=1).sum(axis=1)
    return (spread > 0) & (spread < MAX_SPREAD**2 * arms.var(axis=1).sum(axis=1))


def _run(
    body: Body,
    state: State,
    times: np.ndarray,
    kicks: np.ndarray,
    frames: np.ndarray,
    device: Device,
    coast_from: float = np.inf,
) -> Callable[[int], State | None]:
    """Add the frames after each rollout's clock to `frames`. Returns `Passage.ending`."""
    ended = _take_steps(body, state, times, kicks, frames, device, coast_from)

    def ending(rollout: int) -> State | None:
        if np.float32(state.rollouts[rollout, mpm.CLOCK]) >= times[-1]:
            return None
        arrays, (block, lane) = ended, divmod(rollout, LANES)
        clock, step = arrays[-1][block, [mpm.CLOCK, mpm.STEP], lane]
        if clock - step >= times[-1]:
            alone, spare, block = np.full(LANES, rollout), zero_lanes(1, *frames.shape[1:-1]), 0
            arrays = _take_steps(body, state[alone], times, kicks[alone], spare, device, coast_from)
        return state.holding([array[block, ..., lane][None].copy() for array in arrays])

    return ending


def _take_steps(
    body: Body,
    state: State,
    times: np.ndarray,
    kicks: np.ndarray,
    frames: np.ndarray,
    device: Device,
    coast_from: float,
) -> list[np.ndarray]:
    """Returns the state's arrays after the last step, in the layout of `lanes`."""
    skin_stencils, skin_weights = body.skin
    changing = [to_lanes(array) for array in state.arrays]
    arrays: list[Any] = [
        *map(as_rows, (*changing, to_lanes(kicks), frames)),
        times,
        kicks.any(axis=(0, 2)).astype(np.int32),
        body.stencils.ravel(),
        np.dstack([body.gradients, body.weights]).astype(np.float32).ravel(),
        skin_stencils.ravel(),
        skin_weights.astype(np.float32).ravel(),
    ]
    duration = times[-1] - state.rollouts[:, mpm.CLOCK].min()
    most_steps = int(duration / state.least_step) + 2
    near = np.zeros(len(frames) * len(skin_stencils), np.int32)

    def run(steps: int) -> None:
        if device.particle_parallel:
            run_rollouts(arrays, float(times[-1]), steps, state.plastic)
        else:
            with whole_rows():
                run_blocks(*arrays, near, NEAR_TABLE * state.cell, steps, state.plastic)

    if coast_from >= times[-1]:
        run(most_steps)
        return changing
    coaster = Coaster(body, changing, times, np.abs(kicks).max(axis=2) > 0, frames)
    for _ in range(0, most_steps, STEPS_A_LOOK):
        run(STEPS_A_LOOK)
        if not (coaster.clocks < times[-1]).any():
            break
        coaster.look(coast_from)
    return changing
