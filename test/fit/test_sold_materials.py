"""Whole quick fits of materials as they are sold, and the scale of a light body's fall."""

from dataclasses import replace

import numpy as np
import pytest

from monophysics.evaluation.clips import make_clip
from monophysics.evaluation.drops import Drop
from monophysics.evaluation.shapes import built_in
from monophysics.fit.estimator import quick_estimate
from monophysics.fit.problem import families
from monophysics.fit.reconstruction.first_guess import settle_table
from monophysics.physics.air import usual_drag
from monophysics.records.material import Material
from monophysics.records.rig import RigPrior
from monophysics.settings.loading import load_settings

BALL = built_in("ball", size=0.08, seed=0)
PLUSH = Material(3e3, 0.1, None, 0.6, 1.5e-3, 80.0, 0.55, 0.011, air_drag=usual_drag(0.08, 0, 80))


def test_plush_is_lossy_and_not_plastic():
    clip, _ = make_clip(Drop(BALL, PLUSH, 0.15, cells=8), rate=90, frames=36, pixels=280)
    overrides = {"fit.preset": "quick", "fit.mass": PLUSH.density * BALL.volume, "fit.horizon": 0.0}
    estimate = quick_estimate(clip, load_settings(overrides=overrides))
    found = estimate.twin.material
    assert (estimate.status, found.model, found.buckling_stress) == ("ok", "neo_hookean", None)
    assert "assumed" not in estimate.message and not estimate.twin.hollow
    for name in ("youngs_modulus", "slow_modulus", "loss_factor", "poisson_ratio"):
        low, high = estimate.twin.intervals[name]
        assert low <= getattr(PLUSH, name) <= high, name
        assert getattr(found, name) == pytest.approx(getattr(PLUSH, name), rel=0.25, abs=0.08)


@pytest.mark.parametrize("anchored", [True, False], ids=["no table frame", "plain video"])
def test_the_mass_of_a_light_ball_mends_the_scale_from_gravity(anchored):
    light = Material(4e3, 0.1, None, 0.5, 5e-4, 20.0, air_drag=usual_drag(0.08, 0, 20))
    clip, _ = make_clip(Drop(BALL, light, 0.4), rate=60, frames=40, pixels=480)
    clip = replace(clip, rig=RigPrior(height=np.inf, tilt=1e-3, anchored=anchored))
    true = clip.camera.position[2]
    if not anchored:  # as capture leaves it
        vacuum = settle_table(replace(clip, rig=replace(clip.rig, anchored=True)))
        clip = replace(clip, camera=vacuum.camera)
    blind, weighed = (settle_table(clip, density=d).camera.position[2] - true for d in (0, 20))
    assert blind > 0.015
    assert abs(weighed) < blind / 2


def test_the_density_chooses_the_family_only_where_it_can():
    foam, shell, rubber, filled = map(families.porous_odds, (40, 700, 1100, 3000))
    assert foam > 5 and abs(shell) < 3 and rubber < -3 and filled < 0
    assert families.porous_odds(None) == 0


def test_poissons_ratio_has_its_whole_range():
    ratios = families.poisson_ratio(np.array([-6, 0, 0, 6]), np.array([1, 1, 0, 0]))
    assert ratios == pytest.approx([0, 0.15, 0.47, 0.499], abs=0.01)
    assert families.poisson_score(ratios[1:3], np.array([1, 0])) == pytest.approx(0, abs=1e-9)
