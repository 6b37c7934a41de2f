"""Material parameters of a soft object from one camera's video of its drop.

The names in `__all__` are the public API, described in `docs/command-line.md`. They are imported
at first use, so that importing one light module does not load the rest.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from monophysics.api import *  # noqa: F403

__all__ = [  # noqa: F405
    "Clip",
    "Command",
    "Entry",
    "Estimate",
    "GripperPlan",
    "InputError",
    "Library",
    "Material",
    "MonophysicsError",
    "Prediction",
    "Reading",
    "Refusal",
    "Release",
    "Settings",
    "Squeeze",
    "Trajectory",
    "Twin",
    "combine",
    "estimate",
    "load_estimate",
    "load_settings",
    "pick",
    "place",
    "predict",
    "read_drops",
    "save_estimate",
    "squeeze",
]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module("monophysics.api"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
