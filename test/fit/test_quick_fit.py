"""Real fits of simulated drops with known values."""

import pickle
from dataclasses import replace

import numpy as np
import pytest

from monophysics import predict
from monophysics.evaluation.clips import make_clip
from monophysics.evaluation.drops import Drop, simulate
from monophysics.evaluation.shapes import built_in
from monophysics.fit import estimator
from monophysics.fit.early import early_estimate
from monophysics.fit.estimator import OUT_OF_TIME, quick_estimate, refine_estimate
from monophysics.fit.learned.reading import read_clip
from monophysics.fit.problem.fall import trace_fall
from monophysics.fit.problem.solver import score
from monophysics.fit.search import presets
from monophysics.prediction.forecast import forecast_of
from monophysics.records.material import Material
from monophysics.records.pose import centres
from monophysics.samples.density import at_one_density
from monophysics.settings import Settings
from monophysics.settings.loading import with_values

RUBBER = Material(2.5e4, 0.3, None, 0.5, 1e-3)
CLAY = Material(8e4, 0.3, 3e3, 0.5, 4e-4)
BLOB = built_in("blob", size=0.09, seed=1)
BOUNCE = Drop(BLOB, RUBBER, 0.12, velocity=(0.1, -0.15, 0), spin=(1.5, 0, -1), cells=8)


def settings(**values):
    return with_values(Settings(), {name.replace("__", "."): v for name, v in values.items()})


def holds(twin, name, value):
    low, high = twin.intervals[name]
    return low <= value <= high


@pytest.fixture(scope="module")
def bounce():
    return make_clip(BOUNCE, rate=60, frames=22, future=6, pixels=280)


@pytest.fixture(scope="module")
def quick(bounce):
    return quick_estimate(bounce[0], Settings())


def test_an_elastic_drop_gives_back_its_material(quick):
    twin = at_one_density(quick.twin)
    assert holds(quick.twin, "youngs_modulus", RUBBER.with_density(80).youngs_modulus)
    assert (quick.status, quick.stage, quick.final) == ("ok", "quick", False)
    assert twin.material.model == "neo_hookean"
    assert twin.material.youngs_modulus == pytest.approx(RUBBER.youngs_modulus, rel=0.25)
    assert holds(twin, "youngs_modulus", RUBBER.youngs_modulus)
    # The fitted law shares the damping between its loss factor and this.
    assert 0.4 < twin.material.damping_time / RUBBER.damping_time < 1.3
    low, high = twin.intervals["youngs_modulus"]
    assert high < 4 * low
    assert holds(twin, "poisson_ratio", RUBBER.poisson_ratio)
    assert "youngs_modulus" not in twin.unconstrained
    assert twin.density_assumed


def test_the_first_impact_alone_gives_an_early_answer_with_a_wider_interval(bounce, quick):
    early = early_estimate(bounce[0].part(slice(19)), Settings())
    assert (early.status, early.stage, early.final) == ("ok", "quick", False)
    assert "mass is unknown" in early.message
    assert holds(early.twin, "youngs_modulus", RUBBER.youngs_modulus)
    (low, high), (lower, higher) = (
        at_one_density(e.twin).intervals["youngs_modulus"] for e in (quick, early)
    )
    assert high / low < higher / lower < 10
    assert early_estimate(bounce[0].part(slice(7)), Settings()) is None  # still falling


def test_the_network_reads_a_drop_and_declines_one_that_is_faster_than_it_has_learnt(bounce):
    clip = bounce[0]
    fall = trace_fall(clip)
    guess = read_clip(clip, fall, density=RUBBER.density)
    low, high = np.exp(guess.quantiles("wave", np.log(fall.distance), [0.02, 0.98]))
    assert low < np.sqrt(RUBBER.youngs_modulus / RUBBER.density) < high < 5 * low
    assert np.exp(guess.median("volume", np.log(fall.distance))) == pytest.approx(BLOB.volume, 0.3)
    assert guess.probabilities["plasticine"] < 0.2
    assert read_clip(clip, replace(fall, speed=8 * fall.speed)) is None


def test_an_elastic_drop_gives_back_its_motion(bounce, quick):
    (clip, truth), twin = bounce, quick.twin
    assert quick.stamp == clip.times[0]
    assert twin.solid.volume == pytest.approx(BLOB.volume, rel=0.2)
    assert twin.initial_velocity == pytest.approx(BOUNCE.velocity, abs=0.05)
    assert twin.angular_velocity == pytest.approx(BOUNCE.spin, abs=0.8)
    times = twin.trajectory.times
    assert times[: len(truth.times)] == pytest.approx(truth.times)
    assert times[-1] == pytest.approx(clip.times[-1] + 1.0)
    assert centres(twin)[: len(truth.times)] == pytest.approx(truth.centres, abs=0.025)
    assert twin.residual < 0.02
    assert twin.convergence[-1] == twin.residual < twin.convergence[0]


def test_a_prediction_from_another_height_matches_that_drop(quick):
    higher = replace(BOUNCE, height=0.25, velocity=(0, 0, 0), spin=(0, 0, 0))
    predicted = predict(quick, higher.height, duration=0.45)
    heights = predicted.positions[..., 2].mean(axis=1)
    actual = simulate(higher, predicted.times).centres[:, 2]
    assert actual[-1] > actual.min() + 0.05, "the test must reach the rebound"
    assert heights.min() == pytest.approx(actual.min(), abs=0.005)
    assert heights == pytest.approx(actual, abs=0.02)


def test_the_ensemble_holds_what_happened_and_its_middle_member_is_published(bounce, quick):
    truth, twin = bounce[1], quick.twin
    paths, forecast = twin.trajectory.centre_samples, forecast_of(twin)
    assert paths.shape == (16, len(twin.trajectory.times), 3)
    assert np.abs(paths - centres(twin)).max(axis=(1, 2)).min() < 1e-3
    assert forecast.times[0] == twin.last_seen
    future = truth.centres[truth.times > twin.last_seen - 1e-6]
    errors = np.linalg.norm(forecast.centres[: len(future)] - future, axis=1)
    assert len(future) > 5 and (errors < forecast.radii[: len(future)]).all()
    assert forecast.radii[0] < BLOB.size / 2 and forecast.rest_radius > 2 * forecast.radii[0]


def test_the_refinement_is_final_and_no_worse(bounce, quick):
    brief = settings(refine__iterations=3, refine__appearance_iterations=5)
    stages = []
    handed_over = pickle.loads(pickle.dumps(quick))
    refined = refine_estimate(bounce[0], handed_over, brief, lambda stage, _: stages.append(stage))
    assert (refined.status, refined.stage, refined.final) == ("ok", "refined", True)
    assert {"shape search", "refinement", "appearance"} <= set(stages)
    twin = refined.twin
    assert twin.convergence[-1] == twin.residual < quick.twin.residual
    assert twin.material.youngs_modulus == pytest.approx(RUBBER.youngs_modulus, rel=0.2)
    assert holds(twin, "youngs_modulus", RUBBER.youngs_modulus)
    assert twin.gaussians.means.mean(axis=0) == pytest.approx(twin.solid.centre, abs=0.006)


def test_the_papers_preset_gives_its_own_result_when_that_lowers_its_loss(
    bounce, quick, monkeypatch
):
    monkeypatch.setattr(estimator, "PAPER", replace(estimator.PAPER, inner_steps=1, resolution=24))
    found = quick.resume.found
    stiffer = score(found.problem, found.best.with_values({"wave": found.best["wave"] + 0.4}))
    brief = settings(fit__preset="paper", refine__iterations=60, refine__appearance_iterations=1)
    resume = replace(quick.resume, found=found.with_best(stiffer))
    refined = refine_estimate(bounce[0], replace(quick, resume=resume), brief)
    assert refined.status == "ok"
    assert refined.twin.material.youngs_modulus == pytest.approx(RUBBER.youngs_modulus, rel=0.3)


def test_a_spent_budget_leaves_the_quick_values(bounce, quick):
    refined = refine_estimate(bounce[0], quick, settings(fit__time_budget=1e-3))
    assert refined.final
    assert OUT_OF_TIME in refined.warnings
    assert refined.twin.material == quick.twin.material


@pytest.fixture(scope="module")
def clay_drop():
    """A plastic drop's clip, the settings that it was fitted with, and its estimate."""
    clip, _ = make_clip(Drop(BLOB, CLAY, 0.15, cells=8), rate=60, frames=17, pixels=280)
    weighed = settings(fit__preset="quick", fit__mass=500 * BLOB.volume, fit__horizon=0.0)
    return clip, weighed, quick_estimate(clip, weighed)


def test_the_modulus_does_not_hang_on_rounding(clay_drop):
    clip, weighed, estimate = clay_drop
    pose = clip.camera.pose.copy()
    pose[:3, 3] *= 1 + 1e-7
    nudged = quick_estimate(replace(clip, camera=replace(clip.camera, pose=pose)), weighed)
    ratio = nudged.twin.material.youngs_modulus / estimate.twin.material.youngs_modulus
    assert abs(np.log10(ratio)) < 0.01


def test_a_plastic_drop_is_told_from_an_elastic_one_and_a_mass_sets_the_density(clay_drop):
    estimate = clay_drop[2]
    twin = estimate.twin
    assert (estimate.status, estimate.final, twin.material.model) == ("ok", True, "plasticine")
    assert twin.material.density * twin.solid.volume == pytest.approx(500 * BLOB.volume)
    assert not twin.density_assumed
    assert twin.material.yield_stress == pytest.approx(CLAY.yield_stress / 2, rel=0.3)
    assert holds(twin, "yield_stress", CLAY.yield_stress / 2)


def test_a_hard_object_gets_a_true_lower_bound():
    hard = Material(5e7, 0.3, None, 0.4, 3e-5)
    clip, _ = make_clip(Drop(built_in("ball", size=0.07, seed=0), hard, 0.15), rate=30, frames=10)
    estimate = quick_estimate(clip, Settings())
    low, high = at_one_density(estimate.twin).intervals["youngs_modulus"]
    assert (estimate.status, estimate.final, high) == ("too_stiff", True, None)
    # A body that a wave crosses 1.5 times from frame to frame would have been seen in contact.
    assert low == pytest.approx(1000 * (1.5 * 0.07 * 30) ** 2, rel=0.25)


def test_a_dent_that_stays_is_not_too_stiff():
    clay = Material(2.2e5, 0.35, 8.5e3, 0.6, 1e-4)
    clip, _ = make_clip(Drop(built_in("ball", size=0.08, seed=0), clay, 0.2), rate=30, frames=12)
    estimate = quick_estimate(clip, settings(fit__preset="quick"))
    assert (estimate.status, estimate.twin.material.model) == ("ok", "plasticine")
    assert holds(estimate.twin, "yield_stress", clay.yield_stress)


def test_the_ground_height_lifts_the_result(bounce):
    hurried = settings(fit__time_budget=1e-3)
    level, lifted = (quick_estimate(replace(bounce[0], ground_height=z), hurried) for z in (0, 0.7))
    assert level.final
    assert OUT_OF_TIME in level.warnings
    shift = lifted.twin.trajectory.positions - level.twin.trajectory.positions
    assert np.abs(shift - [0, 0, 0.7]).max() < 1e-4
    assert predict(lifted, 0.1, duration=0.3).surface[..., 2].min() == pytest.approx(0.7, abs=0.01)


def test_without_the_networks_guess_the_search_says_so_and_still_finds_the_material(
    bounce, quick, monkeypatch
):
    monkeypatch.setattr(presets, "read_clip", lambda *_: None)
    blind = quick_estimate(bounce[0], Settings())
    assert "training data" in blind.message and "training data" not in quick.message
    assert holds(blind.twin, "youngs_modulus", RUBBER.youngs_modulus)
    assert blind.twin.material.youngs_modulus == pytest.approx(RUBBER.youngs_modulus, rel=0.35)


def test_a_hard_box_that_tumbles_is_too_stiff_and_is_followed():
    box, hard = built_in("box", size=0.08, seed=0), Material(3e7, 0.3, None, 0.5, 1e-5)
    drop = Drop(box, hard, 0.25, orientation=(0.3, 0.2, 0.3, 0.88), cells=5)
    clip, truth = make_clip(drop, rate=40, frames=22, pixels=360)
    estimate = quick_estimate(clip, settings(fit__density=hard.density))
    assert estimate.status == "too_stiff"
    twin = estimate.twin
    assert 1e4 < twin.intervals["youngs_modulus"][0] < hard.youngs_modulus
    assert twin.solid.volume == pytest.approx(box.volume, rel=0.2)
    centres = twin.trajectory.positions.mean(axis=1)[: len(clip.times)]
    assert centres == pytest.approx(truth.centres[: len(centres)], abs=0.025)
    assert twin.trajectory.surface[..., 2].min() > -0.02
