"""Volumes, relocation and the schedules."""

import numpy as np
import pytest
import torch

from monophysics.fit.refine import relocation, volumes
from monophysics.fit.refine.carrying import carrier_weights
from monophysics.fit.refine.schedule import PUBLISHED, STANDARD


def cloud(side, jitter):
    lattice = torch.ones(side, side, side).nonzero().double()
    noise = torch.rand(lattice.shape, generator=torch.Generator().manual_seed(0))
    return 0.5 * (lattice + jitter * noise)


def test_volumes_meet_the_partition_of_unity_inside_and_overcount_the_surface():
    points = cloud(20, 1.0)
    found = volumes.induced_volumes(points, 1.0)
    inside = ((points - 5).abs() < 2).all(dim=1)
    totals = volumes.partition_of_unity(*volumes.spline_weights(points)[1:], found)[inside]
    assert 0.95 < totals.mean() <= 1  # the iteration only ever shrinks
    assert totals.max() < 1.05
    assert found.sum() > 1.05 * 10**3


def test_crowded_particles_share_their_volume():
    points = cloud(12, 0.0)
    doubled = torch.cat([points, points + 0.01])
    alone, crowded = (volumes.induced_volumes(each, 1.0) for each in (points, doubled))
    assert crowded.sum().item() == pytest.approx(alone.sum().item(), rel=0.01)
    assert volumes.induced_volumes(points[:1], 2.0).item() == pytest.approx(8)


def test_volume_gradients_match_finite_differences():
    points = cloud(4, 1.0).requires_grad_()
    assert torch.autograd.gradcheck(
        lambda x: volumes.induced_volumes(x, 1.0), points, fast_mode=True
    )


def test_vertices_follow_any_affine_motion_of_the_particles():
    points, vertices = cloud(6, 1.0).numpy(), 3.4 * np.random.default_rng(0).random((30, 3)) - 0.2
    carriers, weights = carrier_weights(vertices, points)
    assert np.allclose(np.einsum("sk,ska->sa", weights, points[carriers]), vertices)
    assert np.allclose(weights.sum(axis=1), 1)


def test_the_split_keeps_the_opacity_at_the_centre_and_along_a_line():
    opacities = torch.tensor([0.1, 0.6, 0.99], dtype=torch.float64)
    halved, scales = relocation.mcmc_split(opacities, torch.ones(3, 3))
    line = torch.linspace(-8, 8, 2001)[:, None]
    one = opacities * torch.exp(-(line**2) / 2)
    two = 1 - (1 - halved * torch.exp(-((line / scales[:, 0]) ** 2) / 2)) ** 2
    torch.testing.assert_close(two[1000], one[1000])
    torch.testing.assert_close(two.sum(dim=0), one.sum(dim=0), rtol=1e-5, atol=0)


def test_relocation_moves_the_faintest_and_the_smallest_into_the_most_important():
    points = cloud(6, 0.5).float()
    old = relocation.Particles(
        points,
        torch.ones(216) / 8,
        torch.full((216, 3), 0.2),
        torch.tensor([1.0, 0, 0, 0]).repeat(216, 1),
        torch.full((216,), 0.5),
    )
    old.opacities[50], old.volumes[60] = 0.01, 0.001
    old.scales[100, 1], old.volumes[150] = 0.6, 0.3
    new, changed = relocation.relocate(old)
    assert sorted(changed.tolist()) == [50, 60, 100, 150]
    assert new.volumes.sum().item() == pytest.approx(old.volumes.sum().item())
    for parent, child in changed.view(2, 2).T:
        torch.testing.assert_close((new.points[parent] + new.points[child]) / 2, points[parent])
        assert new.volumes[parent] == new.volumes[child] == old.volumes[parent] / 2
        assert new.opacities[child].item() == pytest.approx(1 - 0.5**0.5)
    assert new.points[100, 1] > points[100, 1]


@pytest.mark.parametrize(("plastic", "iterations"), [(False, 200), (True, 250)])
def test_the_papers_window_grows_until_fifty_iterations_before_the_end(plastic, iterations):
    windows = PUBLISHED.windows(16, plastic)
    assert (len(windows), windows[0], windows.count(16)) == (iterations, 4, 50)
    assert windows == sorted(windows)


def test_windows_stretch_to_another_length_and_fit_a_short_clip():
    assert PUBLISHED.windows(10, False, 8) == [4, 5, 6, 7, 8, 9, 10, 10]
    assert set(PUBLISHED.windows(3, True)) == {3}
    assert STANDARD.windows(9, False, 1) == [9]
