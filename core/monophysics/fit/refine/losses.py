"""The paper's losses. Image losses give one value for each of B frames.

Lengths are pixels of the rendering, whose resolution follows the object. That makes the unit
weights of Eq. 10 mean the same for every object and camera.
"""

import math

import torch
from geomloss import SamplesLoss
from torch import Tensor
from torch.nn import functional

from monophysics.physics.differentiable.grid import rows_of

SSIM_SHARE = 0.2  # as in 3DGS
SSIM_WINDOW = 11  # px
SSIM_WIDTH = 1.5  # px
NEIGHBOURS = 3
MIN_SPACING = 0.3  # cells
MAX_SPACING = 0.8  # cells
SINKHORN_GRID = 10  # a crop is pooled to this many points a side
SINKHORN_BLUR = 0.1  # in silhouette widths
SINKHORN_REACH = 0.5  # in silhouette widths; farther than this, mass is rather dropped than moved
MIN_COVERAGE = 1e-6  # px^2


def alpha_loss(alpha: Tensor, mask: Tensor, area: Tensor, width: float) -> Tensor:
    """L1 between alpha and mask (B, H, W), over the silhouette's `width`, px.

    `area` (B,) is the whole mask's, so that what lies off the crop counts as missed.
    """
    return ((alpha - mask).abs().sum(dim=(1, 2)) + area - mask.sum(dim=(1, 2))) / width


def colour_loss(image: Tensor, target: Tensor) -> Tensor:
    """L1 and structural dissimilarity between images (B, H, W, 3) from 0 to 1."""
    difference = (image - target).abs().mean(dim=(1, 2, 3))
    return (1 - SSIM_SHARE) * difference + SSIM_SHARE * (1 - ssim(image, target))


def ssim(first: Tensor, second: Tensor) -> Tensor:
    """The mean structural similarity of images (B, H, W, C) from 0 to 1, without their border."""
    offsets = torch.arange(SSIM_WINDOW, device=first.device) - SSIM_WINDOW // 2
    moments = torch.cat([first, second, first * first + second * second, first * second], dim=-1)
    count = moments.shape[-1]
    window = (-0.5 * (offsets / SSIM_WIDTH) ** 2).softmax(dim=0).to(first).expand(count, 1, -1)
    # With the channels last in memory, as here, these convolutions are several times faster.
    means = functional.conv2d(moments.movedim(-1, 1), window[..., None], groups=count)
    x, y, squares, product = functional.conv2d(means, window[:, None], groups=count).chunk(4, dim=1)
    brightness = (2 * x * y + 0.01**2) / (x * x + y * y + 0.01**2)
    structure = (2 * (product - x * y) + 0.03**2) / (squares - x * x - y * y + 0.03**2)
    return (brightness * structure).mean(dim=(1, 2, 3))


def flow_likelihood(errors: Tensor, weights: Tensor, scales: Tensor) -> Tensor:
    """log p (...) of flow errors (..., 2) under mixtures (..., M) of Laplace distributions.

    As in SEA-RAFT, the two components of an error are independent.
    """
    peaks = (weights / (2 * scales)).clamp(min=1e-30).log()
    terms = peaks[..., None, :] - errors.abs()[..., None] / scales[..., None, :]
    return terms.logsumexp(dim=-1).sum(dim=-1)


def flow_loss(
    errors: Tensor, weights: Tensor, scales: Tensor, frames: Tensor, count: int
) -> Tensor:
    """One of Eq. 7's terms for each of `count` frames, from P valid pixels of the masks.

    Args:
        errors: (P, 2) rendered less estimated flow, px.
        weights: (P, M) of each pixel's mixture.
        scales: (P, M) px.
        frames: (P,) the frame of each pixel.
        count: B.
    """
    # Measured from the likelihood's peak, so that a perfect fit has no loss.
    surprise = flow_likelihood(0 * errors.detach(), weights, scales) - flow_likelihood(
        errors, weights, scales
    )
    totals, pixels = (
        errors.new_zeros(count).index_add(0, frames, x)
        for x in (surprise, torch.ones_like(surprise))
    )
    return totals / pixels.clamp(min=1)


def silhouette_loss(
    position: Tensor, alpha: Tensor, pixels: Tensor, mask: Tensor, width: float
) -> Tensor:
    """Eq. 8: the unbalanced, debiased Sinkhorn divergence between two silhouettes, px^2.

    Args:
        position: (B, H, W, 2) the rendered position map, px.
        alpha: (B, H, W) rendered.
        pixels: (B, H, W, 2) where the mask's pixels are, px. It may be another crop.
        mask: (B, H, W) from 0 to 1.
        width: Side of a square with the object's usual area, px.
    """
    (masses, points), (target_masses, targets) = _pool(position, alpha), _pool(pixels, mask)
    centre = _centre(target_masses, targets)
    # Silhouettes that lie far apart are measured in a longer unit, to stay within reach.
    gap = (_centre(masses, points) - centre).norm(dim=-1, keepdim=True)
    unit = (gap / SINKHORN_REACH).clamp(min=width)
    divergence = SamplesLoss(
        "sinkhorn", blur=SINKHORN_BLUR, reach=SINKHORN_REACH, diameter=2.0, backend="tensorized"
    )
    with torch.set_grad_enabled(torch.is_grad_enabled()):  # geomloss leaves gradients switched on
        values = divergence(
            masses / width**2,
            (points - centre) / unit,
            target_masses / width**2,
            (targets - centre) / unit,
        )
    return values * unit.flatten() ** 2


def distribution_loss(points: Tensor, candidates: Tensor, cell: float) -> Tensor:
    """Eq. 9 on undeformed particles (N, 3), in cells: neighbours too far apart or too close.

    Each particle's neighbours are the nearest of its `candidates` (N, K).
    """
    distances = (points[:, None] - rows_of(points, candidates)).norm(dim=-1) / cell
    distances = distances.topk(NEIGHBOURS, largest=False, sorted=False).values
    return ((distances - MAX_SPACING).relu() + (MIN_SPACING - distances).relu()).sum()


def _pool(position: Tensor, alpha: Tensor) -> tuple[Tensor, Tensor]:
    """Masses (B, P) and their centres (B, P, 2) in blocks of pixels."""
    block = math.ceil(max(alpha.shape[1:]) / SINKHORN_GRID)
    weights = alpha.detach()[..., None] + MIN_COVERAGE
    stack = torch.cat([position * weights, weights, alpha[..., None]], dim=-1).movedim(-1, 1)
    sums = functional.avg_pool2d(stack, block, ceil_mode=True, divisor_override=1).flatten(2).mT
    return sums[..., 3] + MIN_COVERAGE, sums[..., :2] / sums[..., 2:3]


@torch.no_grad()
def _centre(masses: Tensor, points: Tensor) -> Tensor:
    return (masses[:, None] @ points) / masses.sum(dim=1)[:, None, None]
