"""Settings by their flat dotted names (`fit.preset`): listing, checking and parameter files."""

import difflib
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from functools import cache
from numbers import Real
from pathlib import Path

from monophysics.errors import InputError
from monophysics.settings import Settings
from monophysics.settings.grippers import load_gripper
from monophysics.settings.sections import our_parameters

Value = bool | int | float | str

ALTERNATIVES = ("fit.density", "fit.mass")  # at most one is known; 0 stands for unknown

_KILOGRAMS = {"kg": 1.0, "g": 1e-3, "lb": 0.45359, "oz": 0.02835}
_TRUTH = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


@dataclass(frozen=True)
class Declaration:
    """One setting, as `declare.setting` describes it."""

    name: str
    default: Value
    description: str
    bounds: tuple[float, float] | None
    choices: tuple[str, ...] | None
    flag: str | None

    def check(self, value: object, label: str | None = None) -> Value:
        """`value` as this setting's type. Text such as `1e5` or `true` is converted.

        Raises:
            InputError: The value is impossible. The message calls the setting `label`.
        """
        converted = self._convert(value)
        if converted is None:
            given = "it is empty" if value is None or value == "" else f"got {value!r:.80}"
            hint = self._hint(str(value)) if isinstance(self.default, float) else ""
            raise InputError(f"{label or self.name} must be {self.allowed}; {given}.{hint}")
        return converted

    @property
    def allowed(self) -> str:
        """The possible values, in words."""
        if self.choices:
            return "one of " + ", ".join(self.choices)
        kinds = {bool: "true or false", int: "a whole number", float: "a number", str: "text"}
        span = f" from {self.bounds[0]:g} to {self.bounds[1]:g}" if self.bounds else ""
        return kinds[type(self.default)] + span

    def _hint(self, text: str) -> str:
        """For a number with a unit or a decimal comma."""
        typed = re.fullmatch(r"(\d+(?:[.,]\d+)?) ?([^\d\s]\S*)?", text.strip())
        if not typed or not (typed[2] or "," in typed[1]):
            return ""
        unit = (typed[2] or "kg").lower()
        if self.name == "fit.mass" and unit in _KILOGRAMS:
            mass = float(typed[1].replace(",", ".")) * _KILOGRAMS[unit]
            return f" Write it in kg, with a decimal point and no unit: {mass:g}."
        return f" Write it with a decimal point and no unit. {self.description}"

    def _convert(self, value: object) -> Value | None:
        if isinstance(self.default, bool):
            return _TRUTH.get(str(value).strip().lower())
        if isinstance(value, bool):
            return None
        if isinstance(self.default, str):
            if not isinstance(value, str | Path | int | None):
                return None
            text = "" if value is None else str(value)
            return None if self.choices and text not in self.choices else text
        try:
            number = float(value) if isinstance(value, Real | str) else math.nan
        except (ValueError, OverflowError):
            return None
        low, high = self.bounds or (-math.inf, math.inf)
        if not (math.isfinite(number) and low <= number <= high):
            return None
        if isinstance(self.default, int):
            return int(number) if number.is_integer() else None
        return number


@cache
def declarations() -> Mapping[str, Declaration]:
    """Every setting by its dotted name, in the order of declaration."""
    found = {}
    for group, values in vars(Settings()).items():
        for field in fields(values):
            name = f"{group}.{field.name}"
            found[name] = Declaration(name, getattr(values, field.name), **field.metadata)
    return found


def flatten(settings: Settings) -> dict[str, Value]:
    """Every setting's value by its dotted name."""
    return {
        f"{group}.{name}": value
        for group, values in vars(settings).items()
        for name, value in vars(values).items()
    }


def nearest_name(name: str) -> str:
    """The setting that `name` most likely stands for, also when its group is wrong or missing."""

    def likeness(other: str) -> float:
        pairs = ((name, other), (name.rpartition(".")[2], other.rpartition(".")[2]))
        return sum(difflib.SequenceMatcher(None, a.lower(), b).ratio() for a, b in pairs)

    return max(declarations(), key=likeness)


def check_values(values: Mapping[str, object]) -> dict[str, Value]:
    """`values`, by dotted name, each as its setting's type.

    Raises:
        InputError: It names every unknown key and impossible value.
    """
    checked, problems = {}, []
    for name, value in values.items():
        if name not in declarations():
            problems.append(f"Unknown setting {name!r}. Did you mean {nearest_name(name)!r}?")
            continue
        try:
            checked[name] = declarations()[name].check(value)
        except InputError as error:
            problems.append(str(error))
    if all(checked.get(name) for name in ALTERNATIVES):
        problems.append(f"Give {' or '.join(ALTERNATIVES)}, not both.")
    if problems:
        raise InputError(" ".join(problems))
    return checked


def with_values(settings: Settings, values: Mapping[str, object]) -> Settings:
    """`settings` with checked `values` over them. A new mass drops the old density, and back."""
    checked = check_values(values)
    if any(checked.get(name) for name in ALTERNATIVES):
        checked = {**dict.fromkeys(ALTERNATIVES, 0.0), **checked}
    groups = dict(vars(settings))
    for name, value in checked.items():
        group, _, key = name.partition(".")
        groups[group] = replace(groups[group], **{key: value})
    return Settings(**groups)


def load_settings(
    path: str | Path | None = None, overrides: Mapping[str, object] | None = None
) -> Settings:
    """The defaults, then a parameter file, then `overrides` by dotted name.

    Raises:
        InputError: The file cannot be read, a key is unknown or a value is impossible.
    """
    from_file = read_parameters(path) if path is not None else {}
    settings = with_values(with_values(Settings(), from_file), overrides or {})
    if settings.grasp.gripper:
        load_gripper(settings.grasp.gripper)  # now, and not after a fit
    return settings


def read_parameters(path: str | Path) -> dict[str, Value]:
    """The checked values in a ROS 2 parameter file. Other nodes' sections are passed over."""
    from monophysics.settings.yaml_file import read_yaml  # keeps `--help` quick

    content = read_yaml(path)
    try:
        return check_values(our_parameters(content))
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
