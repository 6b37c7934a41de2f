"""The kernels' laws and their adjoints, one particle at a time, against a true SVD."""

import mpm_twin as twin
import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from monophysics.machine.compiler import ti
from monophysics.machine.device import start
from monophysics.physics.kernels.algebra import Matrix, jacobi_sweep
from monophysics.physics.kernels.contact import table_contact
from monophysics.physics.kernels.lanes import (
    Rows,
    Static,
    launch,
    load_rows,
    store_rows,
    zero_lanes,
)
from monophysics.physics.kernels.law import Particle
from monophysics.physics.kernels.response import dual_basis
from monophysics.physics.laws.neo_hookean import neo_hookean
from monophysics.physics.laws.plasticine import plasticine, plasticine_adjoint

MU, LAM, YIELD_STRAIN = 2.0, 3.0, 0.1
quick = settings(max_examples=40, deadline=None, derandomize=True, database=None)
turns = st.tuples(*[st.floats(-3, 3)] * 3).map(lambda v: Rotation.from_rotvec(v).as_matrix())
stretches = st.tuples(*[st.floats(0.6, 1.7)] * 3).map(np.array)


@ti.kernel
def _apply(inputs: Rows, outputs: Rows, function: Static, count: Static, parallel: Static):
    store_rows(outputs, 0, function(load_rows(inputs, 0, count, None)), None)


def evaluate(function, *parts):
    """Trace a function of a list of rows, and run it on these numbers."""
    start("cpu")
    numbers = np.concatenate([np.ravel(part) for part in parts])
    inputs, outputs = zero_lanes(len(numbers)), zero_lanes(32)
    inputs[:] = numbers[:, None]
    launch(_apply, inputs, outputs, function, len(numbers), parallel=False)
    return outputs[:, 0].astype(float)


def aligned_rest(gradient):
    """The rest matrix that earlier steps would leave: one that makes F's columns orthogonal."""
    f, rest = gradient, Matrix.identity(gradient.entries[0])
    for _ in range(3):
        f, rest = jacobi_sweep(f, rest)
    return rest


def elastic(rows):
    gradient = Matrix(rows[:9])
    return neo_hookean(gradient, dual_basis(gradient, 1.0)[1], *rows[9:]).entries


def plastic(rows):
    gradient = Matrix(rows[:9])
    rest, ratio = aligned_rest(gradient), dual_basis(gradient, 1.0)[1]
    stress, (rest,) = plasticine(Particle(gradient, [rest], ratio, 1.0), rows[9:])
    return stress.entries + (gradient @ rest).entries


def plastic_adjoint(rows):
    """Of by_stress . stress + by_b . F F^T, where F is the returned deformation, at a fixed J."""
    gradient, by_stress, by_b = (Matrix(rows[k : k + 9]) for k in (0, 9, 18))
    rest, ratio = aligned_rest(gradient), dual_basis(gradient, 1.0)[1]
    particle = Particle(gradient, [rest], ratio, 1.0)
    (new_rest,) = plasticine(particle, rows[27:])[1]
    by_f = by_b @ gradient @ new_rest * 2
    law = plasticine_adjoint(particle, rows[27:], by_stress, [gradient.transposed() @ by_f])
    by_gradient = (
        law.by_gradient + by_f @ new_rest.transposed() + gradient.cofactor() * law.by_ratio
    )
    return [*by_gradient.entries, *law.by_constants]


def contact(rows):
    force, anchor = table_contact(rows[:3], rows[3:5], *rows[5:])
    return force + anchor


def return_mapping(deformation):
    """Stress and returned deformation."""
    found = evaluate(plastic, deformation, MU, LAM, YIELD_STRAIN)
    return found[:9].reshape(3, 3), found[9:18].reshape(3, 3)


def hencky_deviator(deformation):
    strains = np.log(np.linalg.svd(deformation, compute_uv=False))
    return strains - strains.mean()


@quick
@given(turns, stretches, turns)
def test_neo_hookean_matches_the_twin(left, stretch, right):
    f = left * stretch @ right
    expected = twin.neo_hookean(torch.tensor(f), MU, LAM)
    np.testing.assert_allclose(evaluate(elastic, f, MU, LAM)[:9], expected.flatten(), atol=1e-3)


@quick
@given(turns, stretches, turns)
def test_plasticine_matches_the_twin(left, stretch, right):
    f = left * stretch @ right
    stress, returned = return_mapping(f)
    expected, kept = twin.plasticine(torch.tensor(f), MU, LAM, 2 * MU * YIELD_STRAIN)
    np.testing.assert_allclose(stress, expected, atol=2e-3, rtol=1e-4)
    np.testing.assert_allclose(returned @ returned.T, kept @ kept.T, atol=1e-3)


@quick
@given(turns)
def test_a_turned_body_has_no_stress(turn):
    np.testing.assert_allclose(evaluate(elastic, turn, MU, LAM)[:9], 0, atol=1e-5)
    np.testing.assert_allclose(return_mapping(turn)[0], 0, atol=1e-5)


@pytest.mark.parametrize("stretch", [(1.05, 1.0, 0.96), (0.6, 0.6, 0.6), (1.5, 1.5, 1.5)])
def test_nothing_flows_below_yield_or_under_pressure_alone(stretch):
    f = Rotation.from_rotvec([0.3, 1, -2]).as_matrix() * stretch
    returned = return_mapping(f)[1]
    np.testing.assert_allclose(returned @ returned.T, f @ f.T, atol=1e-5)


@pytest.mark.parametrize("stretch", [(1.0, 1.0, 0.7), (1.4, 1.0, 1.0), (1.3, 1.0, 1 / 1.3)])
def test_past_yield_the_strain_returns_radially_at_constant_volume(stretch):
    f = np.diag(stretch) @ Rotation.from_rotvec([0.3, 1, -2]).as_matrix()
    returned, trial = return_mapping(f)[1], hencky_deviator(f)
    expected = trial * YIELD_STRAIN / np.linalg.norm(trial)
    np.testing.assert_allclose(hencky_deviator(returned), expected, atol=1e-4)
    assert np.linalg.det(returned) == pytest.approx(np.linalg.det(f), rel=1e-4)
    again = return_mapping(returned)[1]
    np.testing.assert_allclose(again @ again.T, returned @ returned.T, atol=1e-4)


def one_sweep(rows):
    return jacobi_sweep(Matrix(rows), Matrix.identity(rows[0]))[1].entries


def test_rounding_does_not_choose_the_axes_of_an_unstrained_particle():
    noisy = np.eye(3) + np.random.default_rng(0).normal(0, 1e-6, (3, 3))
    np.testing.assert_allclose(abs(evaluate(one_sweep, noisy)[:9]), np.eye(3).ravel(), atol=0.05)


@pytest.mark.parametrize("stretch", [(1, 1, 0), (0, 0, 0), (1, 1, -0.5)])
def test_a_crushed_or_inverted_particle_stays_finite(stretch):
    assert np.isfinite(evaluate(elastic, np.diag(stretch), MU, LAM)).all()
    assert np.isfinite(return_mapping(np.diag(stretch))).all()


@pytest.mark.parametrize(
    "stretch",
    [(1, 1, 1), (0.8, 0.8, 0.8), (1.04, 1.0, 0.97), (1.1, 1.1, 0.75), (1.3, 0.95, 0.7)],
    ids=["identity", "pressure", "below_yield", "two_equal_past_yield", "past_yield"],
)
def test_the_plastic_adjoint_matches_finite_differences_of_the_twin(stretch):
    left, right = Rotation.random(2, random_state=0).as_matrix()
    by_stress, by_b = (m + m.T for m in np.random.default_rng(0).normal(size=(2, 3, 3)))
    point = np.append(left * stretch @ right, [MU, LAM, YIELD_STRAIN])

    def loss(x):
        stress, f = twin.plasticine(torch.tensor(x[:9]).view(3, 3), x[9], x[10], 2 * x[9] * x[11])
        return np.sum(stress.numpy() * by_stress + (f @ f.T).numpy() * by_b)

    expected = [(loss(point + h) - loss(point - h)) / 2e-6 for h in 1e-6 * np.eye(12)]
    found = evaluate(plastic_adjoint, point[:9], by_stress, by_b, point[9:])[:12]
    np.testing.assert_allclose(found, expected, rtol=1e-3, atol=2e-3)


@pytest.mark.parametrize(
    ("point", "force", "anchor"),
    [
        ((3, 4, 1), (0, 0, 0), (3, 4)),
        ((0.3, 0.4, -2), (-3, -4, 20), (0, 0)),
        ((3, 4, -2), (-6, -8, 20), (2.4, 3.2)),
    ],
    ids=["in_the_air", "sticking", "slipping"],
)
def test_the_table_follows_coulombs_law(point, force, anchor):
    found = evaluate(contact, point, (0, 0), 10, 0.5)
    np.testing.assert_allclose(found[:5], [*force, *anchor], atol=1e-5)
