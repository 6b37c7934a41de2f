"""The intervals of fits whose curvature and rivals are given."""

from dataclasses import replace

import numpy as np
import pytest
from made_estimate import made_estimate, made_twin

from monophysics.device import start
from monophysics.fit.initial.starts import first_shapes
from monophysics.fit.posterior.intervals import NINETY, fitted_materials, with_intervals
from monophysics.fit.posterior.loss import with_usual_loss
from monophysics.fit.posterior.remarks import seems_hollow, with_remarks
from monophysics.fit.practice import practice_clip
from monophysics.fit.problem.model import build_model
from monophysics.fit.problem.problem import build_problem
from monophysics.fit.problem.solver import Fit
from monophysics.fit.search.stages import QUICK_FINAL
from monophysics.material import Material
from monophysics.physics.laws import LAWS
from monophysics.settings.refine import RefineSettings


@pytest.fixture(scope="module")
def sure():
    """A fit on the quick fit's grid, with next to no doubt about any unknown."""
    clip = practice_clip()
    problem = build_problem(clip, start("cpu"))
    space, vector = first_shapes(clip, 0, RefineSettings())[0], problem.prior.mean
    model = build_model(problem.parameters, space, vector, LAWS["plasticine"], QUICK_FINAL.cells)
    return Fit(model, vector, 50.0, covariance=np.diag((1e-3 * problem.prior.spread) ** 2))


def doubting(fit, block, sigma):
    covariance, place = fit.covariance.copy(), fit.model.parameters[block]
    covariance[place, place] = sigma**2
    return replace(fit, covariance=covariance)


def twin_of(fit, rivals=(), blur=0.0, **options):
    twin = replace(made_estimate().twin, material=fitted_materials(fit, fit.vector[None])[0])
    return with_intervals(replace(twin, density_assumed=False), fit, list(rivals), blur, **options)


def lossy(fit, loss):
    return replace(fit, model=replace(fit.model, law=LAWS["viscoelastic"])).with_values(
        {"loss": loss}
    )


def log_spread(fit, name="youngs_modulus", rivals=(), **options):
    low, high = twin_of(fit, rivals, **options).intervals[name]
    return np.log(high / low) / 2 / NINETY


def test_poissons_ratio_is_open_only_when_the_video_leaves_it_so(sure):
    def is_open(sigma, blur):
        return "poisson_ratio" in twin_of(doubting(sure, "poisson", sigma), blur=blur).unconstrained

    assert not is_open(0.2, blur=0.1)
    assert is_open(0.97, blur=0.1), "nearly all of the prior's spread is left"
    assert is_open(0.2, blur=0.6), "the outline's error hides the deformation"


def test_a_given_mass_adds_the_volumes_doubt_to_the_stresses_alone(sure):
    far = doubting(sure, "scale", 0.1)
    for name in ("youngs_modulus", "yield_stress"):
        assert log_spread(far, name) == pytest.approx(log_spread(sure, name))
        assert log_spread(sure, name, mass_given=True) > 1.2 * log_spread(sure, name)
        assert log_spread(far, name, mass_given=True) > 3 * 0.1
    assert log_spread(far, "damping_time", mass_given=True) == pytest.approx(
        log_spread(far, "damping_time")
    )


def test_a_rival_counts_by_its_distance_from_the_answer(sure):
    softer = sure.with_values({"wave": sure["wave"] - 0.3})
    assert log_spread(sure, rivals=[softer]) == pytest.approx(np.hypot(log_spread(sure), 0.6))


def test_a_family_that_the_video_does_not_rule_out_stays_in_the_interval(sure):
    porous = sure.with_values({"porous": 1})
    close, far = (twin_of(sure, [sure, replace(porous, cost=cost)]) for cost in (52.0, 90.0))
    assert close.intervals["poisson_ratio"][0] < 0.1 and "poisson_ratio" in close.unconstrained
    assert far.intervals["poisson_ratio"][0] > 0.3


@pytest.mark.parametrize("odd", [{"porous": 1}, {"poisson": -3.5}])
def test_a_dense_bodys_interval_holds_the_usual_ratio_whatever_was_fitted(sure, odd):
    twin = twin_of(sure.with_values(odd))
    low, high = twin.intervals["poisson_ratio"]
    assert low < twin.material.poisson_ratio < 0.2 and high > 0.47


def test_the_more_a_body_relaxes_the_wider_its_slow_modulus(sure):
    lively, dead = (log_spread(lossy(sure, loss), "slow_modulus") for loss in (-2.0, 2.0))
    assert log_spread(lossy(sure, 2.0)) < lively < dead / 1.5


def test_under_the_papers_laws_the_slow_modulus_may_only_be_lower(sure):
    twin = twin_of(sure)
    fast, slow = twin.intervals["youngs_modulus"], twin.intervals["slow_modulus"]
    assert twin.material.slow_modulus == twin.material.youngs_modulus
    assert slow[0] < 0.95 * fast[0] and slow[1] == pytest.approx(fast[1])


def test_a_modulus_as_open_as_its_prior_is_said_to_be(sure):
    blurred, sharp = (with_remarks("Elastic.", twin_of(sure, blur=blur)) for blur in (2.0, 0.1))
    assert blurred.startswith("Young's modulus is not constrained") and sharp == "Elastic."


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
    assert not seems_hollow(material, ball.mapped(lambda points: points * [3, 1, 1]))
    assert ("hollow" in with_remarks("", replace(twin, hollow=hollow))) == hollow


def test_a_foam_that_fits_nearly_as_well_widens_the_modulus_upwards_only(sure):
    plain = lossy(sure, 0.0)
    foam = replace(plain, model=replace(plain.model, law=LAWS["foam"]), cost=53.0)
    alone = twin_of(plain, [plain])
    both = twin_of(plain, [plain, foam.with_values({"wave": plain["wave"] + 0.35})])
    (low, high), ends = alone.intervals["youngs_modulus"], both.intervals["youngs_modulus"]
    assert ends[0] == pytest.approx(low) and ends[1] > 2 * both.material.youngs_modulus > high
    assert both.stiffness_spread == pytest.approx(alone.stiffness_spread)


def test_a_thin_body_that_was_not_followed_gets_nearly_its_familys_loss():
    lossy = Material(1e5, 0.45, None, 0.5, 1e-3, loss_factor=0.7, relaxation_time=0.005)
    slow = lossy.slow_modulus
    ends = {
        "loss_factor": (0.5, 1.0),
        "damping_time": (5e-4, 2e-3),
        "slow_modulus": (slow / 2, 2 * slow),
    }
    twin = replace(made_twin(), material=lossy, intervals=ends, thickness_doubt=0.1, residual=0.04)
    doubted = with_usual_loss(twin, porous=False)
    assert 0.14 < doubted.material.loss_factor < 0.18
    assert doubted.intervals["loss_factor"][0] < 0.14 and doubted.intervals["loss_factor"][1] == 1
    low, high = doubted.intervals["slow_modulus"]
    assert low == slow / 2 and 3 * slow < doubted.material.slow_modulus < high
    for trusted in (replace(twin, residual=0.008), replace(twin, thickness_doubt=0.0)):
        assert with_usual_loss(trusted, porous=False).material == lossy
