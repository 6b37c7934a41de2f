"""The segmenter's layers and its loss."""

import torch
from torch import nn
from torch.nn import functional

from monophysics.capture.segmentation.network import INPUTS, OUTPUTS


def _layer(inputs: int, outputs: int, kernel: int = 3, stride: int = 1) -> nn.Module:
    convolution = nn.Conv2d(inputs, outputs, kernel, stride, (kernel - 1) // 2, bias=False)
    return nn.Sequential(convolution, nn.BatchNorm2d(outputs), nn.ReLU(inplace=True))


class UNet(nn.Module):
    """From (B, INPUTS, H, W) to (B, OUTPUTS, H, W).

    No layer runs at the full resolution: each of the last one's pixels gives four.
    """

    def __init__(self) -> None:
        super().__init__()
        self.down = nn.ModuleList(
            [
                _layer(INPUTS, 32, kernel=4, stride=2),
                nn.Sequential(_layer(32, 48, stride=2), _layer(48, 48)),
                nn.Sequential(_layer(48, 64, stride=2), _layer(64, 64)),
                nn.Sequential(_layer(64, 80, stride=2), _layer(80, 80), _layer(80, 80)),
            ]
        )
        self.up = nn.ModuleList(
            [
                _layer(80, 64, kernel=1),
                nn.Sequential(_layer(64, 64), _layer(64, 48, kernel=1)),
                nn.Sequential(_layer(48, 48), _layer(48, 32, kernel=1)),
            ]
        )
        self.head = nn.Sequential(_layer(32, 32), nn.Conv2d(32, 4 * OUTPUTS, 3, padding=1))

    def forward(self, planes: torch.Tensor) -> torch.Tensor:
        """See `run_network`."""
        levels = []
        for stage in self.down:
            planes = stage(planes)
            levels.append(planes)
        for stage, skipped in zip(self.up, levels[-2::-1], strict=True):
            planes = functional.interpolate(stage(planes), scale_factor=2.0) + skipped
        return functional.pixel_shuffle(self.head(planes), 2)


def loss(outputs: torch.Tensor, targets: torch.Tensor) -> torch.Tensor:
    """Cross-entropy along the outline, and the error of the blur. Very hard crops count less."""
    errors = functional.binary_cross_entropy_with_logits(
        outputs[:, :2], targets[:, :2], reduction="none"
    )
    # Only where it meets the object does a picture show that something is in front.
    coarse = functional.max_pool2d(functional.max_pool2d(targets[:, 0], 4), 3, 1, 1)
    near = coarse.repeat_interleave(4, 1).repeat_interleave(4, 2)
    total = errors[:, 0] + (0.01 + 0.5 * near) * errors[:, 1]
    total += 0.5 * targets[:, 0] * (outputs[:, 2] - targets[:, 2]).abs()
    outline = targets[:, 0].sum((1, 2)).clamp(min=600).sqrt()
    return ((total.sum((1, 2)) / outline + 1) ** 0.6).mean()
