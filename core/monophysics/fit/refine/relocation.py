"""Move the particles that matter least to where they matter most: Eq. 4 and the 3DGS-MCMC split."""

import math
from dataclasses import dataclass, fields

import torch
from torch import Tensor

from monophysics.physics.differentiable.grid import nearest
from monophysics.render.projection import covariance_factors

RELOCATED_SHARE = 0.01
NEIGHBOURS = 4  # neighbours that share a removed particle's volume
SPLIT_OFFSET = 0.25  # of a particle's width: the centres of its two halves


@dataclass(frozen=True)
class Particles:
    """Gaussians that are particles, in any one unit of length.

    Attributes:
        points: (N, 3).
        volumes: (N,).
        scales: (N, 3) standard deviations.
        rotations: (N, 4) wxyz, in the axes of the points.
        opacities: (N,) from 0 to 1.
    """

    points: Tensor
    volumes: Tensor
    scales: Tensor
    rotations: Tensor
    opacities: Tensor


def visual_importance(particles: Particles) -> Tensor:
    """(N,) the root of each covariance's determinant times the opacity, summing to 1."""
    footprints = particles.scales.prod(dim=1) * particles.opacities
    return footprints / footprints.sum()


def physical_importance(particles: Particles) -> Tensor:
    """(N,) each particle's share of the volume."""
    return particles.volumes / particles.volumes.sum()


def importance(particles: Particles) -> Tensor:
    """Eq. 4: (N,) the mean of visual and physical importance."""
    return (visual_importance(particles) + physical_importance(particles)) / 2


def mcmc_split(opacities: Tensor, scales: Tensor) -> tuple[Tensor, Tensor]:
    """Opacities (K,) and scales (K, 3) of two copies that together look like one Gaussian."""
    halved = 1 - (1 - opacities).sqrt()
    return halved, scales * (opacities / (2 * halved - halved**2 / math.sqrt(2)))[:, None]


def relocate(particles: Particles) -> tuple[Particles, Tensor]:
    """Remove the least important particles and split the most important ones into their places.

    The whole volume is kept. Returns the particles and the indices of those that are new.
    """
    count = max(int(RELOCATED_SHARE * len(particles.points)), 1)
    ranks = [
        measure(particles).argsort(stable=True).argsort()
        for measure in (visual_importance, physical_importance)
    ]
    by_rank = torch.minimum(*ranks).argsort(stable=True)
    removed, kept = by_rank[:count], by_rank[count:]
    parents = kept[importance(particles)[kept].topk(count).indices]

    new = Particles(*(getattr(particles, part.name).clone() for part in fields(particles)))
    heirs = nearest(particles.points[kept], particles.points[removed], NEIGHBOURS)
    inherited = (particles.volumes[removed] / NEIGHBOURS).repeat_interleave(NEIGHBOURS)
    new.volumes.index_add_(0, kept[heirs.flatten()], inherited)

    # Two copies on one spot would get the same gradients for ever.
    axes = covariance_factors(torch.ones_like(new.scales[parents]), new.rotations[parents])
    longest = axes[torch.arange(count), :, new.scales[parents].argmax(dim=1)]
    offsets = SPLIT_OFFSET * new.volumes[parents, None] ** (1 / 3) * longest
    opacities, scales = mcmc_split(new.opacities[parents], new.scales[parents])
    volumes = new.volumes[parents] / 2
    for places_of, side in ((parents, 1), (removed, -1)):
        new.points[places_of] = particles.points[parents] + side * offsets
        new.volumes[places_of] = volumes
        new.scales[places_of] = scales
        new.rotations[places_of] = particles.rotations[parents]
        new.opacities[places_of] = opacities
    return new, torch.cat([parents, removed])
