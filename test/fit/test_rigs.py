"""Fits on rigs as they are built, and of objects that no frame shows deformed."""

from dataclasses import replace

import numpy as np
import pytest

from monophysics import predict
from monophysics.capture.sources import read_drops
from monophysics.errors import UnusableDropError
from monophysics.evaluation import cameras
from monophysics.evaluation.clips import make_clip
from monophysics.evaluation.drops import Drop
from monophysics.evaluation.protocols import Recipe
from monophysics.evaluation.shapes import built_in
from monophysics.evaluation.synth import make_scene
from monophysics.fit import estimator
from monophysics.fit.estimator import quick_estimate
from monophysics.fit.reconstruction.first_guess import settle_table
from monophysics.fit.search import presets
from monophysics.fit.shutter import global_shutter_clip
from monophysics.records.clip import Clip
from monophysics.records.material import GRAVITY, Material
from monophysics.records.rig import RigPrior, lift
from monophysics.results.files import load_estimate, save_estimate
from monophysics.results.summary import describe_rig
from monophysics.samples.density import at_one_density
from monophysics.settings import Settings
from monophysics.settings.fit import FitSettings

QUICK = Settings(fit=FitSettings(preset="quick", material="neo_hookean"))
SEED = 3
RADIUS, HEIGHT, RESTITUTION = 0.03, 0.25, 0.8
SIDE_ON = cameras.aimed(cameras.pinhole(240, 320), np.array([0, 0, 0.15]), 0.5, 0.0, 0.2)


def hard_ball(times, camera=SIDE_ON):
    """The clip of a ball that bounces in no time, drawn row by row as a shutter reads it."""
    pixels = np.mgrid[: camera.height, : camera.width][::-1].transpose(1, 2, 0).astype(float)
    rays = camera.rays(pixels) @ camera.rotation.T
    rays /= np.linalg.norm(rays, axis=2, keepdims=True)
    masks = []
    for time in times:
        rows = time + camera.row_delays(np.arange(camera.height))
        offsets = np.outer(centre_height(rows), [0, 0, 1])[:, None] - camera.position
        inside = RADIUS - np.linalg.norm(np.cross(offsets, rays), axis=2)
        masks.append(255 * np.clip(0.5 + inside * camera.matrix[0, 0] / 0.5, 0, 1))
    masks = np.array(masks, np.uint8)
    return Clip(times, np.repeat(masks[..., None], 3, 3), masks, masks < 0, camera, "table")


def centre_height(times):
    speed = np.sqrt(2 * GRAVITY * HEIGHT)
    heights, start = HEIGHT - GRAVITY * times**2 / 2, speed / GRAVITY
    for _ in range(8):
        speed *= RESTITUTION
        since = times - start
        heights = np.where(since > 0, speed * since - GRAVITY * since**2 / 2, heights)
        start += 2 * speed / GRAVITY
    return RADIUS + np.maximum(heights, 0)


def raised(clip, height, **changes):
    return replace(clip, camera=clip.camera.moved(lift(height)), **changes)


@pytest.fixture(scope="module")
def hard():
    return hard_ball(np.arange(27) / 30)


def test_a_ball_that_keeps_its_outline_is_too_stiff_and_bounces_as_it_did(hard, tmp_path):
    stages = []
    estimate = quick_estimate(hard, Settings(), lambda stage, _: stages.append(stage))
    twin = estimate.twin
    assert (estimate.status, estimate.final, set(stages)) == ("too_stiff", True, {"free flight"})
    assert twin.solid.volume == pytest.approx(4 / 3 * np.pi * RADIUS**3, rel=0.1)
    low, high = at_one_density(twin).intervals["youngs_modulus"]
    assert high is None
    assert 1e4 < low < twin.material.youngs_modulus
    times, heights = twin.trajectory.times, twin.trajectory.positions[..., 2].mean(axis=1)
    errors = np.abs(heights - centre_height(times))
    # The stand-in's contacts take time, so each predicted bounce is a little later.
    assert errors[times < 1.1].max() < 0.01 and errors[times < 1.2].max() < 0.015
    anew = predict(estimate, HEIGHT, duration=0.5)
    rebound = anew.positions[anew.times > 0.3, :, 2].mean(axis=1).max() - RADIUS
    assert rebound == pytest.approx(RESTITUTION**2 * HEIGHT, rel=0.2)
    save_estimate(estimate, tmp_path, hard)
    assert describe_rig(load_estimate(tmp_path)) == describe_rig(estimate)


@pytest.mark.parametrize("height", [0.75, -0.16])
def test_a_named_frame_off_the_table_gives_way_to_the_fall_with_a_warning(hard, height):
    estimate = quick_estimate(raised(hard, height), QUICK)
    assert estimate.twin.ground_height == pytest.approx(height, abs=0.006)
    assert estimate.twin.trajectory.surface[..., 2].min() == pytest.approx(height, abs=0.008)
    assert "the fall was trusted" in estimate.warnings[0]


def test_a_table_of_which_nothing_was_said_is_found_without_a_warning(hard):
    estimate = quick_estimate(raised(hard, -0.3, rig=RigPrior(height=np.inf)), QUICK)
    assert estimate.twin.ground_height == pytest.approx(-0.3, abs=0.006)
    assert estimate.warnings == ()


def test_a_table_that_agrees_with_the_fall_keeps_its_prior(hard):
    assert settle_table(hard) is hard


def test_slow_motion_is_not_taken_for_a_large_object_on_a_low_table(hard):
    with pytest.raises(UnusableDropError, match="slow motion"):
        settle_table(replace(hard, times=4 * hard.times))


def test_a_rolling_shutter_is_taken_out_of_the_frames_for_the_refinement():
    camera = replace(SIDE_ON, readout=0.025 / SIDE_ON.height, stamp_row=160)
    rolled = hard_ball(np.arange(14, 26) / 120, camera)
    level = global_shutter_clip(rolled, camera)
    truth = hard_ball(level.times).masks.astype(float)
    before, after = (np.abs(clip.masks - truth).sum() / truth.sum() for clip in (rolled, level))
    assert after < 0.025 < before / 3


def test_the_work_limit_ends_a_fit_with_an_answer_and_no_word_of_time(monkeypatch):
    drop = Drop(built_in("blob", size=0.08, seed=0), Material(2e4, 0.3, None, 0.5, 1e-3), 0.12)
    clip = make_clip(drop, rate=60, frames=16, pixels=200)[0]
    monkeypatch.setattr(presets, "QUICK_WORK", 1.0)
    steps = []
    estimate = quick_estimate(clip, QUICK, lambda stage, _: steps.append(stage))
    assert steps.count("quick fit") < 12
    assert estimate.twin is not None
    assert estimator.OUT_OF_TIME not in estimate.warnings


def test_a_moving_miscalibrated_rolling_shutter_over_no_table(tmp_path):
    faults = ("miscalibrated", "no_table", "moving_wrist", "rolling_shutter")
    truth = make_scene(Recipe(SEED, "table", "elastic", "blob", 7.0, faults), tmp_path)
    (clip,) = read_drops(tmp_path / "bag", Settings().capture)
    estimate = quick_estimate(
        clip, replace(QUICK, fit=replace(QUICK.fit, density=truth["density"]))
    )
    twin, rig = estimate.twin, truth["rig"]
    assert (estimate.status, estimate.frame_id) == ("ok", "base_link")
    assert twin.ground_height == pytest.approx(rig["table_height"], abs=0.015)
    assert twin.rig.readout == pytest.approx(rig["readout"], rel=0.3)
    assert twin.rig.clock_offset == pytest.approx(rig["clock_offset"], abs=0.006)
    assert twin.solid.volume == pytest.approx(truth["volume"], rel=0.2)
    low, high = twin.intervals["youngs_modulus"]
    assert low < truth["youngs_modulus"] < high < 6 * low


def test_a_body_that_only_rocks_after_it_lands_still_gives_the_table(monkeypatch):
    def rocking(times):
        fallen = HEIGHT - GRAVITY * times**2 / 2
        since = times - np.sqrt(2 * HEIGHT / GRAVITY)
        return RADIUS + np.where(since < 0, fallen, 0.004 * np.abs(np.sin(10 * since)))

    monkeypatch.setitem(globals(), "centre_height", rocking)
    clip = hard_ball(np.arange(0.08, 0.65, 1 / 90))
    clip = replace(clip, camera=clip.camera.moved(lift(0.3)), rig=RigPrior(height=np.inf))
    assert settle_table(clip).ground_height == pytest.approx(0.3, abs=0.02)
