"""The rollout as a torch autograd function, with checkpoints.

The tape holds a segment of steps. A rollout that outgrows it keeps its state at the start of each
segment, and the backward pass runs the earlier segments again. Its steps are constants.
"""

import copy
import math
from contextlib import nullcontext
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
from monophysics.physics.kernels.lanes import LANES, whole_rows
from monophysics.physics.kernels.law import Law
from monophysics.physics.kernels.team import LIMITS, STRANDED, SUMS

TAPE_BYTES = 2**28
GPU_SHARE = 0.25  # of its memory, for the tape
MAX_INDEX = 2**31 - 1  # of an array's numbers, in Taichi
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
        clock: (CLOCK_SIZE,) float32.
        max_steps: No rollout that stays finite needs more.
        law: The particles'.
        device: Where the kernels run.
    """

    runs: Tensor
    tables: Tensor
    owners: Tensor
    times: Tensor
    clock: np.ndarray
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
        self.plan, self.taped = plan, taped
        self.shapes = [part.shape for part in state]
        self.node_count = len(state[0]) // at.NODE_FIELDS
        self.blocks = len(state[1]) // at.PARTICLE_ROWS
        slot = [
            (2 * self.node_count, 4),
            (max(9 * self.blocks * plan.law.memory, 1), LANES),
            (2 * len(plan.owners),),
            (at.RECORD_SIZE,),
        ]
        limits, particles, crowd, room = LIMITS[plan.device.name], len(plan.runs), 1, TAPE_BYTES
        if state[0].is_cuda:
            gpu = torch.cuda.get_device_properties(state[0].device)
            # Taichi compiles a kernel so that two of its blocks fit on a multiprocessor.
            crowd = min(2 * gpu.multi_processor_count, -(-particles // limits.threads))
            room = int(GPU_SHARE * gpu.total_memory) if room else 0
        self.threads = limits.threads if plan.device.particle_parallel else 0
        self.burst = limits.steps(-(-particles // crowd), -(-self.node_count // crowd))
        self.parts = self._empty(crowd * SUMS)
        # With at least the root of the steps in a segment, memory grows no faster than that root.
        affordable = max(room // (4 * sum(map(math.prod, slot))), math.isqrt(plan.max_steps))
        affordable = min(affordable, MAX_INDEX // max(map(math.prod, slot)))
        self.capacity = min(affordable if taped else UNTAPED_STEPS, affordable, plan.max_steps)
        self.slots = [self._empty(self.capacity * rows, *rest) for rows, *rest in slot]
        every = torch.arange(particles + 1, device=plan.owners.device)
        firsts = torch.searchsorted(plan.owners, every, out_int32=True)
        fixed = plan.runs, plan.tables, firsts, plan.owners, plan.times
        self.fixed = [self._place(part.flatten()) for part in fixed]
        self.segments: list[tuple[list[Any], np.ndarray, int]] = []  # first state, clock, steps
        self.on_tape = -1

    def forward(self, start: list[Tensor]) -> Tensor:
        state, count = [self._place(part) for part in start], len(self.plan.times)
        frames = self._place(start[1].new_full((count * self.blocks * 12, LANES), np.nan))
        steps, clock = 0, self.plan.clock
        while clock[at.PENDING] < count and steps < self.plan.max_steps:
            checkpoint = copy.deepcopy(state) if self.taped else [], clock
            clock = self._fill(state, clock, frames, self.capacity)
            steps += int(clock[at.USED])
            self.segments.append((*checkpoint, int(clock[at.USED])))
        self.last_state, self.on_tape = state, len(self.segments) - 1
        return self._fetch(frames)

    def backward(self, by_frames: Tensor) -> list[Tensor]:
        state = copy.deepcopy(self.last_state)
        by_state = [self._place(by_frames.new_zeros(shape)) for shape in self.shapes]
        pairs = self._empty(2 * self.node_count, at.PAIR)
        arrays = *state, *by_state, pairs, *self.fixed, self._place(by_frames), *self.slots
        spare_frames = self._empty(*by_frames.shape)
        for index, (checkpoint, clock, steps) in reversed(list(enumerate(self.segments))):
            if index != self.on_tape:
                self._fill(copy.deepcopy(checkpoint), clock, spare_frames, steps)
                self.on_tape = index
            for end in range(steps, 0, -self.burst):
                self._launch(retreat, arrays, max(end - self.burst, 0), end)
        return [self._fetch(part) for part in by_state]

    def _fill(self, state: list[Any], clock: np.ndarray, frames: Any, steps: int) -> np.ndarray:
        """Take so many steps, or stop after the last frame. Returns the new clock."""
        clock = clock.copy()
        clock[at.USED] = 0
        arrays = *state, clock, *self.fixed, frames, *self.slots
        while clock[at.USED] < steps and clock[at.PENDING] < len(self.plan.times):
            self._launch(advance, arrays, min(int(clock[at.USED]) + self.burst, steps))
        return clock

    def _launch(self, kernel: Any, arrays: tuple[Any, ...], *slots: int) -> None:
        arrivals = np.zeros(1, np.int32)
        with nullcontext() if self.threads else whole_rows():
            kernel(*arrays, self.parts, arrivals, *slots, self.plan.law, self.threads)
        if arrivals[0] >= STRANDED:
            raise RuntimeError("the GPU did not run a kernel's blocks side by side")

    def _place(self, tensor: Tensor) -> Any:
        """A copy that the kernels reach where it lies."""
        copied = tensor.detach().clone(memory_format=torch.contiguous_format)
        if self.plan.device.shares_tensors:
            return copied
        array = self._empty(*copied.shape, kind=ti.f32 if copied.is_floating_point() else ti.i32)
        array.from_numpy(copied.numpy())
        return array

    def _empty(self, *shape: int, kind: Any = ti.f32) -> Any:
        if not self.plan.device.shares_tensors:
            return ti.ndarray(ti.types.vector(shape[1], kind) if shape[1:] else kind, shape[0])
        return torch.empty(shape, dtype=torch.float32, device=self.plan.device.torch_device)

    def _fetch(self, array: Any) -> Tensor:
        return array if isinstance(array, Tensor) else torch.from_numpy(array.to_numpy())
