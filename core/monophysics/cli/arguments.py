"""The commands and their flags. A setting's flag follows from its declaration."""

import argparse
import difflib
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NoReturn

from monophysics.cli.status import Exit
from monophysics.errors import InputError
from monophysics.records.material import SLOW_TIME
from monophysics.settings import Settings
from monophysics.settings.grasp import MAX_DENT, MAX_REBOUND
from monophysics.settings.grippers import shipped_grippers
from monophysics.settings.loading import ALTERNATIVES, Declaration, declarations, load_settings

_GROUPS = {
    "fit": "the fit",
    "capture": "the recording",
    "refine": "the refinement",
    "grasp": "the gripper",
}
_ESTIMATE_STATUSES = (
    "Exit status: 0 when at least one drop was estimated; 1 when the input holds no usable drop; "
    "2 for bad input or usage; 3 for a fault of the program."
)


class _Parser(argparse.ArgumentParser):
    """Refuses in two lines instead of repeating every flag, and names the nearest flag."""

    def __init__(self, **keywords: Any) -> None:
        # Abbreviations would break scripts whenever a flag is added.
        super().__init__(allow_abbrev=False, **keywords)

    def error(self, message: str) -> NoReturn:
        if message.endswith("required: COMMAND"):
            self.exit(Exit.BAD_INPUT, self.format_help())
        if message.startswith("unrecognized arguments: --"):
            flags = [declared.flag for declared in declarations().values() if declared.flag]
            typed = message.split()[2].partition("=")[0]
            for near in set(difflib.get_close_matches(typed, flags, n=1, cutoff=0.75)) - {typed}:
                message += f". Did you mean {near}?"
        self.exit(Exit.BAD_INPUT, f"Error: {message}\nSee `{self.prog} --help`.\n")


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> None:
        from monophysics.cli.version import own_version

        print(f"monophysics {own_version()}")
        parser.exit()


def make_parser() -> argparse.ArgumentParser:
    """The parser. Each command is run by `run` in the module of `cli` that has its name."""
    parser = _Parser(
        prog="monophysics",
        description="Learn what a soft object is made of from one camera's video of its drop.",
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, summary, add_flags in (
        ("estimate", "Find the drops in recordings and estimate their material.", _estimate),
        ("squeeze", "Give the force between two plates, and a gripper's command.", _squeeze),
        ("combine", "Join several drops of one object into one more certain result.", _combine),
        ("predict", "Simulate an identified object released anew.", _predict),
        ("place", "Give the greatest height from which to let an object go.", _place),
        ("library", "Keep identified products by name.", _library),
        ("export", "Write an identified object for another simulator.", _export),
        ("inspect", "List what a bag holds and lacks, or what a drop showed of the rig.", _inspect),
        ("doctor", "Report the device and which optional parts are present.", _doctor),
        ("synth", "Simulate and film a random drop, as a bag with its truth.", _synth),
        ("evaluate", "Fit scenes with known values and report the paper's metrics.", _evaluate),
    ):
        command = commands.add_parser(
            name, help=summary, description=summary, prog=f"monophysics {name}"
        )
        add_flags(command)
    return parser


def settings_from(options: argparse.Namespace) -> Settings:
    """The defaults, then `--config`, then `--set`, then the named flags."""
    values: dict[str, object] = {}
    for assignment in getattr(options, "set", []):
        name, equals, value = assignment.partition("=")
        if not equals:
            raise InputError(f"--set takes NAME=VALUE, as in fit.horizon=2; got {assignment!r}.")
        values[name.strip()] = value
    for name, declared in declarations().items():
        if getattr(options, name, None) is not None:
            values[name] = declared.check(getattr(options, name), declared.flag)
            if name in ALTERNATIVES and not values[name]:
                raise InputError(f"{declared.flag} must be above 0. Leave it out if unknown.")
    return load_settings(getattr(options, "config", None), values)


def _estimate(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s INPUT... --out DIR [options]"
    parser.epilog = _ESTIMATE_STATUSES
    parser.add_argument(
        "inputs",
        nargs="+",
        type=_path,
        metavar="INPUT",
        help="a bag, a saved clip, a video or a folder of frames",
    )
    _add_output(parser, "DIR", "folder for the results", required=True)
    _add_details(parser)
    parser.add_argument(
        "--scheduler", metavar="ADDRESS", help="spread the inputs over this Dask cluster"
    )
    _add_settings(parser, _GROUPS)


def _squeeze(parser: argparse.ArgumentParser) -> None:
    _add_result(parser)
    _add_output(parser, "DIR", "folder for squeeze.json", required=True)
    for flag, unit, default, text in (
        ("--travel", "METRES", None, "from first touch; default: 30%% of the width"),
        ("--hold", "SECONDS", SLOW_TIME, "how long the squeeze has lasted; default %(default)s"),
        ("--friction", "N", None, "of the plates; default: the gripper's, or 0.5"),
        ("--acceleration", "M_S2", 0.0, "of the gripper, on top of gravity; default 0"),
    ):
        parser.add_argument(flag, type=float, default=default, metavar=unit, help=text)
    for flag, names, text in (
        ("--axis", tuple("XYZ"), "direction of closing; default: across the narrowest width"),
        ("--pad", ("WIDTH", "HEIGHT"), "a pad's sides, m; default: wider than the object"),
        ("--point", tuple("XYZ"), "between the pads, m; default: the centre of mass"),
    ):
        parser.add_argument(flag, type=float, nargs=len(names), metavar=names, help=text)
    parser.add_argument(
        "--at-rest",
        action="store_true",
        help="take the object as it lies after the drop; default: undeformed, at the stamp",
    )
    parser.add_argument(
        "--level", action="store_true", help="take the narrowest width along the table"
    )
    parser.add_argument(
        "--gripper",
        metavar="NAME|FILE",
        help=f"give its command: {', '.join(shipped_grippers())}, or your own profile. "
        "With --at-rest --level, it comes from above and clears the table",
    )
    parser.add_argument(
        "--probability",
        type=float,
        default=Settings().grasp.probability,
        metavar="N",
        help="with which that command is to hold; default %(default)s",
    )
    parser.add_argument(
        "--touch",
        dest="touches",
        action="append",
        default=[],
        type=float,
        nargs=2,
        metavar=("GAP", "FORCE"),
        help="between these plates, this gap in m took this force in N; can be repeated. A "
        "library's entry keeps it",
    )
    parser.add_argument("--width", type=float, metavar="METRES", help="this item's, along the axis")
    parser.add_argument("--mass", type=_mass, metavar="KG", help="this item's")
    _add_limits(parser, "")


def _library(parser: argparse.ArgumentParser) -> None:
    actions = parser.add_subparsers(dest="action", required=True, metavar="add|list|remove")
    add = actions.add_parser("add", help="make an entry, combine drops into it, or set its limits")
    listing = actions.add_parser("list", help="give each entry's name, stiffness and limits")
    remove = actions.add_parser("remove", help="delete an entry")
    for one in (add, remove):
        one.add_argument("name", metavar="NAME", help="any text")
    add.add_argument("results", nargs="*", type=_path, metavar="DROP", help="a drop_NNN folder")
    _add_limits(add, "; 0 removes the limit")
    add.add_argument("--forget-touches", action="store_true", help="since its last drop was added")
    _add_library(parser, None)
    for one in (add, listing, remove):
        _add_library(one, argparse.SUPPRESS)


def _add_limits(parser: argparse.ArgumentParser, remark: str) -> None:
    for flag, unit, text in (
        ("--max-squash", "SHARE", "of its width, by which a grasp may squash it"),
        ("--max-force", "N", "with which one finger may press it"),
    ):
        parser.add_argument(flag, type=float, metavar=unit, help=text + remark)


def _add_library(parser: argparse.ArgumentParser, default: str | None) -> None:
    text = "the library's folder; default ~/.local/share/monophysics/library"
    parser.add_argument("--library", type=_path, default=default, metavar="DIR", help=text)


def _mass(text: str) -> object:
    return declarations()["fit.mass"].check(text, "--mass")


def _combine(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s DROP... --out DIR [options]"
    parser.add_argument(
        "results",
        nargs="+",
        type=_path,
        metavar="DROP",
        help="a drop_NNN folder; the last gives the pose and the motion",
    )
    _add_output(parser, "DIR", "folder for the combined drop_000", required=True)
    _add_details(parser)
    for name in vars(Settings().grasp):
        _add_flag(parser, declarations()[f"grasp.{name}"])


def _predict(parser: argparse.ArgumentParser) -> None:
    _add_result(parser)
    parser.add_argument(
        "--height",
        type=float,
        required=True,
        metavar="METRES",
        help="of the object's lowest point above the table",
    )
    _add_output(parser, "DIR", "folder for trajectory.npz and prediction.json", required=True)
    for flag, axes, text in (
        ("--velocity", "XYZ", "of its centre of mass in the ground frame, m/s"),
        ("--angular-velocity", "XYZ", "in the ground frame, rad/s"),
    ):
        parser.add_argument(flag, type=float, nargs=len(axes), metavar=tuple(axes), help=text)
    parser.add_argument(
        "--duration", type=float, default=1.0, metavar="SECONDS", help="to simulate; default 1"
    )
    _add_release(parser)


def _place(parser: argparse.ArgumentParser) -> None:
    _add_result(parser)
    _add_output(parser, "DIR", "folder for place.json", required=True)
    for flag, default, text in (
        ("--max-dent", MAX_DENT, "the depth that may stay; default %(default)s"),
        ("--max-rebound", MAX_REBOUND, "how high it may bounce; default %(default)s"),
    ):
        parser.add_argument(flag, type=float, default=default, metavar="METRES", help=text)
    _add_release(parser)


def _add_release(parser: argparse.ArgumentParser) -> None:
    text = "quaternion that turns it from its pose at the estimate's stamp"
    parser.add_argument("--orientation", type=float, nargs=4, metavar=tuple("XYZW"), help=text)
    _add_flag(parser, declarations()["fit.device"])


def _export(parser: argparse.ArgumentParser) -> None:
    _add_result(parser)
    parser.add_argument(
        "--format",
        choices=["mujoco", "drake", "usd", "mesh"],
        default="mujoco",
        help="usd is for Newton and Isaac Sim, and mesh a plain surface; default mujoco",
    )
    _add_output(
        parser, "FILE", "default: a file in the drop's folder, or here for a name", required=False
    )


def _inspect(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s BAG [options]"
    parser.add_argument("bag", type=_path, metavar="BAG", help="a bag, or a drop's results")
    parser.add_argument(
        "--measure",
        action="store_true",
        help="also fit the bag's first drop, for the table, the readout and the clock offset",
    )
    _add_settings(parser, ["capture"])


def _doctor(parser: argparse.ArgumentParser) -> None:
    _add_flag(parser, declarations()["fit.device"])
    _add_settings(parser, [])


def _synth(parser: argparse.ArgumentParser) -> None:
    _add_output(parser, "DIR", "folder for the scene", required=True)
    parser.add_argument(
        "--seed", type=int, default=0, metavar="N", help="draws the scene; default 0"
    )
    shape = parser.add_mutually_exclusive_group()
    shape.add_argument("--mesh", type=_path, metavar="FILE", help="an OBJ, PLY, STL or GLB to drop")
    shape.add_argument(
        "--built-in", metavar="NAME", help="a built-in shape, such as box; default: any"
    )
    parser.add_argument(
        "--setting",
        choices=["studio", "table"],
        default="studio",
        help="the paper's protocol (default), or a robot's table",
    )
    parser.add_argument(
        "--body",
        choices=["random", "elastic", "plastic", "hard", "rubber", "plush", "foam", "dough"],
        default="random",
        help="default: elastic or plastic, at random",
    )
    parser.add_argument(
        "--rig",
        nargs="+",
        default=[],
        metavar="FAULT",
        help="of a table scene: miscalibrated, no_table, moving_wrist, rolling_shutter, hand_held",
    )


def _evaluate(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s SCENE... --out DIR [options]"
    parser.add_argument(
        "scenes", nargs="+", type=_path, metavar="SCENE", help="a folder from synth"
    )
    _add_output(
        parser, "DIR", "folder for the results; those already there are scored", required=True
    )
    parser.add_argument(
        "--lpips-weights", type=_path, metavar="DIR", help="report LPIPS with these"
    )
    _add_settings(parser, ["fit"])


def _path(text: str) -> Path:
    if not text:  # usually an unset shell variable, which Path would read as this folder
        raise argparse.ArgumentTypeError("the path is empty")
    return Path(text).expanduser()


def _add_result(parser: argparse.ArgumentParser) -> None:
    text = "a drop_NNN folder, or else a name in the library. With --library it is always a name"
    parser.add_argument("result", metavar="DROP|NAME", help=text)
    _add_library(parser, None)


def _add_output(parser: argparse.ArgumentParser, kind: str, text: str, required: bool) -> None:
    parser.add_argument("--out", type=_path, required=required, metavar=kind, help=text)
    parser.add_argument("--overwrite", action="store_true", help="replace earlier output")


def _add_details(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--details", action="store_true", help="also print the grasp, the material and the body"
    )


def _add_settings(parser: argparse.ArgumentParser, groups: Iterable[str]) -> None:
    parser.add_argument(
        "--config", type=_path, metavar="FILE", help="the node's parameter file; flags win over it"
    )
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="any setting by its name in that file; can be repeated",
    )
    for group in groups:
        section = parser.add_argument_group(_GROUPS[group])
        for name, declared in declarations().items():
            if declared.flag and name.startswith(f"{group}."):
                _add_flag(section, declared)


def _add_flag(parser: "argparse._ActionsContainer", declared: Declaration) -> None:
    text = declared.description + (f" Default: {declared.default}." if declared.default else "")
    if declared.name in ALTERNATIVES:  # `settings_from` refuses a typed 0
        text = text.replace("0: unknown", "Default: unknown")
    keywords: dict[str, Any]
    if isinstance(declared.default, bool):
        keywords = {"action": argparse.BooleanOptionalAction}
    elif declared.choices:
        keywords = {"metavar": "|".join(declared.choices)}
    else:
        last_word = declared.name.replace(".", "_").rpartition("_")[2]
        keywords = {"metavar": last_word.upper() if declared.default == "" else "N"}
    parser.add_argument(
        str(declared.flag), dest=declared.name, help=text.replace("%", "%%"), **keywords
    )
