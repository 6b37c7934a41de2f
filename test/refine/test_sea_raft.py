"""SEA-RAFT's adapter. Set SEA_RAFT_CHECKOUT to try it on the real network, with random weights."""

import argparse
import importlib
import json
import os
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import torch
from test_flow import moving_disc

from monophysics.errors import InputError
from monophysics.fit.flow import sea_raft
from monophysics.fit.flow.pairs import align_pair
from monophysics.fit.refine.losses import flow_likelihood
from monophysics.settings.refine import RefineSettings

# The interface of SEA-RAFT's core/raft.py, around a network that answers with its weights.
RAFT = """
import torch
import utils

class ResNetFPN:
    def _init_weights(self, args):
        raise ConnectionError("downloads ImageNet weights")

class RAFT(torch.nn.Module):
    def __init__(self, args):
        super().__init__()
        ResNetFPN()._init_weights(args)
        self.answer = torch.nn.Parameter(torch.zeros(6))

    def forward(self, image1, image2, iters=None, flow_gt=None, test_mode=False):
        assert image1.shape[:2] == (1, 3) and image1.max() > 1 and not self.training
        maps = self.answer[None, :, None, None].expand(1, 6, *image1.shape[2:])
        return {"flow": [None, maps[:, :2]], "info": [None, maps[:, 2:]]}
"""


@pytest.fixture
def settings(tmp_path):
    (tmp_path / "core").mkdir()
    (tmp_path / "core/raft.py").write_text(RAFT)
    (tmp_path / "core/utils.py").touch()
    (tmp_path / "a.json").write_text('{"use_var": true, "var_min": 0, "var_max": 10}')
    torch.save({"answer": torch.tensor([2.0, -1, 0, np.log(3), np.log(8), -4])}, tmp_path / "a.pth")
    return RefineSettings(
        sea_raft_checkout=str(tmp_path),
        sea_raft_weights=str(tmp_path / "a.pth"),
        sea_raft_config="a.json",
    )


def test_flow_and_mixture_come_back_in_clip_pixels(settings):
    clip, _, _ = moving_disc()
    flow = sea_raft.SeaRaft(settings, "cpu").estimate_flow(clip, 0, 1)
    zoom = align_pair(clip, 0, 1, sea_raft.CROP).to_clip[0][0, 0]
    assert np.allclose(flow.vectors[flow.valid], [40 + 2 * zoom, 60 - zoom], atol=0.05)
    assert np.allclose(flow.weights[flow.valid], [0.25, 0.75])
    assert np.allclose(flow.scales[flow.valid], [8 * zoom, zoom])
    assert "utils" not in sys.modules


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        ({"other": torch.zeros(1)}, "lacks 1 of"),
        ({"answer": torch.zeros(2)}, "Cannot load"),
        ({"answer": torch.zeros(6), "deeper": torch.zeros(1)}, "has 1 tensors.*deeper"),
    ],
)
def test_weights_of_another_network_are_refused(settings, weights, message):
    torch.save(weights, settings.sea_raft_weights)
    with pytest.raises(InputError, match=message):
        sea_raft.SeaRaft(settings, "cpu")


def test_missing_or_damaged_files_are_named(settings):
    with pytest.raises(InputError, match="Download SEA-RAFT's weights"):
        sea_raft.SeaRaft(replace(settings, sea_raft_weights="none.pth"), "cpu")
    Path(settings.sea_raft_weights).write_text("<html>")
    with pytest.raises(InputError, match="Cannot load"):
        sea_raft.SeaRaft(settings, "cpu")
    with pytest.raises(InputError, match="not a SEA-RAFT configuration"):
        sea_raft.SeaRaft(replace(settings, sea_raft_config="a.pth"), "cpu")


@pytest.mark.skipif(
    "SEA_RAFT_CHECKOUT" not in os.environ,
    reason="needs SEA_RAFT_CHECKOUT, the path of a clone of princeton-vl/SEA-RAFT",
)
@pytest.mark.parametrize("suffix", ["pth", "safetensors"])
def test_the_real_network_loads_and_its_loss_is_our_likelihood(tmp_path, suffix):
    checkout = Path(os.environ["SEA_RAFT_CHECKOUT"])
    settings = RefineSettings(
        sea_raft_checkout=str(checkout), sea_raft_weights=str(tmp_path / f"a.{suffix}")
    )
    config = argparse.Namespace(**json.loads((checkout / settings.sea_raft_config).read_text()))
    with sea_raft._importing_from(checkout / "core"):
        raft = importlib.import_module("raft")
    raft.ResNetFPN._init_weights = lambda *_: None
    original = raft.RAFT(config).eval()
    if suffix == "pth":
        torch.save(original.state_dict(), settings.sea_raft_weights)
    else:
        importlib.import_module("safetensors.torch").save_model(original, settings.sea_raft_weights)

    loaded = sea_raft.SeaRaft(settings, "cpu")
    assert all(map(torch.equal, original.parameters(), loaded.network.parameters()))
    clip, pixels, _ = moving_disc()
    assert loaded.estimate_flow(clip, 0, 1).locate(pixels)[1].all()

    truth = torch.randn(1, 2, 128, 128)
    with torch.no_grad():
        output = loaded.network(*(255 * torch.rand(2, 1, 3, 128, 128)), flow_gt=truth)
    mixture = sea_raft.mixture(output["info"][-1].movedim(1, -1).numpy(), config)
    ours = flow_likelihood((output["final"] - truth).movedim(1, -1), *map(torch.tensor, mixture))
    torch.testing.assert_close(-ours.float(), output["nf"][-1].sum(dim=1))
