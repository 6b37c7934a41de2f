"""A parallel gripper's profile: one that is shipped, or a user's file."""

import difflib
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from monophysics.errors import InputError

FORMAT_VERSION = 1
PROFILES = Path(__file__).with_name("profiles")

# Each key's least and greatest value, and its unit.
_KEYS = {
    "stroke": (0.002, 1.0, "m"),
    "min_force": (0.0, 10000.0, "N on one finger"),
    "max_force": (0.01, 10000.0, "N on one finger"),
    "pad": (0.001, 1.0, "m"),
    "friction": (0.01, 5.0, "as a Coulomb coefficient"),
    "open_position": (-1e6, 1e6, "in the driver's unit"),
    "closed_position": (-1e6, 1e6, "in the driver's unit"),
    "reach": (0.002, 1.0, "m"),
}
_OPTIONAL = {"reach", "format_version"}


@dataclass(frozen=True)
class Gripper:
    """Two flat, parallel fingers.

    Attributes:
        name: The profile's, or its file's.
        stroke: The widest gap, m.
        min_force: The least that one finger can be limited to, N.
        max_force: The most that it presses with, N.
        pad: Its sides along the table and along the finger, m.
        friction: Coulomb coefficient of the pads.
        open_position: The driver's position at full stroke, in its own unit.
        closed_position: The same with no gap.
        reach: From the fingertips to the palm, m.
    """

    name: str
    stroke: float
    min_force: float
    max_force: float
    pad: tuple[float, float]
    friction: float
    open_position: float
    closed_position: float
    reach: float = math.inf

    def position(self, width: float) -> float:
        """The driver's position for a gap, m."""
        span = self.open_position - self.closed_position
        return self.closed_position + span * width / self.stroke


def shipped_grippers() -> list[str]:
    """The names of the profiles."""
    return sorted(path.stem for path in PROFILES.glob("*.yaml"))


def load_gripper(given: str | Path) -> Gripper:
    """A shipped profile by its name, or else a YAML file.

    Raises:
        InputError: There is no such gripper, or its file is wrong. It names every fault.
    """
    from monophysics.settings.yaml_file import read_yaml

    names, path = shipped_grippers(), Path(given)
    if given in names:
        path = PROFILES / f"{given}.yaml"
    elif len(path.parts) < 2 and not path.suffix and not path.is_file():
        raise InputError(
            f"Unknown gripper {str(given)!r}. Give one of {', '.join(names)}, or a YAML file."
        )
    content = read_yaml(path)
    version = content.get("format_version", FORMAT_VERSION)
    if _numbers("format_version", version) != (FORMAT_VERSION,):
        raise InputError(
            f"{path} has format version {version}, and this release reads {FORMAT_VERSION}. "
            "Update monophysics."
        )
    if problems := _wrong_keys(content) or _wrong_values(content):
        raise InputError(f"{path}: {' '.join(problems)}")
    values: dict[str, Any] = {key: _numbers(key, content[key]) for key in _KEYS if key in content}
    gripper = Gripper(path.stem, **{k: v if k == "pad" else v[0] for k, v in values.items()})
    if problems := _contradictions(gripper):
        raise InputError(f"{path}: {' '.join(problems)}")
    return gripper


def _wrong_keys(content: dict[Any, Any]) -> list[str]:
    known, problems = [*_KEYS, "format_version"], []
    for key in (key for key in content if key not in known):
        near = difflib.get_close_matches(str(key), known, n=1)
        problems.append(f"Unknown key {key!r}." + (f" Did you mean {near[0]!r}?" if near else ""))
    if missing := [key for key in _KEYS if key not in content and key not in _OPTIONAL]:
        example = PROFILES / "franka_hand.yaml"
        problems.append(f"It lacks {', '.join(missing)}. See {example} for an example.")
    return problems


def _wrong_values(content: dict[Any, Any]) -> list[str]:
    return [
        f"{key} must be {'two numbers' if key == 'pad' else 'a number'} from {least:g} to "
        f"{most:g} {unit}; got {content[key]!r:.60}."
        for key, (least, most, unit) in _KEYS.items()
        if key in content and not all(least <= x <= most for x in _numbers(key, content[key]))
    ]


def _numbers(key: str, value: object) -> tuple[float, ...]:
    """A key's value as floats; NaN where it is malformed."""
    parts: list[Any] = value if key == "pad" and isinstance(value, list) else [value]
    if len(parts) != (2 if key == "pad" else 1) or any(isinstance(x, bool) for x in parts):
        return (math.nan,)
    try:
        return tuple(map(float, parts))
    except (TypeError, ValueError, OverflowError):
        return (math.nan,)


def _contradictions(gripper: Gripper) -> list[str]:
    faults = {
        "min_force is above max_force. Swap them.": gripper.min_force > gripper.max_force,
        "open_position and closed_position are equal. Give the driver's positions at full stroke "
        "and with no gap.": gripper.open_position == gripper.closed_position,
        "reach is shorter than the pad's second side. Measure it from the fingertips to the "
        "palm.": gripper.reach < gripper.pad[1],
    }
    return [text for text, applies in faults.items() if applies]
