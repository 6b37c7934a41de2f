"""The images that the losses compare: alpha, colour, flow and the position map."""

from dataclasses import dataclass

import torch
from torch import Tensor

from monophysics.render.projection import Splats
from monophysics.render.rasterise import Backend, rasterise

FAINT_ALPHA = 1e-2  # alpha below which a pixel's flow fades to zero instead of being normalised


@dataclass(frozen=True)
class Crops:
    """A window of one size on each of B images.

    Attributes:
        origins: (B, 2) column and row of each window's first pixel.
        width: px.
        height: px.
    """

    origins: Tensor
    width: int
    height: int

    def pixels(self) -> Tensor:
        """(B, height, width, 2) each pixel's column and row in the whole image."""
        columns, rows = (
            torch.arange(count, device=self.origins.device) for count in (self.width, self.height)
        )
        grid = torch.stack(torch.meshgrid(columns, rows, indexing="xy"), dim=-1)
        return grid + self.origins[:, None, None]


@dataclass(frozen=True)
class Maps:
    """What was rendered on the crops. A map that was not asked for has no channels.

    Attributes:
        alpha: (B, H, W) from 0 to 1.
        colour: (B, H, W, 3) over black.
        flow: (B, H, W, 2 K) the mean displacement of what each pixel shows, px.
        position: (B, H, W, 2) each pixel's own coordinates, as a function of the splats, px.
    """

    alpha: Tensor
    colour: Tensor
    flow: Tensor
    position: Tensor


def render(
    splats: Splats,
    crops: Crops,
    backend: Backend,
    *,
    colours: Tensor | None = None,
    displacements: Tensor | None = None,
    position: bool = False,
) -> Maps:
    """Render alpha and the other maps in one pass.

    Args:
        splats: In the whole images' pixels.
        crops: Where to render.
        backend: Which rasteriser.
        colours: (N, 3) for the colour map.
        displacements: (B, N, 2 K) for K flows, px.
        position: Whether to render the position map.
    """
    origins = crops.origins[:, None]
    local = Splats(splats.means - origins, splats.covariances, splats.depths, splats.opacities)
    nothing = splats.means[..., :0]
    features = [
        nothing if colours is None else colours.expand(len(origins), -1, -1),
        nothing if displacements is None else displacements,
        reparameterised_position(local) if position else nothing,
    ]
    image, alpha = rasterise(local, torch.cat(features, dim=-1), crops.width, crops.height, backend)
    colour, flow, shift = image.split([feature.shape[-1] for feature in features], dim=-1)
    flow = flow / alpha.clamp(min=FAINT_ALPHA)[..., None]
    return Maps(alpha, colour, flow, position_map(shift, crops) if position else shift)


def reparameterised_position(splats: Splats) -> Tensor:
    """The paper's Eq. 5, as six features (B, N, 6) of each splat.

    With S the covariance's root, x + S sg(S^-1 (p - x)) is affine in the pixel p: it equals
    p + A p + b, where A = (S - sg S) sg S^-1 and b = x - sg x - A sg x. A and b are zero, and
    only their gradients matter. As features, they suit any rasteriser.
    """
    xx, xy, yy = splats.covariances.unbind(-1)
    area = (xx * yy - xy * xy).clamp(min=1e-12).sqrt()
    root = torch.stack([xx + area, xy, yy + area]) / (xx + yy + 2 * area).sqrt()
    a, b, c = root.detach() / area.detach()
    da, db, dc = root - root.detach()
    linear = [da * c - db * b, db * a - da * b, db * c - dc * b, dc * a - db * b]
    x, y = splats.means.detach().unbind(-1)
    dx, dy = (splats.means - splats.means.detach()).unbind(-1)
    offset = [dx - linear[0] * x - linear[1] * y, dy - linear[2] * x - linear[3] * y]
    return torch.stack([*linear, *offset], dim=-1)


def position_map(composite: Tensor, crops: Crops) -> Tensor:
    """The paper's Eq. 6, (B, H, W, 2), from the composite (B, H, W, 6) of Eq. 5's features."""
    pixels = crops.pixels()
    local = pixels - crops.origins[:, None, None]
    linear = composite[..., :4].unflatten(-1, (2, 2))
    return pixels + (linear * local[..., None, :]).sum(dim=-1) + composite[..., 4:]
