"""The samples and intervals of fits whose curvature and alternatives are given."""

from dataclasses import replace

import numpy as np
import pytest
from made_estimate import made_estimate, made_twin

from monophysics.fit.posterior import model_error
from monophysics.fit.posterior.remarks import seems_hollow
from monophysics.fit.posterior.sampling import draw_samples
from monophysics.fit.problem.candidate import Fit, WeightedFit
from monophysics.fit.problem.families import density_prior
from monophysics.fit.problem.model import build_model
from monophysics.fit.problem.problem import build_problem
from monophysics.fit.reconstruction.starts import reconstructed
from monophysics.fit.search.stages import FINAL
from monophysics.fit.warm_up import warm_up_clip
from monophysics.machine.device import start
from monophysics.physics.laws import LAWS
from monophysics.records.rig import RigEstimate
from monophysics.results.remarks import with_remarks
from monophysics.samples.intervals import with_samples

NINETY = 1.645
RIG = RigEstimate(np.zeros(3), np.array([0, 0, 1.0]), 0.0, warm_up_clip().camera.pose)


@pytest.fixture(scope="module")
def problem():
    problem = build_problem(warm_up_clip(), start("cpu"), density=1100.0)
    return replace(problem, rig=replace(problem.rig, focal=0.0))


@pytest.fixture(scope="module")
def sure(problem):
    """A fit on the quick fit's grid, with next to no uncertainty about any unknown."""
    space, vector = reconstructed(problem).flights[0].model.space, problem.prior.mean
    model = build_model(problem.parameters, space, vector, LAWS["viscoelastic"], FINAL.cells)
    covariance = np.diag((1e-3 * problem.prior.step) ** 2)
    return Fit(model, vector, 50.0, np.zeros(8), covariance)


@pytest.fixture
def no_model_error(monkeypatch):
    for name in ("LEAST_ERROR", "LEAST_SHAPE_ERROR", "LEAST_LOSS_ERROR", "RATE_STD"):
        monkeypatch.setattr(model_error, name, 0.0)


def with_std(fit, block, sigma):
    covariance, place = fit.covariance.copy(), fit.model.parameters[block]
    covariance[place, place] = sigma**2
    return replace(fit, covariance=covariance)


def under(law, fit):
    return replace(fit, model=replace(fit.model, law=LAWS[law]))


def twin_of(problem, fit, *alternatives, residual=0.0):
    fit = replace(fit, outline=np.full(8, residual))
    density = problem.density or problem.mass / fit.volume
    twin = made_twin(material=fit.material.with_density(density), rig=RIG)
    modes = [
        WeightedFit(fit, 1 - sum(alternative.weight for alternative in alternatives)),
        *alternatives,
    ]
    return with_samples(twin, draw_samples(problem, modes, twin, np.zeros((3, 3)), 1))


def std(twin, name="youngs_modulus"):
    low, high = (twin.intervals | twin.geometry_intervals)[name]
    return np.log(high / low) / 2 / NINETY


def test_the_curvature_gives_each_interval(problem, sure, no_model_error):
    assert std(twin_of(problem, with_std(sure, "wave", 0.1))) == pytest.approx(0.2, rel=0.12)
    far = twin_of(problem, with_std(sure, "scale", 0.02))
    assert std(far, "volume") == pytest.approx(0.06, rel=0.12)
    assert std(far, "width") == pytest.approx(0.02, rel=0.12)
    along, across = (np.ptp(far.geometry_intervals[f"last_seen_{axis}"]) for axis in "yx")
    assert along == pytest.approx(2 * NINETY * 0.02 * 0.5, rel=0.12) and across < along / 10
    table = twin_of(problem, with_std(sure, "table", 0.004))
    assert table.rig.height_spread == pytest.approx(0.004, rel=0.1)


def test_a_given_mass_adds_the_volumes_uncertainty_to_the_stresses(problem, sure, no_model_error):
    far, weighed = (
        with_std(sure, "scale", 0.03),
        replace(problem, mass=1200 * sure.volume, density=0),
    )
    assert std(twin_of(problem, far)) < 0.01
    assert std(twin_of(weighed, far)) == pytest.approx(0.09, rel=0.15)


def test_an_alternative_widens_its_own_end_and_only_if_it_is_likely_enough(problem, sure):
    foam = under("foam", sure).with_values({"wave": sure["wave"] + 0.5})
    alone, unlikely, likely = (
        twin_of(problem, sure, WeightedFit(foam, weight)).intervals["youngs_modulus"]
        for weight in (0.0, 0.02, 0.3)
    )
    assert unlikely == pytest.approx(alone, rel=0.25)
    assert alone[0] <= likely[0] < 1.3 * alone[0] and likely[1] > 1.8 * alone[1]


def test_a_thin_body_is_less_sure_than_a_compact_one(problem, sure):
    space = sure.model.space
    flat = replace(space, vertices=space.vertices * [1, 1, 0.1])
    thin = replace(sure, model=replace(sure.model, space=flat))
    assert std(twin_of(problem, thin)) > 2 * std(twin_of(problem, sure))


def test_the_more_a_body_relaxes_the_wider_its_slow_modulus(problem, sure):
    bouncy, dead = (twin_of(problem, sure.with_values({"loss": loss})) for loss in (-2.0, 2.0))
    assert std(dead, "slow_modulus") > 1.3 * std(bouncy, "slow_modulus")


def test_under_the_papers_laws_the_slow_modulus_may_only_be_lower(problem, sure, no_model_error):
    twin = twin_of(problem, under("plasticine", sure))
    fast, slow = twin.intervals["youngs_modulus"], twin.intervals["slow_modulus"]
    assert twin.material.slow_modulus == twin.material.youngs_modulus
    assert slow[0] < 0.95 * fast[0] and slow[1] == pytest.approx(fast[1], rel=1e-3)


def test_a_fit_that_misses_the_video_leaves_the_modulus_open_and_says_so(problem, sure):
    lost, close = (twin_of(problem, sure, residual=x) for x in (0.1, 0.008))
    assert "youngs_modulus" in lost.unconstrained and not close.unconstrained
    assert with_remarks("Elastic.", lost).startswith("Young's modulus is not constrained")
    assert with_remarks("Elastic.", close) == "Elastic."


@pytest.mark.parametrize(("plastic", "hollow"), [(0.0, 0.0), (1.0, 0.0), (0.2, 0.7)])
def test_the_densitys_prior_sums_to_one_and_its_normal_stand_in_has_its_slope(plastic, hollow):
    logarithms = np.linspace(-2, 14, 16001)
    costs, offsets, precisions = density_prior(np.exp(logarithms), plastic, hollow)
    assert np.exp(-costs).sum() * 1e-3 == pytest.approx(1, abs=1e-3)
    assert offsets * precisions == pytest.approx(np.gradient(costs, logarithms), abs=0.02)


@pytest.mark.parametrize(
    ("modulus", "density", "loss", "hollow"),
    [(6e4, 500, 0.1, True), (3e5, 80, 0.1, True), (1e4, 60, 0.2, False), (6e4, 1050, 0.03, False)],
    ids=["rubber shell", "football", "foam", "solid rubber"],
)
def test_a_ball_of_neither_family_is_called_hollow(modulus, density, loss, hollow):
    twin, directions = made_estimate().twin, np.random.default_rng(0).normal(size=(50, 3))
    around = directions / np.linalg.norm(directions, axis=1, keepdims=True)
    ball = replace(twin.solid, vertices=twin.solid.centre + 0.04 * around)
    material = replace(twin.material, youngs_modulus=modulus, density=density, loss_factor=loss)
    assert seems_hollow(material, ball) == hollow
    assert not seems_hollow(material, ball, vessel_chance=0.99)
    assert not seems_hollow(material, ball.mapped(lambda points: points * [3, 1, 1]))
    assert ("hollow" in with_remarks("", replace(twin, hollow=hollow))) == hollow


def test_the_moduluss_interval_grows_with_the_residual(problem, sure, no_model_error):
    close, fair = (std(twin_of(problem, sure, residual=x)) for x in (0.01, 0.03))
    assert fair / close == pytest.approx(3, rel=0.05)


def test_an_uncertain_rate_widens_a_lossy_modulus_and_not_the_slow_one(
    problem, sure, no_model_error, monkeypatch
):
    monkeypatch.setattr(model_error, "RATE_STD", 0.9)
    bouncy, dead = (twin_of(problem, sure.with_values({"loss": loss})) for loss in (-2.0, 2.0))
    assert std(dead) > 5 * std(bouncy) > 0.05
    assert std(dead, "slow_modulus") < 0.01
