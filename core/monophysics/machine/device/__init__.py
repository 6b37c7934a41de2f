"""Where the kernels run."""

import atexit
import io
import logging
import os
from contextlib import redirect_stdout
from dataclasses import dataclass
from importlib.util import find_spec

from monophysics.errors import InputError
from monophysics.machine.compiler import ignore_warnings, ti
from monophysics.machine.cores import usable_cores
from monophysics.machine.device import gpus
from monophysics.machine.device.kernel_cache import KernelCache

NAMES = ("auto", "cpu", "cuda", "vulkan")
MAX_KERNEL_THREADS = 1024


@dataclass(frozen=True)
class Device:
    """A started back end.

    Attributes:
        name: `cpu`, `cuda` or `vulkan`.
        torch_device: Where tensors live.
        particle_parallel: Whether kernels give each particle a thread, as a GPU wants.
    """

    name: str
    torch_device: str
    particle_parallel: bool

    @property
    def shares_tensors(self) -> bool:
        """Whether kernels work on torch's tensors in place. Otherwise each launch copies them."""
        return self.name == self.torch_device


_running: tuple[Device, KernelCache] | None = None


def start(device: str = "auto") -> Device:
    """Start Taichi on `auto`, `cpu`, `cuda` or `vulkan`, unless it runs there already.

    `auto` keeps a running device, or else takes the first of CUDA, a discrete Vulkan GPU and the
    CPU. A GPU must first pass a trial run in another process. A process has one device at a time:
    starting another one ends the one before.

    Raises:
        InputError: The device asked for is unknown, is missing or fails its trial.
    """
    if device not in NAMES:
        raise InputError(f"There is no device '{device}'. Use one of {', '.join(NAMES)}.")
    if _running is not None and device in ("auto", _running[0].name):
        return _running[0]
    if device == "auto":
        return _start_best()
    if device != "cpu" and (fault := gpus.trial(gpus.Gpu(device))):
        raise InputError(
            f"The device {device} cannot be used: {fault}. Check its driver, or use the device cpu."
        )
    return start_untried(device)


def start_untried(name: str) -> Device:
    """Start a back end with no trial. A faulty driver can crash the process."""
    global _running
    _stop()
    ignore_warnings()
    cache = KernelCache()
    # These would override the arguments below, or make Taichi warn on stdout.
    names = "TI_ARCH", "TI_OFFLINE_CACHE_FILE_PATH"
    hidden = {key: os.environ.pop(key) for key in names if key in os.environ}
    try:
        with redirect_stdout(io.StringIO()):
            ti.init(
                getattr(ti, name),
                enable_fallback=False,
                log_level=ti.ERROR,
                cpu_max_num_threads=usable_cores(),
                # This pass hands out at least 512 items a thread, whatever `block_dim` says.
                make_cpu_multithreading_loop=False,
                unrolling_limit=0,
                advanced_optimization=False,
                **cache.options,
            )
    except RuntimeError as error:
        cache.discard()
        raise InputError(f"Taichi finds no {name} device") from error
    finally:
        os.environ.update(hidden)
    # The pool of threads is made by now, and caps each loop. What remains of this setting is a part
    # of each kernel's key in the cache, which must not differ between processes.
    ti.lang.impl.current_cfg().cpu_max_num_threads = MAX_KERNEL_THREADS
    tensors = "cuda" if name == "cuda" and _torch_has_cuda() else "cpu"
    _running = Device(name, tensors, name != "cpu"), cache
    return _running[0]


def save_kernels() -> None:
    """Put the kernels compiled so far into the cache now, in a process that may be killed.

    A process that exits normally does this by itself. The device stays valid, but each kernel is
    loaded again at its next launch, which takes a fraction of a second.
    """
    if _running is not None:
        start_untried(_running[0].name)


@atexit.register
def _stop() -> None:
    global _running
    if _running is not None:
        cache, _running = _running[1], None
        cache.publish(ti.reset)


def _start_best() -> Device:
    faults, choice = [], "cpu"
    for gpu in gpus.worth_trying():
        fault = gpus.trial(gpu)
        if fault is None:
            os.environ.update(gpu.environment)
            choice = gpu.name
            break
        faults.append(f"{gpu.name} cannot be used ({fault})")
    if faults:
        logging.getLogger(__name__).warning("Computing on %s: %s.", choice, "; ".join(faults))
    return start_untried(choice)


def _torch_has_cuda() -> bool:
    if find_spec("torch") is None:
        return False
    import torch

    return torch.cuda.is_available()
