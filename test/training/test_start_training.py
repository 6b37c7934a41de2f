"""The command that makes the weights of the first guess, and the network that they are for."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from monophysics.fit.learned.features import (
    Outlines,
    measure_outlines,
    mirroring,
    network_input,
)
from monophysics.fit.learned.network import NUMBERS, WEIGHTS, predict
from training.start.__main__ import make_views, train
from training.start.layers import Reader, loss

ANGLES = np.linspace(0, 2 * np.pi, 200)
CIRCLE = np.column_stack([np.cos(ANGLES), np.sin(ANGLES)])


@pytest.fixture(scope="module")
def views():
    return make_views(10, [99, 0])


def unpadded(rows):
    return rows[rows[:, 0] > 0].astype(np.float32)


def outlines_of(points):
    count = len(points)
    times, exact = (np.arange(count) - 3) / 60, np.zeros(count)
    return Outlines(times, *measure_outlines(points), exact, exact > 0, 2.0, 0.4)


def random_points(seed):
    random = np.random.default_rng(seed)
    return 0.02 * (random.normal(size=(10, 30, 2)) + random.normal(size=(10, 1, 2)))


def test_training_lowers_the_loss_and_numpy_gives_what_torch_does(views):
    weights = train(views, epochs=3, seed=0)
    torch.manual_seed(0)
    network, (inputs, targets) = Reader(), map(torch.from_numpy, views)
    before = loss(network(inputs.float()), targets).item()
    network.load_state_dict({name: torch.tensor(weights[name]) for name in network.state_dict()})
    assert loss(network(inputs.float()), targets).item() < before - 1
    channels, signs = map(torch.from_numpy, mirroring())
    padded = inputs[:1].float()
    outputs = network(torch.cat([padded, padded[..., channels] * signs])).mean(dim=0).detach()
    found = predict(unpadded(views[0][0]), weights)
    medians = outputs[: len(NUMBERS)].numpy() + list(NUMBERS.values())
    assert list(found.medians.values()) == pytest.approx(medians, abs=1e-4)


def test_the_shipped_weights_read_new_drops_as_well_as_they_expect_to(views):
    assert WEIGHTS.stat().st_size < 2e6
    inputs, targets = (part[::4] for part in views)
    found = [predict(unpadded(rows)) for rows in inputs]
    waves, scales = np.array([(one.medians["wave"], one.scales["wave"]) for one in found]).T
    errors = np.abs(waves - targets[:, 0])
    assert errors.mean() < 0.7 * np.abs(targets[:, 0] - NUMBERS["wave"]).mean()
    assert (errors < np.log(10) * scales).mean() > 0.8
    assert np.median([one.novelty for one in found]) < 0.7


def test_outlines_that_are_of_no_drop_are_novel():
    jumping = random_points(0) * np.geomspace(1, 8, 10)[:, None, None]
    assert predict(network_input(outlines_of(jumping))).novelty > 1


def test_a_notch_shows_in_the_hollows_and_hardly_in_the_supports():
    notched = CIRCLE * np.where(np.abs(ANGLES - np.pi) < 0.45, 0.5, 1)[:, None]
    supports, hollows = measure_outlines(np.array([CIRCLE, notched]))
    assert supports[0] == pytest.approx(1, abs=1e-3) and hollows[0] == pytest.approx(0, abs=1e-3)
    assert hollows[1].argmax() == 8 and hollows[1, 8] > 0.04 and supports[1, 8] > 0.85


@settings(max_examples=15, derandomize=True, deadline=None)
@given(st.integers(0, 1000))
def test_mirroring_the_channels_is_mirroring_the_drop(seed):
    points, (channels, signs) = random_points(seed), mirroring()
    plain, mirrored = (network_input(outlines_of(points * (side, 1))) for side in (1, -1))
    assert plain[:, channels] * signs == pytest.approx(mirrored, abs=1e-4)


@settings(max_examples=15, derandomize=True, deadline=None)
@given(st.integers(0, 1000), st.floats(0.1, 10))
def test_drops_that_are_alike_under_gravity_give_one_input(seed, scale):
    small = replace(outlines_of(random_points(seed)), mass=0.1)
    large = replace(
        outlines_of(scale * random_points(seed) + 0.3),
        times=small.times * scale**0.5,
        speed=small.speed * scale**0.5,
        mass=small.mass * scale**3,
    )
    assert network_input(large) == pytest.approx(network_input(small), abs=1e-3)
