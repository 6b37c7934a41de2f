"""The batch against mechanics that is known in closed form, and against the torch twin."""

from dataclasses import replace

import mpm_scenes as scenes
import mpm_twin as twin
import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from mpm_scenes import (
    CLAY,
    RUBBER,
    SPIN,
    STILL,
    TIMES,
    VELOCITY,
    block,
    body_of,
    centres,
    drops,
    eulers_turn,
    pebble,
)
from scipy.optimize import curve_fit

from monophysics.machine.device import start
from monophysics.physics import batch as constants
from monophysics.physics.ballistics import DOWN
from monophysics.physics.batch import interpolate
from monophysics.physics.drop import simulate_drop
from monophysics.physics.rollout import simulate, simulate_with_retries
from monophysics.records.material import GRAVITY, Material

BAR_LENGTH, BAR = 0.12, Material(1e6, 0.0)
BAR_WAVE = np.sqrt(BAR.youngs_modulus / BAR.density)


@pytest.fixture
def cpu():
    return start("cpu")


def momenta(motion, first, step):
    """Linear and angular momentum per mass, about the centre, between two frames `step` apart."""
    geometry, (before, after) = motion.geometry, motion.nodes(0)[first : first + 2].astype(float)
    masses, arms = geometry.node_volumes[0], geometry.arms[0]
    x, v = (before + after) / 2, (after - before) / step
    # The nodes' masses overstate the body's second moment, which the affine inertia takes back.
    lumped = np.linalg.inv(geometry.lumped_moment[0])
    excess = lumped @ (geometry.lumped_moment[0] - geometry.moment[0]) @ lumped
    momentum = masses[:, None] * (v - arms @ excess @ (arms.T * masses) @ v) / masses.sum()
    return momentum.sum(axis=0), np.cross(x - masses @ x / masses.sum(), momentum).sum(axis=0)


@pytest.mark.parametrize("material", [RUBBER, CLAY], ids=["elastic", "plastic"])
def test_a_drop_matches_the_twin(cpu, material):
    solid = pebble()
    with torch.no_grad():
        expected = twin.simulate(*scenes.arguments(scenes.unknowns(solid, material), solid))
    points, vertices = simulate_drop(solid, material, VELOCITY, SPIN, TIMES, cpu)
    np.testing.assert_allclose(points, expected[0], atol=scenes.TOLERANCE[material])
    np.testing.assert_allclose(vertices, expected[2], atol=scenes.TOLERANCE[material])


def test_free_fall_is_a_parabola_and_tumbles_by_eulers_equations(cpu):
    solid, times = pebble(0.5), np.linspace(0, 0.15, 6)
    body = body_of(solid)
    motion = simulate(body, drops(body, (RUBBER, VELOCITY, SPIN)), times, cpu)
    path = solid.centre + np.outer(times, VELOCITY) + np.outer(times**2 / 2, DOWN)
    np.testing.assert_allclose(centres(motion), path, atol=1e-6)

    turns = np.array([eulers_turn(motion.geometry.moment[0], SPIN, time) for time in times])
    turned = (solid.points - solid.centre) @ turns.swapaxes(1, 2)
    points = interpolate(body.to_particles, motion.nodes(0))
    np.testing.assert_allclose(points - path[:, None], turned, atol=2e-4)


@settings(max_examples=20, deadline=None, derandomize=True, database=None)
@given(
    st.floats(0.001, 1.0), st.tuples(*[st.floats(-3, 3)] * 3), st.tuples(*[st.floats(-9, 9)] * 3)
)
def test_free_flight_never_runs_into_the_table(gap, velocity, spin):
    body = body_of(pebble())
    batch = drops(body, (RUBBER, velocity, spin))
    batch = replace(batch, nodes=batch.nodes + np.array([0, 0, gap]))
    motion = simulate(body, batch, np.zeros(1), start("cpu"))
    arms = motion.geometry.surface_arms
    landing = motion.flight.landing(arms)
    assert landing[0] > 0
    for share in np.linspace(0.1, 1, 10):
        assert motion.flight.lowest(arms, landing * share)[0] > -1e-5


@pytest.mark.parametrize("material", [RUBBER, CLAY], ids=["elastic", "plastic"])
def test_a_frictionless_table_keeps_horizontal_momentum_and_vertical_spin(cpu, material):
    body, step = body_of(pebble(0.005)), 2e-4
    times = np.array([0, step, 0.015, 0.015 + step, 0.05, 0.05 + step])
    batch = drops(body, (replace(material, friction=0.0), VELOCITY, 4 * SPIN))
    motion = simulate(body, batch, times, cpu)
    linear, angular = momenta(motion, 0, step)
    for later_linear, later_angular in (momenta(motion, first, step) for first in (2, 4)):
        assert later_linear[2] > linear[2] + 0.2
        np.testing.assert_allclose(later_linear[:2], linear[:2], atol=5e-4)
        assert later_angular[2] == pytest.approx(angular[2], rel=0.005)


def test_a_ringing_body_in_the_air_falls_freely_and_keeps_its_angular_momentum(cpu):
    body, step = body_of(pebble()), 2e-4
    times = np.array([0.06, 0.06 + step, 0.14, 0.14 + step])
    batch = drops(body, (replace(RUBBER, damping_time=0.0), 1.5 * VELOCITY, SPIN))
    motion = simulate(body, batch, times, cpu)
    assert interpolate(body.to_vertices, motion.nodes(0))[..., 2].min() > 0
    early, late = momenta(motion, 0, step), momenta(motion, 2, step)
    np.testing.assert_allclose(late[0] - early[0], DOWN * 0.08, atol=5e-3)
    np.testing.assert_allclose(late[1], early[1], atol=0.005 * np.linalg.norm(early[1]))


def test_an_elastic_bar_touches_for_as_long_as_a_wave_runs_up_and_down(cpu):
    body, times = body_of(block((6, 6, 48), BAR_LENGTH / 48)), np.arange(1, 240) * 5e-5
    motion = simulate(body, drops(body, (BAR, [0, 0, -1.0], STILL)), times, cpu)
    speeds = np.gradient(centres(motion)[:, 2], times)
    rebound = speeds.max()
    assert times[np.argmax(speeds > 0.98 * rebound)] == pytest.approx(
        2 * BAR_LENGTH / BAR_WAVE, rel=0.04
    )
    assert rebound == pytest.approx(1.0, abs=0.04)  # the chattering contact makes it 0.97 to 0.98


def test_a_surface_far_coarser_than_the_grid_adds_no_energy(cpu):
    body = body_of(scenes.ball(0.04, 0.008 / 1.5, subdivisions=1))
    batch = drops(body, *[(Material(5e4, nu), [0, 0, -1.5], STILL) for nu in (0.0, 0.3)])
    motion = simulate(body, batch, np.array([0.07, 0.071]), cpu)
    for rollout in range(2):
        before, after = centres(motion, rollout)[:, 2]
        assert 0.5 < ((after - before) / 1e-3) ** 2 + 2 * GRAVITY * (before - 0.04) < 1.5**2


def test_a_box_that_lands_flat_gains_no_energy(cpu):
    body = body_of(block((8, 7, 5), 0.008))
    cases = [(Material(2e5, nu, None, 0.5), [0, 0, -1.0], STILL) for nu in (0.0, 0.1, 0.2, 0.3)]
    motion = simulate(body, drops(body, *cases), np.array([0.03, 0.031]), cpu)
    for rollout in range(len(cases)):
        before, after = centres(motion, rollout)[:, 2]
        assert ((after - before) / 1e-3) ** 2 + 2 * GRAVITY * (before - 0.02) < 1


@pytest.mark.parametrize("damping_time", [1e-4, 3e-4])
def test_a_standing_bar_rings_down_at_the_kelvin_voigt_rate(cpu, damping_time):
    body, times = body_of(block((6, 6, 24), BAR_LENGTH / 24)), np.linspace(0.005, 0.08, 150)
    material = replace(BAR, damping_time=damping_time)
    heights = centres(simulate(body, drops(body, (material, STILL, STILL)), times, cpu))[:, 2]
    sag, frequency = GRAVITY * BAR_LENGTH**2 / (3 * BAR_WAVE**2), np.pi * BAR_WAVE / BAR_LENGTH / 2

    def ringing(t, rest, amplitude, decay, rate):
        return amplitude * np.exp(-decay * t) * np.cos(rate * t) - rest

    sunk = (heights - BAR_LENGTH / 2) / sag
    rest, _, decay, rate = curve_fit(ringing, times, sunk, (1, 1, 0, 0.97 * frequency))[0]
    assert rest == pytest.approx(1, rel=0.15)
    assert rate == pytest.approx(frequency, rel=0.06)
    assert decay == pytest.approx(damping_time * rate**2 / 2, rel=0.1, abs=0.3)


def test_a_block_slides_as_far_as_coulomb_says(cpu):
    body, frictions = body_of(block((8, 8, 3), 0.01)), np.array([0.2, 0.4, 0.6])
    cases = [
        (Material(2e5, 0.3, None, friction, 1e-3), [0.3, 0.4, 0], STILL) for friction in frictions
    ]
    motion = simulate(body, drops(body, *cases), np.array([0.0, 0.3, 0.35]), cpu)
    for rollout, friction in enumerate(frictions):
        start_at, stopped, still = centres(motion, rollout)[:, :2]
        distance = 0.5**2 / (2 * friction * GRAVITY)
        np.testing.assert_allclose(stopped - start_at, distance * np.array([0.6, 0.8]), rtol=0.03)
        np.testing.assert_allclose(still, stopped, atol=1e-4)


def test_a_ball_bounces_as_in_finite_elements(cpu):
    """There, its centre comes down to 24.5 mm, and it leaves with 0.87 of its energy."""
    body, times = body_of(scenes.ball(0.04, 0.008 / 1.5)), np.arange(1, 80) * 1e-3
    batch = drops(body, (Material(5e4, 0.3), [0, 0, -1.5], STILL))
    heights = centres(simulate(body, batch, times, cpu))[:, 2]
    energy = ((heights[-1] - heights[-3]) / 2e-3) ** 2 / 2 + GRAVITY * (heights[-2] - 0.04)
    assert heights.min() == pytest.approx(0.0245, abs=0.001)
    assert energy / (1.5**2 / 2) == pytest.approx(0.87, abs=0.05)


def test_only_a_body_that_yields_stays_squashed(cpu):
    solid = block((6, 6, 6), 0.008)
    body = body_of(solid)
    cases = [
        (Material(1e5, 0.3, stress, 0.0, 1e-3), [0, 0, -1.5], STILL) for stress in (1e6, 4e3, 1e3)
    ]
    motion = simulate(body, drops(body, *cases), np.array([0.08]), cpu)
    shapes = np.concatenate([interpolate(body.to_particles, motion.nodes(k)) for k in range(3)])
    heights = shapes[..., 2].std(axis=1) / solid.points[:, 2].std()
    assert heights[0] == pytest.approx(1, abs=0.01)
    assert heights[2] < heights[1] - 0.05 < 0.9


def test_a_rollout_does_not_depend_on_the_rest_of_its_batch(cpu):
    body = body_of(pebble(0.01))
    others = [
        (replace(RUBBER, youngs_modulus=2e4 * 2**k), VELOCITY * k / 4, -SPIN) for k in range(9)
    ]
    alone = simulate(body, drops(body, (RUBBER, VELOCITY, SPIN)), TIMES, cpu)
    among = simulate(
        body, drops(body, *others[:5], (RUBBER, VELOCITY, SPIN), *others[5:]), TIMES, cpu
    )
    np.testing.assert_allclose(among.nodes(5), alone.nodes(0), atol=1e-7, rtol=0)
    assert np.abs(among.nodes(9) - alone.nodes(0)).max() > 1e-3


def test_a_grids_image_reshapes_the_body(cpu):
    """Twice the size and speed at four times the modulus: only gravity tells them apart."""
    body, times = body_of(pebble()), TIMES[:3]
    stiffer = replace(RUBBER, youngs_modulus=4 * RUBBER.youngs_modulus)
    batch = drops(body, (RUBBER, VELOCITY, SPIN), (stiffer, 2 * VELOCITY, SPIN))
    batch.nodes[1] *= 2
    motion = simulate(body, batch, times, cpu)
    small, large = (interpolate(body.to_particles, motion.nodes(k)) for k in range(2))
    np.testing.assert_allclose(large / 2, small, atol=GRAVITY * times[-1] ** 2 / 4)


def test_a_diverged_rollout_is_named_and_spares_its_neighbours(cpu):
    body = body_of(pebble())
    batch = drops(body, *[(RUBBER, VELOCITY, SPIN)] * 3)
    sound = simulate(body, batch, TIMES, cpu)
    batch.materials["friction"][1] = -50.0
    batch.nodes[2, :, 0] *= -1
    motion = simulate(body, batch, TIMES, cpu)
    assert motion.diverged.tolist() == [False, True, True]
    np.testing.assert_allclose(motion.nodes(0), sound.nodes(0), atol=1e-7)


@pytest.mark.parametrize(
    ("name", "value"),
    [("poisson_ratio", 0.5), ("youngs_modulus", np.nan), ("nodes", np.inf), ("nodes", 0.0)],
)
def test_an_impossible_drop_counts_as_diverged(cpu, name, value):
    body = body_of(pebble())
    batch = drops(body, *[(RUBBER, VELOCITY, SPIN)] * 2)
    sound = simulate(body, batch, TIMES, cpu)
    (batch.materials | {"nodes": batch.nodes})[name][0] = value
    motion = simulate(body, batch, TIMES, cpu)
    assert motion.diverged.tolist() == [True, False]
    np.testing.assert_array_equal(motion.nodes(1), sound.nodes(1))
    assert simulate_with_retries(body, batch[np.array([0])], TIMES, cpu).diverged.all()


def test_too_long_a_step_is_caught_and_tried_again(cpu, monkeypatch):
    body, times = body_of(pebble()), TIMES * 3
    batch = drops(body, (RUBBER, VELOCITY, SPIN))
    expected = centres(simulate(body, batch, times, cpu))
    for name in ("GRID_RATE", "CONTACT_RATE"):
        monkeypatch.setattr(constants, name, getattr(constants, name) / 12)
    assert simulate(body, batch, times, cpu).diverged[0]
    motion = simulate_with_retries(body, batch, times, cpu)
    assert not motion.diverged[0]
    np.testing.assert_allclose(centres(motion), expected, atol=2e-3)
