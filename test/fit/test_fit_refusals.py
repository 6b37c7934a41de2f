"""Clips that must never give a confident number."""

from dataclasses import replace

import numpy as np
import pytest
import trimesh
from scipy.spatial.transform import Rotation

from monophysics.errors import InputError
from monophysics.evaluation.clips import make_clip
from monophysics.evaluation.drops import Drop
from monophysics.evaluation.shapes import built_in
from monophysics.fit.estimator import quick_estimate
from monophysics.records.material import Material
from monophysics.settings import Settings
from monophysics.settings.fit import FitSettings
from monophysics.settings.refine import RefineSettings

ELASTIC = Settings(fit=FitSettings(preset="quick", material="neo_hookean"))
LANDED = 11  # the first frame that touches the table


@pytest.fixture(scope="module")
def clip():
    drop = Drop(built_in("ball", size=0.08, seed=0), Material(2e4, 0.47, None, 0.5, 1e-3), 0.15)
    return make_clip(drop, rate=60, frames=20, pixels=240)[0]


def frames(clip, kept):
    names = ("times", "images", "masks", "hidden")
    return replace(clip, **{name: getattr(clip, name)[kept] for name in names})


def moved(clip, turn=(0, 0, 0)):
    pose = clip.camera.pose.copy()
    pose[:3, :3] = pose[:3, :3] @ Rotation.from_euler("xyz", turn, degrees=True).as_matrix()
    return replace(clip, camera=replace(clip.camera, pose=pose))


def refusal(clip):
    estimate = quick_estimate(clip, ELASTIC)
    assert (estimate.status, estimate.final, estimate.twin) == ("failed", True, None)
    return estimate.message


@pytest.mark.parametrize("turn", [(90, 0, 90), (0, -90, 90), (0, 0, 90), (0, 0, 180)])
def test_a_frame_that_is_not_optical_is_named(clip, turn):
    assert "optical frame" in refusal(moved(clip, turn))


def test_a_mass_in_grams_gives_no_numbers_and_no_refinement(clip):
    estimate = quick_estimate(clip, Settings(fit=FitSettings(mass=295.0, horizon=0.0)))
    assert (estimate.status, estimate.final, estimate.twin) == ("failed", True, None)
    assert "--mass 0.295" in estimate.message


def test_a_mesh_on_a_plate_loses_to_the_videos_own_shape_and_is_blamed(clip, tmp_path):
    plate = trimesh.creation.box((3, 3, 0.1)).apply_translation((0, 0, -0.5))
    (trimesh.creation.icosphere(2, 0.5) + plate).export(tmp_path / "ball.glb")
    given = replace(ELASTIC, refine=RefineSettings(rough_shape=str(tmp_path / "ball.glb")))
    estimate = quick_estimate(clip, given)
    assert estimate.status == "ok" and "mesh was not used" in " ".join(estimate.warnings)
    assert estimate.twin.solid.volume == pytest.approx(np.pi / 6 * 0.08**3, rel=0.2)


def test_slow_motion_is_not_taken_for_a_large_object(clip):
    assert "slow motion" in refusal(replace(clip, times=2 * clip.times))


def test_too_little_seen_is_said(clip):
    assert "before the object has landed" in refusal(frames(clip, slice(LANDED - 2)))
    assert "Too little" in refusal(replace(clip, masks=np.zeros_like(clip.masks)))
    assert "Too little" in refusal(replace(clip, hidden=clip.masks < 128))


def test_an_object_that_bursts_in_two_is_a_poor_fit(clip):
    masks, images = clip.masks.copy(), clip.images.copy()
    for k in range(LANDED + 1, len(masks)):
        shift = 7 * (k - LANDED)
        halves = [np.roll(masks[k], sign * shift, axis=1) for sign in (-1, 1)]
        images[k] = np.minimum(*(np.roll(images[k], sign * shift, axis=1) for sign in (-1, 1)))
        masks[k] = np.maximum(*halves)
    estimate = quick_estimate(replace(clip, masks=masks, images=images), ELASTIC)
    assert estimate.status == "poor_fit"
    assert set(estimate.twin.intervals.values()) == {(None, None)}


def test_an_object_snatched_up_and_shaken_is_a_poor_fit(clip):
    masks, images = clip.masks.copy(), clip.images.copy()
    for k in range(LANDED + 1, len(masks)):
        shift = (-8 * (k - LANDED), int(45 * np.sin(0.8 * (k - LANDED))))
        masks[k], images[k] = (np.roll(part[LANDED], shift, (0, 1)) for part in (masks, images))
    estimate = quick_estimate(replace(clip, masks=masks, images=images), ELASTIC)
    assert estimate.status == "poor_fit"
    assert estimate.twin.residual > 0.1


def test_what_is_hidden_is_left_out_and_a_spoiled_mask_counts_for_little(clip):
    hidden, masks = clip.hidden.copy(), clip.masks.copy()
    hidden[LANDED + 3 :, :, : clip.camera.width // 2 - 10] = True
    masks[hidden] = 0
    masks[LANDED + 2] = np.roll(masks[LANDED + 2], 25, axis=1)
    estimate = quick_estimate(replace(clip, masks=masks, hidden=hidden), ELASTIC)
    assert estimate.status == "ok"
    assert estimate.twin.material.youngs_modulus == pytest.approx(2e4, rel=0.3)


def test_density_and_mass_together_are_refused(clip):
    with pytest.raises(InputError, match="only one"):
        quick_estimate(clip, Settings(fit=FitSettings(density=900.0, mass=0.1)))
