"""The rollout as a torch autograd function, with checkpoints.

The tape holds a segment of steps. A rollout that outgrows it keeps its state at the start of each
segment, and the backward pass runs the earlier segments again. Its steps are constants.
"""

import copy
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.autograd.function import once_differentiable

from monophysics.machine.compiler import ti
from monophysics.machine.device import Device
from monophysics.physics.kernels.adjoint import layout as at
from monophysics.physics.kernels.adjoint.backward import retreat
from monophysics.physics.kernels.adjoint.forward import advance
from monophysics.physics.kernels.gpu_schedule import steps_between_checks
from monophysics.physics.kernels.lanes import LANES, launch, resident
from monophysics.physics.kernels.law import Law

TAPE_BYTES = 2**28
UNTAPED_STEPS = 64  # in a segment that no backward pass will read


@dataclass(frozen=True)
class Plan:
    """What a rollout takes as constant.

    Attributes:
        runs: (N, 9) int32 the first node of each of a stencil's columns along z.
        tables: (2, N, TABLE_SIZE) the particles' B-splines. The derivative by these is returned as
            that by the particles' FRACTION.
        owners: (S,) int32 the particle that carries each contact point, in rising order.
        times: (T,) of the frames, all after the clock's time, s.
        clock: (CLOCK_SIZE,).
        max_steps: No rollout that stays finite needs more.
        law: The particles'.
        device: Where the kernels run.
    """

    runs: Tensor
    tables: Tensor
    owners: Tensor
    times: Tensor
    clock: Tensor
    max_steps: int
    law: Law
    device: Device


def roll_out(nodes: Tensor, particles: Tensor, contacts: Tensor, plan: Plan) -> Tensor:
    """Frames (T, blocks, 12, LANES) of the particles; NaN where the rollout did not get.

    The float32 nodes (NODE_FIELDS * n, 4), particles (blocks * PARTICLE_ROWS, LANES) and contacts
    (S * CONTACT_SIZE,) are laid out as in `layout`.
    """
    state = nodes, particles, contacts
    taped = torch.is_grad_enabled() and any(part.requires_grad for part in state)
    frames = _RollOut.apply(*state, plan, taped)
    return frames.reshape(len(plan.times), -1, 12, LANES)


class _RollOut(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, *arguments: Any) -> Tensor:
        *state, plan, taped = arguments
        ctx.tape = _Tape(state, plan, taped)
        return ctx.tape.forward(state)

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, *gradients: Tensor) -> tuple[Tensor | None, ...]:
        return *ctx.tape.backward(gradients[0]), None, None


class _Tape:
    """One rollout's arrays on its device, and the launches that fill and unwind them."""

    def __init__(self, state: list[Tensor], plan: Plan, taped: bool) -> None:
        self.plan, self.taped, self.parallel = plan, taped, plan.device.particle_parallel
        self.shapes = [part.shape for part in state]
        self.node_count = len(state[0]) // at.NODE_FIELDS
        self.blocks = len(state[1]) // at.PARTICLE_ROWS
        slot = [
            (2 * self.node_count, 4),
            (max(9 * self.blocks * plan.law.memory, 1), LANES),
            (2 * len(plan.owners),),
            (at.RECORD_SIZE,),
        ]
        # With at least the root of the steps in a segment, memory grows no faster than that root.
        affordable = max(TAPE_BYTES // (4 * sum(map(math.prod, slot))), math.isqrt(plan.max_steps))
        self.capacity = min(affordable if taped else UNTAPED_STEPS, affordable, plan.max_steps)
        self.slots = [self._empty(self.capacity * rows, *rest) for rows, *rest in slot]
        fixed = plan.runs, plan.tables, plan.owners, plan.times
        self.fixed = [self._place(part.flatten()) for part in fixed]
        self.times = plan.times.tolist()
        self.segments: list[tuple[list[Any], int]] = []  # first state, and number of steps
        self.on_tape = -1

    def forward(self, start: list[Tensor]) -> Tensor:
        state = [self._place(part) for part in (*start, self.plan.clock)]
        frames = self._place(start[1].new_full((len(self.times) * self.blocks * 12, LANES), np.nan))
        steps, clock = 0, self.plan.clock.tolist()
        while clock[at.PENDING] < len(self.times) and steps < self.plan.max_steps:
            checkpoint = copy.deepcopy(state) if self.taped else []
            clock = self._fill(state, frames, self.capacity)
            steps += int(clock[at.USED])
            self.segments.append((checkpoint, int(clock[at.USED])))
        self.last_state, self.on_tape = state[:3], len(self.segments) - 1
        return self._fetch(frames)

    def backward(self, by_frames: Tensor) -> list[Tensor]:
        state = copy.deepcopy(self.last_state)
        by_state = [self._place(by_frames.new_zeros(shape)) for shape in self.shapes]
        pairs = self._empty(2 * self.node_count, at.PAIR)
        arrays = *state, *by_state, pairs, *self.fixed, self._place(by_frames), *self.slots
        spare_frames = self._empty(*by_frames.shape)
        for index, (checkpoint, steps) in reversed(list(enumerate(self.segments))):
            if index != self.on_tape:
                self._fill(copy.deepcopy(checkpoint), spare_frames, steps, to_the_end=True)
                self.on_tape = index
            for end in range(steps, 0, -1) if self.parallel else [steps]:
                launch(retreat, *arrays, end, self.plan.law, parallel=self.parallel)
        return [self._fetch(part) for part in by_state]

    def _fill(self, state: list[Any], frames: Any, end: int, to_the_end: bool = False) -> list[Any]:
        """Take `end` steps, or stop after the last frame. Returns the clock."""
        arrays = *state, *self.fixed, frames, *self.slots
        if not self.parallel:
            launch(advance, *arrays, 0, end, self.plan.law, parallel=False)
            return self._fetch(state[3]).tolist()
        slot = 0
        while True:
            clock = self._fetch(state[3]).tolist()
            if slot == end or (clock[at.PENDING] == len(self.times) and not to_the_end):
                return clock
            remaining = (self.times[-1] - clock[at.TIME]) / clock[at.LAST]
            burst = min(steps_between_checks(remaining), end - slot)
            for first in range(slot, slot + burst):
                launch(advance, *arrays, first, first + 1, self.plan.law, parallel=True)
            slot += burst

    def _place(self, tensor: Tensor) -> Any:
        """A copy that the kernels reach where it lies."""
        if not self.plan.device.shares_tensors:
            return resident(tensor.detach().numpy())
        return tensor.detach().clone(memory_format=torch.contiguous_format)

    def _empty(self, *shape: int) -> Any:
        if not self.plan.device.shares_tensors:
            return ti.ndarray(ti.types.vector(shape[1], ti.f32) if shape[1:] else ti.f32, shape[0])
        return torch.empty(shape, dtype=torch.float32, device=self.plan.device.torch_device)

    def _fetch(self, array: Any) -> Tensor:
        return array if isinstance(array, Tensor) else torch.from_numpy(array.to_numpy())
