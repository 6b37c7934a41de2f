"""Thin and hollow objects: a shell is found, a given one kept, and an unseen one allowed for."""

import numpy as np
import pytest
import trimesh

from monophysics.evaluation.clips import make_clip
from monophysics.evaluation.drops import Drop
from monophysics.evaluation.shapes import built_in
from monophysics.fit.estimator import quick_estimate
from monophysics.records.material import Material
from monophysics.settings.loading import load_settings

TUBE = built_in("tube", 0.1, seed=1)
RUBBER = Material(2e5, 0.45, friction=0.6, damping_time=6e-4, density=1100.0)
GIVEN = {
    "fit.preset": "quick",
    "fit.horizon": 0.0,
    "fit.material": "neo_hookean",
    "fit.mass": RUBBER.density * TUBE.volume,
}


@pytest.fixture(scope="module")
def clip():
    drop = Drop(TUBE, RUBBER, 0.14, orientation=(0.5, 0.3, 0.1, 0.8), cells=8)
    return make_clip(drop, rate=60, frames=18, pixels=260)[0]


def fitted(clip, **more):
    estimate = quick_estimate(clip, load_settings(overrides=GIVEN | more))
    assert estimate.status == "ok"
    low, high = estimate.twin.intervals["youngs_modulus"]
    assert low < RUBBER.youngs_modulus < high
    return estimate, np.log10(high / low)


def test_a_tube_is_found_hollow_from_the_video(clip):
    estimate, width = fitted(clip)
    assert estimate.twin.solid.volume == pytest.approx(TUBE.volume, rel=0.2)
    assert estimate.twin.material.youngs_modulus == pytest.approx(RUBBER.youngs_modulus, rel=0.5)
    assert width < 1.2
    assert "hollow shell" in estimate.message and "--shape" in estimate.message


def test_a_tube_that_may_not_be_hollowed_gets_no_confident_modulus(clip):
    estimate = quick_estimate(clip, load_settings(overrides=GIVEN | {"refine.geometry": False}))
    low, high = estimate.twin.intervals["youngs_modulus"]
    assert "youngs_modulus" in estimate.twin.unconstrained
    assert (low or 0) < RUBBER.youngs_modulus < (high or np.inf)


def test_a_given_mesh_keeps_its_cavity_and_leaves_no_uncertainty(clip, tmp_path):
    trimesh.Trimesh(TUBE.vertices, TUBE.faces).export(tmp_path / "tube.ply")
    estimate, width = fitted(clip, **{"refine.shape": str(tmp_path / "tube.ply")})
    assert estimate.twin.solid.volume == pytest.approx(TUBE.volume, rel=0.12)
    assert estimate.twin.material.youngs_modulus == pytest.approx(RUBBER.youngs_modulus, rel=0.35)
    assert "thickness" not in estimate.message and width < 0.9
    assert "--shape" not in estimate.message
