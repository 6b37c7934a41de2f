"""The mass from a wrist sensor that is biased, noisy and tilted, and rings."""

from dataclasses import replace

import numpy as np
import pytest
from ball_scene import EPOCH, Scene, dropped, frames, header, item, only_clip, plain_clip, rig, span
from hypothesis import given, settings
from hypothesis import strategies as st
from made_estimate import made_twin

from monophysics import load_settings
from monophysics.capture.io.clip_file import load_clip, save_clip
from monophysics.capture.wrist import MAX_MASS_ERROR, release_time, weigh, weighed
from monophysics.evaluation.messages import new
from monophysics.fit.mass import settle_mass, with_mass_error
from monophysics.records.material import GRAVITY
from monophysics.samples.from_intervals import samples_of
from monophysics.samples.intervals import with_samples


def sensed(mass, seed=0, rate=500, release=0.0, ringing=30.0, ramp=0.0, start=-1.2, end=0.6):
    rng, times = np.random.default_rng(seed), np.arange(start, end, 1 / rate)
    down, since = rng.normal(size=3), (times - release).clip(0)
    held = np.exp(-since / 0.07) * np.cos(2 * np.pi * ringing * since)
    forces = np.outer(mass * GRAVITY * held + ramp * times, down / np.linalg.norm(down))
    return times, forces + rng.normal(0, 5, 3) + rng.normal(0, 0.08, forces.shape)


def messages(times, forces):
    def vector(x, y, z):
        return new("geometry_msgs/Vector3", x=x, y=y, z=z)

    wrenches = (
        new("geometry_msgs/Wrench", force=vector(*x), torque=vector(0, 0, 0)) for x in forces
    )
    return [
        item("wrench", new("geometry_msgs/WrenchStamped", header=header(t), wrench=wrench), t)
        for t, wrench in zip(EPOCH + times, wrenches, strict=True)
    ]


def with_frames(readings):
    return rig() + sorted(frames() + readings, key=lambda one: one.received)


@settings(max_examples=40)
@given(
    st.floats(0.1, 2),
    st.integers(0, 1000),
    st.sampled_from([100, 500, 1000]),
    st.floats(-0.1, 0.1),
    st.floats(10, 60),
)
def test_the_step_gives_the_mass_within_its_error(mass, seed, rate, release, ringing):
    found, error = weigh(*sensed(mass, seed, rate, release, ringing))
    assert error < 0.08 and abs(found / mass - 1) < 4 * error + 0.01


def test_a_drift_does_not_count_as_weight():
    assert weigh(*sensed(0.2, ramp=0.05))[0] == pytest.approx(0.2, rel=0.04)
    assert weigh(*sensed(0.2, ramp=1.0))[1] > MAX_MASS_ERROR


def test_an_arm_that_pulls_away_is_passed_over():
    times, forces = sensed(0.2)
    forces[times > 0.45, 2] += 5
    found, error = weigh(times, forces)
    assert found == pytest.approx(0.2, rel=0.04) and error < MAX_MASS_ERROR


@settings(max_examples=200)
@given(
    st.floats(-0.7, 0.4), st.floats(0.1, 0.6), st.floats(0.3, 4), st.booleans(), st.integers(0, 99)
)
def test_an_arm_that_brakes_or_lifts_is_never_weighed(end, duration, force, smooth, seed):
    times, forces = sensed(0.063, seed, start=-2.0, end=1.5)
    shares = (times - end) / duration + 1
    pulse = ((shares > 0) & (shares < 1)) * (np.sin(np.pi * shares) if smooth else 1)
    way = np.random.default_rng(seed).normal(size=3) * (-1) ** seed
    found, error = weigh(times, forces + force * np.outer(pulse, way / np.linalg.norm(way)))
    assert error < MAX_MASS_ERROR or end > -0.45
    assert error > MAX_MASS_ERROR or abs(found / 0.063 - 1) < 4 * error + 0.04


def test_the_release_of_an_object_that_falls_into_view_is_found_before_its_first_frame():
    scene = Scene((dropped(height=0.6),), span(0.1, 0.6))
    clip = only_clip(rig() + frames(scene))
    assert clip.times[0] > EPOCH + 0.18
    assert release_time(clip) == pytest.approx(EPOCH, abs=0.04)


@pytest.mark.parametrize("ramp", [0.0, 3.0])
def test_noise_or_a_ramp_is_no_clear_step(ramp):
    assert min(weigh(*sensed(0.0, seed, ramp=ramp))[1] for seed in range(40)) > MAX_MASS_ERROR


def test_a_clip_gets_the_mass_and_keeps_it_in_its_file(tmp_path):
    clip = only_clip(with_frames(messages(*sensed(0.25))), wrench_topic="/wrench")
    assert clip.mass == pytest.approx(0.25, rel=0.03) and 0.02 <= clip.mass_error < 0.05
    save_clip(clip, tmp_path / "clip.npz")
    again = load_clip(tmp_path / "clip.npz")
    assert (again.mass, again.mass_error) == (clip.mass, clip.mass_error)


def test_a_recording_waits_for_a_sensor_that_lags():
    late = [replace(one, received=one.received + 0.6) for one in messages(*sensed(0.25, end=1.5))]
    lasting = frames(Scene(times=span(-0.1, 1.1)))
    items = rig() + sorted(lasting + late, key=lambda one: one.received)
    clip = only_clip(items, wrench_topic="/wrench", clip_duration=0.3)
    assert clip.mass == pytest.approx(0.25, rel=0.03)


@pytest.mark.parametrize(
    ("readings", "said"), [(messages(*sensed(0.0)), "no clear step"), ([], "no readings")]
)
def test_without_a_step_the_drop_goes_on_with_a_warning(readings, said):
    clip = only_clip(with_frames(readings), wrench_topic="/wrench")
    assert clip.mass == 0 and said in clip.warnings[-1]


@pytest.mark.parametrize(
    ("given_values", "used"),
    [({}, 0.25), ({"fit.mass": 0.26}, 0.26), ({"fit.density": 900}, 0), ({"fit.mass": 0.75}, 0)],
)
def test_the_users_mass_counts_unless_the_sensor_contradicts_it(given_values, used):
    clip = replace(plain_clip(), mass=0.25, mass_error=0.02)
    clip, settled = settle_mass(clip, load_settings(overrides=given_values))
    assert settled.fit.mass == used
    assert ("750 g" in " ".join(clip.warnings)) == (given_values == {"fit.mass": 0.75})


def test_the_sensors_error_widens_the_mass_and_the_modulus():
    twin = made_twin()
    exact, weighed = (
        with_samples(twin, with_mass_error(samples_of(twin), error)) for error in (0.0, 0.3)
    )
    for part, name in (("geometry_intervals", "mass"), ("intervals", "youngs_modulus")):
        (low, high), (lower, higher) = (getattr(one, part)[name] for one in (exact, weighed))
        assert higher / lower > 1.2 * high / low


def test_a_sensor_in_millinewtons_is_named():
    times, forces = sensed(0.25)
    clip = weighed(only_clip(rig() + frames()), np.column_stack([times + EPOCH, 1e3 * forces]))
    assert not clip.mass and "Check its unit" in clip.warnings[-1]
