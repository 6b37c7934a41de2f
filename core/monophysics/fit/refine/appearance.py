"""Fit how the Gaussians look in a rollout that is held fixed."""

import math
import time
from collections.abc import Iterator
from dataclasses import replace

import torch
from torch import Tensor

from monophysics.fit.refine.losses import alpha_loss, colour_loss
from monophysics.fit.refine.model import APPEARANCE, SHAPE, GaussianModel, Rollout
from monophysics.fit.refine.schedule import Rates
from monophysics.fit.refine.targets import Targets
from monophysics.machine.progress import Progress
from monophysics.physics.differentiable.grid import nearest
from monophysics.render.coverage import coverage
from monophysics.render.maps import render
from monophysics.render.projection import project_points
from monophysics.render.rasterise import backend_for

# The numbers in this file are tuned, on simulated drops.

FRAMES_PER_STEP = 2
SURFACE_STEPS = 60
SURFACE_RATES = Rates(extent=0.04, rotation=0.04, opacity=0.1)
MIN_SHOWN = 0.05  # px^2 over all frames; a Gaussian that shows less takes a neighbour's colour


def own_silhouettes(model: GaussianModel, rollout: Rollout, targets: Targets) -> Targets:
    """Targets whose masks are the simulated surface's instead of the video's."""
    with torch.no_grad():
        crops = targets.crops_around(model.splats(rollout, targets.matrix))
        pixels = project_points(rollout.vertices, targets.matrix) - crops.origins[:, None]
        masks = coverage(pixels, model.faces, crops.width, crops.height)
    return replace(targets, origins=crops.origins, masks=masks, seen=torch.ones_like(masks))


def match_surface(
    model: GaussianModel, rollout: Rollout, targets: Targets, random: torch.Generator
) -> None:
    """Shape the new Gaussians so that their outline is the solid's.

    Without this, the losses would shrink or swell the body to make up for the difference.
    """
    silhouettes = own_silhouettes(model, rollout, targets)
    optimiser = model.optimiser(SURFACE_RATES, SHAPE)
    decay = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, SURFACE_STEPS)
    for _ in range(SURFACE_STEPS):
        alpha_steps(model, rollout, silhouettes, optimiser, 1, random)
        decay.step()


def alpha_steps(
    model: GaussianModel,
    rollout: Rollout,
    targets: Targets,
    optimiser: torch.optim.Optimizer,
    steps: int,
    random: torch.Generator,
) -> None:
    """Steps on the alpha loss of random frames, without simulating again."""
    for frames in _batches(len(rollout.points), steps, random):
        _step(model, optimiser, _image_losses(model, rollout[frames], targets[frames], False))


def refine_appearance(
    model: GaussianModel,
    rollout: Rollout,
    targets: Targets,
    rates: Rates,
    steps: int,
    progress: Progress,
    deadline: float,
) -> None:
    """The paper's second stage, on the colour and alpha losses. It stops at the deadline."""
    paint(model, rollout, targets)
    optimiser = model.optimiser(rates, APPEARANCE)
    random = torch.Generator().manual_seed(0)
    for step, frames in enumerate(_batches(len(targets), steps, random)):
        progress("appearance", step / steps)
        if time.monotonic() >= deadline:
            break
        _step(model, optimiser, _image_losses(model, rollout[frames], targets[frames], True))
    progress("appearance", 1.0)


def paint(model: GaussianModel, rollout: Rollout, targets: Targets) -> None:
    """Give each Gaussian the mean colour of the pixels that it shows in."""
    colours = model.unknowns["colour"]
    # A composite's gradient by a feature sums the pixels' gradients by that Gaussian's weights.
    probe = colours.new_zeros(len(colours), 4).requires_grad_()
    for frames in torch.arange(len(targets)).split(FRAMES_PER_STEP):
        chosen = targets[frames]
        with torch.no_grad():
            splats = model.splats(rollout[frames], targets.matrix)
        maps = render(splats, chosen.crops, backend_for(model.device), colours=probe)
        maps.colour.backward(torch.cat([chosen.images, chosen.masks[..., None]], dim=-1))
    assert probe.grad is not None
    sums, weights = probe.grad[:, :3], probe.grad[:, 3:]
    shown = weights[:, 0] > MIN_SHOWN
    if shown.any():
        with torch.no_grad():
            points = model.points()
            lenders = nearest(points[shown], points)[:, 0]
            colours.copy_((sums / weights)[shown][lenders].clamp(0, 1))


def _batches(frames: int, steps: int, random: torch.Generator) -> Iterator[Tensor]:
    for _ in range(steps):
        yield torch.randperm(frames, generator=random)[:FRAMES_PER_STEP]


def _image_losses(
    model: GaussianModel, rollout: Rollout, targets: Targets, coloured: bool
) -> Tensor:
    splats = model.splats(rollout, targets.matrix)
    colours = model.unknowns["colour"] if coloured else None
    maps = render(splats, targets.crops, backend_for(model.device), colours=colours)
    areas = targets.masks.sum(dim=(1, 2))
    loss = alpha_loss(maps.alpha * targets.seen, targets.masks, areas, targets.width)
    if coloured:
        # The colour loss is a mean over the pixels; this weighs the two alike.
        weight = math.prod(maps.alpha.shape[1:]) / targets.width
        loss = loss + weight * colour_loss(maps.colour * targets.seen[..., None], targets.images)
    return loss.sum()


def _step(model: GaussianModel, optimiser: torch.optim.Optimizer, loss: Tensor) -> None:
    optimiser.zero_grad()
    loss.backward()
    optimiser.step()
    model.keep_in_range()
