"""Optical flow by SEA-RAFT, from the user's checkout and weights."""

import argparse
import importlib
import json
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import torch
from scipy.special import softmax

from monophysics.errors import InputError
from monophysics.fit.flow.field import Flow, no_flow
from monophysics.fit.flow.pairs import align_pair, flow_in_clip
from monophysics.records.clip import Clip
from monophysics.settings.refine import RefineSettings
from monophysics.shape.optional_parts import check_optional_parts

CROP = 256  # px; its correlation pyramid needs at least 128
# The checkout imports its modules by these bare names.
MODULES = ("raft", "update", "corr", "utils", "extractor", "layer")


class SeaRaft:
    """The loaded network.

    Raises:
        InputError: The checkout, its requirements or the weights are missing or do not match.
    """

    def __init__(self, settings: RefineSettings, torch_device: str) -> None:
        check_optional_parts(settings)
        checkout = Path(settings.sea_raft_checkout).expanduser()
        config = checkout / settings.sea_raft_config
        try:
            self.config = argparse.Namespace(**json.loads(config.read_text()))
            with _importing_from(checkout / "core"):
                raft = importlib.import_module("raft")
            # The constructor would download ImageNet weights, only for ours to replace them.
            raft.ResNetFPN._init_weights = lambda *_: None
            self.network = raft.RAFT(self.config)
        except ImportError as error:
            raise InputError(
                f"SEA-RAFT needs the Python package {error.name}. Install it with pip."
            ) from error
        except (ValueError, TypeError, AttributeError) as error:
            raise InputError(
                f"{config} is not a SEA-RAFT configuration ({error}). Check refine.sea_raft_config."
            ) from error
        _load_weights(self.network, Path(settings.sea_raft_weights).expanduser())
        self.network.to(torch_device).eval()
        self.torch_device = torch_device

    @torch.no_grad()
    def estimate_flow(self, clip: Clip, source: int, target: int) -> Flow:
        """The flow from frame `source` to frame `target`, on crops aligned to the object."""
        pair = align_pair(clip, source, target, CROP)
        if pair is None:
            return no_flow()
        # Over plain white, the background cannot drag the object's flow.
        images = (
            torch.from_numpy(255 + (image - 255) * mask[..., None]).permute(2, 0, 1)[None]
            for image, mask in zip(pair.images, pair.masks, strict=True)
        )
        output = self.network(*(image.to(self.torch_device) for image in images), test_mode=True)
        vectors, info = (
            output[key][-1][0].permute(1, 2, 0).cpu().numpy() for key in ("flow", "info")
        )
        return flow_in_clip(clip, source, target, pair, vectors, *mixture(info, self.config))


def mixture(info: np.ndarray, config: argparse.Namespace) -> tuple[np.ndarray, np.ndarray]:
    """Weights and Laplace scales (..., 2), px, from the network's two logits and two log scales."""
    low, high = (config.var_min, config.var_max) if config.use_var else (0, 0)
    return softmax(info[..., :2], axis=-1), np.exp(info[..., 2:].clip([0, low], [high, 0]))


def _load_weights(network: torch.nn.Module, path: Path) -> None:
    try:
        if path.suffix == ".safetensors":
            from safetensors.torch import load_file

            weights = load_file(path)
        else:
            weights = torch.load(path, map_location="cpu", weights_only=True)
        weights = {name.removeprefix("module."): value for name, value in weights.items()}
        network.load_state_dict(weights, strict=False)
    except Exception as error:  # torch and safetensors raise many kinds on a damaged file
        raise InputError(
            f"Cannot load {path} as SEA-RAFT weights ({str(error).partition(chr(10))[0]}). "
            "Download them again, and check that refine.sea_raft_config is theirs."
        ) from error
    # A layer that has two names is stored under one of them in a safetensors file.
    state = network.state_dict()
    loaded = {state[name].data_ptr() for name in weights.keys() & state.keys()}
    tracked = (name for name in state if not name.endswith("num_batches_tracked"))
    missing = [name for name in tracked if state[name].data_ptr() not in loaded]
    if missing:
        raise InputError(
            f"{path} lacks {len(missing)} of SEA-RAFT's tensors, such as {missing[0]}. "
            "Set refine.sea_raft_config to the configuration of these weights."
        )
    # A deeper network's weights have all of a shallower one's names and shapes.
    if extra := sorted(weights.keys() - state.keys()):
        raise InputError(
            f"{path} has {len(extra)} tensors that this SEA-RAFT lacks, such as {extra[0]}. "
            "Set refine.sea_raft_config to the configuration of these weights."
        )


@contextmanager
def _importing_from(folder: Path) -> Iterator[None]:
    """Let the checkout have its bare module names for a moment, and then give them back."""

    def take() -> dict:
        names = [name for name in sys.modules if name.split(".")[0] in MODULES]
        return {name: sys.modules.pop(name) for name in names}

    others = take()
    sys.path.insert(0, str(folder))
    try:
        yield
    finally:
        sys.path.remove(str(folder))
        take()
        sys.modules.update(others)
