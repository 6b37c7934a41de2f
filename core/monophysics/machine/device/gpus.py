"""Finding GPUs and trying them. Only other processes touch a driver, which may crash or hang."""

import os
import subprocess
import sys
from collections.abc import Iterator
from dataclasses import dataclass, field
from glob import glob
from pathlib import Path

# Without one of these files there is no such GPU, and nothing is started to look for one.
CUDA_FILES = ("/dev/nvidiactl", "/dev/nvmap", "/dev/dxg")  # desktop, Jetson, WSL
VULKAN_FILES = ("/dev/dri/renderD*", "/dev/nvidiactl")
TRIAL = (sys.executable, "-m", "monophysics.physics.trial")
TRIAL_TIMEOUT = 120.0  # s, compiling included
LISTING = (sys.executable, str(Path(__file__).with_name("list_vulkan.py")))
LISTING_TIMEOUT = 10.0  # s


@dataclass(frozen=True)
class Gpu:
    """A back end's name, and the environment variables that make it take one device."""

    name: str
    environment: dict[str, str] = field(default_factory=dict)


def worth_trying() -> Iterator[Gpu]:
    """The GPUs that `auto` may pick, the best first.

    Of Vulkan's devices only discrete ones count: never a software device, nor a GPU that shares the
    CPU's memory and power.
    """
    if _any_exists(CUDA_FILES) and os.environ.get("CUDA_VISIBLE_DEVICES") not in ("", "-1"):
        yield Gpu("cuda")
    if _any_exists(VULKAN_FILES):
        for index, kind in enumerate(vulkan_kinds()):
            if kind == "discrete" and os.environ.get("TI_VISIBLE_DEVICE") in (None, str(index)):
                yield Gpu("vulkan", {"TI_VISIBLE_DEVICE": str(index)})


def vulkan_kinds() -> list[str]:
    """`discrete`, `integrated`, `virtual`, `software` or `other` for each Vulkan device."""
    try:
        done = _run(LISTING, {}, LISTING_TIMEOUT)
    except (subprocess.TimeoutExpired, OSError):
        return []
    lines = done.stdout.splitlines()
    return lines[-1].split() if done.returncode == 0 and lines else []


def trial(gpu: Gpu) -> str | None:
    """Why a small simulation fails on a GPU, in one line; None if it does not."""
    try:
        done = _run((*TRIAL, gpu.name), gpu.environment, TRIAL_TIMEOUT)
    except subprocess.TimeoutExpired:
        return f"a trial run did not end in {TRIAL_TIMEOUT:g} s"
    except OSError as error:
        return f"a trial run could not start: {error}"
    if done.returncode == 0:
        return None
    if done.returncode < 0:
        return f"a trial run crashed with signal {-done.returncode}"
    lines = done.stderr.strip().splitlines()
    return lines[-1].strip() if lines else f"a trial run exited with status {done.returncode}"


def _any_exists(patterns: tuple[str, ...]) -> bool:
    return any(glob(pattern) for pattern in patterns)


def _run(
    command: tuple[str, ...], variables: dict[str, str], timeout: float
) -> subprocess.CompletedProcess[str]:
    paths = {"PYTHONPATH": os.pathsep.join(path for path in sys.path if path)}
    return subprocess.run(
        command,
        env=os.environ | paths | variables,
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        errors="replace",
        timeout=timeout,
    )
