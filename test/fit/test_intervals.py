"""The intervals of fits whose curvature and rivals are given."""

from dataclasses import replace

import numpy as np
import pytest

from monophysics.device import start
from monophysics.fit.initial.starts import first_shapes
from monophysics.fit.posterior.intervals import NINETY, material_intervals
from monophysics.fit.practice_clip import practice_clip
from monophysics.fit.problem.model import build_model
from monophysics.fit.problem.problem import build_problem
from monophysics.fit.problem.solver import Fit
from monophysics.fit.search.stages import QUICK_FINAL
from monophysics.material import Material
from monophysics.physics.laws import LAWS
from monophysics.settings.refine import RefineSettings

CLAY = Material(5e4, 0.3, 2e3, 0.4, 1e-3)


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


def log_spread(fit, name="youngs_modulus", rivals=(), **options):
    low, high = material_intervals(fit, list(rivals), CLAY, 0.0, **options)[0][name]
    return np.log(high / low) / 2 / NINETY


def test_poissons_ratio_is_open_only_when_the_video_leaves_it_so(sure):
    def is_open(sigma, blur):
        return (
            "poisson_ratio"
            in material_intervals(doubting(sure, "poisson", sigma), [], CLAY, blur)[1]
        )

    assert not is_open(0.01, blur=0.1)
    assert is_open(0.04, blur=0.1), "four fifths of the prior's spread are left"
    assert is_open(0.01, blur=0.6), "the outline's error hides the deformation"


def test_a_given_mass_adds_the_volumes_doubt_to_the_stresses_alone(sure):
    far = doubting(sure, "scale", 0.1)
    for name in ("youngs_modulus", "yield_stress"):
        assert log_spread(far, name) == pytest.approx(log_spread(sure, name))
        assert log_spread(sure, name, mass_given=True) > 1.2 * log_spread(sure, name)
        assert log_spread(far, name, mass_given=True) > 3 * 0.1
    assert log_spread(far, "damping_time", mass_given=True) == log_spread(far, "damping_time")


def test_a_rival_counts_by_its_distance_from_the_answer(sure):
    softer = sure.with_values({"wave": sure["wave"] - 0.3})
    assert log_spread(sure, rivals=[softer]) == pytest.approx(np.hypot(log_spread(sure), 0.6))
