"""The viscoelastic law, foam and air drag, against closed forms and finite differences."""

from dataclasses import replace

import mpm_scenes as scenes
import numpy as np
import pytest
import torch
from mpm_scenes import PLUSH, SPIN, SPONGE, STILL, TIMES, VELOCITY

from monophysics.machine.device import start
from monophysics.physics.batch import interpolate
from monophysics.physics.differentiable.rollout import FixedSteps
from monophysics.physics.differentiable.rollout import simulate as simulate_one
from monophysics.physics.drop import simulate_drop
from monophysics.physics.laws import law_of
from monophysics.physics.rollout import simulate
from monophysics.records.material import BUCKLED_SHARE, GRAVITY, Material

SIDE = 0.048


def cube():
    return scenes.body_of(scenes.block((6, 6, 6), SIDE / 6))


def sags(material, times):
    """(T,) the share of its height by which a block that is set down sinks under its own weight."""
    body = scenes.body_of(scenes.block((10, 10, 14), SIDE / 14))
    motion = simulate(body, scenes.drops(body, (material, STILL, STILL)), times, start("cpu"))
    return 1 - np.ptp(interpolate(body.to_vertices, motion.nodes(0))[..., 2], axis=1) / SIDE


def test_the_fields_choose_the_law():
    materials = scenes.RUBBER, replace(scenes.RUBBER, loss_factor=0.1), PLUSH, SPONGE
    materials += replace(SPONGE, relaxation_time=None), replace(PLUSH, yield_stress=1e3)
    names = "neo_hookean neo_hookean viscoelastic foam foam plasticine"
    assert [law_of(vars(material)).name for material in materials] == names.split()


def test_a_held_load_creeps_as_a_standard_linear_solid():
    loss, relaxation, modulus, times = 0.4, 0.2, 3e4, np.array([0.2, 0.5, 1.2])
    found = sags(Material(modulus, 0.0, None, 0.0, 1.5e-3, 1000, loss, relaxation), times)
    fast, slow = 1 + loss, 1 - loss
    compliance = 1 / slow - (1 / slow - 1 / fast) * np.exp(-times / relaxation * slow / fast)
    np.testing.assert_allclose(found, compliance * 1000 * GRAVITY * SIDE / 2 / modulus, rtol=0.08)


def test_a_lossy_body_stops_dead_and_regains_its_shape():
    solid, times = scenes.block((6, 6, 6), SIDE / 6), np.array([0.012, 0.5])
    lossy = Material(3e4, 0.1, None, 0.5, 1.5e-3, 1000, 0.9, 0.006)
    surface = simulate_drop(solid, lossy, np.array([0, 0, -1.5]), STILL, times, start("cpu"))[1]
    crushed, late = np.ptp(surface[..., 2], axis=1) / SIDE
    # What stays is the sag under its own weight, at the modulus that is left at rest.
    sag = 1000 * GRAVITY * SIDE / 2 / (3e4 * (1 - 0.9 + 1.5e-3 / 0.006))
    assert crushed < 0.9
    assert 1 - late == pytest.approx(sag, abs=0.01)


@pytest.mark.parametrize("load", [0.02, 0.12])
def test_foam_is_linear_then_levels_off(load):
    """`load` is the stress at its foot, over its modulus."""
    modulus, stretch = 1000 * GRAVITY * SIDE / load, np.linspace(1, 0.4, 200)
    foam = Material(modulus, 0.0, None, 0.0, 0.006, buckling_stress=0.06 * modulus)
    energy = ((stretch**2 - 1) / 2 - np.log(stretch)) / 2
    left = BUCKLED_SHARE + (1 - BUCKLED_SHARE) / np.sqrt(1 + 2 * energy / 0.06**2)
    strains = np.interp(np.linspace(0, load, 50), left * (1 / stretch - stretch) / 2, 1 - stretch)
    # Once it has settled, and before the softened column leans over.
    assert sags(foam, np.array([0.3]))[0] == pytest.approx(strains.mean(), rel=0.1)
    assert (strains.mean() > 0.8 * load) == (load > 0.1)


def test_air_slows_a_fall_towards_its_terminal_speed():
    drag, body, times = 1.0, cube().shifted(np.array([0, 0, 2.0])), np.array([0.1, 0.3, 0.5])
    batch = scenes.drops(body, (Material(2e4, 0.3, air_drag=drag), STILL, STILL))
    fallen = 2 + SIDE / 2 - scenes.centres(simulate(body, batch, times, start("cpu")))
    expected = np.log(np.cosh(np.sqrt(GRAVITY * drag) * times)) / drag
    np.testing.assert_allclose(fallen[:, 2], expected, rtol=2e-3)


def test_air_slows_a_body_that_slides_without_friction():
    drag, body, times = 1.0, cube(), np.array([0.1, 0.3, 0.5])
    batch = scenes.drops(body, (Material(2e4, 0.3, air_drag=drag), [2.0, 0, 0], STILL))
    slid = scenes.centres(simulate(body, batch, times, start("cpu")))[:, 0] - SIDE / 2
    np.testing.assert_allclose(slid, np.log(1 + drag * 2 * times) / drag, rtol=2e-3)


def test_the_adjoint_follows_the_batch_and_finite_differences():
    """The foam's law holds the viscoelastic one, and this foam feels the air."""
    cpu, solid, steps = start("cpu"), scenes.pebble(0.002), FixedSteps(0.001, 2e-4)
    values = scenes.unknowns(solid, SPONGE)

    def frames(steps, **changed):
        return simulate_one(*scenes.arguments(values | changed, solid), cpu, steps=steps)

    expected = simulate_drop(solid, SPONGE, VELOCITY, SPIN, TIMES, cpu)[0]
    np.testing.assert_allclose(frames(None).points.detach(), expected, atol=1e-5)
    found = scenes.gradients(scenes.probe(frames(steps)), values)
    names = "youngs_modulus poisson_ratio loss_factor relaxation_time buckling_stress air_drag"
    for name in (*names.split(), "damping_time", "velocity"):
        with torch.no_grad():
            ahead, behind = (
                scenes.probe(frames(steps, **{name: values[name] * k})) for k in (1.01, 0.99)
            )
        along = (found[name] * values[name]).sum().item()
        assert along == pytest.approx((ahead - behind).item() / 0.02, rel=0.03), name


def test_the_slow_modulus_follows_the_power_law():
    material = replace(PLUSH, loss_factor=0.6, relaxation_time=0.0065)
    assert material.youngs_modulus / material.slow_modulus == pytest.approx(4.5, rel=0.02)
    assert material.modulus_after(1e-4) == material.youngs_modulus
    assert scenes.RUBBER.slow_modulus == scenes.RUBBER.youngs_modulus
