"""The first stage's loss: the paper's Eq. 10."""

from collections.abc import Callable
from functools import cache, partial

import torch
from torch import Tensor

from monophysics.fit.flow.dis import estimate_flow
from monophysics.fit.flow.field import Flow
from monophysics.fit.flow.sea_raft import SeaRaft
from monophysics.fit.refine.losses import alpha_loss, distribution_loss, flow_loss, silhouette_loss
from monophysics.fit.refine.model import GaussianModel, Rollout
from monophysics.fit.refine.targets import Targets, flow_targets
from monophysics.physics.differentiable.grid import rows_of
from monophysics.records.clip import Clip
from monophysics.render.maps import Crops, render
from monophysics.render.projection import project_points
from monophysics.render.rasterise import backend_for
from monophysics.settings.refine import RefineSettings

SHAPE_PRIOR = 0.25  # tuned: the weight of a normal prior on the smooth changes of shape


class Objective:
    """Compares rollouts with one clip, by the losses that the settings switch on."""

    def __init__(self, clip: Clip, targets: Targets, settings: RefineSettings) -> None:
        self.targets, self.settings = targets, settings
        # The flow is taken back to the first frame, and back to the previous one.
        references = [[0] * len(targets), [0, *range(len(targets) - 1)]]
        self.references = torch.tensor(references, device=targets.masks.device)
        self.flows = []
        if settings.flow_loss:
            estimate: Callable[[Clip, int, int], Flow] = estimate_flow
            if settings.sea_raft_checkout:
                estimate = SeaRaft(settings, str(targets.masks.device)).estimate_flow
            between = cache(partial(estimate, clip))
            self.flows = [flow_targets(targets, each, between) for each in references]

    def total_loss(self, model: GaussianModel, rollout: Rollout) -> Tensor:
        """Eq. 10 over the rollout's frames, the first of the targets, and the shape's prior."""
        settings, targets = self.settings, self.targets[: len(rollout.points)]
        splats = model.splats(rollout, targets.matrix)
        crops = targets.crops_around(splats)
        displacements = self._displacements(model, rollout)
        # Pixels that the body misses get its mean displacement, and still pull it along.
        mean = displacements.mean(dim=1, keepdim=True)
        maps = render(
            splats,
            crops,
            backend_for(model.device),
            displacements=displacements - mean,
            position=settings.silhouette_loss,
        )
        alpha = maps.alpha * targets.on(crops, targets.seen)

        # Finer particles are rendered more finely, and must weigh the terms alike.
        loss, fineness = 0 * alpha.sum(), model.start.fineness
        if settings.alpha_loss:
            masks, areas = targets.on(crops, targets.masks), targets.masks.sum(dim=(1, 2))
            loss = loss + alpha_loss(alpha, masks, areas, targets.width).sum() / fineness
        if settings.silhouette_loss:
            silhouettes = (maps.position, alpha, targets.crops.pixels(), targets.masks)
            loss = loss + silhouette_loss(*silhouettes, targets.width).sum() / fineness**2
        if settings.flow_loss:
            loss = loss + self._flow_loss(maps.flow + mean[:, None], crops)
        if settings.distribution_loss and settings.geometry:
            spacing = distribution_loss(model.points(), model.neighbours, model.cell)
            loss = loss + spacing / fineness**3
        return loss + SHAPE_PRIOR * model.unknowns["shape"].square().sum() / 2

    def _displacements(self, model: GaussianModel, rollout: Rollout) -> Tensor:
        """(T, N, 2 K) px, of the surface next to each Gaussian: that is what the camera sees."""
        if not self.flows:
            return rollout.points[..., :0]
        pixels = project_points(rollout.vertices, self.targets.matrix)
        moves = [rows_of(pixels, frames[: len(pixels)]) - pixels for frames in self.references]
        return torch.cat(moves, dim=-1).index_select(1, model.nearest_vertices)

    def _flow_loss(self, rendered: Tensor, crops: Crops) -> Tensor:
        count, terms = len(rendered), []
        for all_frames, maps in zip(self.flows, rendered.split(2, dim=-1), strict=True):
            flow = all_frames.within(count)
            column, row = (flow.pixels - crops.origins[flow.frames]).clamp(0, crops.width - 1).T
            places = (flow.frames * crops.height + row.long()) * crops.width + column.long()
            errors = rows_of(maps.flatten(0, 2), places) - flow.vectors
            terms.append(flow_loss(errors, flow.weights, flow.scales, flow.frames, count))
        return torch.stack(terms).sum()
