"""The torch twin of `fit.learned.network`, and its loss."""

import torch
from torch import nn
from torch.nn import functional

from monophysics.fit.learned.features import CHANNELS
from monophysics.fit.learned.network import DILATIONS, NUMBERS, OUTPUTS
from monophysics.fit.problem.guess import CHOICES

WIDTH, HEADS, POOLED, HIDDEN = 96, 6, 192, 256
IMPORTANCE = {"wave": 2.0, "wave_over_volume": 2.0, "volume": 1.0, "yield": 1.0}
"""Weights in the loss. The other numbers get `MINOR`."""
MINOR = 0.4


class Reader(nn.Module):
    """From (B, F, CHANNELS), padded with zeros, to (B, OUTPUTS)."""

    def __init__(self) -> None:
        super().__init__()
        self.embed = nn.Linear(CHANNELS, WIDTH)
        self.mix = nn.ModuleList(nn.Linear(3 * WIDTH, WIDTH) for _ in DILATIONS)
        self.attend, self.value = nn.Linear(WIDTH, HEADS), nn.Linear(WIDTH, POOLED)
        self.hidden, self.out = nn.Linear(POOLED, HIDDEN), nn.Linear(HIDDEN, OUTPUTS)

    def pooled(self, rows: torch.Tensor) -> torch.Tensor:
        """(B, POOLED) what it has read from all frames."""
        state = functional.relu(self.embed(rows))
        present = (rows[..., :1] > 0).to(state.dtype)
        state, count = state * present, rows.shape[1]
        for layer, gap in zip(self.mix, DILATIONS, strict=True):
            padded = functional.pad(state, (0, 0, gap, gap))
            window = torch.cat([padded[:, :count], state, padded[:, 2 * gap :]], dim=2)
            state = state + functional.relu(layer(window)) * present
        attention = (self.attend(state).float() + 1e4 * (present.float() - 1)).softmax(dim=1)
        # Pooling before the linear layer gives the same, at a fraction of the cost.
        means = attention.transpose(1, 2).to(state.dtype) @ state
        values = self.value.weight.view(HEADS, -1, WIDTH)
        return torch.einsum("bhw,hcw->bhc", means, values).flatten(1) + self.value.bias

    def forward(self, rows: torch.Tensor) -> torch.Tensor:
        """See `fit.learned.network.predict`."""
        hidden = functional.relu(self.hidden(self.pooled(rows)))
        with torch.autocast("cpu", enabled=False):
            return self.out(hidden.float())


def errors_of(outputs: torch.Tensor, targets: torch.Tensor) -> torch.Tensor:
    """(B, len(NUMBERS)) absolute errors; NaN where there is no target."""
    usual = torch.tensor(list(NUMBERS.values()))
    return (outputs[:, : len(NUMBERS)] + usual - targets[:, : len(NUMBERS)]).abs()


def loss(outputs: torch.Tensor, targets: torch.Tensor) -> torch.Tensor:
    """Negative log likelihood: Laplace's for the numbers, and the choices' cross-entropy."""
    count = len(NUMBERS)
    known, log_scales = targets[:, :count].isfinite(), outputs[:, count : 2 * count]
    laplace = errors_of(outputs, targets.nan_to_num()) * (-log_scales).exp() + log_scales
    weights = torch.tensor([IMPORTANCE.get(name, MINOR) for name in NUMBERS])
    total = (laplace * known @ weights).mean()
    logits = outputs[:, 2 * count :].split([len(options) for options in CHOICES.values()], dim=1)
    for index, part in enumerate(logits):
        total = total + functional.cross_entropy(part, targets[:, count + index].long())
    return total
