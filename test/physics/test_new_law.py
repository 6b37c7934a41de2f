"""A law written here, with a parameter, a rate and two rest matrices, runs in every kernel."""

import mpm_scenes as scenes
import numpy as np
import pytest
import torch
from mpm_scenes import SPIN, STILL, TIMES, VELOCITY

from monophysics.device import start
from monophysics.material import Material
from monophysics.physics.differentiable.rollout import FixedSteps
from monophysics.physics.differentiable.rollout import simulate as simulate_one
from monophysics.physics.drop import simulate_drop
from monophysics.physics.kernels.algebra import Matrix, dot
from monophysics.physics.kernels.law import Law, LawAdjoint
from monophysics.physics.laws import LAWS
from monophysics.physics.rollout import simulate


def stress(particle, constants):
    """Half of mu acts on the undeformed body, and half on one that creeps after it (Zener)."""
    gradient, (first, second), _, step = particle
    fixed, creeping = gradient @ first, gradient @ second
    strain = (creeping.transposed() @ creeping).plus_identity(step * 0 - 1)
    both = fixed @ fixed.transposed() + creeping @ creeping.transposed()
    relaxed = second - second @ strain * (step * constants[2] * 0.5)
    return (both * (constants[0] * 0.5)).plus_identity(constants[0] * -1), [first, relaxed]


def adjoint(particle, constants, by_stress, by_new):
    gradient, (first, second), _, step = particle
    mu, flow = constants[0], step * constants[2] * -0.5
    fixed, creeping = gradient @ first, gradient @ second
    strain = (creeping.transposed() @ creeping).plus_identity(step * 0 - 1)
    by_strain = second.transposed() @ by_new[1]
    by_fixed = by_stress @ fixed * mu
    by_creeping = by_stress @ creeping * mu + creeping @ (by_strain + by_strain.transposed()) * flow
    found = stress(particle, constants)[0]
    return LawAdjoint(
        found,
        by_fixed @ first.transposed() + by_creeping @ second.transposed(),
        [
            by_new[0] + gradient.transposed() @ by_fixed,
            by_new[1] @ (Matrix.identity(mu) + strain * flow) + gradient.transposed() @ by_creeping,
        ],
        mu * 0,
        [
            dot(by_stress.entries, found.entries) / mu,
            mu * 0,
            dot(by_strain.entries, strain.entries) * step * -0.5,
        ],
    )


def rate(mu, material):
    return [1 / material["relaxation_time"]]


ZENER = Law("zener", stress, adjoint, ("relaxation_time",), own_constants=rate, memory=2)


@pytest.fixture(autouse=True)
def registered(monkeypatch):
    monkeypatch.setitem(LAWS, ZENER.name, ZENER)


def test_its_force_relaxes_as_in_closed_form():
    side, strain, relaxation = 0.048, 0.02, 0.1
    body, times = scenes.body_of(scenes.block((6, 6, 6), 0.008)), np.array([0.05, 0.15, 0.8])
    batch = scenes.drops(
        body, (Material(2e5, 0.0, None, 0.0, 5e-4, relaxation_time=relaxation), STILL, STILL)
    )
    scene = scenes.plates(side, strain * side, duration=0.01)
    forces = simulate(body, batch, times, start("cpu"), scene=scene).forces(0)[:, 1, 0]
    expected = (1 + np.exp(-(times - 0.005) / relaxation)) / 2
    np.testing.assert_allclose(forces / (2e5 * side**2 * strain), expected, rtol=0.08)


def test_its_adjoint_follows_the_batch_and_finite_differences():
    cpu, solid = start("cpu"), scenes.pebble()
    material = Material(5e4, 0.0, None, 0.4, 3e-4, relaxation_time=0.01)
    values = scenes.unknowns(solid, material)

    def frames(steps, **changed):
        *shape, given, times, cell = scenes.arguments(values, solid)
        given = given | {"relaxation_time": values["relaxation_time"]} | changed
        return simulate_one(*shape, given, times, cell, cpu, steps=steps)

    expected = simulate_drop(solid, material, VELOCITY, SPIN, TIMES, cpu)[0]
    np.testing.assert_allclose(frames(None).points.detach(), expected, atol=5e-6)
    steps = FixedSteps(0.0, 2e-4)
    for name in ("relaxation_time", "youngs_modulus"):
        (found,) = torch.autograd.grad(scenes.probe(frames(steps)), values[name])
        ahead, behind = (
            scenes.probe(frames(steps, **{name: values[name] * k})) for k in (1.003, 0.997)
        )
        assert found.item() == pytest.approx(
            ((ahead - behind) / (0.006 * values[name])).item(), rel=0.03
        )
