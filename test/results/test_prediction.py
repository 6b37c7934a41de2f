"""New releases of made-up twins, and what follows from an ensemble's paths."""

from dataclasses import replace

import numpy as np
import pytest
from made_estimate import SIDES, made_estimate, made_twin

from monophysics import InputError, Material, load_estimate, place, predict, save_estimate
from monophysics.prediction.forecast import forecast_of, sighted_forecast
from monophysics.prediction.onward import LastState, continued
from monophysics.prediction.outcomes import dent_depth, first_top
from monophysics.records.estimate import Trajectory
from monophysics.records.material import GRAVITY
from monophysics.records.pose import centres

RUBBER = made_estimate(twin=made_twin("ellipsoid"))
DOUGH = made_estimate(
    twin=made_twin("ellipsoid", material=Material(1e5, 0.45, 3000.0, 0.6, 0.001, 1300.0))
)
SEEN_HEIGHT = 0.18


@pytest.mark.parametrize(
    "arguments",
    [
        {"height": -0.1},
        {"height": float("nan")},
        {"duration": 0.0},
        {"orientation": [0, 0, 0, 0]},
        {"velocity": [0, 1]},
        {"angular_velocity": [0, 0, 1e6]},
    ],
)
def test_a_prediction_refuses_a_bad_argument_by_name(arguments):
    with pytest.raises(InputError, match=next(iter(arguments))):
        predict(RUBBER, **{"height": 0.1} | arguments)


def test_an_elastic_body_has_no_dent_and_its_intervals_widen_beyond_what_was_seen():
    seen, beyond = (predict(RUBBER, x * SEEN_HEIGHT, duration=0.05) for x in (1, 6))
    assert seen.dent == beyond.dent == (0, 0, 0) and seen.times[-1] == 0.05
    assert 0.05 * SEEN_HEIGHT < seen.rebound[1] < beyond.rebound[1]
    assert not seen.warnings and "was seen only at" in beyond.warnings[0]
    assert beyond.rebound[2] / beyond.rebound[1] > 1.2 * seen.rebound[2] / seen.rebound[1]


@pytest.mark.parametrize(("estimate", "name"), [(RUBBER, "rebound"), (DOUGH, "dent")])
def test_the_height_keeps_within_its_limit_and_twice_that_does_not(estimate, name):
    low, high = (place(estimate, **{f"max_{name}": limit}) for limit in (0.002, 0.004))
    assert low.limited_by == high.limited_by == name and 0 < low.height < high.height
    under, over = (predict(estimate, x * high.height, duration=0.05) for x in (0.7, 2))
    assert getattr(under, name)[2] < 0.004 < getattr(over, name)[2]


def test_no_height_is_given_far_beyond_the_drop_that_was_seen():
    found = place(RUBBER, max_rebound=5.0)
    assert (found.limited_by, found.height) == ("evidence", pytest.approx(2 * SEEN_HEIGHT))
    assert found.warnings


def test_a_dent_is_measured_in_any_pose_and_a_bounce_from_its_first_top():
    box = made_twin().solid.vertices
    flattened = (box * (1, 1, 0.75))[:, [1, 2, 0]]
    assert dent_depth(box, flattened) == pytest.approx(SIDES[2] / 4, rel=0.1)
    assert first_top(np.array([5, 6, 4, 1, 2, 3, 2, 1, 4])) == 5
    assert first_top(np.array([3, 2, 1, 1])) == 3


def test_an_ensemble_goes_on_from_the_last_state_and_is_stored(tmp_path):
    twin = RUBBER.twin
    first = Trajectory(*(x[:1] for x in [*vars(twin.trajectory).values()][:3]))
    twin = replace(twin, trajectory=first, last_seen=first.times[0])
    elapsed, velocity = np.arange(1, 76) / 50, np.array([0.3, 0.0, -0.5])
    twin = continued(twin, LastState(0, velocity, np.zeros(3)), first.times[0] + elapsed)
    flown = velocity * 0.1 - [0, 0, GRAVITY * 0.1**2 / 2]
    forecast = forecast_of(twin)
    assert forecast.centres[5] - forecast.centres[0] == pytest.approx(flown, abs=1e-3)
    assert forecast.radii[0] < forecast.radii[5] < forecast.rest_radius
    assert np.linalg.norm(centres(twin)[-1] - forecast.rest_position) < forecast.rest_radius
    assert 0.2 < forecast.rest_time[0] - first.times[0] < forecast.rest_time[2] - first.times[0]
    save_estimate(replace(RUBBER, twin=twin), tmp_path)
    stored = load_estimate(tmp_path).twin.trajectory.centre_samples
    np.testing.assert_array_equal(stored, twin.trajectory.centre_samples)


def test_what_is_seen_to_roll_stops_further_on_and_what_lies_stays():
    here = np.array([0.1, 0.2, 0.02])
    rolling, lying = (
        sighted_forecast(RUBBER.twin, 7.0, here, np.array([v, 0, 0])) for v in (0.3, 0)
    )
    assert 0.05 < rolling.rest_position[0] - here[0] < 0.3 and rolling.rest_radius > 0.05
    assert rolling.centres[-1] == pytest.approx(rolling.rest_position)
    assert (
        7.1 < rolling.rest_time[0] < rolling.rest_time[2] == pytest.approx(rolling.times[-1], 0.2)
    )
    assert lying.rest_position == pytest.approx(here) and lying.rest_time == (7.0, 7.0, 7.0)
