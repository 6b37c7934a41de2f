"""Train the segmenter on generated crops, and write its weights into the package."""

import argparse
import time
from pathlib import Path

import cv2
import numpy as np
import torch

from monophysics.capture.segmentation.network import INPUTS, OUTPUTS, SIDE, WEIGHTS
from training.segmenter.scenes import Scene
from training.segmenter.unet import UNet, loss

BATCH = 16
FRESH = 2  # new crops a step, of one scene: drawing one costs more than learning from it
POOL = 24_000
LEARNING_RATE = 3e-3
REPORT_STEPS = 1000


class Pool:
    """The latest crops, stored in 8 bits."""

    def __init__(self, random: np.random.Generator) -> None:
        self._random, self._count = random, 0
        self._crops = np.empty((POOL, SIDE, SIDE, INPUTS + OUTPUTS), np.int8)

    def add_scene(self) -> None:
        """Draw a scene, and keep some crops of it."""
        scene = Scene(self._random)
        for _ in range(FRESH):
            planes = np.concatenate(scene.sample())
            self._crops[self._count % POOL] = np.rint(127 * planes).transpose(1, 2, 0)
            self._count += 1

    def batch(self) -> tuple[torch.Tensor, torch.Tensor]:
        """Inputs and targets, at times mirrored or as a camera on its side sees them."""
        random = self._random
        crops = torch.from_numpy(self._crops[random.integers(min(self._count, POOL), size=BATCH)])
        crops[: BATCH // 2] = crops[: BATCH // 2].flip(2)
        crops[0] = crops[0].rot90(int(random.integers(4))).clone()
        planes = crops.permute(0, 3, 1, 2)
        return planes[:, :INPUTS] / 127, planes[:, INPUTS:].contiguous() / 127


def train(network: UNet, steps: int, seed: int, out: Path) -> None:
    """Train in place. The weights are written to `out` at each report."""
    pool = Pool(np.random.default_rng(seed))
    for _ in range(min(steps, 500)):
        pool.add_scene()
    optimiser = torch.optim.AdamW(network.parameters(), weight_decay=0.02, fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(
        optimiser, LEARNING_RATE, steps + 20, pct_start=0.05, anneal_strategy="linear"
    )
    began, losses = time.monotonic(), []
    for step in range(1, steps + 1):
        pool.add_scene()
        inputs, targets = pool.batch()
        with torch.autocast("cpu", torch.bfloat16):
            outputs = network(inputs)
        value = loss(outputs.float().contiguous(), targets)
        optimiser.zero_grad()
        value.backward()
        torch.nn.utils.clip_grad_norm_(network.parameters(), 10.0)
        optimiser.step()
        schedule.step()
        losses.append(value.item())
        if step % REPORT_STEPS == 0 or step == steps:
            seconds, mean = time.monotonic() - began, np.mean(losses[-REPORT_STEPS:])
            print(f"step {step} of {steps}: loss {mean:.2f}, {seconds:.0f} s", flush=True)
            example = (torch.zeros(1, INPUTS, SIDE, SIDE),)
            torch.onnx.export(network, example, out, dynamo=False, opset_version=13)


def main() -> None:
    """The command."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=46_000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--out", type=Path, default=WEIGHTS)
    options = parser.parse_args()
    cv2.setNumThreads(1)
    torch.manual_seed(options.seed)
    network = UNet().to(memory_format=torch.channels_last)  # type: ignore[call-overload]
    train(network, options.steps, options.seed, options.out)


if __name__ == "__main__":
    main()
