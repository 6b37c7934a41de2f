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
from monophysics.physics.kernels.law import Law
from monophysics.physics.kernels.stepping import Drops, take_steps
from monophysics.physics.kernels.team import Team


class CpuSchedule:
    """A batch under way.

    Args:
        own: The arrays (B, ...) of `State`.
        frames: Which it adds to.
        common: The rest of what `Drops` takes, all flat.
        law: The particles'.

    Attributes:
        arrays: `own` as it is now, in the shape of `lanes`. They may be changed between runs.
    """

    def __init__(
        self, own: list[np.ndarray], frames: Held, common: list[np.ndarray], law: Law
    ) -> None:
        self.arrays = [to_lanes(array) for array in own]
        self._arguments = *map(as_rows, self.arrays), frames.rows, *common
        self._law = law

    def run(self, steps: int) -> None:
        """Take this many steps, or stop past the last frame."""
        with whole_rows():
            _run_blocks(*self._arguments, steps, self._law)


@ti.kernel
@no_type_check
def _run_blocks(
    position: Rows,
    velocity: Rows,
    force: Rows,
    nodes: Rows,
    particles: Rows,
    contacts: Rows,
    rollouts: Rows,
    frames: Rows,
    times: Floats,
    runs: Indices,
    splines: Floats,
    firsts: Indices,
    points: Indices,
    offsets: Floats,
    reaches: Floats,
    max_steps: int,
    law: Static,
):
    state = ti.static(
        position, velocity, force, nodes, particles, contacts, rollouts, frames, times
    )
    tables = ti.static(runs, splines, firsts, points, offsets, reaches)
    ti.loop_config(block_dim=1)
    for block in range(rollouts.shape[0] // mpm.ROLLOUT_ROWS):
        drops = Drops(state + tables, block, None)
        take_steps(drops, Team(), max_steps, law)
