"""Whole quick fits of random drops of each material, by another simulator than the fit's."""

import numpy as np
import pytest

from monophysics.evaluation.clips import scene_clip
from monophysics.evaluation.drops import true_squeeze
from monophysics.evaluation.materials import SOLD
from monophysics.evaluation.protocols import Recipe, draw_scene
from monophysics.evaluation.scoring import force_columns
from monophysics.fit.estimator import quick_estimate
from monophysics.settings.loading import load_settings


@pytest.mark.parametrize(("seed", "material"), list(enumerate(SOLD)))
def test_the_modulus_and_the_force_lie_in_intervals_that_are_of_use(seed, material):
    scene = draw_scene(Recipe(seed, "table", material, "blob", 9.0, ("miscalibrated",)))
    true, volume = scene.drop.material, scene.drop.shape.volume
    given = {"fit.preset": "quick", "fit.horizon": 0.0, "fit.mass": true.density * volume}
    estimate = quick_estimate(scene_clip(scene), load_settings(overrides=given))
    twin = estimate.twin
    assert (estimate.status, twin.material.model) == ("ok", true.model)
    assert twin.solid.volume == pytest.approx(volume, rel=0.2)
    low, high = twin.intervals["youngs_modulus"]
    assert low < true.youngs_modulus < high < 8 * low
    assert abs(np.log10(twin.material.youngs_modulus / true.youngs_modulus)) < 0.25
    force = force_columns(estimate, true_squeeze(scene.drop))
    assert force["f_covered"] == 1 and force["force"] < 0.3 and force["f_width"] < 1.1
