"""Taichi, or the fork of it that is installed where Taichi has no wheel. See `pyproject.toml`."""

import os
import warnings
from importlib import import_module
from typing import Any

from monophysics.machine.compiler_names import installed_compiler

# Each would print a banner on standard output, and some would report to their makers' server.
os.environ.setdefault("ENABLE_TAICHI_HEADER_PRINT", "0")
os.environ.setdefault("ENABLE_QUADRANTS_HEADER_PRINT", "0")
os.environ.setdefault("TI_SKIP_VERSION_CHECK", "ON")

NAME = installed_compiler()
try:
    ti: Any = import_module(NAME)
except ImportError as error:
    if "libX11" not in str(error):
        raise
    raise ImportError(
        f"{NAME} links libX11, which this system lacks. Install the package libx11-6 on Debian or "
        "Ubuntu, or libX11 on Fedora"
    ) from error
impl: Any = import_module(f"{NAME}.lang.impl")
ops: Any = import_module(f"{NAME}.lang.ops")


def ignore_warnings() -> None:
    """The kernels call plain Python on purpose, to build their expressions, and take tuples."""
    warnings.filterwarnings("ignore", r".*Calling non-\w+ function", SyntaxWarning)
    warnings.filterwarnings("ignore", ".*Template mapper caching disabled", UserWarning)
