"""The constitutive laws. Each module here holds one, with its adjoint, as `LAW`."""

from collections.abc import Mapping
from importlib import import_module
from pkgutil import iter_modules
from typing import Any

from monophysics.physics.kernels.law import Law

_MODULES = (import_module(f"{__name__}.{module.name}") for module in iter_modules(__path__))
LAWS: dict[str, Law] = {module.LAW.name: module.LAW for module in _MODULES}


def law_of(material: Mapping[str, Any]) -> Law:
    """The law that needs no field which is None or missing, and could read the most."""
    given = {name for name, value in material.items() if value is not None}
    usable = (law for law in LAWS.values() if given.issuperset(law.parameters))
    # A dent that stays outranks any loss.
    return max(usable, key=lambda law: ("yield_stress" in law.parameters, len(law.reads)))
