"""Our part of a ROS 2 parameter file, which may also hold other nodes' sections."""

import difflib
from collections.abc import Iterator, Mapping
from typing import Any

from monophysics.errors import InputError
from monophysics.settings import Settings

_SECTION = "ros__parameters"
_OWNED_BY_ROS = ("use_sim_time", "qos_overrides", "start_type_description_service")


def our_parameters(content: Mapping[Any, Any]) -> dict[str, object]:
    """The unchecked values, by dotted name, in a file's content. Its two outer levels are optional.

    Raises:
        InputError: A key is given twice, or it is not clear which section is ours.
    """
    values = _our_values(dict(_leaves(content)))
    return {name: value for name, value in values.items() if not owned_by_ros(name)}


def owned_by_ros(name: str) -> bool:
    """Whether a parameter is one that every node has."""
    return _group(name) in _OWNED_BY_ROS


def _group(name: str) -> str:
    return name.partition(".")[0]


def _leaves(tree: Mapping[Any, Any]) -> Iterator[tuple[str, object]]:
    seen = set()
    for key, branch in tree.items():
        below = _leaves(branch) if isinstance(branch, dict) else [("", branch)]
        for rest, value in below:
            name = f"{key}.{rest}" if rest else str(key)
            if name in seen:
                raise InputError(f"{name} is given twice. Keep one.")
            seen.add(name)
            # A heading whose lines are all commented out.
            if not (branch is None and key in (_SECTION, *vars(Settings()))):
                yield name, value


def _our_values(leaves: dict[str, object]) -> dict[str, object]:
    """Merge the wildcard sections and our node's own, which wins."""
    sections: dict[str, dict[str, object]] = {}
    for name, value in leaves.items():
        owner, marker, key = name.partition(f"{_SECTION}.")
        if "ros_parameters." in name:
            raise InputError(f"Write `{_SECTION}` with two underscores.")
        sections.setdefault(owner.strip("./") if marker else "*", {})[key or name] = value
    groups = vars(Settings())
    named = [owner for owner in sections if not owner.endswith("*")]
    ours = [n for n in named if "monophysics" in n or any(_group(k) in groups for k in sections[n])]
    if len(sections) == 1:
        ours = named
    if len(ours) > 1:
        raise InputError(f"It has settings for several nodes ({', '.join(ours)}). Keep one.")
    if named and not ours and len(named) == len(sections):
        raise InputError(f"None of its nodes ({', '.join(named)}) has our settings.")
    merged = {k: v for n in sections if n not in named for k, v in sections[n].items()}
    if len(named) > len(ours):
        # The wildcards also serve the other nodes, so keys that are not like ours are theirs.
        merged = {k: v for k, v in merged.items() if difflib.get_close_matches(_group(k), groups)}
    return merged | (sections[ours[0]] if ours else {})
