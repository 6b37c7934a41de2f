"""A parallel gripper's profile: one that is shipped, or a user's file."""

import difflib
import math
from collections.abc import Callable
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
    "tool_offset": (-1.0, 1.0, "m"),
    "advance": (0.0, 1.0, "m"),
}
_FORMS = {"pad": "two numbers", "advance": "pairs [gap, advance] of numbers"}
# The keys that are no numbers, each with what it must be.
_WORDS: dict[str, tuple[str, Callable[[object], bool]]] = {
    "stops_at_width": ("true or false", lambda value: isinstance(value, bool)),
    "tool_frame": ("a link's name", lambda value: isinstance(value, str)),
    "closing_axis": ("x or y", lambda value: value in ("x", "y")),
}
_OPTIONAL = {"reach", "tool_offset", "advance"}
_WITH_TOOL = ["tool_offset", "closing_axis"]  # a tool frame needs these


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
        reach: From the open fingertips to the palm, m.
        stops_at_width: Whether one command takes both a width and a force, and ends at whichever
            comes first. Else a grasp goes on to its force, and a move presses with `max_force`.
        advance: Pairs of a gap and how far the fingertips are then ahead of the open ones, m.
        tool_frame: A link of the gripper whose z points along the fingers; empty if none is known.
        tool_offset: From that link to the open pads' centres, along its z, m.
        closing_axis: That link's axis along which the fingers close.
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
    stops_at_width: bool = True
    advance: tuple[tuple[float, float], ...] = ((0.0, 0.0),)
    tool_frame: str = ""
    tool_offset: float = 0.0
    closing_axis: str = "y"

    def advance_at(self, width: float) -> float:
        """How far the fingertips have moved forward at a gap, m."""
        import numpy as np  # the command line's help does not wait for it

        return float(np.interp(width, *np.transpose(sorted(self.advance))))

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
    values = {key: x if key in _FORMS else x[0] for key, x in values.items()}
    if advance := values.get("advance"):
        values["advance"] = tuple(zip(advance[::2], advance[1::2], strict=True))
    gripper = Gripper(
        path.stem, **values, **{key: content[key] for key in _WORDS if key in content}
    )
    if problems := _contradictions(gripper):
        raise InputError(f"{path}: {' '.join(problems)}")
    return gripper


def _wrong_keys(content: dict[Any, Any]) -> list[str]:
    known, problems = [*_KEYS, *_WORDS, "format_version"], []
    for key in (key for key in content if key not in known):
        near = difflib.get_close_matches(str(key), known, n=1)
        problems.append(f"Unknown key {key!r}." + (f" Did you mean {near[0]!r}?" if near else ""))
    needed = [key for key in _KEYS if key not in _OPTIONAL] + _WITH_TOOL * ("tool_frame" in content)
    if missing := [key for key in needed if key not in content]:
        example = PROFILES / "franka_hand.yaml"
        problems.append(f"It lacks {', '.join(missing)}. See {example} for an example.")
    return problems


def _wrong_values(content: dict[Any, Any]) -> list[str]:
    wanted = {
        key: f"{_FORMS.get(key, 'a number')} from {least:g} to {most:g} {unit}"
        for key, (least, most, unit) in _KEYS.items()
        if key in content and not all(least <= x <= most for x in _numbers(key, content[key]))
    }
    wanted |= {
        k: form for k, (form, fits) in _WORDS.items() if k in content and not fits(content[k])
    }
    return [f"{key} must be {form}; got {content[key]!r:.60}." for key, form in wanted.items()]


def _numbers(key: str, value: Any) -> tuple[float, ...]:
    """A key's value as floats, with its pairs end to end; NaN where it is malformed."""
    parts = [value]
    if key in _FORMS:
        pairs = value if key == "advance" and value and isinstance(value, list) else [value]
        if not all(isinstance(pair, list) and len(pair) == 2 for pair in pairs):
            return (math.nan,)
        parts = [x for pair in pairs for x in pair]
    if any(isinstance(x, bool) for x in parts):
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
        "advance is not 0 at full stroke. Give it from there, as pairs [gap, advance].": (
            gripper.advance_at(gripper.stroke) > 0
        ),
    }
    return [text for text, applies in faults.items() if applies]
