"""Marks for the tests that need a GPU's driver."""

from glob import glob

import pytest
import torch

needs_vulkan = pytest.mark.skipif(
    not glob("/usr/share/vulkan/icd.d/*.json"),
    reason="needs a Vulkan device: apt-get install libvulkan1 mesa-vulkan-drivers",
)
needs_cuda = pytest.mark.skipif(
    not torch.cuda.is_available(), reason="needs an NVIDIA GPU, and torch built for CUDA"
)
