"""Free rotation against Euler's equations, for the batch and for the differentiable drop."""

import mpm_scenes as scenes
import numpy as np
import pytest
from mpm_scenes import eulers_turn
from scipy.spatial.transform import Rotation

from monophysics.machine.device import start
from monophysics.physics.batch import measure
from monophysics.physics.differentiable.rollout import simulate
from monophysics.physics.flight import Flight

AXIS = np.array([0.36, 0.8, 0.48])
MOMENT = np.diag([9.0, 3.0, 1.0])


def degrees_between(first, second):
    return np.degrees(Rotation.from_matrix(first.T @ second).magnitude())


def flight(*rates):
    zeros = np.zeros((len(rates), 3))
    return Flight(zeros, zeros, np.outer(rates, AXIS), np.array([MOMENT] * len(rates)))


@pytest.mark.parametrize("rate", [0.0, 6.0, 10.0, 40.0])
def test_a_long_fast_flight_keeps_its_turn(rate):
    times = np.array([-0.5, 0.01, 0.3, 1.0])
    for time, turn in zip(times, flight(rate).turns(times[None])[0][0], strict=True):
        assert degrees_between(turn, eulers_turn(MOMENT, rate * AXIS, time)) < 0.1


def test_a_turn_does_not_depend_on_the_other_bodies_or_times():
    alone = flight(6.0).turns(np.array([[0.5]]))[0]
    among = flight(30.0, 6.0).turns(np.array([[0.1, 2.0], [0.5, 0.7]]))[0]
    np.testing.assert_allclose(among[1, 0], alone[0, 0], atol=1e-12)


def test_the_differentiable_drop_tumbles_alike():
    solid, time = scenes.pebble(8.0), 1.0
    values, body = scenes.unknowns(solid, scenes.RUBBER), scenes.body_of(solid)
    frames = simulate(*scenes.arguments(values, solid, np.array([time])), start("cpu"))
    expected = eulers_turn(measure(body, body.nodes[None]).moment[0], scenes.SPIN, time)
    assert degrees_between(frames.deformations[0, 0].detach().numpy(), expected) < 0.1
