"""The likelihood that tells a fall from other motion, on tracks of known kind."""

import numpy as np
from ball_scene import dropped
from hypothesis import given, settings
from hypothesis import strategies as st

from monophysics.capture.tracking.flight import DROP_COST
from monophysics.capture.tracking.motion import MotionMode, explain

SIZE, ERROR = 0.08, 0.015
QUICK = settings(max_examples=12, deadline=None, derandomize=True)
RATES, SEEDS = st.sampled_from([30, 60]), st.integers(0, 99)


def explained(times, heights, seed):
    places = np.column_stack([-np.array(heights) / SIZE, 0 * times])
    noise = np.random.default_rng(seed).normal(0, ERROR / 2, places.shape)
    return explain(times, places + noise, np.full(len(times), ERROR))


@QUICK
@given(st.floats(0.16, 0.5), st.floats(0, 0.9), RATES, SEEDS)
def test_a_fall_beats_any_carrying_and_is_timed_to_a_frame(height, bounce, rate, seed):
    times, path = np.arange(-0.1, 0.7, 1 / rate), dropped(height, bounce)
    found = explained(times, [path(time)[2] for time in times], seed)
    assert found.landed.cost < min(found.carried.cost, found.falling.cost) - 2
    release, impact = (
        times[(found.landed.modes == mode).argmax()]
        for mode in (MotionMode.FALLING, MotionMode.CONTACT)
    )
    assert -0.02 < release < 0.05
    assert abs(impact - np.sqrt(2 * (height - 0.04) / 9.81)) < 1.2 / rate


@QUICK
@given(st.floats(0.1, 0.5), RATES, SEEDS)
def test_an_even_lowering_onto_the_table_is_no_fall(speed, rate, seed):
    times = np.arange(0, 0.2 / speed + 0.3, 1 / rate)
    found = explained(times, np.maximum(0.2 - speed * times, 0), seed)
    assert found.carried.cost - DROP_COST < min(
        one.cost for one in (found.landed, found.falling) if one
    )


def test_a_fall_that_the_track_does_not_outlast_has_not_landed():
    times = np.arange(-0.1, 0.25, 1 / 60)
    found = explained(times, [dropped(1.0)(time)[2] for time in times], 0)
    assert found.falling.cost < min(found.landed.cost, found.carried.cost)
