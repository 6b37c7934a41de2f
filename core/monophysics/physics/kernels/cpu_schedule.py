"""The CPU's schedule: a thread for each block of rollouts, which it takes as SIMD rows."""

from typing import no_type_check

import numpy as np

from monophysics.machine.compiler import ti
from monophysics.physics.kernels import step as mpm
from monophysics.physics.kernels.held import Held
from monophysics.physics.kernels.lanes import (
    Floats,
    Indices,
    Rows,
    Static,
    as_rows,
    to_lanes,
    whole_rows,
)
from monophysics.physics.kernels.stepping import Drops, take_steps
from monophysics.physics.kernels.team import Team


class CpuSchedule:
    """A batch under way.

    Args:
        own: The arrays (B, ...) of `State`.
        records: The frames and the reactions.
        common: The rest of what `Drops` takes, all flat.
        physics: The law, and the colliders' distance fields.

    Attributes:
        arrays: `own` as it is now, in the shape of `lanes`. They may be changed between runs.
    """

    def __init__(
        self, own: list[np.ndarray], records: list[Held], common: list[np.ndarray], physics: tuple
    ) -> None:
        self.arrays = [to_lanes(array) for array in own]
        self._arguments = *map(as_rows, self.arrays), *(held.rows for held in records), *common
        self._physics = physics

    def run(self, steps: int) -> None:
        """Take this many steps, or stop past the last frame."""
        with whole_rows():
            _run_blocks(*self._arguments, steps, *self._physics)


@ti.kernel
@no_type_check
def _run_blocks(
    position: Rows,
    velocity: Rows,
    force: Rows,
    nodes: Rows,
    particles: Rows,
    contacts: Rows,
    colliders: Rows,
    rollouts: Rows,
    frames: Rows,
    reactions: Rows,
    times: Floats,
    keys: Floats,
    runs: Indices,
    splines: Floats,
    firsts: Indices,
    points: Indices,
    offsets: Floats,
    reaches: Floats,
    max_steps: int,
    law: Static,
    fields: Static,
):
    state = ti.static(position, velocity, force, nodes, particles, contacts, colliders, rollouts)
    timed = ti.static(frames, reactions, times, keys)
    tables = ti.static(runs, splines, firsts, points, offsets, reaches)
    ti.loop_config(block_dim=1)
    for block in range(rollouts.shape[0] // mpm.ROLLOUT_ROWS):
        drops = Drops(state + timed + tables, block, None)
        take_steps(drops, Team(), max_steps, law, fields)
