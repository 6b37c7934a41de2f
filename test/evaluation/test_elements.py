"""The truth's finite elements, against closed forms."""

import numpy as np
import pytest
import trimesh

from monophysics.evaluation.elements import kernels
from monophysics.evaluation.elements.mesh import Mesh
from monophysics.evaluation.elements.motion import Motion, fall, squeeze
from monophysics.records.material import GRAVITY, Material

MODULUS, LENGTH, WAVE, DOWN = 1e5, 0.1, 10.0, np.array([0, 0, -1.0])


def meshed(surface, side):
    return Mesh.of(np.asarray(surface.vertices), np.asarray(surface.faces), side)


@pytest.fixture(scope="module")
def bar():
    return meshed(trimesh.creation.box([0.023, 0.023, LENGTH]), 0.0057)


def rises(bar, material, speed, times):
    """The bar's velocity after it strikes the table end on, without gravity."""
    motion = Motion(bar, material, bar.nodes + np.array([0, 0, LENGTH / 2]), 0.25)
    motion.constants[kernels.GRAVITY], motion.velocities[:] = 0, speed * DOWN
    found = []
    for span in np.diff(times, prepend=0):
        motion.advance(span)
        found.append(np.average(motion.velocities[:, 2], weights=bar.node_volumes))
    return np.array(found)


@pytest.mark.parametrize("yield_stress", [None, 1e9], ids=["neo-Hookean", "corotated"])
def test_a_bar_stops_when_the_wave_has_crossed_it_and_leaves_as_fast(bar, yield_stress):
    times = np.linspace(2e-4, 0.03, 150)
    speeds = rises(bar, Material(MODULUS, 0.0, yield_stress), 0.1, times)
    assert np.interp(0, speeds[:80], times[:80]) == pytest.approx(LENGTH / WAVE, rel=0.03)
    assert speeds[-1] == pytest.approx(0.1, rel=0.07)  # some energy stays as ringing


def test_a_lossy_bar_leaves_with_the_restitution_of_its_loss_factor(bar):
    rate = np.pi / 2 * WAVE / LENGTH
    lossy = Material(MODULUS, 0.0, loss_factor=0.2, relaxation_time=1 / rate)
    (speed,) = rises(bar, lossy, 0.1, [0.04])
    assert speed / 0.1 == pytest.approx(np.exp(-np.pi / 2 * 0.2), rel=0.12)


def test_a_ball_comes_near_to_hertzs_force_as_its_elements_shrink():
    ball, hertz = trimesh.creation.icosphere(4, 0.05), 4 / 3 * MODULUS / 0.91 * 0.05**2 * 0.1**1.5
    coarse, fine = (
        squeeze(meshed(ball, 0.1 / cells), Material(MODULUS, 0.3), -DOWN, [0.1])[1][0] / hertz
        for cells in (8, 14)
    )
    # The plates' friction and the finite strain both add to it.
    assert 1.1 < fine < 1.3 < coarse < 1.45


@pytest.mark.parametrize(
    ("material", "stress"),
    [
        (Material(MODULUS, 0.0), 5.13e3),
        (Material(MODULUS, 0.0, loss_factor=0.3, relaxation_time=0.005), 5.13e3 * 100**-0.1855),
        (Material(MODULUS, 0.0, buckling_stress=2e3), 5.13e3 * (0.2 + 0.8 / np.hypot(1, 2.52))),
        (Material(MODULUS, 0.0, yield_stress=2e3), 2e3 * 1.5**0.5 / 0.95),
    ],
    ids=["elastic", "relaxed", "buckled", "yielded"],
)
def test_a_bar_that_is_shortened_by_a_twentieth_has_its_laws_stress(material, stress):
    stub = meshed(trimesh.creation.box([0.04, 0.04, 0.08]), 0.0081)
    (force,) = squeeze(stub, material, -DOWN, [0.05])[1]
    assert force / 0.04**2 == pytest.approx(stress, rel=0.1)


def test_a_free_body_follows_its_parabola_and_air_slows_it(bar):
    start, times, still = bar.nodes + np.array([0, 0, 2.0]), np.array([-0.01, 0.3]), np.zeros(3)
    free, slowed = (
        np.average(
            fall(bar, Material(MODULUS, 0.3, air_drag=drag), start, DOWN, still, times)[..., 2],
            axis=1,
            weights=bar.node_volumes,
        )
        for drag in (None, 0.5)
    )
    assert free == pytest.approx([2.01, 2 - 0.3 - GRAVITY * 0.3**2 / 2], abs=5e-4)
    terminal = np.sqrt(GRAVITY / 0.5)
    phases = np.arctanh(1 / terminal) + np.array([0, GRAVITY * 0.3 / terminal])
    assert 2 - slowed[1] == pytest.approx(np.diff(np.log(np.cosh(phases)))[0] / 0.5, abs=1e-3)
