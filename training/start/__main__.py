"""Simulate drops, train the network on them, and write its weights into the package."""

import argparse
import time
from pathlib import Path
from typing import Any

import numpy as np
import torch
from threadpoolctl import threadpool_limits

from monophysics.fit.learned.features import CHANNELS, MAX_FRAMES, mirroring
from monophysics.fit.learned.network import NUMBERS, WEIGHTS
from training.start.bodies import draw_body
from training.start.drops import draw_drops
from training.start.layers import Reader, errors_of, loss
from training.start.views import draw_view

VIEWS_A_DROP = 10
BODIES_A_PART = 200
BATCH = 128
LEARNING_RATE, WEIGHT_DECAY = 3e-3, 0.1
HELD_OUT = 0.03  # of the views: those of the last bodies
NOVELTY_QUANTILE, NOVELTY_AXES = 0.999, 64

Views = tuple[np.ndarray, np.ndarray]
"""Inputs (N, MAX_FRAMES, CHANNELS) float16, padded with zeros, and their targets."""


def make_views(bodies: int, seed: list[int]) -> Views:
    """Several views of each of several drops of each body."""
    random, inputs, targets = np.random.default_rng(seed), [], []
    for _ in range(bodies):
        for drop in draw_drops(random, draw_body(random)):
            for rows, target in filter(
                None, (draw_view(random, drop) for _ in range(VIEWS_A_DROP))
            ):
                inputs.append(np.zeros((MAX_FRAMES, CHANNELS), np.float16))
                inputs[-1][: len(rows)] = rows
                targets.append(target)
    return np.array(inputs), np.array(targets)


def cached_views(parts: int, seed: int, folder: Path | None) -> Views:
    """This many parts, each with its own seed. Those that are in `folder` are not made again."""
    found = []
    for part in range(parts):
        path = folder / f"views_{seed}_{part}.npz" if folder else None
        if path and path.exists():
            with np.load(path) as stored:
                found.append((stored["inputs"], stored["targets"]))
            continue
        found.append(make_views(BODIES_A_PART, [seed, part]))
        print(f"part {part + 1} of {parts}: {time.process_time():.0f} s", flush=True)
        if path:
            np.savez(path, inputs=found[-1][0], targets=found[-1][1])
    inputs, targets = map(np.concatenate, zip(*found, strict=True))
    return inputs, targets


def train(views: Views, epochs: int, seed: int) -> dict[str, np.ndarray]:
    """The weights by name, as `predict` takes them."""
    torch.manual_seed(seed)
    network, (inputs, targets) = Reader(), map(torch.from_numpy, views)
    count, lengths = int(len(inputs) * (1 - HELD_OUT)), (inputs[..., 0] > 0).sum(dim=1)
    channels, signs = map(torch.from_numpy, mirroring())
    optimiser = torch.optim.AdamW(network.parameters(), weight_decay=WEIGHT_DECAY, fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(
        optimiser, LEARNING_RATE, epochs * (count // BATCH + 1) + 20, pct_start=0.08
    )
    for epoch in range(1, epochs + 1):
        # Views of about one length go together, so that little is padding.
        batches = (lengths[:count] + 6 * torch.rand(count)).argsort().split(BATCH)
        for picks in (batches[k] for k in torch.randperm(len(batches))):
            rows = inputs[picks, : lengths[picks].max()].float()
            rows[::2] = rows[::2][..., channels] * signs
            with torch.autocast("cpu", torch.bfloat16):
                outputs = network(rows)
            optimiser.zero_grad()
            loss(outputs, targets[picks]).backward()
            torch.nn.utils.clip_grad_norm_(network.parameters(), 5.0)
            optimiser.step()
            schedule.step()
        with torch.no_grad():
            outputs = network(inputs[count:].float())
            errors = errors_of(outputs, targets[count:]).nanmean(dim=0)
        each = ", ".join(f"{name} {error:.3f}" for name, error in zip(NUMBERS, errors, strict=True))
        held_out = loss(outputs, targets[count:])
        print(
            f"epoch {epoch}: loss {held_out:.2f}; {each}; {time.process_time():.0f} s", flush=True
        )
    weights = {name: values.numpy() for name, values in network.state_dict().items()}
    with torch.no_grad():
        pooled = network.pooled(inputs[:: len(inputs) // 20_000 + 1].float()).numpy()
    return weights | _novelty_measure(pooled)


def _novelty_measure(pooled: np.ndarray) -> dict[str, np.ndarray]:
    """The mean of features (N, C), and a whitening under which few lie beyond a distance of 1."""
    usual = pooled.mean(axis=0)
    variances, axes = np.linalg.eigh(np.cov(pooled.T))
    whitening = (axes / np.sqrt(variances.clip(1e-9)))[:, -NOVELTY_AXES:]
    distances = np.linalg.norm((pooled - usual) @ whitening, axis=1)
    return {"usual": usual, "whitening": whitening / np.quantile(distances, NOVELTY_QUANTILE)}


def main() -> None:
    """The command."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", type=int, default=12, help=f"of {BODIES_A_PART} bodies each")
    parser.add_argument("--epochs", type=int, default=14)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--cache", type=Path, help="a folder that keeps the simulated views")
    parser.add_argument("--out", type=Path, default=WEIGHTS)
    options = parser.parse_args()
    if options.cache:
        options.cache.mkdir(parents=True, exist_ok=True)
    with threadpool_limits(1, "blas"):
        views = cached_views(options.parts, options.seed, options.cache)
    weights = train(views, options.epochs, options.seed)
    halved: dict[str, Any] = {name: values.astype(np.float16) for name, values in weights.items()}
    np.savez(options.out, **halved)


if __name__ == "__main__":
    main()
