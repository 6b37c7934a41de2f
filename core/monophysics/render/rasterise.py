"""Differentiable alpha compositing of splats: our own kernels, or gsplat's on CUDA."""

import logging
import math
from functools import cache
from importlib.util import find_spec
from typing import Any, Literal

import torch
from torch import Tensor

from monophysics.machine.device import Device
from monophysics.render import kernels
from monophysics.render.projection import Splats

Backend = Literal["serial", "parallel", "gsplat"]
GSPLAT_TILE = 16  # px
GSPLAT_CHANNELS = (1, 2, 3, 4, 5, 8, 9, 16, 17, 32)  # those that it has kernels for


def backend_for(device: Device) -> Backend:
    """The fastest rasteriser that works on a started device."""
    if device.torch_device.startswith("cuda") and _gsplat_works():
        return "gsplat"
    return "parallel" if device.particle_parallel else "serial"


def rasterise(
    splats: Splats, features: Tensor, width: int, height: int, backend: Backend
) -> tuple[Tensor, Tensor]:
    """Composite features (B, N, C) from front to back over a background of 0: the paper's Eq. 1.

    Returns:
        The images (B, height, width, C) and their alpha (B, height, width).
    """
    features = torch.cat([features, torch.ones_like(splats.depths)[..., None]], dim=-1)
    if backend == "gsplat":
        pixels = _gsplat(splats, features, width, height)
    else:
        packed = torch.cat([splats.means, splats.conics, splats.opacities[..., None]], dim=-1)
        order = splats.depths.detach().argsort(dim=1, stable=True)
        boxes = _boxes(splats, width, height)
        if backend == "serial":
            pixels = _Serial.apply(packed, features, order.int(), boxes, width, height)
        else:
            lists = _tile_lists(order, boxes, width, height)
            pixels = _Parallel.apply(packed, features, *lists, width, height)
    return pixels[..., :-1], pixels[..., -1]


@torch.no_grad()
def _reach(splats: Splats) -> Tensor:
    """(B, N, 2) how far from its mean a splat's alpha passes the threshold, px; 0 if nowhere."""
    power = (splats.opacities / kernels.MIN_ALPHA).clamp(min=1).log()
    reach = (2 * power[..., None] * splats.covariances[..., ::2]).sqrt()
    usable = (reach + splats.means).isfinite().all(dim=-1, keepdim=True)
    return torch.where(usable, reach, 0.0)


@torch.no_grad()
def _boxes(splats: Splats, width: int, height: int) -> Tensor:
    """(B, N, 4) each splat's first column and row, and those after its last, within the image."""
    reach = _reach(splats)
    corners = torch.cat([(splats.means - reach).ceil(), (splats.means + reach).floor() + 1], dim=-1)
    corners = torch.where(reach[..., :1] > 0, corners, 0.0).clamp(min=0)
    return corners.minimum(corners.new_tensor([width, height, width, height])).int()


def _tile_lists(order: Tensor, boxes: Tensor, width: int, height: int) -> tuple[Tensor, Tensor]:
    """All tiles' Gaussians, nearest first, in one list, and where each tile's part starts."""
    images, count = order.shape
    across, down = math.ceil(width / kernels.TILE), math.ceil(height / kernels.TILE)
    boxes = boxes.gather(1, order[..., None].expand(-1, -1, 4)).flatten(0, 1).long()
    first = boxes[:, :2] // kernels.TILE
    spans = ((boxes[:, 2:] - 1) // kernels.TILE + 1 - first) * (boxes[:, 2:] > boxes[:, :2])
    touched = spans.prod(dim=1)
    owner = torch.repeat_interleave(touched)
    nth = torch.arange(len(owner), device=order.device) - (touched.cumsum(0) - touched)[owner]
    column = first[owner, 0] + nth % spans[owner, 0]
    row = first[owner, 1] + nth // spans[owner, 0]
    tiles, by_tile = ((owner // count * down + row) * across + column).sort(stable=True)
    starts = torch.searchsorted(
        tiles, torch.arange(images * down * across + 1, device=order.device)
    )
    listed = order.flatten()[owner[by_tile]]
    # Taichi takes no empty array.
    return torch.cat([listed, listed.new_zeros(1)]).int(), starts.int()


def _plain(*tensors: Tensor) -> list[Tensor]:
    return [tensor.detach().contiguous() for tensor in tensors]


class _Serial(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, *arguments: Any) -> Tensor:
        *tensors, width, height = arguments
        splats, features, order, boxes = _plain(*tensors)
        images, _, channels = features.shape
        light = splats.new_ones(images, height, width)
        pixels = splats.new_zeros(images, height, width, channels)
        kernels.serial_forward(splats, features, order, boxes, light, pixels, channels)
        ctx.save_for_backward(splats, features, order, boxes, pixels)
        return pixels

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> tuple[Tensor | None, ...]:
        *inputs, pixels, by_pixels = _plain(*ctx.saved_tensors, *gradients)
        behind = (pixels * by_pixels).sum(dim=-1)
        results = [torch.empty_like(tensor) for tensor in inputs[:2]]
        light = torch.ones_like(behind)
        kernels.serial_backward(*inputs, light, behind, by_pixels, *results, pixels.shape[-1])
        return *results, None, None, None, None


class _Parallel(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, *arguments: Any) -> Tensor:
        *tensors, width, height = arguments
        splats, features, listed, starts = _plain(*tensors)
        images, _, channels = features.shape
        pixels = splats.new_empty(images, height, width, channels)
        kernels.parallel_forward(splats, features, listed, starts, pixels, channels)
        ctx.save_for_backward(splats, features, listed, starts, pixels)
        return pixels

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> tuple[Tensor | None, ...]:
        *inputs, pixels, by_pixels = _plain(*ctx.saved_tensors, *gradients)
        behind = (pixels * by_pixels).sum(dim=-1)
        results = [torch.zeros_like(tensor) for tensor in inputs[:2]]
        kernels.parallel_backward(*inputs, behind, by_pixels, *results, pixels.shape[-1])
        return *results, None, None, None, None


def _gsplat(splats: Splats, features: Tensor, width: int, height: int) -> Tensor:
    import gsplat

    means = splats.means + 0.5  # gsplat's pixel centres lie at halves
    across, down = math.ceil(width / GSPLAT_TILE), math.ceil(height / GSPLAT_TILE)
    radii = _reach(splats).clamp(max=1e6).ceil().int()
    _, keys, listed = gsplat.isect_tiles(means, radii, splats.depths, GSPLAT_TILE, across, down)
    starts = gsplat.isect_offset_encode(keys, len(means), across, down)
    channels = features.shape[-1]
    spare = min(count for count in GSPLAT_CHANNELS if count >= channels) - channels
    padded = torch.nn.functional.pad(features, (0, spare))
    pixels, _ = gsplat.rasterize_to_pixels(
        means, splats.conics, padded, splats.opacities, width, height, GSPLAT_TILE, starts, listed
    )
    return pixels[..., :channels]


@cache
def _gsplat_works() -> bool:
    """gsplat imports without its CUDA extension, and only fails at first use."""
    one = torch.ones(1, 1, 3, device="cuda")
    splats = Splats(one[..., :2], one * one.new_tensor([1, 0, 1]), one[..., 0], one[..., 0])
    try:
        return bool(_gsplat(splats, one, width=2, height=2).max() > 0)
    except (ImportError, AttributeError, RuntimeError, OSError) as error:
        if find_spec("gsplat"):
            logging.getLogger(__name__).warning(
                "gsplat cannot be used (%s), so the slower Taichi rasteriser is. gsplat compiles "
                "its kernels at first use: install the CUDA toolkit, with nvcc on the PATH.",
                str(error).partition("\n")[0],
            )
        return False
