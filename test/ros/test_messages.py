import math
import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from made_estimate import made_estimate, made_twin
from rclpy.serialization import deserialize_message, serialize_message

from monophysics.grasping.defaults import with_grasp
from monophysics.records.estimate import Trajectory
from monophysics.results.files import describe
from monophysics_ros import grasp_messages, messages
from monophysics_ros.drops import Answer
from monophysics_ros.msg import ObjectGrasp, ObjectPhysics

ROOT = Path(__file__).parents[2]


def received(estimate):
    sent = messages.to_object_physics(Answer(3, estimate, None))
    return deserialize_message(serialize_message(sent), ObjectPhysics)


def test_the_message_carries_what_the_result_file_does():
    estimate = made_estimate()
    physics, record = received(estimate), describe(estimate)
    for name in ("status", "message", "stage", "final", "volume", "mass", "residual", "seconds"):
        assert getattr(physics, name) == record[name]
    for name in ("youngs_modulus", "poisson_ratio", "friction", "damping_time", "density"):
        assert getattr(physics.material, name) == record[name]
    for vector, expected in [
        (physics.position, record["position"]),
        (physics.initial_velocity, record["initial_velocity"]),
        (physics.angular_velocity, record["angular_velocity"]),
        (physics.last_seen_pose.position, record["last_seen"]["position"]),
        (physics.extent, record["last_seen"]["extent"]),
        (physics.rest_position, record["rest"]["position"]),
    ]:
        assert [vector.x, vector.y, vector.z] == pytest.approx(expected)


def test_what_has_no_bound_is_infinite():
    intervals = {"youngs_modulus": (2e6, None), "poisson_ratio": (0.1, 0.45)}
    twin = made_twin(intervals=intervals, unconstrained=("poisson_ratio",))
    material = received(made_estimate(twin=twin, status="too_stiff")).material
    modulus = material.youngs_modulus_interval
    assert (modulus.low, modulus.high, modulus.constrained) == (2e6, math.inf, True)
    assert material.yield_stress == math.inf
    assert not material.poisson_ratio_interval.constrained
    assert not material.yield_stress_interval.constrained


@pytest.mark.parametrize("status", ["too_stiff", "poor_fit", "failed"])
def test_a_grasp_says_no_more_than_its_status_allows(status):
    twin = None if status == "failed" else made_twin()
    answer = Answer(3, with_grasp(made_estimate(status=status, twin=twin)), None)
    sent = grasp_messages.to_object_grasp(answer)
    found = deserialize_message(serialize_message(sent), ObjectGrasp)
    assert (found.drop_id, found.status, bool(found.mesh.triangles)) == (3, status, bool(twin))
    assert found.grasp.verdict == ("holds" if status == "too_stiff" else "")
    assert set(found.grasp.force_high) == ({math.inf} if status == "too_stiff" else set())


@pytest.mark.parametrize(("length", "count"), [(1, 5), (90, 2000), (3000, 400), (4, 50_000)])
def test_a_thinned_trajectory_is_small_and_follows_the_same_particles(length, count):
    times = 1.78e9 + np.arange(length) / 120
    positions = np.zeros((length, count, 3), np.float32)
    positions[..., 0], positions[..., 1] = np.arange(length)[:, None], np.arange(count)
    thinned = messages.to_trajectory(Trajectory(times, positions, positions[:, :1]))
    kept = np.reshape(thinned.positions, (len(thinned.times), thinned.particle_count, 3))
    assert len(serialize_message(thinned)) < 480_000
    assert (thinned.times[0], thinned.times[-1]) == (times[0], times[-1])
    assert list(thinned.times) == list(times[kept[:, 0, 0].astype(int)])
    assert (kept[..., 1] == kept[0, :, 1]).all()
    assert len(set(kept[0, :, 1])) == thinned.particle_count >= min(count, 100)


@given(st.floats(0, 2e9))
def test_a_stamp_is_a_valid_ros_time(seconds):
    time = messages.to_time(seconds)
    assert 0 <= time.nanosec < 1e9
    assert time.sec + time.nanosec / 1e9 == pytest.approx(seconds, abs=1e-6, rel=0)


@pytest.mark.parametrize("path", [*ROOT.glob("msg/*"), *ROOT.glob("srv/*")], ids=lambda p: p.name)
def test_every_field_has_a_comment(path):
    fields = re.findall(r"^[\w/\[\]]+ [a-z_]+\b.*", path.read_text(), re.MULTILINE)
    assert fields and [field for field in fields if "#" not in field] == []
