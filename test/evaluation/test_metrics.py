"""The metrics, on inputs whose answers are known."""

import numpy as np
import pytest
import torch

from monophysics.errors import InputError
from monophysics.evaluation import metrics, perceptual, tables
from monophysics.evaluation.scoring import Score

RANDOM = np.random.default_rng(0)
LATTICE = np.indices((6, 6, 6)).reshape(3, -1).T.astype(float)
IMAGE = RANDOM.uniform(0.2, 0.8, (48, 48, 3))


def test_chamfer_adds_both_directions():
    assert metrics.chamfer(LATTICE + np.array([0.1, 0, 0]), LATTICE) == pytest.approx(20)
    assert metrics.chamfer(np.zeros((1, 3)), np.array([[0, 0, 0], [0, 0, 2.0]])) == 2000


def test_the_earth_movers_distance_of_a_shift_is_its_length():
    shifted = RANDOM.permutation(LATTICE) + np.array([3, 4, 0])
    assert metrics.earth_movers_distance(shifted, np.ones(216), LATTICE) == pytest.approx(5)


def test_the_earth_movers_distance_weighs_particles_by_volume():
    pair, volumes = np.array([[0, 0, 0], [0, 0, 1.0]]), np.array([3.0, 1.0])
    assert metrics.earth_movers_distance(pair, volumes, np.zeros((100, 3))) == pytest.approx(0.25)


def test_psnr_and_ssim():
    assert metrics.psnr(IMAGE + 0.1, IMAGE) == pytest.approx(20)
    assert metrics.psnr(IMAGE, IMAGE) == pytest.approx(metrics.MAX_PSNR)
    assert metrics.ssim(IMAGE, IMAGE) == pytest.approx(1)
    assert metrics.ssim(0 * IMAGE + 0.25, 0 * IMAGE + 0.5) == pytest.approx(0.8, abs=1e-3)


def test_the_constant_guess_is_the_median_of_the_scenes_that_have_the_quantity():
    scores = [Score(str(e), values={"log_E": 0.1}, truths={"log_E": e}) for e in (4.0, 4.2, 6.0)]
    scores += [Score("lost", "No drop."), Score("clay", truths={"log_yield": 3.0})]
    record = tables.as_record(scores)
    assert record["constant_guess"] == pytest.approx({"log_E": 2 / 3})
    assert record["mean"] == pytest.approx({"log_E": 0.1})
    assert "0.100 (0.667)" in tables.as_text(scores)
    assert "lost: No drop." in tables.as_text(scores)


def test_lpips_grows_with_the_difference_under_random_weights(tmp_path):
    with pytest.raises(InputError, match=perceptual.BACKBONE):
        perceptual.Lpips(tmp_path)
    torch.manual_seed(0)
    backbone, heads, inputs = {}, {}, 3
    for layer, (index, side) in enumerate([(0, 11), (3, 5), (6, 3), (8, 3), (10, 3)]):
        backbone[f"features.{index}.weight"] = torch.randn(8, inputs, side, side)
        backbone[f"features.{index}.bias"] = torch.rand(8)
        heads[f"lin{layer}.model.1.weight"], inputs = torch.rand(1, 8, 1, 1), 8
    torch.save(backbone, tmp_path / perceptual.BACKBONE)
    torch.save(heads, tmp_path / perceptual.HEADS)
    lpips, noise = perceptual.Lpips(tmp_path), RANDOM.uniform(-1, 1, IMAGE.shape)
    same, near, far = (lpips(IMAGE + level * noise, IMAGE) for level in (0, 0.02, 0.2))
    assert same == 0 < near < far
