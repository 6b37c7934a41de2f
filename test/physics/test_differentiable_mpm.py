"""The differentiable rollout against the batch, the torch twin and finite differences."""

from dataclasses import replace

import mpm_scenes as scenes
import mpm_twin as twin
import numpy as np
import pytest
import torch
from mpm_scenes import CLAY, RUBBER, TIMES, TOLERANCE, arguments, gradients, pebble, probe, unknowns

from monophysics.machine.device import start
from monophysics.physics.differentiable.rollout import FixedSteps, simulate
from monophysics.physics.drop import cell_size, simulate_drop
from monophysics.physics.kernels.adjoint import tape

STEPS = FixedSteps(0.0, 3e-4)
both_laws = pytest.mark.parametrize("material", [RUBBER, CLAY], ids=["elastic", "plastic"])


@pytest.fixture
def cpu():
    return start("cpu")


@both_laws
def test_values_are_the_batchs_through_flight_and_contact(cpu, material):
    solid, times = pebble(0.02), np.linspace(-0.02, 0.07, 10)
    expected = simulate_drop(solid, material, scenes.VELOCITY, scenes.SPIN, times, cpu)
    with torch.no_grad():
        frames = simulate(*arguments(unknowns(solid, material), solid, times), cpu)
    assert expected[1][..., 2].min() < 0
    np.testing.assert_allclose(frames.points, expected[0], atol=TOLERANCE[material])
    np.testing.assert_allclose(frames.vertices, expected[1], atol=TOLERANCE[material])


@pytest.mark.parametrize(
    "material",
    [RUBBER, CLAY, replace(CLAY, yield_stress=1000.0), replace(RUBBER, friction=2.0)],
    ids=["elastic", "plastic", "flowing", "sticking"],
)
def test_values_and_gradients_match_the_twin(cpu, material):
    solid = pebble()
    frames, found = scenes.differentiate(solid, material, cpu, steps=STEPS)
    values = unknowns(solid, material)
    expected = twin.simulate(*arguments(values, solid), step=STEPS.step)
    assert (torch.linalg.svdvals(expected[1]).min()) < 0.8
    for ours, theirs, tolerance in zip(frames, expected, (2e-5, 3e-3, 3e-5), strict=True):
        torch.testing.assert_close(ours.double(), theirs, atol=tolerance, rtol=0)
    scenes.assert_gradients_of(material, found, gradients(probe(expected), values))


@both_laws
def test_gradients_match_finite_differences(cpu, material):
    """Through flight, landing and yield. Each change runs along its gradient's signs."""
    solid, steps = pebble(0.008), FixedSteps(0.005, 3e-4)
    found = scenes.differentiate(solid, material, cpu, steps=steps)[1]
    values = unknowns(solid, material)

    @torch.no_grad()
    def difference(name, change):
        ahead, behind = (
            probe(simulate(*arguments(values | {name: moved}, solid), cpu, steps=steps))
            for moved in (values[name] + change, values[name] - change)
        )
        return (ahead - behind).item() / 2

    # Too small a change drowns in float32, and too large a one crosses the contact's kinks.
    sizes = {"points": 3e-6, "vertices": 3e-6, "cell": 2e-5, "velocity": 1e-3}
    for name, value in values.items():
        change = found[name].sign() * sizes.get(name, 0.01 * value.detach().abs())
        slope = (found[name] * change).sum().item()
        ratios = [difference(name, size * change) / (size * slope) for size in (1 / 3, 1, 3)]
        assert min(abs(ratio - 1) for ratio in ratios) < 0.03, (name, ratios)


@both_laws
def test_gradients_are_right_where_the_body_stays_undeformed(cpu, material):
    """At F = I all stretches meet. The steps here are MPM's, but the motion is a free fall."""
    solid = pebble(0.5)

    def by_motion(steps):
        values = unknowns(solid, material) | {"spin": torch.zeros(3).double().requires_grad_()}
        return gradients(probe(simulate(*arguments(values, solid), cpu, steps=steps)), values)

    found, closed_form = by_motion(STEPS), by_motion(FixedSteps(TIMES[-1] - 1e-4, 3e-4))
    assert all(gradient.isfinite().all() for gradient in found.values())
    names = "points", "vertices", "velocity", "spin"
    scenes.assert_same_gradients(found, {name: closed_form[name] for name in names}, 0.005)


def test_adaptive_steps_count_as_constants(cpu):
    solid = pebble()
    values = unknowns(solid, RUBBER)
    expected = gradients(probe(twin.simulate(*arguments(values, solid))), values)
    scenes.assert_same_gradients(scenes.differentiate(solid, RUBBER, cpu)[1], expected, 0.01)


@both_laws
def test_checkpoints_change_nothing_and_backward_can_run_twice(cpu, material, monkeypatch):
    solid = pebble()
    expected = scenes.differentiate(solid, material, cpu, steps=STEPS)[1]
    launched, retreat = [], tape.retreat
    monkeypatch.setattr(tape, "TAPE_BYTES", 0)
    monkeypatch.setattr(tape, "retreat", lambda *a: launched.append(retreat(*a)))
    values = unknowns(solid, material)
    loss = probe(simulate(*arguments(values, solid), cpu, steps=STEPS))
    loss.backward(retain_graph=True)
    assert len(launched) > 5
    scenes.assert_same_gradients({name: x.grad for name, x in values.items()}, expected, 1e-9)
    scenes.assert_same_gradients(gradients(loss, values), expected, 1e-9)


def test_a_grid_that_follows_the_body_leaves_no_trace_in_the_gradient(cpu):
    solid = pebble()
    values, shift = unknowns(solid, RUBBER), torch.zeros(3, requires_grad=True)
    moved = values | {name: values[name] + shift for name in ("points", "vertices")}
    frames = simulate(*arguments(moved, solid), cpu, origin=shift)
    by_shift = torch.autograd.grad(frames.points[-1, :, 0].mean(), shift)[0]
    assert by_shift[:2].tolist() == pytest.approx([1, 0], abs=1e-3)


def test_particles_on_the_cells_edges_have_finite_gradients(cpu):
    solid = scenes.block((4, 4, 4), 2**-6)
    values = unknowns(solid, CLAY) | {"cell": torch.tensor(2**-6, requires_grad=True)}
    found = gradients(probe(simulate(*arguments(values, solid), cpu)), values)
    assert all(gradient.isfinite().all() and gradient.any() for gradient in found.values())


def test_a_start_inside_the_table_is_pushed_out(cpu):
    solid = pebble(-0.002)
    frames, found = scenes.differentiate(solid, RUBBER, cpu, np.array([0.0, 0.08]))
    assert frames.vertices[0, :, 2].min() < -0.0019 and frames.vertices[1, :, 2].min() > 0
    assert all(gradient.isfinite().all() for gradient in found.values())


@pytest.mark.parametrize(
    ("material", "steps"),
    [
        (RUBBER, FixedSteps(0.0, 3e-3)),
        (replace(RUBBER, youngs_modulus=np.nan), None),
        (replace(RUBBER, poisson_ratio=0.5), None),
        (replace(CLAY, yield_stress=-1.0), None),
    ],
)
def test_divergence_and_impossible_values_give_nan(cpu, material, steps):
    frames, found = scenes.differentiate(pebble(), material, cpu, TIMES * 4, steps=steps)
    assert all(part.isnan().all() for part in frames)
    assert found["velocity"].isnan().all()


def test_plain_numbers_and_float32_will_do(cpu):
    solid = pebble()
    expected = scenes.differentiate(solid, RUBBER, cpu)[0].points
    parts = solid.points, solid.volumes, solid.vertices, scenes.VELOCITY, scenes.SPIN
    *shape, velocity, spin = (torch.tensor(part, dtype=torch.float32) for part in parts)
    faces = torch.tensor(solid.faces)
    frames = simulate(*shape, faces, velocity, spin, vars(RUBBER), TIMES, cell_size(solid), cpu)
    torch.testing.assert_close(frames.points, expected, atol=1e-5, rtol=0)
