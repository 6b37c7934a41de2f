"""Colour, flow and the position map, on crops."""

import pytest
import splatting_twin as twin
import torch

from monophysics.machine.device import start
from monophysics.render.maps import Crops, render
from monophysics.render.projection import Splats

WHOLE = Crops(torch.zeros(2, 2), twin.WIDTH, twin.HEIGHT)
PART = Crops(torch.tensor([[5.0, 3.0], [11.0, 8.0]]), 12, 10)


@pytest.fixture(autouse=True)
def _started():
    start("cpu")


def cut(images):
    return torch.stack([images[0, 3:13, 5:17], images[1, 8:18, 11:23]])


def test_a_crop_shows_that_part_of_the_image():
    splats, features = twin.scene()
    whole, part = (render(splats, crops, "serial", colours=features[0]) for crops in (WHOLE, PART))
    torch.testing.assert_close(part.colour, cut(whole.colour), atol=1e-4, rtol=0)
    torch.testing.assert_close(part.alpha, cut(whole.alpha), atol=1e-4, rtol=0)


def test_flow_is_the_displacement_however_faint_the_pixel():
    splats, _ = twin.scene()
    shift = torch.tensor([3.0, -7.0, 1.0])
    maps = render(splats, WHOLE, "serial", displacements=shift.expand(2, 60, 3))
    shown = maps.flow[maps.alpha > 0.02]
    torch.testing.assert_close(shown, shift.expand_as(shown))


def test_the_position_map_equals_the_pixel_grid():
    position = render(twin.scene()[0], PART, "serial", position=True).position
    assert position[1, 2, 4].tolist() == [15, 10]
    assert torch.equal(position, PART.pixels())


def test_the_position_map_has_the_gradients_of_the_equations_as_written():
    splats, _ = twin.scene()
    probe = torch.randn(2, 10, 12, 2, generator=torch.Generator().manual_seed(0))
    inputs = [splats.means, splats.covariances, splats.opacities]
    ours = render(splats, PART, "serial", position=True).position
    written = cut(twin.position_map(splats, twin.WIDTH, twin.HEIGHT))
    gradients = (torch.autograd.grad((each * probe).sum(), inputs) for each in (ours, written))
    torch.testing.assert_close(*gradients, atol=2e-3, rtol=2e-3)


def test_the_position_map_pulls_a_gaussian_to_a_target_that_it_does_not_overlap():
    mean = torch.tensor([[[10.3, 10.2]]], requires_grad=True)
    splats = Splats(mean, torch.tensor([[[4.0, 0, 4.0]]]), torch.ones(1, 1), torch.ones(1, 1) / 2)
    crops, target = Crops(torch.zeros(1, 2), 60, 60), torch.tensor([40.0, 50.0])
    maps = render(splats, crops, "serial", position=True)
    mask = ((crops.pixels() - target).norm(dim=-1) < 4).float()
    by_position = (maps.alpha.detach() * (maps.position - target).norm(dim=-1)).sum()
    by_alpha = (maps.alpha - mask).abs().sum()
    pull, blind = (
        -torch.autograd.grad(loss, mean, retain_graph=True)[0].flatten()
        for loss in (by_position, by_alpha)
    )
    assert torch.cosine_similarity(pull, target - mean.flatten(), dim=0) > 0.999
    assert blind.norm() < 0.02 * pull.norm()
