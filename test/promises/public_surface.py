"""What users' programs rely on, as JSON values. Run as a script, this prints it."""

import argparse
import dataclasses
import inspect
import json
from pathlib import Path

import monophysics
from monophysics.cli.arguments import make_parser
from monophysics.records.camera import Camera
from monophysics.records.gaussians import Gaussians
from monophysics.records.solid import Solid
from monophysics.settings.loading import flatten

ROOT = Path(monophysics.__file__).parents[2]


def flags():
    """Each command's arguments: how many values they take, their choices, and if they must be."""
    (commands,) = (a for a in make_parser()._actions if isinstance(a, argparse._SubParsersAction))
    return {
        command: {
            name: [action.nargs, list(action.choices or ()), action.required]
            for action in parser._actions
            for name in action.option_strings or [action.dest]
        }
        for command, parser in commands.choices.items()
    }


def signatures():
    """Each public call's or record's parameters: their name, kind, and whether they must be."""
    public = [getattr(monophysics, name) for name in monophysics.__all__]
    return {
        item.__name__: [
            [p.name, p.kind.name, p.default is p.empty]
            for p in inspect.signature(item).parameters.values()
        ]
        for item in (*public, Camera, Gaussians, Solid)
        if inspect.isfunction(item) or dataclasses.is_dataclass(item)
    }


def messages(root=ROOT):
    """Each message's and service's definition, without its comments."""
    return {
        path.name: [
            " ".join(words)
            for line in path.read_text().splitlines()
            if (words := line.partition("#")[0].split())
        ]
        for path in sorted([*root.glob("msg/*"), *root.glob("srv/*")])
    }


def settings():
    """Each setting's type."""
    return {name: type(value).__name__ for name, value in flatten(monophysics.Settings()).items()}


if __name__ == "__main__":
    parts = flags, signatures, messages, settings
    groups = (
        f' "{part.__name__}": {{\n'
        + ",\n".join(f"  {json.dumps(k)}: {json.dumps(v)}" for k, v in part().items())
        + "\n }"
        for part in parts
    )
    print("{\n" + ",\n".join(groups) + "\n}")
