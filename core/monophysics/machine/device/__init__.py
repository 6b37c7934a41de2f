"""Where the kernels run."""

import atexit
import functools
import io
import os
from contextlib import redirect_stdout
from dataclasses import dataclass

from monophysics.errors import InputError
from monophysics.machine.compiler import ignore_warnings, ti
from monophysics.machine.cores import usable_cores
from monophysics.machine.device.kernel_cache import KernelCache

GPUS = ("cuda", "vulkan")
NAMES = ("auto", "cpu", *GPUS)
MAX_KERNEL_THREADS = 1024


@dataclass(frozen=True)
class Device:
    """A started back end.

    Attributes:
        name: `cpu`, `cuda` or `vulkan`.
        particle_parallel: Whether kernels give each particle a thread, as a GPU wants.
    """

    name: str
    particle_parallel: bool

    @property
    def torch_device(self) -> str:
        """Where tensors live. Under CUDA, asking this loads torch."""
        return "cuda" if self.name == "cuda" and _torch_has_cuda() else "cpu"

    @property
    def shares_tensors(self) -> bool:
        """Whether kernels work on torch's tensors in place. Otherwise each launch copies them."""
        return self.name == self.torch_device


_running: tuple[Device, KernelCache] | None = None


def start(device: str = "auto") -> Device:
    """Start Taichi in this process on `cpu`, `cuda` or `vulkan`, unless it runs there already.

    `auto` keeps a running device, or else takes the CPU. Starting another device ends the one
    before. A faulty driver can crash the process: see `physics.gpu_process`.

    Raises:
        InputError: The device asked for is unknown or missing.
    """
    if device not in NAMES:
        raise InputError(f"There is no device '{device}'. Use one of {', '.join(NAMES)}.")
    if _running is not None and device in ("auto", _running[0].name):
        return _running[0]
    return _restart("cpu" if device == "auto" else device)


def is_running(name: str) -> bool:
    """Whether this process has started that device."""
    return _running is not None and _running[0].name == name


def _restart(name: str) -> Device:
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
    _running = Device(name, name in GPUS), cache
    return _running[0]


def save_kernels() -> None:
    """Put the kernels compiled so far into the cache now, in a process that may be killed.

    A process that exits normally does this by itself. The device stays valid, but each kernel is
    loaded again at its next launch, which takes a fraction of a second.
    """
    if _running is not None:
        _restart(_running[0].name)


@atexit.register
def _stop() -> None:
    global _running
    if _running is not None:
        cache, _running = _running[1], None
        cache.publish(ti.reset)


@functools.cache
def _torch_has_cuda() -> bool:
    import torch

    return torch.cuda.is_available()
