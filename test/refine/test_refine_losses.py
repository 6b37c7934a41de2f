"""Each loss against a value known in closed form, or against another library's."""

import numpy as np
import pytest
import torch
from scipy.stats import laplace
from skimage.metrics import structural_similarity

from monophysics.fit.refine import losses
from monophysics.machine.device import start
from monophysics.physics.differentiable.grid import nearest
from monophysics.render.maps import Crops, render
from monophysics.render.projection import Splats

CROP = Crops(torch.zeros(1, 2), 40, 40)
WIDTH = 12 * np.pi**0.5


def disc(radius=12.0):
    return (radius + 0.5 - (CROP.pixels() - 19.5).norm(dim=-1)).clamp(0, 1)


def test_alpha_loss_counts_the_mask_that_is_off_the_crop():
    mask = torch.ones(1, 4, 5)
    assert losses.alpha_loss(mask / 2, mask, torch.tensor([30.0]), 2.0).item() == 10


def test_ssim_is_scikit_images():
    first, noise = np.random.default_rng(0).random((2, 24, 30, 3)).astype(np.float32)
    second = 0.6 * first + 0.3 * noise
    expected = structural_similarity(
        first,
        second,
        data_range=1,
        channel_axis=-1,
        gaussian_weights=True,
        use_sample_covariance=False,
    )
    images = torch.tensor(first)[None], torch.tensor(second)[None]
    assert losses.ssim(*images).item() == pytest.approx(expected, abs=1e-4)
    mixed = 0.8 * np.abs(first - second).mean() + 0.2 * (1 - expected)
    assert losses.colour_loss(*images).item() == pytest.approx(mixed, abs=1e-4)


def test_flow_likelihood_is_a_mixture_of_laplace_densities():
    errors, weights, scales = [0.4, -3.0], [0.3, 0.7], [5.0, 1.0]
    expected = np.log(laplace.pdf(np.c_[errors], scale=scales) @ weights).sum()
    found = losses.flow_likelihood(*map(torch.tensor, (errors, weights, scales)))
    assert found.item() == pytest.approx(expected)


def test_flow_loss_is_a_mean_for_each_frame_and_discounts_uncertain_pixels():
    scales = torch.tensor([[1.0], [10.0], [2.0]])
    found = losses.flow_loss(torch.ones(3, 2), torch.ones(3, 1), scales, torch.tensor([1, 1, 2]), 4)
    assert found.tolist() == pytest.approx([0, 1.1, 1, 0])


def test_silhouette_loss_grows_from_zero_with_distance_and_with_missing_area():
    def loss(shift, radius=12.0):
        moved = CROP.pixels() + torch.tensor([shift, 0.0])
        return losses.silhouette_loss(moved, disc(radius), CROP.pixels(), disc(), WIDTH).item()

    assert loss(0) == pytest.approx(0, abs=1e-3)
    assert 0.2 < loss(1) < 0.5  # moving all the mass costs 0.5; dropping some is cheaper
    assert loss(1) < loss(5) < loss(30) < loss(300) < loss(3000)
    assert 0.01 < loss(0, 11) < loss(0, 8)


def test_silhouette_loss_pulls_gaussians_to_a_mask_far_away():
    start("cpu")
    means = (CROP.pixels()[disc(10) > 0.5][None, ::3]).requires_grad_()
    ones = torch.ones(means.shape[:2])
    splats = Splats(means, ones[..., None] * torch.tensor([2.0, 0, 2]), ones, 0.8 * ones)
    maps = render(splats, CROP, "serial", position=True)
    away = torch.tensor([-300.0, 400.0])
    losses.silhouette_loss(
        maps.position, maps.alpha, CROP.pixels() + away, disc(), WIDTH
    ).backward()
    assert torch.cosine_similarity(-means.grad.sum(dim=(0, 1)), away, dim=0) > 0.99


def test_silhouette_loss_leaves_the_gradient_mode_alone_and_takes_an_empty_render():
    with torch.no_grad():
        loss = losses.silhouette_loss(CROP.pixels(), 0 * disc(), CROP.pixels(), disc(), WIDTH)
        assert not torch.is_grad_enabled()
    assert 1 < loss.item() < np.inf


def test_distribution_loss_acts_only_on_strays_and_clumps():
    lattice = 0.5 * torch.ones(4, 4, 4).nonzero().float()
    assert losses.distribution_loss(lattice, nearest(lattice, lattice, 9)[:, 1:], 1.0) == 0
    points = torch.cat([lattice, torch.tensor([[-2.0, 0, 0], [1.0, 1.0, 1.1]])]).requires_grad_()
    loss = losses.distribution_loss(2 * points, nearest(points, points, 9)[:, 1:], 2.0)
    loss.backward()
    assert loss.item() == pytest.approx(2 + 2 * 4.25**0.5 - 3 * 0.8 + 2 * 0.2)
    assert points.grad[-2, 0] < 0
    assert points.grad[-1, 2] < 0
