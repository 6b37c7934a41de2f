"""One drop under any schedule, for comparing devices across processes."""

from dataclasses import replace

import mpm_scenes as scenes
import numpy as np
import pytest
import torch
from mpm_scenes import SPIN, TIMES, VELOCITY

from monophysics.machine.compiler import ti
from monophysics.machine.device import start
from monophysics.physics.batch import interpolate
from monophysics.physics.differentiable import rollout as differentiable
from monophysics.physics.differentiable.rollout import FixedSteps
from monophysics.physics.kernels.adjoint import tape
from monophysics.physics.rollout import simulate


def results(device, material):
    """A batch of two blocks, and one rollout's frames and gradients from checkpoints.

    It takes few steps, because software Vulkan needs a tenth of a second for each.
    """
    solid = scenes.pebble(0.002)
    body = scenes.body_of(solid)
    cases = [(replace(material, friction=k / 10), VELOCITY * (1 + k / 20), SPIN) for k in range(9)]
    # The first frame is in free flight, and one step reaches the next two.
    times = np.array([0.001, 0.004, 0.00401, 0.007, 0.01])
    motion = simulate(body, scenes.drops(body, *cases), times, device)
    batch = np.stack([interpolate(body.to_particles, motion.nodes(k)) for k in range(9)])

    room, tape.TAPE_BYTES = tape.TAPE_BYTES, 0
    try:
        steps = FixedSteps(0.001, 6e-4)
        frames, gradients = scenes.differentiate(solid, material, device, times, steps=steps)
    finally:
        tape.TAPE_BYTES = room
    with torch.no_grad():
        values = scenes.unknowns(solid, material, device.torch_device)
        adaptive = differentiable.simulate(*scenes.arguments(values, solid, times), device)
    assert torch.linalg.svdvals(frames.deformations).min() < 0.85
    assert frames.points.device.type == device.torch_device
    points = [part.points.detach().cpu() for part in (frames, adaptive)]
    return [torch.tensor(batch), *points], gradients


@ti.kernel
def _overrun(array: ti.types.ndarray()):
    array[array.shape[0]] = 0


def diverge_with_checked_indices():
    cpu, solid, times = start("cpu"), scenes.pebble(), 9 * TIMES
    with pytest.raises(AssertionError):
        _overrun(np.zeros(8, np.int32)[:4])
    body = scenes.body_of(solid)
    batch = scenes.drops(body, *[(scenes.RUBBER, VELOCITY, SPIN)] * 9)
    assert simulate(body, batch, times, cpu, dt_divisor=0.1).diverged.all()
    steps = FixedSteps(0.0, 3e-3)
    assert scenes.differentiate(solid, scenes.RUBBER, cpu, times, steps=steps)[0][0].isnan().all()


def assert_same(found, expected, material):
    for ours, theirs in zip(found[0], expected[0], strict=True):
        torch.testing.assert_close(ours, theirs, atol=scenes.TOLERANCE[material], rtol=0)
    scenes.assert_gradients_of(material, found[1], expected[1])
