"""Rest and quiet flight in closed form, against taking every step."""

from dataclasses import replace

import numpy as np
import pytest
from mpm_scenes import SPIN, STILL, block, body_of, drops, pebble

from monophysics.evaluation.shapes import built_in
from monophysics.machine.device import start
from monophysics.physics import coasting, rollout
from monophysics.physics.batch import interpolate
from monophysics.physics.coasting import ROLLING_RESISTANCE, STEPS_PER_CHECK
from monophysics.physics.rollout import simulate
from monophysics.records.material import Material
from monophysics.shape.sampling import fill

PUTTY = Material(5e4, 0.3, 2e3, 0.5, 4e-3)
LIVELY = Material(1e6, 0.3, None, 0.5, 1e-4)
BOX = block((6, 5, 4), 0.008)


@pytest.fixture
def run(monkeypatch):
    """Particles (B, T, N, 3), and the steps that the bursts of MPM were allowed in all."""
    cpu, kernel, steps = start("cpu"), rollout.CpuSchedule.run, []
    monkeypatch.setattr(rollout.CpuSchedule, "run", lambda *a: steps.append(a[-1]) or kernel(*a))

    def run(solid, cases, times, coast, device=cpu):
        steps.clear()
        body = body_of(solid)
        batch = drops(body, *cases)
        motion = simulate(body, batch, times, device, coast=coast)
        assert not motion.diverged.any()
        paths = [interpolate(body.to_particles, motion.nodes(k)) for k in range(len(cases))]
        return np.array(paths), sum(steps)

    return run


def test_a_body_at_rest_takes_no_more_steps_and_stays_where_steps_would_leave_it(run, monkeypatch):
    monkeypatch.setattr(coasting, "ROLLING_RESISTANCE", 0.0)
    cases, times = [(PUTTY, [0.1, 0, -1.5], STILL)], np.arange(1, 101) * 0.1
    stepped, _ = run(BOX, cases, times[:15], False)
    (_, short), (paths, long) = (run(BOX, cases, times[:count], True) for count in (15, 100))
    assert long <= short + STEPS_PER_CHECK
    np.testing.assert_allclose(paths[:, :15], stepped, atol=1e-4)
    np.testing.assert_allclose(paths[0, 15:] - stepped[0, -1], 0, atol=1e-4)


def test_a_slow_slide_is_not_taken_for_rest(run):
    cases = [(replace(PUTTY, friction=0.0), [0.002, 0, 0], STILL)]
    paths, _ = run(BOX, cases, np.array([0.0, 1.0]), True)
    assert (paths[0, 1] - paths[0, 0])[:, 0].mean() == pytest.approx(0.002, rel=0.05)


def test_a_rolling_ball_comes_to_rest_within_the_distance_that_its_resistance_allows(run):
    ball = built_in("ball", size=0.06, seed=0)
    solid = fill(ball.vertices - (0, 0, ball.vertices[:, 2].min()), ball.faces, 0.006)
    cases = [(Material(3e5, 0.3, None, 0.8, 1e-4), [0.3, 0, 0], [0, 10, 0])]
    times = np.array([0.0, 1.4, 1.6])
    free, slowed = (
        run(solid, cases, times, coast)[0][0, ..., 0].mean(axis=1) for coast in (False, True)
    )
    assert free[2] - free[1] > 0.02 and abs(slowed[2] - slowed[1]) < 0.003
    assert slowed[2] - slowed[0] == pytest.approx(
        1.4 * 0.3**2 / (2 * ROLLING_RESISTANCE * 9.81), rel=0.25
    )


def test_a_quiet_flight_tumbles_and_lands_as_with_steps_but_takes_few(run, monkeypatch):
    cases, times = [(LIVELY, [0.1, 0, -2.0], SPIN)], np.arange(1, 41) * 0.01
    stepped, _ = run(pebble(), cases, times, False)
    paths, steps = run(pebble(), cases, times, True)
    monkeypatch.setattr(coasting, "MAX_STRIDES", 0)
    _, all_steps = run(pebble(), cases, times, True)
    rising = np.diff(stepped[0, :, :, 2].mean(axis=1)) > 0
    assert rising[0] and (~rising[:-1] & rising[1:]).any(), "it must bounce a second time"
    assert steps < all_steps / 2
    bounce = int(np.argmax(~rising[:-1] & rising[1:]))
    np.testing.assert_allclose(paths[:, :bounce], stepped[:, :bounce], atol=3e-4)
    np.testing.assert_allclose(paths, stepped, atol=4e-3)


def test_coasting_heeds_no_other_rollout(run):
    own, times = (LIVELY, [0.1, 0, -2.0], SPIN), np.arange(1, 16) * 0.01
    stepped, _ = run(pebble(), [own], times, False)
    alone, _ = run(pebble(), [own], times, True)
    assert 0 < np.abs(alone - stepped).max() < 2e-4
    among, _ = run(pebble(), [(replace(LIVELY, damping_time=0.0), *own[1:]), own], times, True)
    np.testing.assert_allclose(among[1], alone[0], atol=1e-6)


def test_the_gpus_schedule_coasts_alike(run):
    cases, times = (
        [(replace(LIVELY, youngs_modulus=2e5, damping_time=1e-3), [0.1, 0, -2.0], SPIN)],
        np.arange(1, 13) * 0.01,
    )
    stepped, _ = run(pebble(), cases, times, False)
    expected, _ = run(pebble(), cases, times, True)
    found, _ = run(pebble(), cases, times, True, replace(start("cpu"), particle_parallel=True))
    assert np.abs(found - expected).max() < np.abs(stepped - expected).max() / 2
