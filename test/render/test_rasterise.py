"""Every rasteriser against the slow twin, and the projection against gsplat's."""

import inspect
import os
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest
import splatting_twin as twin
import torch
import trimesh
from needs import needs_cuda

from monophysics.machine.device import start
from monophysics.render.coverage import coverage
from monophysics.render.projection import covariance_factors, project
from monophysics.render.rasterise import rasterise

OURS = ["serial", "parallel"]
NO_DEVICE = 77


@pytest.fixture(autouse=True)
def _started():
    start("cpu")


def run_on(arch, check):
    """Taichi has one back end a process, so another one needs a process of its own."""
    code = f"""
import sys, taichi as ti
try:
    ti.init(ti.{arch}, enable_fallback=False)
except RuntimeError:
    sys.exit({NO_DEVICE})
import splatting_twin as twin
{check}
"""
    paths = os.pathsep.join([str(Path(__file__).parent), *sys.path])
    environment = {**os.environ, "PYTHONPATH": paths}
    done = subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True)
    if done.returncode == NO_DEVICE:
        pytest.skip(
            f"needs a {arch} device; for vulkan: apt-get install libvulkan1 mesa-vulkan-drivers"
        )
    assert done.returncode == 0, done.stderr.decode()


@pytest.mark.parametrize("backend", OURS)
def test_values_and_gradients_match_the_twin(backend):
    twin.assert_matches_twin(backend)


def test_the_parallel_schedule_matches_on_vulkan():
    run_on("vulkan", "twin.assert_matches_twin('parallel')")


@needs_cuda
@pytest.mark.parametrize("backend", ["parallel", "gsplat"])
def test_matches_on_cuda(backend):
    run_on("cuda", f"twin.assert_matches_twin({backend!r}, 'cuda')")


def test_gradients_match_finite_differences():
    splats, features = twin.scene(8)
    # Wide, half-clear splats, so that no step crosses a threshold.
    splats = replace(
        splats,
        covariances=splats.covariances + torch.tensor([400.0, 0.0, 400.0]),
        opacities=0.2 + splats.opacities / 4,
    )
    generator = torch.Generator().manual_seed(2)

    def loss(changed):
        image, alpha = rasterise(changed, features, twin.WIDTH, twin.HEIGHT, "serial")
        return (image.double() ** 2).sum() - alpha.double().sum()

    for name, step in [("means", 0.1), ("covariances", 2.0), ("opacities", 0.003)]:
        value = getattr(splats, name)
        change = step * torch.randn(value.shape, generator=generator)
        ahead, behind = (loss(replace(splats, **{name: value + s * change})) for s in (1, -1))
        slope = (torch.autograd.grad(loss(splats), value)[0] * change).sum()
        assert slope.item() == pytest.approx((ahead - behind).item() / 2, rel=0.01)


@pytest.mark.parametrize("backend", OURS)
@pytest.mark.parametrize("place", [1e30, -500.0, float("nan")])
def test_splats_off_the_image_draw_nothing(backend, place):
    splats, features = twin.scene()
    gone = replace(splats, means=splats.means * 0 + place)
    image, alpha = rasterise(gone, features, twin.WIDTH, twin.HEIGHT, backend)
    assert not alpha.any()
    assert not torch.autograd.grad(image.sum(), features)[0].any()


def test_gsplat_is_called_by_its_signatures_and_conventions(monkeypatch):
    """Its own torch code lists the tiles; only its CUDA compositing is replaced, by the twin."""
    gsplat = pytest.importorskip("gsplat", reason="needs gsplat: pip install '.[cuda]'")
    from gsplat.cuda import _torch_impl

    signature = inspect.signature(gsplat.rasterize_to_pixels)

    def to_pixels(*arguments):
        given = signature.bind(*arguments).arguments
        xx, xy, yy = given["conics"].unbind(-1)
        covariances = torch.stack([yy, -xy, xx], -1) / (xx * yy - xy**2)[..., None]
        width, height, side = given["image_width"], given["image_height"], given["tile_size"]
        starts, listed = given["isect_offsets"], given["flatten_ids"].long()
        pixels = torch.zeros(2, height, width, given["colors"].shape[-1])
        tiles = torch.ones_like(starts).nonzero().tolist()
        lists = listed.tensor_split(starts.flatten()[1:].long())
        for (image, row, column), ids in zip(tiles, lists, strict=True):
            means, covariance, opacity, colour = (
                part.flatten(0, 1)[ids][None]
                for part in (given["means2d"], covariances, given["opacities"], given["colors"])
            )
            splats = twin.Splats(means - 0.5, covariance, torch.arange(len(ids))[None], opacity)
            tile = (slice(row * side, (row + 1) * side), slice(column * side, (column + 1) * side))
            pixels[image][tile] = twin.composite(splats, colour, width, height)[0][0][tile]
        return pixels, None

    monkeypatch.setattr(gsplat, "isect_tiles", _torch_impl._isect_tiles)
    monkeypatch.setattr(gsplat, "isect_offset_encode", _torch_impl._isect_offset_encode)
    monkeypatch.setattr(gsplat, "rasterize_to_pixels", to_pixels)
    twin.assert_matches_twin("gsplat")


def test_projection_matches_gsplat():
    reference = pytest.importorskip(
        "gsplat.cuda._torch_impl", reason="needs gsplat: pip install '.[cuda]'"
    )
    generator = torch.Generator().manual_seed(0)
    means = torch.rand(40, 3, generator=generator) - torch.tensor([0.5, 0.5, -1.0])
    scales = 0.03 * torch.rand(40, 3, generator=generator)
    rotations = torch.randn(40, 4, generator=generator)
    matrix = torch.tensor([[500.0, 0, 319.5], [0, 450, 230], [0, 0, 1]])
    ours = project(means[None], covariance_factors(scales, rotations)[None], torch.ones(40), matrix)

    covariances, _ = reference._quat_scale_to_covar_preci(rotations, scales, True, False)
    _, pixels, depths, conics, _ = reference._fully_fused_projection(
        means, covariances, torch.eye(4)[None], matrix[None], 640, 480
    )
    torch.testing.assert_close(ours.means, pixels)
    torch.testing.assert_close(ours.depths, depths)
    torch.testing.assert_close(ours.conics, conics, rtol=1e-3, atol=1e-5)


def test_a_gaussian_behind_the_camera_is_not_drawn():
    means = torch.tensor([[[0.0, 0, -1], [0, 0, 0], [0, 0, 1]]])
    splats = project(means, torch.eye(3).expand(1, 3, 3, 3), torch.ones(3), torch.eye(3))
    assert splats.opacities.tolist() == [[0, 0, 1]]


def test_coverage_is_a_closed_surfaces_silhouette():
    start("cpu")
    box = trimesh.creation.box([5.0, 3.0, 1.0])
    pixels = torch.tensor(box.vertices[None, :, :2] + [4.5, 3.0], dtype=torch.float32)
    expected = torch.zeros(1, 8, 10)
    expected[0, 2:5, 2:8] = torch.tensor([0.5, 1, 1, 1, 1, 0.5])
    torch.testing.assert_close(coverage(pixels, torch.tensor(box.faces), 10, 8), expected)
