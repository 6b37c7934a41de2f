"""The command that makes the segmenter's weights."""

import cv2
import numpy as np
import pytest
import torch

from monophysics.capture.segmentation.network import run_network
from training.segmenter.__main__ import train
from training.segmenter.scenes import Scene
from training.segmenter.unet import UNet, loss


def crops(seed, count):
    random = np.random.default_rng(seed)
    return map(np.array, zip(*(Scene(random).sample() for _ in range(count)), strict=True))


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_training_lowers_the_loss_and_opencv_runs_what_it_wrote(tmp_path):
    torch.manual_seed(0)
    network, (inputs, targets) = UNet(), map(torch.from_numpy, crops(1, 8))
    before = loss(network(inputs), targets).item()
    train(network, steps=6, seed=0, out=tmp_path / "weights.onnx")
    written = cv2.dnn.readNetFromONNX(str(tmp_path / "weights.onnx"))
    written.setInput(inputs[:1].numpy())
    assert written.forward() == pytest.approx(network.eval()(inputs[:1]).detach().numpy(), abs=1e-3)
    assert loss(network.train()(inputs), targets).item() < 0.9 * before


def test_the_shipped_weights_still_fit_the_generators_crops():
    inputs, targets = crops(2, 30)
    found, true = np.array([run_network(planes)[0] > 0 for planes in inputs]), targets[:, 0] > 0.5
    shown = true.any(axis=(1, 2))
    overlaps = (found & true).sum(axis=(1, 2))[shown] / (found | true).sum(axis=(1, 2))[shown]
    assert np.median(overlaps) > 0.85
